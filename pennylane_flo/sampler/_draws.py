"""Exact draws of random circuits.

The order of draws is frozen: one seed must give one circuit in every release. Each sampler takes a
fixed stretch of the generator's stream per circuit, circuit after circuit, so a batch equals that
many single draws from one generator, however the work is cut up.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from pennylane_flo._checks import (
    check_choice,
    check_entries,
    checked_generator,
    checked_integer,
    checked_width,
)
from pennylane_flo._kernels import spread
from pennylane_flo.sampler._layouts import (
    ACTIVE_LAYOUTS,
    PASSIVE_LAYOUTS,
    active_gaps,
    passive_gaps,
)
from pennylane_flo.sampler._permutations import determinant

Size = int | Sequence[int] | None

_CHUNK = 2**19
"""About this many random numbers are drawn at once. It has no effect on the draws."""

_IN_CACHE = 2**15
"""Angles that one thread works on at once."""


def sample_active(
    n: int, size: Size = None, *, layout: str = "brickwall", seed: Any = None
) -> np.ndarray:
    """Draw the angles of Haar-random active FLO circuits, in O(n²) time.

    The Majorana matrix of :class:`~pennylane_flo.HaarActiveFLO` at these angles is exactly Haar
    distributed on SO(2n) (Theorem 1 of Braccia et al., arXiv:2505.24212).

    Args:
        n: The number of wires.
        size: The number or shape of circuits; ``None`` for one.
        layout: ``"brickwall"``, ``"triangle"`` or ``"paired"``. Give the template the same one:
            angles drawn for one layout and used with another are silently not Haar.
        seed: Whatever ``numpy.random.default_rng`` takes.

    Returns:
        Floats of shape ``(*size, n (2n - 1))``: one angle per gate, in time order.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.sample_active(4, size=10, seed=1).shape
        (10, 28)
    """
    n = checked_width(n)
    check_choice(layout, "layout", ACTIVE_LAYOUTS)
    rng, angles = checked_generator(seed), _empty(size, n * (2 * n - 1))
    for out, gaps in _chunks(angles, active_gaps(n, layout)):
        _fill(out, _sine_power, *rng.random((gaps.size, 2)).T, gaps)
    return angles


def sample_passive(
    n: int, size: Size = None, *, layout: str = "brickwall", seed: Any = None
) -> np.ndarray:
    """Draw the angles of Haar-random passive FLO circuits, in O(n²) time.

    The one-particle matrix of :class:`~pennylane_flo.HaarPassiveFLO` at these angles is exactly
    Haar distributed on U(n) (Theorem 2 of Braccia et al., arXiv:2505.24212).

    Args:
        n: The number of wires.
        size: The number or shape of circuits; ``None`` for one.
        layout: ``"brickwall"`` or ``"triangle"``. Give the template the same one: angles drawn
            for one layout and used with another are silently not Haar.
        seed: Whatever ``numpy.random.default_rng`` takes.

    Returns:
        Floats of shape ``(*size, n²)``: one angle per gate, in time order.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.sample_passive(4, seed=1).shape
        (16,)
    """
    n = checked_width(n)
    check_choice(layout, "layout", PASSIVE_LAYOUTS)
    rng, angles = checked_generator(seed), _empty(size, n * n)
    gaps_or_zero = np.zeros(n * n, dtype=np.int16)  # A phase has no gap.
    gaps_or_zero[1 : n * (n - 1) : 2] = passive_gaps(n, layout)
    for out, gaps in _chunks(angles, gaps_or_zero):
        _fill(out, _phase_or_excitation, rng.random(gaps.size), gaps)
    return angles


def sample_clifford_angles(
    n: int, size: Size = None, *, layout: str = "brickwall", seed: Any = None
) -> np.ndarray:
    """Draw multiples of π/2 that make ``HaarActiveFLO`` a uniformly random Clifford FLO.

    Every draw has the same gates, so one compiled circuit serves them all. For the fewest gates
    per draw, use :class:`~pennylane_flo.CliffordFLO`.

    Args:
        n: The number of wires.
        size: The number or shape of circuits; ``None`` for one.
        layout: ``"brickwall"``, ``"triangle"`` or ``"paired"``. Give the template the same one:
            angles drawn for one layout and used with another are silently not uniform, and no
            longer share the moments of Haar circuits.
        seed: Whatever ``numpy.random.default_rng`` takes.

    Returns:
        Floats of shape ``(*size, n (2n - 1))``: one angle per gate, in time order.

    Example:
        >>> import numpy as np
        >>> import pennylane_flo as flo
        >>> np.unique(flo.sample_clifford_angles(8, seed=1)) / np.pi
        array([0. , 0.5, 1. , 1.5])
    """
    n = checked_width(n)
    check_choice(layout, "layout", ACTIVE_LAYOUTS)
    rng, angles = checked_generator(seed), _empty(size, n * (2 * n - 1))
    for out, gaps in _chunks(angles, active_gaps(n, layout)):
        # A die with ``gap`` faces each for π/2 and 3π/2, and one each for 0 and π.
        face = rng.integers(2 * gaps.astype(np.int64) + 2)
        out[:] = np.pi / 2 * (2 * (face % 2) + (face // 2 < gaps))
    return angles


def sample_clifford(
    n: int, size: Size = None, *, passive: bool = False, seed: Any = None
) -> np.ndarray:
    """Draw uniformly random Clifford FLO, as signed permutations of the Majoranas.

    Args:
        n: The number of wires.
        size: The number or shape of draws; ``None`` for one.
        passive: Whether to draw from the subgroup that keeps the particle number.
        seed: Whatever ``numpy.random.default_rng`` takes.

    Returns:
        Integers of shape ``(*size, 2n)`` for :class:`~pennylane_flo.CliffordFLO`. Entry ``i`` is
        ``±(m + 1)`` where the Majorana matrix has ``O[i, m] = ±1``.

    Example:
        >>> import pennylane_flo as flo
        >>> sorted(abs(flo.sample_clifford(2, seed=1)).tolist())
        [1, 2, 3, 4]
    """
    n = checked_width(n)
    rng, permutations = checked_generator(seed), _empty(size, 2 * n, np.int64)
    rows = permutations.reshape(-1, 2 * n)
    step = max(1, _CHUNK // n)
    for start in range(0, len(rows), step):
        part = rows[start : start + step]
        tickets = rng.permuted(np.tile(np.arange(4 * n), (len(part), 1)), axis=1)
        part[:] = _passive_clifford(tickets) if passive else _active_clifford(tickets)
    return permutations


def _fill(out: np.ndarray, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> None:
    """``out[:] = function(*arrays)`` for an elementwise function, in parts and on every core."""

    def task(lo: int, hi: int) -> None:
        for start in range(lo, hi, _IN_CACHE):
            part = slice(start, min(start + _IN_CACHE, hi))
            out[part] = function(*(array[part] for array in arrays))

    spread(task, out.size, work=100 * out.size)


def _phase_or_excitation(u: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Angles whose ``sin(θ/2)^(2 gap)`` is uniform, or uniform on [0, 2π) where the gap is 0."""
    angles, pairs = 2 * np.pi * u, (gaps != 0).nonzero()
    angles[pairs] = 2 * np.arcsin(u[pairs] ** (0.5 / gaps[pairs]))
    return angles


