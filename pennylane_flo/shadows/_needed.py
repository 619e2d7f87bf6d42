"""How many snapshots an estimate needs, from the largest variance that a state can give it."""

import math
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.wires import WiresLike
from scipy.special import gammaln

from pennylane_flo._checks import check_choice
from pennylane_flo._protocols import CHUNK, check_width, checked_wires
from pennylane_flo.shadows._ensembles import ENSEMBLES
from pennylane_flo.shadows._normal_order import normal_ordered
from pennylane_flo.shadows._passive import Minors
from pennylane_flo.shadows._selection import checked_particles
from pennylane_flo.shadows._terms import Terms, operator_terms

_NAMES = ("covariance", "rdm1", "rdm2", "fidelity")

_TRIALS = 4000
"""Random snapshots that measure a variance of the passive ensemble to within some percent."""


def snapshots_needed(
    target: Any,
    error: float,
    wires: WiresLike,
    *,
    ensemble: str = "matching",
    particles: int | None = None,
) -> int:
    """The snapshots, at one shot per circuit, that bring the standard error down to ``error``.

    The count is enough for every state, without noise. It is tight for one Pauli word and generous
    for a long sum; there a trial shadow says more, since the error falls as the square root of the
    snapshots. For 95 % confidence, ask for half the error.

    For ``"passive"`` it is no proven bound. It is the variance averaged over all orbital bases,
    times a factor that covers the worst known states: 3 for one-body terms and 6 for two-body.

    Args:
        target: What :meth:`Shadow.expval` takes, or ``"covariance"``, ``"rdm1"``, ``"rdm2"`` or
            ``"fidelity"``. For a list or a matrix, the error is that of each entry.
        error: The standard error to reach.
        wires: The shadow's wires.
        ensemble: The shadow's ensemble. Only ``"passive"`` changes the count.
        particles: The state's number of particles, if it has a fixed one. This lowers the count
            for ``"passive"``.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> flo.shadows.snapshots_needed(qp.Z(0), 0.1, range(8))
        1500
    """
    wires = checked_wires(wires)
    n = len(wires)
    if not isinstance(error, Real) or not 0 < error < math.inf:
        raise ValueError(f"error must be a positive number, not {error!r}.")
    if isinstance(target, str):
        check_choice(target, "target, if not an operator,", _NAMES)

    check_choice(ensemble, "ensemble", ENSEMBLES)
    if particles is not None:
        particles = checked_particles(particles, n)
    if ensemble == "passive" and isinstance(target, str):
        check_choice(target, 'With ensemble="passive", target, if not an operator,', _NAMES[1:3])

    def bound(operator: Any) -> float:
        terms = operator_terms([operator], wires)
        if ensemble != "passive":
            return _bound(terms, n)
        return _passive_bound(Minors.of(normal_ordered(terms, [operator]), 1), n, particles)

    if isinstance(target, str) and target == "fidelity":
        variance = fidelity_bound(n)
    else:
        if isinstance(target, str):
            target = _typical_entries(target, wires)
        operators = target if isinstance(target, list | tuple) else [target]
        variance = max(map(bound, operators), default=0)
    count = float(variance) / float(error) / float(error)
    if not count < 1e100:
        raise ValueError("This target needs over 1e100 snapshots. Measure it directly.")
    return max(1, math.ceil(count * (1 - 1e-9)))  # Rounding must not add one to a whole number.


def _typical_entries(name: str, wires: qp.wires.Wires) -> list[Any]:
    """One entry for each pattern of equal indices; the bound does not depend on more."""
    if name == "covariance":
        return [qp.pauli.PauliWord({wires[0]: "Z"})]
    patterns = [(0, 0), (0, 1)] if name == "rdm1" else [(0, 1, 0, 1), (0, 1, 0, 2), (0, 1, 2, 3)]
    return [
        qp.FermiWord({(i, p): "+" if 2 * i < len(entry) else "-" for i, p in enumerate(entry)})
        for entry in patterns
        if max(entry) < len(wires)
    ]


