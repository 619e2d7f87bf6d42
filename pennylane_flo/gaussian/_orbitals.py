"""Recognises a state of a fixed particle number, which few orbitals describe."""

from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pennylane_flo._kernels import sample_particles
from pennylane_flo.gaussian._steps import Circuit, Step
from pennylane_flo.gaussian._unitaries import Permutation, Unitary

_ROUNDING = 1e-11


class Slater(NamedTuple):
    """A Slater determinant: the ``orbitals[wire, k]`` of its particles, or of its ``holes``."""

    orbitals: np.ndarray
    holes: bool

    def sample(self, shots: int, rng: np.random.Generator) -> np.ndarray:
        """A row of bits for each shot."""
        uniforms = rng.random((shots, self.orbitals.shape[1]))
        return sample_particles(self.orbitals, uniforms) ^ np.uint8(self.holes)


def slater_of_circuit(circuit: Circuit, most: int) -> Slater | None:
    """The final state, if bit flips and then a passive circuit make it of at ``most`` orbitals.

    Only the orbitals pass through the steps, with two probes. The circuit is passive if it commutes
    with multiplication by i, and so takes a generic vector and its multiple to such a pair again.
    """
    steps: Sequence[Unitary] = [s for s in circuit.steps if isinstance(s, Unitary)]
    if len(steps) < len(circuit.steps) or any(step.condition for step in steps):
        return None
    flips, signs = list(takewhile(_changes_signs_only, steps)), np.ones((1, 1, circuit.size))
    for step in flips:
        step.multiply(signs)
    filled = signs[0, 0, ::2] != signs[0, 0, 1::2]
    holes = 2 * np.count_nonzero(filled) > circuit.n
    [wires] = (filled ^ holes).nonzero()
    if len(wires) > most:
        return None

    vectors = np.zeros((len(wires) + 2, circuit.n), complex)
    vectors[np.arange(len(wires)), wires] = 1.0
    vectors[-2:] = np.exp(2j * np.pi * np.random.default_rng(0).random(circuit.n)) * [[1], [1j]]
    for step in steps[len(flips) :]:
        step.multiply(vectors.view(float)[None], transpose=True)
    passive = np.abs(vectors[-1] - 1j * vectors[-2]).max() < _ROUNDING
    return Slater(vectors[:-2].T, bool(holes)) if passive else None


def _changes_signs_only(step: Step) -> bool:
    return isinstance(step, Permutation) and (np.diff(np.abs(step.values)) == 1).all().item()


def slater_of_covariance(covariance: np.ndarray) -> Slater | None:
    """The state that has this covariance without a border, if it is a Slater determinant."""
    xx, xy, yx, yy = (covariance[i::2, j::2] for i in range(2) for j in range(2))
    if max(np.abs(xx - yy).max(), np.abs(xy + yx).max()) > _ROUNDING:
        return None
    n, holes = len(xx), xy.trace() < 0
    projector = (np.eye(n) + (-1 if holes else 1) * (yx - 1j * xx)) / 2
    k = projector.trace().real
    if abs(k - np.vdot(projector, projector).real) > _ROUNDING:  # Some mode is mixed.
        return None
    factor, pivots, _, _ = scipy.linalg.lapack.zpstrf(projector, tol=0.5 / n, lower=True)
    return Slater(np.tril(factor[:, : round(k)])[np.argsort(pivots)], bool(holes))
