"""Log-probabilities are right to 10⁻³, or ``-inf``. That warns, unless the string is impossible."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pennylane_flo._boxes import Array, plain
from pennylane_flo._evaluation._expansion import ExpansionStep, gaussian_part, seen_by
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo._evaluation._string_queries import logarithm
from pennylane_flo._program import ANGLE_ROUNDING
from pennylane_flo.gaussian import (
    LOG_TOLERANCE,
    Circuit,
    Measurement,
    Step,
    exact_states,
    pfaffian_sign,
    rounding_of,
    ruled_out,
)

_LEAST = 1e-290
"""A smaller probability may have lost digits to underflow."""


def resolved_logarithm(values: Array, errors: Array) -> Array:
    """The logarithms of probabilities, with ``-inf`` where their ``errors`` are too large."""
    return logarithm(values * (plain(values) > np.maximum(plain(errors) / LOG_TOLERANCE, _LEAST)))


def with_warning(
    positions: Sequence[int],
    strings: np.ndarray,
    mask: int,
    scene: Scene,
    logs: Array,
    circuit: Circuit,
) -> Array:
    """The ``[batch, string]`` logarithms, after a warning about each ``-inf`` that is in doubt."""
    doubtful = np.isneginf(plain(logs))
    if doubtful.any():
        doubtful = doubtful & ~_impossible(np.array(positions), strings, mask, scene, circuit)
    if count := doubtful.any(axis=0).sum():
        warnings.warn(
            f"probs_of gives -inf for {count} of its strings. Each is impossible, or so unlikely "
            "that rounding or underflow would leave its logarithm wrong by more than 0.001.",
            stacklevel=2,
        )
    return logs


def _hides_parity(step: Step) -> bool:
    """Whether the parity may differ between runs."""
    if step.condition is not None:
        return True
    return step.random and not isinstance(step, Measurement)


def _impossible(
    positions: np.ndarray, strings: np.ndarray, mask: int, scene: Scene, circuit: Circuit
) -> np.ndarray:
    """A ``[batch, string]`` mask of the strings that a conservation law rules out."""
    n, unknown = scene.n, np.zeros((1, len(strings)), bool)
    if scene.slack > ANGLE_ROUNDING:  # What was taken for rounding may break the law.
        return unknown
    if not scene.pure or scene.view.cliffords is not None or any(map(_hides_parity, circuit.steps)):
        return unknown
    straight = ~np.isin(positions, list(scene.readouts))

    # Measurements and even gates that are not Gaussian keep the total parity, and no more.
    parity_only = bool(scene.postselections or seen_by(circuit, mask))
    odd = any(isinstance(s, ExpansionStep) and s.is_odd_on(range(n)) for s in circuit.steps)
    if parity_only and (odd or circuit.bordered or straight.sum() < n):
        return unknown
    steps = (s for s in gaussian_part(circuit).steps if not s.random)
    circuit = circuit._replace(steps=tuple(replace(s, values=plain(s.values)) for s in steps))
    states = exact_states(circuit, np.arange(circuit.size))
    if parity_only:
        return np.array([strings.sum(axis=1) % 2 != (pfaffian_sign(own) < 0) for own in states])
    wires, bits, rounding = positions[straight], strings[:, straight], rounding_of(circuit)
    return np.array([ruled_out(own, wires, bits, rounding) for own in states])
