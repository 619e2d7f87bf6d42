"""How far rounding moves a circuit's covariance matrix, and what that leaves of a probability."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pennylane_flo._boxes import plain
from pennylane_flo._kernels import pull_probabilities
from pennylane_flo.gaussian._dissipation import Dissipation
from pennylane_flo.gaussian._normal_form import paired_covariance
from pennylane_flo.gaussian._queries import Query
from pennylane_flo.gaussian._random_steps import Measurement
from pennylane_flo.gaussian._simulation import exact_states
from pennylane_flo.gaussian._steps import Circuit, Ensemble, Step
from pennylane_flo.gaussian._time_series import TimeSeries
from pennylane_flo.gaussian._unitaries import Block, Evolution, Rotations

LOG_TOLERANCE = 5e-4
"""The largest estimated error of a finite log-probability: half of the 10⁻³ that is promised."""

_EPSILON = float(np.finfo(float).eps)

_OVERHEAD = 8
"""The roundings in the input, the read-out and the last factorisation."""


def rounding_of(circuit: Circuit) -> float:
    """An estimate, on the high side, of the norm of the error in the final covariance matrix."""
    return _EPSILON * (_OVERHEAD + sum(map(_roundings, circuit.steps)))


def _roundings(step: Step) -> float:
    """Equal gates round alike, so errors add up linearly with the depth, or with the time."""
    if isinstance(step, Rotations):
        return float(np.bincount(step.schedule.pairs.ravel()).max())
    if isinstance(step, TimeSeries):
        frequencies = step.spectrum.planes[1]
        phase = np.abs(plain(step.values)[:, 0]).max() * frequencies.max()
        return 4 * phase + np.sqrt(2 * len(frequencies))
    if isinstance(step, Evolution):
        exponents = plain(step.values)
        return 4 * np.abs(exponents).sum(axis=2).max() + np.sqrt(exponents.shape[1])
    if isinstance(step, Dissipation):
        return step.roundings
    if isinstance(step, Block):  # It shows its past by how far it is from orthogonal.
        matrices = plain(step.values)
        probe = np.cos(np.arange(matrices.shape[1]))[:, None]
        return 1 + np.abs(matrices.mT @ (matrices @ probe) - probe).max() / _EPSILON
    return 1.0


def rarest_postselection(circuit: Circuit) -> float:
    """The least chance of a postselected outcome. The state after it is divided by that chance."""
    steps = tuple(replace(step, values=plain(step.values)) for step in circuit.steps)
    rarest = 1.0
    for k, step in enumerate(steps):
        if isinstance(step, Measurement) and step.postselect is not None:
            for item in range(circuit.batch):
                before = circuit._replace(steps=steps[:k]).part(item, item + 1)
                z = exact_states(before, 2 * step.wire + np.arange(2))[0, 0, 1]
                rarest = min(rarest, (1 + (-1) ** step.postselect * z) / 2)
    return max(rarest, _EPSILON)


def log_probability(block: np.ndarray, bits: np.ndarray, rounding: float) -> float:
    """The log-probability of ``bits``, or ``-inf`` if errors of the size ``rounding`` blur it.

    It is half the sum of ``log σ`` over the singular values of ``(Γ + Γ_bits) / 2``, so it moves
    by up to ``rounding / 4 · Σ 1/σ``.
    """
    matrix = (block + paired_covariance(1.0 - 2 * bits)) / 2
    lu, _, _ = scipy.linalg.lapack.dgetrf(matrix)
    smallest = scipy.linalg.lapack.dgecon(lu, 1.0)[0]  # At most about the least σ, and cheap.
    if smallest < _EPSILON / len(matrix):
        return -np.inf
    if rounding * len(matrix) > LOG_TOLERANCE * smallest:
        values = scipy.linalg.svdvals(matrix).clip(_EPSILON**2)
        if rounding / 4 * (1 / values).sum() > LOG_TOLERANCE:
            return -np.inf
    return np.log(np.abs(lu.diagonal())).sum() / 2


@dataclass(frozen=True, eq=False)
class Sensitivity(Query):
    """The error of a mean probability of ``bits`` over branches, for a unit of rounding.

    A branch's state is divided by its weight, and so are its errors. It has no derivative.
    """

    bits: np.ndarray

    def value(self, states: Ensemble) -> np.ndarray:
        blocks, ones = np.ascontiguousarray(super().value(states)), np.ones((len(states), 1))
        slopes = np.abs(pull_probabilities(blocks, self.bits[None].copy(), ones))
        norms = (slopes + slopes.mT).sum(axis=2).max(axis=1)
        return (norms / np.where(states.weights > 0, states.weights, 1.0))[:, None]

    def pull(self, states: Ensemble, weights: np.ndarray, bar: np.ndarray) -> None:
        """It only decides whether a result counts."""
