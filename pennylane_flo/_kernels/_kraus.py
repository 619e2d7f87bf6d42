"""Diagonal and anti-diagonal Kraus operators, drawn by Born's rule and applied to covariances.

A diagonal operator is a weak measurement of Z and then an ``RZ``, and an anti-diagonal one adds an
``X``. Each keeps a state Gaussian (Bravyi, arXiv:quant-ph/0404180).
"""

import numpy as np

from pennylane_flo._kernels._threads import kernel, spread


def draw_kraus(
    covariances: np.ndarray,
    wires: np.ndarray,
    offsets: np.ndarray,
    operators: np.ndarray,
    uniforms: np.ndarray,
) -> np.ndarray:
    """Send each state through a row of one-wire channels, in place.

    Args:
        covariances: ``[state, mode, mode]``, contiguous, with or without the border.
        wires: The wire of each channel.
        offsets: Channel ``c`` has the operators from ``offsets[c]`` to ``offsets[c + 1]``.
        operators: ``[operator, 2, 2]``, complex.
        uniforms: ``[state, channel]``, numbers in [0, 1) that fix the draws.

    Returns:
        The index of the operator that each channel applied, as ``[state, channel]``.
    """
    chosen = np.empty(uniforms.shape, np.int64)
    spread(
        lambda lo, hi: _draw(covariances, wires, offsets, operators, uniforms, chosen, lo, hi),
        len(covariances),
        work=covariances.size * len(wires),
    )
    return chosen


@kernel
def _draw(
    covariances: np.ndarray,
    wires: np.ndarray,
    offsets: np.ndarray,
    operators: np.ndarray,
    uniforms: np.ndarray,
    chosen: np.ndarray,
    lo: int,
    hi: int,
) -> None:
    on_zero, on_one = (
        operators[:, 0, 0] + operators[:, 1, 0],
        operators[:, 0, 1] + operators[:, 1, 1],
    )
    weights = np.stack((on_zero.real**2 + on_zero.imag**2, on_one.real**2 + on_one.imag**2), axis=1)
    u, v = np.empty(covariances.shape[1]), np.empty(covariances.shape[1])
    for state in range(lo, hi):
        covariance = covariances[state]
        for c, wire in enumerate(wires):
            z = min(max(covariance[2 * wire, 2 * wire + 1], -1.0), 1.0)
            chosen[state, c] = _choose(weights[offsets[c] : offsets[c + 1]], z, uniforms[state, c])
            k = offsets[c] + chosen[state, c]
            coherence = on_zero[k].conjugate() * on_one[k]
            if weights[k, 0] != weights[k, 1] or coherence.imag != 0 or coherence.real < 0:
                _weigh(covariance, 2 * wire, z, weights[k, 0], weights[k, 1], coherence, u, v)
            if operators[k, 0, 1] != 0 or operators[k, 1, 0] != 0:
                _flip(covariance, 2 * wire + 1, u)


@kernel
def _choose(weights: np.ndarray, z: float, uniform: float) -> int:
    """An operator, with its chance. Rounding never picks one that is impossible."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k, 0] * (1 + z) + weights[k, 1] * (1 - z)
    left, last = uniform * total, 0
    for k in range(len(weights)):
        chance = weights[k, 0] * (1 + z) + weights[k, 1] * (1 - z)
        if chance > 0:
            left, last = left - chance, k
            if left < 0:
                break
    return last


@kernel
def _weigh(
    covariance: np.ndarray,
    a: int,
    z: float,
    zero: float,
    one: float,
    coherence: complex,
    u: np.ndarray,
    v: np.ndarray,
) -> None:
    """Apply ``diag(k0, k1)``, given as ``|k0|²``, ``|k1|²`` and ``conj(k0) k1``, to modes a, a + 1.

    ``u`` and ``v`` are scratch space.
    """
    size, b = len(covariance), a + 1
    up, down = zero * (1 + z), one * (1 - z)
    gain = (zero - one) / (up + down)
    for j in range(size):
        u[j], v[j] = covariance[a, j], covariance[b, j]
    if gain != 0:
        for i in range(size):
            x, y, row = gain * v[i], gain * u[i], covariance[i]
            if x != 0 or y != 0:
                for j in range(size):
                    row[j] += x * u[j] - y * v[j]
    cos, sin = 2 * coherence.real / (up + down), 2 * coherence.imag / (up + down)
    for j in range(size):
        first, second = cos * u[j] - sin * v[j], sin * u[j] + cos * v[j]
        covariance[a, j], covariance[j, a] = first, -first
        covariance[b, j], covariance[j, b] = second, -second
    covariance[a, a] = covariance[b, b] = 0.0
    covariance[a, b], covariance[b, a] = (up - down) / (up + down), (down - up) / (up + down)


@kernel
def _flip(covariance: np.ndarray, b: int, signs: np.ndarray) -> None:
    """``X`` negates its wire's second mode ``b`` and all later ones, but not the border."""
    size = len(covariance)
    signs[:] = 1.0
    signs[b : size // 2 * 2] = -1.0
    for i in range(size):
        sign, row = signs[i], covariance[i]
        for j in range(size):
            row[j] *= sign * signs[j]
