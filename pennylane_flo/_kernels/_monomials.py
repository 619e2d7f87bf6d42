"""Majorana monomials: from Pauli words, their products, and their values by Wick's theorem.

The monomial of ascending modes ``S`` is the Hermitian operator ``(-i)^(|S|/2) c_S``, whose value in
a Gaussian state is ``Pf(covariance[S, S])``. An odd word on ``n`` wires takes the border mode
``2n`` as its last, so every ``S`` has even length.
"""

from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels._pfaffian import pfaffian, pfaffian_gradient
from pennylane_flo._kernels._threads import kernel, spread

X, Y, Z = 1, 2, 3


class Monomials(NamedTuple):
    """A list of monomials: number ``k`` has the modes ``modes[offsets[k] : offsets[k + 1]]``."""

    offsets: np.ndarray
    modes: np.ndarray

    @property
    def degrees(self) -> np.ndarray:
        """The number of modes in each."""
        return self.offsets[1:] - self.offsets[:-1]

    def select(self, keep: np.ndarray) -> "Monomials":
        """Those where the mask ``keep`` is true."""
        degrees = self.degrees
        return Monomials(np.append(0, degrees[keep].cumsum()), self.modes[keep.repeat(degrees)])

    def odd(self, n: int) -> np.ndarray:
        """A mask of those that come from odd words on ``n`` wires."""
        return (self.degrees > 0) & (np.append(self.modes, -1)[self.offsets[1:] - 1] == 2 * n)


def from_pauli_words(
    offsets: np.ndarray, wires: np.ndarray, letters: np.ndarray, n: int
) -> tuple[Monomials, np.ndarray]:
    """Monomials and signs such that each word is its sign times its monomial.

    Word ``k`` has ``letters[i]`` (1, 2, 3 for X, Y, Z) on the ascending ``wires[i]``, for ``i``
    from ``offsets[k]`` to ``offsets[k + 1]``.
    """
    ends, signs = np.zeros(len(offsets), np.int64), np.empty(len(offsets) - 1)
    _jordan_wigner(offsets, wires, letters, n, ends, np.empty(0, np.int64), signs)
    modes = np.empty(ends[-1], np.int64)
    _jordan_wigner(offsets, wires, letters, n, ends, modes, signs)
    return Monomials(ends, modes), signs