def _log_matchings(pairs: Any) -> Any:
    """The logarithm of the number of ways to pair up ``2 * pairs`` things."""
    return gammaln(2 * pairs + 1) - gammaln(pairs + 1) - pairs * np.log(2)


def _log_gain(n: int, first: Any, second: Any, shared: Any) -> Any:
    """The log of the chance to measure two monomials together, over that if they were independent.

    They have ``first`` and ``second`` pairs of Majoranas, with ``shared`` pairs in common.
    """
    cells = (shared, first - shared, second - shared, n - first - second + shared, n)
    margins = (first, n - first, second, n - second)
    return sum(map(_log_matchings, cells)) - sum(map(_log_matchings, margins))


def _bound(terms: Terms, n: int) -> float:
    """The estimator's second moment, with 1 for the mean of each product of two monomials."""
    sizes = np.split(abs(terms.weights).toarray()[:, 0], np.cumsum(list(map(len, terms.blocks))))
    members = [np.zeros((len(block), 2 * n), np.float32) for block in terms.blocks]
    for block, member in zip(terms.blocks, members, strict=True):
        np.put_along_axis(member, block, 1, axis=1)
    blocks = [
        (b.shape[1] // 2, m, s) for b, m, s in zip(terms.blocks, members, sizes, strict=False)
    ]

    total = 0.0
    for first, rows, row_sizes in blocks:
        for second, columns, column_sizes in blocks:
            shared = np.arange(max(0, first + second - n), min(first, second) + 1)
            gains = np.zeros(2 * n + 1)  # An odd number of common modes is never measured.
            gains[2 * shared] = np.exp(np.minimum(_log_gain(n, first, second, shared), 600))
            step = max(1, CHUNK // len(columns))
            for start in range(0, len(rows), step):
                common = (rows[start : start + step] @ columns.T).astype(np.intp)
                total += row_sizes[start : start + step] @ gains[common] @ column_sizes
    return total


def _passive_bound(minors: Minors, n: int, particles: int | None) -> float:
    """The variance of a k-body estimate in the worst state, from that in maximally mixed ones.

    Among states with one particle number, the worst that we found has ``C(k + 2, 2)`` times the
    variance of their even mixture, whose snapshots are Haar-random determinants. A state that mixes
    numbers adds the spread between their means.
    """
    rng, m = np.random.default_rng(0), len(minors.orbitals)
    numbers = np.linspace(0, n, min(n, 8) + 1).round() if particles is None else [particles]
    sums, step = np.zeros((len(numbers), 2), complex), max(1, CHUNK // (n * max(m, 1)))
    for start in range(0, _TRIALS, step):
        count = min(step, _TRIALS - start)
        columns, _ = np.linalg.qr(rng.normal(size=(count, n, m, 2)) @ [1, 1j])
        for row, number in zip(sums, numbers, strict=True):
            bits = np.tile(np.arange(n) < number, (count, 1, 1)).astype(np.uint8)
            row += np.ravel(minors.sums(np.ascontiguousarray(columns), bits))
    means, squares = sums.T / _TRIALS
    variance = np.max(squares.real - np.abs(means) ** 2)
    spread = (np.ptp(means.real) ** 2 + np.ptp(means.imag) ** 2) / 4
    return math.comb(minors.weights.shape[1] + 1, 2) * variance + spread


@cache
def fidelity_bound(n: int) -> float:
    """:func:`_bound` for a projector: each set of its ``n`` pairs, with the weight ``2^-n``."""
    check_width(n, "fidelity")
    log_factorials = gammaln(np.arange(n + 1) + 1)
    cells = _log_matchings(np.arange(n + 1)) - log_factorials
    margins = _log_matchings(np.arange(n + 1)) + _log_matchings(np.arange(n, -1, -1))
    constant, total = log_factorials[n] + _log_matchings(n) - n * np.log(4), 0.0
    for shared in range(n + 1):
        only_first, both_own = np.triu_indices(n - shared + 1)
        only_second = both_own - only_first
        logs = cells[shared] + cells[only_first] + cells[only_second] + cells[n - shared - both_own]
        logs -= margins[shared + only_first] + margins[shared + only_second]
        total += np.exp(constant + logs).sum()
    return total
