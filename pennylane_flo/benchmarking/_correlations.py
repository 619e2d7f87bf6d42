"""How well each sequence's bit strings agree with its ideal output, degree by degree."""

from collections.abc import Iterator
from math import comb

import numpy as np
from tqdm import tqdm

from pennylane_flo._kernels import sample_bits
from pennylane_flo._protocols import (
    ANALYSIS,
    CHUNK,
    PATIENCE,
    Outcomes,
    degree_parts,
    ideal_parts,
    stream,
)
from pennylane_flo.gaussian import paired_covariance

_FEWEST_IDEAL_SHOTS = 32


def correlations(outcomes: Outcomes, pairs: int, progress: bool) -> tuple[np.ndarray, np.ndarray]:
    """``[pair of sequences, degree]`` for the device's shots, and for simulated noiseless shots.

    Circuits alternate between the even and the odd basis, and one that is missing leaves NaN.
    Without noise both arrays have mean 1. Most of their scatter comes from the sequence and is the
    same in both, so the fit removes it.
    """
    n, rng = len(outcomes.wires), stream(outcomes.entropy, ANALYSIS, 0)
    measured, ideal = np.full((2, pairs, 2 * n + 1), np.nan)
    with tqdm(total=outcomes.size, desc="analyse", delay=PATIENCE, disable=not progress) as bar:
        for odd, rows, O, bits in _in_one_basis(outcomes):
            states, correlate = (_extended_output(O), _odd) if odd else (_output(O), _even)
            uniforms = rng.random((len(O), max(bits.shape[1], _FEWEST_IDEAL_SHOTS), n + odd))
            measured[rows, odd::2] = correlate(states, bits)
            ideal[rows, odd::2] = correlate(states, sample_bits(states, uniforms)[..., :n])
            bar.update(len(O))
    return measured, ideal


def _in_one_basis(outcomes: Outcomes) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """A few circuits at a time: their basis, their pairs' numbers, their matrices and bits."""
    n, indices = len(outcomes.wires), outcomes.indices()
    for part in outcomes.parts():
        own, indices = indices[: part.size], indices[part.size :]
        step = 2 * max(1, CHUNK // (8 * n * (n + max(part.shots, _FEWEST_IDEAL_SHOTS))))
        for start in range(0, part.size, step):
            for odd in (0, 1):
                if len(rows := start + np.flatnonzero(own[start : start + step] % 2 == odd)):
                    yield odd, own[rows] // 2, part.circuits[rows], part.bits[rows]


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