def _sine_power(u: np.ndarray, v: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Angles of density ``sin^(gap - 1)`` on [0, π], or uniform on [0, 2π) where the gap is 1.

    ``cot θ`` is a Student variable over ``sqrt(gap)``, which Bailey's polar method makes from
    uniform ``u`` and ``v`` with no rejection.
    """
    radius = np.sqrt(np.expm1(np.log(1 - u) * (-2 / gaps)))
    square = np.tan(np.pi / 2 * v) ** 2  # NumPy vectorises tan, and not cos.
    angles = np.pi / 2 - np.arctan(radius * (1 - square) / (1 + square))  # cot θ = radius cos(π v)
    return np.where(gaps == 1, 2 * np.pi * v, angles)


def _active_clifford(tickets: np.ndarray) -> np.ndarray:
    order, sign = _race(tickets, 2)
    permutations = (order + 1) * (1 - 2 * sign)
    permutations[:, -1] *= determinant(permutations)
    return permutations


def _passive_clifford(tickets: np.ndarray) -> np.ndarray:
    order, power = _race(tickets, 4)
    rows = np.array([[1, 2], [-2, 1], [-1, -2], [2, -1]])[power]  # The powers of S on wire 0.
    return (rows + 2 * order[..., None] * np.sign(rows)).reshape(len(tickets), -1)


def _race(tickets: np.ndarray, choices: int) -> tuple[np.ndarray, np.ndarray]:
    """From shuffled tickets, a uniform order of items and an independent choice for each.

    Each item holds ``choices`` tickets. Its lowest sets its place, and which that is, its choice.
    """
    held = tickets.reshape(len(tickets), -1, choices)
    return held.min(axis=2).argsort(axis=1), held.argmin(axis=2)


def _empty(size: Any, length: int, dtype: type = float) -> np.ndarray:
    """The array for ``size`` draws of ``length`` numbers, if it is within the limit."""
    if size is None:
        size = ()
    shape = [checked_integer(axis, "size", 0) for axis in (size if np.iterable(size) else [size])]
    check_entries(math.prod(shape) * length, f"size={size} at {length:,} numbers per circuit")
    return np.empty((*shape, length), dtype=dtype)


def _chunks(angles: np.ndarray, gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Consecutive flat views of ``angles``, each with the gaps of its gates."""
    flat = angles.reshape(-1)
    if (copies := min(flat.size, _CHUNK) // gaps.size) > 1:
        gaps = np.tile(gaps, copies)
    for first in range(0, flat.size, gaps.size):
        circuits = flat[first : first + gaps.size]
        for start in range(0, circuits.size, _CHUNK):
            out = circuits[start : start + _CHUNK]
            yield out, gaps[start : start + out.size]
