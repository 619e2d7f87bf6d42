"""Warns of an error bar that comes from too few circuits.

Much of an estimate's variance comes from rare circuits that give a large value. Data that happen to
lack them give too small a mean, and too small an error as well, and nothing in those data shows it.
So the number of circuits that is needed comes from the estimator alone. With that many, fewer than
1 % of estimates lie over three errors from the truth, even in a state that makes every term ±1.
"""

import warnings
from math import ceil, floor, inf, log10
from typing import NamedTuple

import numpy as np
from scipy import sparse

_HITS = 40
"""How often a rare event must be expected. A Poisson count then misses in 0.7 % of all cases."""

_TRUSTED = 0.8
"""An error that is this share of the largest true one cannot be much too small."""

_WOBBLE = 0.08
"""The relative error of a noise factor up to which dividing by it misses in under 1 % of cases."""


class Tails(NamedTuple):
    """For each output, the largest variance of one circuit, and the circuits its error needs."""

    variances: np.ndarray | float = 0.0
    circuits: np.ndarray | float = 0.0


def monomial_tails(weights: sparse.csr_array, chances: np.ndarray) -> Tails:
    """Each term is a rare event, and their sum's squared skewness stands for one over a chance."""
    sizes = abs(weights)
    variances, third_moments = chances @ sizes.power(2), chances @ sizes.power(3)
    positive = np.where(variances > 0, variances, 1)
    return Tails(variances, _HITS * (third_moments / positive) ** 2 / positive)


def projector_tails(bound: float, scales: np.ndarray) -> Tails:
    """For multiples of a projector whose variance is at most ``bound``.

    The law is fitted to the exact distribution for a basis state, on 2 to 64 wires. Complex
    ``scales`` are those of overlaps, which have half of their variance in a harmless random phase.
    """
    circuits = _HITS * bound**2 / (2 if np.iscomplexobj(scales) else 1)
    return Tails(bound * np.abs(scales) ** 2, circuits)


def passive_tails(k: int) -> Tails:
    """For k-body terms. On many wires, one is a product of Gamma variables of shapes 2 to k + 1."""
    if k == 0:
        return Tails()
    second, third = (k + 2) / 2, (k + 2) ** 2 * (k + 3) / 12
    return Tails(inf, _HITS * (third - 3 * second + 2) ** 2 / (second - 1) ** 3)


def warn_if_too_few(tails: Tails, errors: np.ndarray, circuits: int, name: str) -> None:
    """Warn the caller of the method ``name`` if one of its errors may be much too small."""
    needed = np.broadcast_to(tails.circuits, errors.shape)
    is_small = errors**2 * circuits < _TRUSTED**2 * np.asarray(tails.variances)
    if (doubtful := is_small & (circuits < needed * (1 - 1e-9))).any():
        warnings.warn(
            f"The standard error of this {name} may be too small, because it rests on rare "
            f"circuits that {circuits:,} can miss. About {_rounded_up(needed[doubtful].max()):,} "
            "circuits are needed. More shots of the same circuits do not help.",
            stacklevel=4,
        )


def warn_if_factor_is_rough(wobble: float, circuits: int, name: str, source: str) -> None:
    """Warn if a factor from so many circuits of ``source`` is too rough for a first-order error."""
    if wobble > _WOBBLE:
        # The wobble is itself an estimate, so ask for twice the circuits that it calls for.
        warnings.warn(
            f"The standard error of this {name} may be too small, because it is divided by a noise "
            f"factor that is uncertain by {wobble:.0%} or more. About "
            f"{_rounded_up(2 * circuits * (wobble / _WOBBLE) ** 2):,} circuits are needed in the "
            f"{source}.",
            stacklevel=4,
        )


def _rounded_up(count: float) -> int:
    """A number of circuits, rounded up to two digits."""
    unit = 10 ** max(0, floor(log10(count)) - 1)
    return ceil(count / unit - 1e-9) * unit
