"""How well each sequence's bit strings agree with its ideal output, degree by degree."""

from math import comb

import numpy as np
from tqdm import trange

from pennylane_flo._kernels import sample_bits
from pennylane_flo._protocols import (
    ANALYSIS,
    CHUNK,
    PATIENCE,
    Part,
    degree_parts,
    ideal_parts,
    stream,
)
from pennylane_flo.gaussian import paired_covariance

_FEWEST_IDEAL_SHOTS = 32


def correlations(part: Part, entropy: int, progress: bool) -> tuple[np.ndarray, np.ndarray]:
    """``[pair of sequences, degree]`` for the device's shots, and for simulated noiseless shots.

    Circuits alternate between the even and the odd basis. Without noise both arrays have mean 1.
    Most of their scatter comes from the sequence and is the same in both, so the fit removes it.
    """
    count, shots, n = part.bits.shape
    ideal_shots, rng = (max(shots, _FEWEST_IDEAL_SHOTS), stream(entropy, ANALYSIS, 0))
    measured, ideal = np.empty((2, count // 2, 2 * n + 1))
    step = max(1, CHUNK // (8 * n * (n + ideal_shots)))
    for start in trange(0, count // 2, step, desc="analyse", delay=PATIENCE, disable=not progress):
        rows = slice(start, start + step)
        for odd, (output, correlate) in enumerate([(_output, _even), (_extended_output, _odd)]):
            states = output(part.circuits[odd::2][rows])
            uniforms = rng.random((len(states), ideal_shots, n + odd))
            measured[rows, odd::2] = correlate(states, part.bits[odd::2][rows])
            ideal[rows, odd::2] = correlate(states, sample_bits(states, uniforms)[..., :n])
    return measured, ideal


def _output(O: np.ndarray) -> np.ndarray:
    return O @ paired_covariance(np.ones(O.shape[1] // 2)) @ O.mT


def _even(states: np.ndarray, bits: np.ndarray) -> np.ndarray:
    return degree_parts(states, bits) / ideal_parts(bits.shape[2])


def _extended_output(O: np.ndarray) -> np.ndarray:
    """A pure state on one more wire whose Z outcomes are those of the odd basis.

    X on the first wire is the lone Majorana 0. Two idle Majoranas join it and Majorana 1, and those
    pairs become the first wire and a new last wire, which is never read.
    """
    size = O.shape[1]
    extended = np.pad(O, [(0, 0), (0, 2), (0, 2)])
    extended[:, size:, size:] = np.eye(2)
    order = [0, size, *range(2, size), 1, size + 1]
    return _output(extended[:, order][:, :, order])


def _odd(states: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Keep the terms that are odd in the first bit, averaged over the unread last bit."""
    n = bits.shape[2]
    padding = [(0, 0), (0, 0), (0, 1)]
    bits = np.hstack([np.pad(bits, padding, constant_values=last) for last in (0, 1)])
    flipped = bits ^ (np.arange(n + 1) == 0)
    parts = (degree_parts(states, bits) - degree_parts(states, flipped))[:, 1:-1] / 2
    return parts / [comb(n - 1, j) ** 2 / comb(2 * n, 2 * j + 1) for j in range(n)]
