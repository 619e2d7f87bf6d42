"""Sums of Pfaffians as autograd primitives."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from pennylane_flo._boxes import Array, plain
from pennylane_flo._kernels import Terms, pfaffian_sum
from pennylane_flo.gaussian import LOG_TOLERANCE

_FAINT = 100.0
"""Past this logarithm, a term's Pfaffians are scaled so that their squares stay in range."""

_LEAST = 1e-140
"""The tree drops terms whose squares underflow, so a smaller sum may lack some."""

_MARGIN = 10.0
"""One random perturbation may move a sum this many times less than a typical one does."""


def _own(levels: Sequence[Terms], watched: int) -> slice:
    first = sum(level.size for level in levels[:watched])
    return slice(first, first + levels[watched].size)


def watched_sum(
    matrix: np.ndarray, weights: np.ndarray, levels: Sequence[Terms], watched: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sum for each term of one level, its mass, and the logarithm of its scale factor."""
    shifts = np.zeros(levels[watched].size)
    result = pfaffian_sum(matrix, levels, weights, watched=watched)
    if (faint := np.isfinite(result.heights) & (np.abs(result.heights) > _FAINT)).any():
        shifts[faint] = -result.heights[faint]
        result = pfaffian_sum(matrix, levels, weights, watched=watched, shifts=shifts)
    return result.slopes[_own(levels, watched)], result.masses, shifts


def by_term(
    matrix: Array, weights: Array, levels: Sequence[Terms], watched: int, scaled: bool = False
) -> tuple[Array, np.ndarray]:
    """The sum for each term of one level, whose weights are 1, and the logarithm of its scale."""
    if scaled:
        values, _, shifts = watched_sum(plain(matrix), plain(weights), levels, watched)
    else:
        values = pfaffian_sum(plain(matrix), levels, plain(weights)).slopes[_own(levels, watched)]
        shifts = np.zeros(len(values))
    return _known(matrix, weights, levels, watched, shifts, values), shifts


def above_rounding(
    matrix: Array,
    weights: Array,
    levels: Sequence[Terms],
    watched: int,
    rounding: float,
    slack: float,
) -> tuple[Array, np.ndarray]:
    """The scaled :func:`by_term`, with zero for each sum whose logarithm rounding would blur.

    Digits are lost in two ways. Within the Pfaffians, the loss shows when the matrix and the
    weights are perturbed by ``rounding``. Between the terms, it shows in their moduli. The
    program's ``slack`` adds to that, and moves even the smallest weight by as much.
    """
    rounding += slack
    values, shifts = by_term(matrix, weights, levels, watched, True)
    matrix, weights, rng = plain(matrix), plain(weights), np.random.default_rng(0)

    def noise(shape: tuple[int, ...], size: float = rounding) -> np.ndarray:
        return rng.normal(0, size, (*shape, 2)) @ [1, 1j]

    moved = pfaffian_sum(
        matrix + noise(matrix.shape) * np.abs(matrix).max(initial=1),
        levels,
        weights * (1 + noise(weights.shape)) + noise(weights.shape, slack),
        watched=watched,
        shifts=shifts,
    )
    within = _MARGIN * np.abs(moved.slopes[_own(levels, watched)] - plain(values))
    between = rounding * np.sqrt(len(matrix)) * moved.moduli
    sizes = np.abs(plain(values))
    return values * ((within + between < LOG_TOLERANCE * sizes) & (sizes > _LEAST)), shifts


@primitive
def _known(matrix: np.ndarray, weights: np.ndarray, *rest: Any) -> np.ndarray:
    return rest[-1]


def _known_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    matrix, weights, levels, watched, shifts, _ = args

    def vjp(bar: np.ndarray) -> list[np.ndarray]:
        own = plain(weights).copy()
        own[_own(levels, watched)] = bar
        options: dict = {"watched": watched, "shifts": shifts} if shifts.any() else {}
        result = pfaffian_sum(plain(matrix), levels, own, gradient=True, **options)
        return [(result.gradient, result.slopes)[k] for k in argnums]

    return vjp


defvjp_argnums(_known, _known_vjp)


@primitive
def with_slope(matrix: np.ndarray, weights: np.ndarray, levels: Sequence[Terms]) -> tuple:
    """The sum, and the antisymmetric matrix whose upper triangle is its derivative."""
    result = pfaffian_sum(matrix, levels, weights, gradient=True)
    return np.asarray(result.value), result.gradient - result.gradient.T


def _with_slope_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    matrix, weights, levels = args

    def vjp(bars: Sequence[np.ndarray]) -> list[np.ndarray]:
        direction = bars[1] - bars[1].T
        result = pfaffian_sum(matrix, levels, weights, gradient=True, direction=direction)
        both = result.gradient, result.slopes
        return [bars[0] * both[k][..., 0] + both[k][..., 1] for k in argnums]

    return vjp


defvjp_argnums(with_slope, _with_slope_vjp)
