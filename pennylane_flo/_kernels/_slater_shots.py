"""Shots from a Slater determinant, particle by particle, in O(n k²) each.

The occupied wires are a determinantal point process, whose kernel is the projector on the orbitals.
Drawing it is a Cholesky factorisation with random pivots (Hough, Krishnapur, Peres and Virág,
arXiv:math/0503110).
"""

import numpy as np

from pennylane_flo._kernels._lanes import LANES, aligned_zeros, load, store
from pennylane_flo._kernels._threads import kernel, spread

_KEPT_ENTRIES = 2**23
"""The most numbers that one thread keeps of the projector's rows."""


def sample_particles(orbitals: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """The bits of each shot, as ``uint8``.

    Args:
        orbitals: ``[wire, particle]``, with orthonormal columns.
        uniforms: ``[shot, particle]``, numbers in [0, 1) that alone fix the outcomes.
    """
    (n, k), shots = orbitals.shape, len(uniforms)
    padded = np.zeros((-(-n // LANES) * LANES, k), complex)
    padded[:n] = orbitals
    parts = np.stack([padded.real, padded.imag]).reshape(2, len(padded) // LANES, LANES, k)
    blocked = parts.transpose(1, 3, 0, 2).flatten()
    density, bits = (parts**2).sum(axis=(0, 3)).ravel(), np.zeros((shots, n), np.uint8)
    spread(
        lambda lo, hi: _sample_particles(blocked, density, uniforms, bits, lo, hi),
        shots,
        work=shots * n * k * (2 * k + LANES),
    )
    return bits


@kernel
def _sample_particles(
    orbitals: np.ndarray,
    density: np.ndarray,
    uniforms: np.ndarray,
    bits: np.ndarray,
    lo: int,
    hi: int,
) -> None:
    """``orbitals`` and ``columns`` are flat ``[block of wires, particle, re or im, lane]``.

    A row of the projector is computed when its wire is first drawn, and kept for later shots.
    """
    size, k = len(density), uniforms.shape[1]
    slots = min(size, _KEPT_ENTRIES // (2 * size))
    projector, held = np.empty((slots, 2 * size)), np.full(slots, -1)
    columns, factors = aligned_zeros(2 * size * k), np.empty((k, 2))
    zeros, left = aligned_zeros(2 * size), aligned_zeros(size)
    for shot in range(lo, hi):
        left[:] = density
        for particle in range(k):
            wire = _pick(left, uniforms[shot, particle])
            bits[shot, wire] = 1
            if particle == k - 1:
                break
            row = projector[wire % slots]
            if held[wire % slots] != wire:
                held[wire % slots] = wire
                _conjugates(orbitals, wire, k, k, 1.0, factors)
                for block in range(size // LANES):
                    _add(zeros, orbitals, factors, k, k, block, 1.0, row, 2 * LANES * block)
            _conjugates(columns, wire, particle, k, -1.0, factors)
            scale = 1 / np.sqrt(left[wire])
            for block in range(size // LANES):
                at = 2 * LANES * (block * k + particle)
                _add(row, columns, factors, particle, k, block, scale, columns, at)
                x, y = load(columns, at), load(columns, at + LANES)
                store(left, block * LANES, load(left, block * LANES) - x * x - y * y)
            left[wire] = -1.0


@kernel
def _pick(weights: np.ndarray, uniform: float) -> int:
    """An index, with a chance in proportion to its weight if that is positive."""
    total = 0.0
    for j in range(len(weights)):
        total += weights[j] if weights[j] > 0 else 0.0
    rest, last = uniform * total, 0
    for j in range(len(weights)):
        if weights[j] > 0:
            rest, last = rest - weights[j], j
            if rest < 0:
                break
    return last


@kernel
def _conjugates(
    vectors: np.ndarray, wire: int, count: int, k: int, sign: float, factors: np.ndarray
) -> None:
    """Fill ``factors`` with the signed conjugates of the first vectors' entries on ``wire``."""
    for j in range(count):
        at = 2 * LANES * (wire // LANES * k + j) + wire % LANES
        factors[j, 0], factors[j, 1] = sign * vectors[at], -sign * vectors[at + LANES]


@kernel
def _add(
    start: np.ndarray,
    vectors: np.ndarray,
    factors: np.ndarray,
    count: int,
    k: int,
    block: int,
    scale: float,
    out: np.ndarray,
    at: int,
) -> None:
    """Write one block of ``scale * (start + sum(factors * vectors))`` to ``out[at:]``."""
    real, imaginary = load(start, 2 * LANES * block), load(start, 2 * LANES * block + LANES)
    minus = plus = 0.0 * real  # Four separate sums keep the multipliers busy.
    for j in range(count):
        base = 2 * LANES * (block * k + j)
        x, y = load(vectors, base), load(vectors, base + LANES)
        real, minus = real + factors[j, 0] * x, minus + factors[j, 1] * y
        imaginary, plus = imaginary + factors[j, 0] * y, plus + factors[j, 1] * x
    store(out, at, scale * (real - minus))
    store(out, at + LANES, scale * (imaginary + plus))
