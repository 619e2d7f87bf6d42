"""The random experiments behind measurements with shots. Measurements that share one agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._kernels import sample_bits
from pennylane_flo._program import NEGLIGIBLE, modes_of, stand_in


@dataclass(eq=False)
class Experiment:
    """One way to measure a stack of states at random.

    Attributes:
        formula: What it needs to know of the states.
        draw: From that result, a number of shots for each state, and a generator: a row per shot.
        width: Roughly how many numbers one shot takes.
        restart: Is called before each number of shots in a shot vector.
    """

    formula: Formula
    draw: Callable[[Any, int, np.random.Generator], np.ndarray]
    width: int = 1
    restart: Callable[[], None] = lambda: None


def signs_experiment(means: Formula, width: int) -> Experiment:
    """Independent results of ±1 with the given means."""

    def draw(values: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
        uniforms = rng.random((len(values), repeats, *values.shape[1:]))
        signs = np.where(2 * uniforms < 1 + values[:, None], 1.0, -1.0)
        return signs.reshape(-1, *values.shape[1:])

    return Experiment(means, draw, width)


def choice_experiment(probabilities: Formula, size: int) -> Experiment:
    """The index of one of ``size`` outcomes with the given probabilities."""

    def draw(values: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
        edges = values.clip(0).cumsum(axis=1)
        picks = [row.searchsorted(row[-1] * rng.random(repeats), "right") for row in edges]
        return np.concatenate(picks).clip(0, size - 1)

    return Experiment(probabilities, draw, size**2)


def read_out(
    positions: Sequence[int], letters: np.ndarray, scene: Scene
) -> tuple[np.ndarray, np.ndarray]:
    """What each of ``letters[wire, option]`` is before the read-out: a vector and a constant."""
    directions, shifts = np.eye(3)[letters - 1], np.zeros(letters.shape)
    for k, position in enumerate(positions):
        if (readout := scene.readouts.get(position)) is not None:
            if readout.shift is not None:
                shifts[k] = directions[k] @ stand_in(readout.shift)[0]
            directions[k] = directions[k] @ stand_in(readout.matrix)[0]
    return directions, shifts


def along_axes(
    positions: np.ndarray, directions: np.ndarray, shifts: np.ndarray, scene: Scene
) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
    """The modes that shots in a product basis need, and the function that draws those shots.

    It takes the covariances on those modes, the shots for each, a generator and, if the wires have
    several options in :func:`read_out`, the one that each shot takes on each.
    """
    circuit = scene.circuit
    # Z strings pass through the wires between, so those are measured too.
    span = np.arange(0 if circuit.bordered else positions.min(), positions.max() + 1)
    columns, lengths = positions - span[0], np.linalg.norm(directions, axis=2)
    axes = np.tile([0.0, 0.0, 1.0], (len(span), lengths.shape[1], 1))
    axes[columns] = np.divide(
        directions, lengths[..., None], axes[columns], where=lengths[..., None] > 0
    )

    def sample(
        covariances: np.ndarray, repeats: int, rng: np.random.Generator, options: Any = 0
    ) -> np.ndarray:
        uniforms = rng.random((len(covariances), repeats, len(span)))
        choices = np.zeros(uniforms.shape, np.uint8)
        choices.reshape(-1, len(span))[:, columns] = options
        bits = sample_bits(covariances, uniforms, axes, choices).reshape(-1, len(span))[:, columns]
        taken = np.arange(len(positions)), options
        return flipped(bits, lengths[taken], shifts[taken], rng)

    return np.append(modes_of(span), np.arange(2 * circuit.n, circuit.size)), sample


def flipped(
    bits: np.ndarray, lengths: np.ndarray, shifts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A noisy read-out shortens and shifts a wire's axis, which flips some of its bits."""
    if lengths.min() < 1 - NEGLIGIBLE:
        bits ^= 2 * rng.random(bits.shape) >= 1 + lengths + np.where(bits, -shifts, shifts)
    return bits
