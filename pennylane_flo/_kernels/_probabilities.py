"""Exact probabilities of bit strings, and their derivatives."""

import numpy as np

from pennylane_flo._kernels._pfaffian import pfaffian, pfaffian_gradient
from pennylane_flo._kernels._threads import kernel, spread


def all_probabilities(covariances: np.ndarray) -> np.ndarray:
    """The probability of every bit string in each state, with the first wire as the top bit."""
    covariances = np.ascontiguousarray(covariances)
    probabilities = np.empty((len(covariances), 2 ** (covariances.shape[1] // 2)))
    spread(
        lambda lo, hi: _walk(covariances, probabilities, lo, hi),
        probabilities.size,
        work=200 * probabilities.size,
    )
    return probabilities


@kernel
def _walk(covariances: np.ndarray, probabilities: np.ndarray, lo: int, hi: int) -> None:
    """Go through the tree of outcomes, redoing only the levels below the bit that changed."""
    size = covariances.shape[1]
    n = size // 2
    levels, weights = np.empty((n + 1, size, size)), np.ones(n + 1)
    for task in range(lo, hi):
        item, outcome = divmod(task, probabilities.shape[1])
        changed = 0
        if task == lo or outcome == 0:
            for i in range(size):
                for j in range(size):
                    levels[0, i, j] = covariances[item, i, j]
        else:
            while outcome % (1 << (n - 1 - changed)):
                changed += 1
        for wire in range(changed, n):
            a, before, after = 2 * wire, levels[wire], levels[wire + 1]
            sign = -1.0 if outcome >> (n - 1 - wire) & 1 else 1.0
            twice = min(max(1 + sign * before[a, a + 1], 0.0), 2.0)
            weights[wire + 1] = weights[wire] * twice / 2
            gain = sign / twice if twice > 0 else 0.0
            for i in range(a + 2, size):
                u, v = gain * before[a, i], gain * before[a + 1, i]
                for j in range(i + 1, size):
                    entry = before[i, j] + v * before[a, j] - u * before[a + 1, j]
                    after[i, j] = min(max(entry, -1.0), 1.0)  # Tames all-but-impossible branches.
        probabilities[item, outcome] = weights[n]


@kernel
def _average_with_bits(work: np.ndarray, covariance: np.ndarray, bits: np.ndarray) -> float:
    """Fill ``work`` so that the probability of ``bits`` is the returned sign times its Pfaffian."""
    for i in range(len(work)):
        for j in range(len(work)):
            work[i, j] = covariance[i, j] / 2
    sign = 1.0
    for wire, bit in enumerate(bits):
        work[2 * wire, 2 * wire + 1] += 0.5 - bit
        work[2 * wire + 1, 2 * wire] -= 0.5 - bit
        sign *= 1.0 - 2.0 * bit
    return sign


@kernel
def probability(covariances: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The probability of one bit string in each state, as ``[batch, 1]``."""
    work, values = np.empty(covariances.shape[1:]), np.empty((len(covariances), 1))
    for item in range(len(covariances)):
        sign = _average_with_bits(work, covariances[item], bits)
        values[item, 0] = max(sign * pfaffian(work, len(work)), 0.0)
    return values


@kernel
def pull_probabilities(
    covariances: np.ndarray, strings: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The derivative of ``sum(weights[item, k] * P(strings[k]))`` by the upper triangle."""
    size = covariances.shape[1]
    work, basis, bar = np.empty((size, size)), np.empty((size, size)), np.zeros_like(covariances)
    for item in range(len(covariances)):
        for k in range(len(strings)):
            weight = weights[item, k] * _average_with_bits(work, covariances[item], strings[k]) / 2
            pfaffian_gradient(work, size, basis)
            for i in range(size):
                for j in range(i + 1, size):
                    bar[item, i, j] += weight * work[i, j]
    return bar
