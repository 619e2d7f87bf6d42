"""PennyLane's classical shadows: in each shot, each wire is read along X, Y or Z at random."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pennylane_flo._evaluation._experiments import Experiment, along_axes, read_out
from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._evaluation._tallies import Samples
from pennylane_flo._evaluation._word_values import is_gaussian_on
from pennylane_flo._program import Word
from pennylane_flo.gaussian import Inexact, Query


class _Recipes:
    """The letters that ``default.qubit`` draws from a seed, anew for each number of shots."""

    def __init__(self, seed: int | None) -> None:
        self._seed = seed
        self.restart()

    def restart(self) -> None:
        self._stream = None if self._seed is None else np.random.RandomState(self._seed)

    def draw(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        draw: Any = rng.integers if self._stream is None else self._stream.randint
        return draw(0, 3, shape).astype(np.uint8)


def shadow_experiment(
    positions: Sequence[int], seed: int | None, scene: Scene, idle: Sequence[int]
) -> Experiment:
    """The bits and the recipes, 0, 1, 2 for X, Y, Z, of the wires, as ``[shot, 2, wire]``.

    Wires in ``|0>`` stand before the columns ``idle``.
    """
    if not len(positions):
        raise Inexact("it has no wires. Name the wires to measure.")
    if not is_gaussian_on(positions, scene):
        raise Inexact(
            "these wires are not in a Gaussian state. Take qp.sample in each basis instead."
        )
    letters = np.broadcast_to(np.arange(1, 4), (len(positions), 3))
    directions, shifts = read_out(positions, letters, scene)
    modes, sample = along_axes(np.array(positions), directions, shifts, scene)
    recipes, is_idle = _Recipes(seed), np.insert(np.zeros(len(positions), bool), list(idle), True)

    def draw(covariances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
        chosen = recipes.draw((len(covariances) * repeats, len(is_idle)), rng)
        bits = np.zeros_like(chosen)
        bits[:, ~is_idle] = sample(covariances, repeats, rng, chosen[:, ~is_idle])
        coins = rng.integers(2, size=(len(bits), len(idle)), dtype=np.uint8)
        bits[:, is_idle] = coins * (chosen[:, is_idle] != 2)
        return np.stack([bits, chosen], axis=1)

    return Experiment(Formula([Query(modes)]), draw, len(modes) + len(idle), recipes.restart)


class Snapshots(Samples):
    """The result of ``qp.classical_shadow``."""

    def __init__(self) -> None:
        super().__init__(np.int8)

    def result(self) -> np.ndarray:
        return np.ascontiguousarray(super().result().swapaxes(0, 1))


class ShadowMeans(Snapshots):
    """The result of ``qp.shadow_expval``: for each word, the median of ``k`` means.

    PennyLane's own estimator overflows on words of 40 letters, and takes shots x words x wires.
    """

    def __init__(
        self, terms: Sequence[tuple[Sequence[Word], np.ndarray]], positions: Sequence[int], k: int
    ) -> None:
        super().__init__()
        self._terms, self._k = terms, k
        self._columns = {position: column for column, position in enumerate(positions)}

    def result(self) -> np.ndarray:
        bits, recipes = super().result().swapaxes(1, 2).copy()
        shots = bits.shape[1]
        starts = np.arange(0, shots, -(-shots // self._k))

        def estimate(word: Word) -> float:
            rows = [self._columns[position] for position, _ in word]
            letters = np.array([letter - 1 for _, letter in word], np.int8)
            met = (recipes[rows] == letters[:, None]).all(axis=0)
            sums = np.add.reduceat(met * (1 - 2 * (bits[rows].sum(axis=0) % 2)), starts)
            median = np.median(sums / np.diff(starts, append=shots))
            return median and median * 3.0 ** len(word)

        values = [np.dot([*map(estimate, words)], weights) for words, weights in self._terms]
        return np.squeeze(values)
