"""Pauli noise beside branching steps: shots draw their errors, and equal draws share the work."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pennylane_flo._evaluation._inputs import is_pure
from pennylane_flo._evaluation._rings import Closing
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo.gaussian import (
    Circuit,
    GivenState,
    PauliNoise,
    Permutation,
    ProductState,
    Step,
    normal_form,
    paired_covariance,
)


def has_noise(scene: Scene, pure: bool) -> bool:
    """Whether shots need :func:`noise_patterns`; ``pure`` says that they need a pure state."""
    return any(step.random for step in scene.circuit.steps) or (pure and not scene.pure)


def noise_patterns(
    scene: Scene, count: int, pure: bool, rng: np.random.Generator
) -> list[tuple[Callable[[], Circuit], list[int]]]:
    """Makers of circuits without noise, each with the shots that drew it. There is no batch.

    A mixed input is drawn from the pure states that it mixes, if it must be ``pure``.
    """
    circuit = scene.circuit
    noise = {
        k: s for k, s in enumerate(circuit.steps) if isinstance(s, PauliNoise) and not s.condition
    }
    mixed = {
        k: own for k, s in enumerate(circuit.steps) if (pure or s.random) and (own := _mixture(s))
    }

    patterns: dict[tuple, tuple[Callable[[], Circuit], list[int]]] = {}
    for shot in range(count):
        errors = {k: hit for k, step in noise.items() if (hit := step.drawn(rng))}
        signs = {
            k: np.where(2 * rng.random(len(h)) < 1 + h, 1.0, -1.0) for k, (h, _) in mixed.items()
        }
        key = (
            *((k, s.start, s.values.tobytes()) for k, own in errors.items() for s in own),
            *(own.tobytes() for own in signs.values()),
        )
        if key not in patterns:
            patterns[key] = (
                partial(
                    _drawn,
                    circuit,
                    errors,
                    {k: partial(mixed[k][1], own) for k, own in signs.items()},
                ),
                [],
            )
        patterns[key][1].append(shot)
    return list(patterns.values())


def _mixture(step: Step) -> tuple[np.ndarray, Callable[[np.ndarray], Step]] | None:
    """For a mixed input, the means of its independent signs, and a pure input for given signs."""
    if isinstance(step, ProductState):
        lengths = np.linalg.norm(step.values[0], axis=1, keepdims=True)
        axes = np.where(lengths > 0, step.values[0], [0.0, 0.0, 1.0]) / np.where(
            lengths > 0, lengths, 1
        )
        if step.random or lengths.min() < 1 - 1e-12:
            return lengths[:, 0], lambda signs: ProductState((axes * signs[:, None])[None], False)
    if isinstance(step, GivenState) and not is_pure(step.values):
        O, heights = normal_form(step.values[0])
        return heights, lambda signs: replace(
            step, values=(O @ paired_covariance(signs) @ O.T)[None]
        )
    return None


def _drawn(
    circuit: Circuit, errors: Mapping[int, Sequence[Step]], inputs: dict[int, Callable[[], Step]]
) -> Circuit:
    """An error that is odd on a ring reverses the closing bonds after it."""
    flips = np.ones(circuit.n)
    steps: list[Step] = []
    for k, step in enumerate(circuit.steps):
        if isinstance(step, PauliNoise):
            for error in errors.get(k, ()):
                assert isinstance(error, Permutation)
                own = np.sign(error.values[0]).reshape(-1, 2).prod(axis=1)
                flips[error.start // 2 : error.start // 2 + len(own)] *= own
                steps.append(error)
        elif isinstance(step, Closing):
            steps.append(replace(step, flip=step.flip * flips[step.ring].prod()))
        else:
            steps.append(inputs[k]() if k in inputs else step)
    return circuit._replace(steps=tuple(steps))
