"""The random experiments behind measurements with shots. Measurements that share one agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isqrt
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as mps

from pennylane_flo._boxes import plain
from pennylane_flo._kernels import sample_bits
from pennylane_flo._lowering import NEGLIGIBLE, Lowered, Word, modes_of, words_of
from pennylane_flo._measuring import Formula, is_turned, word_values
from pennylane_flo.gaussian import Circuit, Query, slater_of_circuit, slater_of_covariance

_SLATER_WORK = 2e6
"""Shots x wires³ from which it pays to look for a Slater determinant."""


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


@dataclass(eq=False)
class ProductBasis:
    """A Pauli letter for each of some wires, which are all measured in the same shots.

    Words join until the first shot is drawn.
    """

    lowered: Lowered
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
        alone = len(self.words) == 1 and not self.needs_bits
        return alone and not is_turned(next(iter(self.words)), self.lowered)

    @cached_property
    def _columns(self) -> dict[int, int]:
        return {position: k for k, position in enumerate(sorted(self.letters))}

    @cached_property
    def _read_out(self) -> tuple[np.ndarray, np.ndarray]:
        letters = np.array([[self.letters[position]] for position in self._columns])
        return read_out(list(self._columns), letters, self.lowered)

    @property
    def _is_along_z(self) -> bool:
        return np.abs(self._read_out[0][..., :2]).max() <= NEGLIGIBLE

    def _noisy(self, bits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Bits of Z, as a read-out along that axis shows them."""
        directions, shifts = self._read_out
        return _flipped(bits, directions[:, 0, 2], shifts[:, 0], rng)

    @cached_property
    def experiment(self) -> Experiment:
        """The experiment."""
        if self._is_one_word:
            return signs_experiment(word_values(list(self.words), self.lowered), 1)
        positions = np.array(list(self._columns))
        if not self._is_along_z:
            modes, sample = along_axes(positions, *self._read_out, self.lowered)
            return Experiment(Formula([Query(modes)]), sample, len(modes) // 2)

        def draw(covariances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
            shared = len(covariances) == 1 and repeats * len(positions) ** 3 > _SLATER_WORK
            if shared and repeats > 1 and (slater := slater_of_covariance(covariances[0])):
                return self._noisy(slater.sample(repeats, rng), rng)
            uniforms = rng.random((len(covariances), repeats, len(positions)))
            return self._noisy(sample_bits(covariances, uniforms).reshape(-1, len(positions)), rng)

        return Experiment(Formula([Query(modes_of(positions))]), draw, len(positions))

    def experiment_on(self, circuit: Circuit, shots: int) -> Experiment:
        """The experiment, or one that needs no covariance matrix, if the circuit allows that."""
        positions = list(self._columns)
        work = len(positions) ** 3
        if self._is_one_word or shots * work < _SLATER_WORK or not self._is_along_z:
            return self.experiment
        if (slater := slater_of_circuit(circuit, isqrt(work // (2 * circuit.n)))) is None:
            return self.experiment
        return Experiment(
            Formula([], lambda answers: None),
            lambda _, repeats, rng: self._noisy(slater.sample(repeats, rng)[:, positions], rng),
            circuit.n,
        )


def read_out(
    positions: Sequence[int], letters: np.ndarray, lowered: Lowered
) -> tuple[np.ndarray, np.ndarray]:
    """What each of ``letters[wire, option]`` is before the read-out: a vector and a constant."""
    directions, shifts = np.eye(3)[letters - 1], np.zeros(letters.shape)
    for k, position in enumerate(positions):
        if (readout := lowered.readouts.get(position)) is not None:
            if readout.shift is not None:
                shifts[k] = directions[k] @ plain(readout.shift)[0]
            directions[k] = directions[k] @ plain(readout.matrix)[0]
    return directions, shifts


def along_axes(
    positions: np.ndarray, directions: np.ndarray, shifts: np.ndarray, lowered: Lowered
) -> tuple[np.ndarray, Callable[..., np.ndarray]]:
    """The modes that shots in a product basis need, and the function that draws those shots.

    It takes the covariances on those modes, the shots for each, a generator and, if the wires have
    several options in :func:`read_out`, the one that each shot takes on each.
    """
    circuit = (
        lowered.circuit
    )  # Z strings pass through the wires between, so those are measured too.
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
        return _flipped(bits, lengths[taken], shifts[taken], rng)

    return np.append(modes_of(span), np.arange(2 * circuit.n, circuit.size)), sample


def _flipped(
    bits: np.ndarray, lengths: np.ndarray, shifts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A noisy read-out shortens and shifts a wire's axis, which flips some of its bits."""
    if lengths.min() < 1 - NEGLIGIBLE:
        bits ^= 2 * rng.random(bits.shape) >= 1 + lengths + np.where(bits, -shifts, shifts)
    return bits


def bases_of(words: Sequence[Word], lowered: Lowered) -> dict[Word, ProductBasis]:
    """Put each word in the first basis that it fits."""
    bases: list[ProductBasis] = []
    homes = {}
    for word in filter(None, words):
        basis = next((basis for basis in bases if basis.fits(word)), None)
        if basis is None:
            bases.append(basis := ProductBasis(lowered))
        basis.join(word)
        homes[word] = basis
    return homes


def shared_bases(
    measurements: Sequence[mps.MeasurementProcess], lowered: Lowered
) -> dict[Word, ProductBasis]:
    """The basis of each measurement of a single Pauli word."""
    observables = [mp.obs for mp in measurements if mp.obs is not None]
    singles = [obs for obs in observables if len(obs.pauli_rep or ()) == 1]
    words = [words_of(obs.pauli_rep, lowered.chain)[0] for obs in singles]
    homes = bases_of(words, lowered)
    if len(set(homes.values())) > 1:  # There is a choice, so follow PennyLane's.
        homes = {}
        for group in qp.pauli.compute_partition_indices([obs.simplify() for obs in singles]):
            homes |= bases_of([words[k] for k in group], lowered)
    return homes