@kernel
def _jordan_wigner(
    offsets: np.ndarray,
    wires: np.ndarray,
    letters: np.ndarray,
    n: int,
    ends: np.ndarray,
    modes: np.ndarray,
    signs: np.ndarray,
) -> None:
    """Fill ``ends``, ``signs`` and, if it has room, ``modes``.

    A wire lies under a Z string if the word has an odd number of X and Y to its right. There I and
    Z change roles, and so do X and Y, at the cost of a power of i that is counted in ``phase``.
    """
    used = 0
    for word in range(len(signs)):
        string = False
        for i in range(offsets[word], offsets[word + 1]):
            string ^= letters[i] != Z
        odd, phase, cursor = string, 0, 0
        for i in range(offsets[word], offsets[word + 1]):
            wire, letter = wires[i], letters[i]
            lo, hi = 2 * (cursor if string else wire), 2 * wire
            phase += (hi - lo) // 2  # c c' = iZ on each idle wire under the string
            string ^= letter != Z
            extra = -1
            if letter != Z:
                extra = 2 * wire + ((letter == Y) != string)
                phase += 0 if not string else (1 if letter == X else 3)  # YZ = iX, XZ = -iY
            elif not string:
                hi, phase = hi + 2, phase + 1
            if len(modes):
                for mode in range(lo, hi):
                    modes[used + mode - lo] = mode
                if extra >= 0:
                    modes[used + hi - lo] = extra
            used += hi - lo + (extra >= 0)
            cursor = wire + 1
        signs[word] = 1.0 if (phase - (used - ends[word]) // 2) % 4 == 0 else -1.0
        if odd and len(modes):
            modes[used] = 2 * n
        used += odd
        ends[word + 1] = used


def commuting_products(
    monomials: Monomials,
) -> tuple[Monomials, np.ndarray, np.ndarray, np.ndarray]:
    """The product of each pair ``i < j`` that commutes: monomials, signs, ``i`` and ``j``."""
    count = len(monomials.degrees)
    pairs = count * (count - 1) // 2
    ends, modes = np.zeros(pairs + 1, np.int64), np.empty(count * len(monomials.modes), np.int64)
    signs, factors = np.empty(pairs), np.empty((2, pairs), np.int32)
    kept = _multiply(*monomials, ends, modes, signs, factors)
    products = Monomials(ends[: kept + 1], modes[: ends[kept]])
    return products, signs[:kept], factors[0, :kept], factors[1, :kept]


@kernel
def _multiply(
    offsets: np.ndarray,
    modes: np.ndarray,
    ends: np.ndarray,
    merged: np.ndarray,
    signs: np.ndarray,
    factors: np.ndarray,
) -> int:
    kept = 0
    for i in range(len(offsets) - 1):
        for j in range(i + 1, len(offsets) - 1):
            p, q, used, swaps, shared = offsets[i], offsets[j], ends[kept], 0, 0
            p_end, q_end = offsets[i + 1], offsets[j + 1]
            while p < p_end or q < q_end:
                if q == q_end or (p < p_end and modes[p] < modes[q]):
                    merged[used] = modes[p]
                    p, used = p + 1, used + 1
                    continue
                if p < p_end and modes[p] == modes[q]:
                    p, shared = p + 1, shared + 1
                else:
                    merged[used] = modes[q]
                    used += 1
                swaps += p_end - p
                q += 1
            if shared % 2 == 0:
                signs[kept] = -1.0 if (swaps + shared // 2) % 2 else 1.0
                factors[0, kept], factors[1, kept] = i, j
                kept += 1
                ends[kept] = used
    return kept


def wick(covariances: np.ndarray, monomials: Monomials) -> np.ndarray:
    """The value of each monomial in each state, as ``[batch, monomial]``."""
    degrees = monomials.degrees
    if not np.count_nonzero(degrees != 2):
        return covariances[:, monomials.modes[::2], monomials.modes[1::2]]
    values = np.empty((len(covariances), len(degrees)))
    spread(
        lambda lo, hi: _wick(covariances, *monomials, degrees.max(), values, lo, hi),
        values.size,
        work=len(covariances) * float((degrees**3 + 100).sum()),
    )
    return values


@kernel
def _gather(work: np.ndarray, covariance: np.ndarray, modes: np.ndarray) -> None:
    for i in range(len(modes)):
        work[i, i] = 0.0
        for j in range(i + 1, len(modes)):
            work[i, j] = covariance[modes[i], modes[j]]
            work[j, i] = -work[i, j]


@kernel
def _wick(
    covariances: np.ndarray,
    offsets: np.ndarray,
    modes: np.ndarray,
    largest: int,
    values: np.ndarray,
    lo: int,
    hi: int,
) -> None:
    work = np.empty((largest, largest))
    for task in range(lo, hi):
        item, k = divmod(task, values.shape[1])
        own = modes[offsets[k] : offsets[k + 1]]
        _gather(work, covariances[item], own)
        values[item, k] = pfaffian(work, len(own))


@kernel
def pull_wick(
    covariances: np.ndarray,
    offsets: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    bar: np.ndarray,
) -> None:
    """Add to the upper triangle of ``bar`` the derivative of ``sum(weights * wick(...))``."""
    largest = 0
    for k in range(len(offsets) - 1):
        largest = max(largest, offsets[k + 1] - offsets[k])
    work, basis = np.empty((largest, largest)), np.empty((largest, largest))
    for item in range(len(covariances)):
        for k in range(len(offsets) - 1):
            own, weight = modes[offsets[k] : offsets[k + 1]], weights[item, k]
            if len(own) == 2:
                bar[item, own[0], own[1]] += weight
            elif weight != 0:
                _gather(work, covariances[item], own)
                pfaffian_gradient(work, len(own), basis)
                for i in range(len(own)):
                    for j in range(i + 1, len(own)):
                        bar[item, own[i], own[j]] += weight * work[i, j]
