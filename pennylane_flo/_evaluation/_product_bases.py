"""Shots in which each of some wires is read along one Pauli letter."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import isqrt

import numpy as np

from pennylane_flo._evaluation._branching_shots import branching_bits
from pennylane_flo._evaluation._expansion import gaussian_part, is_branching
from pennylane_flo._evaluation._experiments import (
    Experiment,
    along_axes,
    flipped,
    read_out,
    signs_experiment,
)
from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._evaluation._word_values import is_turned, word_values
from pennylane_flo._kernels import Z, sample_bits
from pennylane_flo._program import NEGLIGIBLE, Word, modes_of
from pennylane_flo.gaussian import Circuit, Query, slater_of_circuit, slater_of_covariance

_SLATER_WORK = 2e6
"""Shots x wires³ from which it pays to look for a Slater determinant."""


@dataclass(eq=False)
class ProductBasis:
    """A Pauli letter for each of some wires, which are all measured in the same shots.

    Words join until the first shot is drawn.
    """

    scene: Scene
    letters: dict[int, int] = field(default_factory=dict)
    words: set[Word] = field(default_factory=set)
    needs_bits: bool = False

    def fits(self, word: Word) -> bool:
        """Whether the word agrees with the letters so far."""
        return all(self.letters.get(position, letter) == letter for position, letter in word)

    def join(self, word: Word, needs_bits: bool = False) -> None:
        """Add a word, whose product alone will be read unless it ``needs_bits``."""
        self.letters.update(word)
        self.words.add(word)
        self.needs_bits |= needs_bits

    def bits(self, drawn: np.ndarray, positions: Sequence[int]) -> np.ndarray:
        """The bits of the given wires among those that :attr:`experiment` drew."""
        return drawn[:, [self._columns[position] for position in positions]]

    def signs(self, drawn: np.ndarray, word: Word) -> np.ndarray:
        """The value of a word in each shot."""
        if self._is_one_word:
            return drawn[:, 0]
        return 1.0 - 2.0 * np.bitwise_xor.reduce(self.bits(drawn, [p for p, _ in word]), axis=1)

    @cached_property
    def _is_one_word(self) -> bool:
        """One word's shots follow from its mean, however long its string."""
        alone = len(self.words) == 1 and not (self.needs_bits or self.scene.view.bit_gates)
        return alone and (
            self.scene.view.cliffords is not None or not is_turned(min(self.words), self.scene)
        )

    @cached_property
    def _columns(self) -> dict[int, int]:
        self.letters |= {p: Z for gate in self.scene.view.bit_gates for p in gate.wires}
        return {position: k for k, position in enumerate(sorted(self.letters))}

    @cached_property
    def _read_out(self) -> tuple[np.ndarray, np.ndarray]:
        letters = np.array([[self.letters[position]] for position in self._columns])
        return read_out(list(self._columns), letters, self.scene)

    @property
    def _is_along_z(self) -> bool:
        return np.abs(self._read_out[0][..., :2]).max() <= NEGLIGIBLE

    def _noisy(self, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Bits of Z, as a read-out along that axis shows them."""
        directions, shifts = self._read_out
        return flipped(bits, directions[:, 0, 2], shifts[:, 0], rng)

    @cached_property
    def experiment(self) -> Experiment:
        """The experiment."""
        if self._is_one_word:
            return signs_experiment(word_values(list(self.words), self.scene), 1)
        positions = np.array(list(self._columns))
        if not self._is_along_z:
            modes, sample = along_axes(positions, *self._read_out, self.scene)
            return Experiment(Formula([Query(modes)]), sample, len(modes) // 2)

        def draw(covariances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
            shared = len(covariances) == 1 and repeats * len(positions) ** 3 > _SLATER_WORK
            if shared and repeats > 1 and (slater := slater_of_covariance(covariances[0])):
                return self._noisy(slater.sample(repeats, rng), rng)
            uniforms = rng.random((len(covariances), repeats, len(positions)))
            return self._noisy(sample_bits(covariances, uniforms).reshape(-1, len(positions)), rng)

        return Experiment(Formula([Query(modes_of(positions))]), draw, len(positions))

    def experiment_on(self, circuit: Circuit, shots: int) -> Experiment:
        """The experiment that suits one circuit of the batch, for this many shots in all."""
        found, positions, view = None, list(self._columns), self.scene.view
        if not self._is_one_word and (view.cliffords is not None or is_branching(circuit)):
            letters = [self.letters[position] for position in positions]
            scene = self.scene._replace(source=circuit)
            found = branching_bits(positions, letters, self._read_out, scene, shots)
        found = found or self._gaussian_experiment(gaussian_part(circuit), shots)
        draw = found.draw
        return replace(found, draw=lambda *given: view.through_bit_gates(draw(*given), positions))

    def _gaussian_experiment(self, circuit: Circuit, shots: int) -> Experiment:
        """The experiment, or one that needs no covariance matrix, if the circuit allows that."""
        positions = list(self._columns)
        work = len(positions) ** 3
        if self._is_one_word or shots * work < _SLATER_WORK or not self._is_along_z:
            return self.experiment
        if (slater := slater_of_circuit(circuit, isqrt(work // (2 * circuit.n)))) is None:
            return self.experiment
        return Experiment(
            Formula([], lambda answers, values: None),
            lambda _, repeats, rng: self._noisy(slater.sample(repeats, rng)[:, positions], rng),
            circuit.n,
        )


def bases_of(words: Sequence[Word], scene: Scene) -> dict[Word, ProductBasis]:
    """Put each word in the first basis that it fits."""
    bases: list[ProductBasis] = []
    homes = {}
    for word in filter(None, words):
        basis = next((basis for basis in bases if basis.fits(word)), None)
        if basis is None:
            bases.append(basis := ProductBasis(scene))
        basis.join(word)
        homes[word] = basis
    return homes
