"""The random experiments behind measurements with shots. Measurements that share one agree."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pennylane as qp
from pennylane import measurements as mps

from pennylane_flo._boxes import plain
from pennylane_flo._kernels import sample_bits
from pennylane_flo._lowering import NEGLIGIBLE, Lowered, Word, modes_of, words_of
from pennylane_flo._measuring import Formula, is_turned, word_values
from pennylane_flo.gaussian import Query


@dataclass(eq=False)
class Experiment:
    """One way to measure a stack of states at random.

    Attributes:
        formula: What it needs to know of the states.
        draw: From that result, a number of shots for each state, and a generator: a row per shot.
        width: Roughly how many numbers one shot takes.
    """

    formula: Formula
    draw: Callable[[np.ndarray, int, np.random.Generator], np.ndarray]
    width: int = 1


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
    def experiment(self) -> Experiment:
        """The experiment. A noisy read-out shortens a wire's axis, which flips some of its bits."""
        if self._is_one_word:
            return signs_experiment(word_values(list(self.words), self.lowered), 1)
        positions, readouts = np.array(list(self._columns)), self.lowered.readouts
        directions = np.eye(3)[[self.letters[position] - 1 for position in self._columns]]
        shifts = np.zeros(len(positions))
        for position in readouts.keys() & self.letters.keys():
            k = self._columns[position]
            if (shift := readouts[position].shift) is not None:
                shifts[k] = directions[k] @ shift[0]
            directions[k] = directions[k] @ plain(readouts[position].matrix)[0]

        axes = None
        if np.abs(directions[:, :2]).max() <= NEGLIGIBLE:
            modes, columns, lengths = (
                modes_of(positions),
                np.arange(len(positions)),
                directions[:, 2],
            )
        else:  # Z strings pass through the wires between, so those are measured too.
            circuit = self.lowered.circuit
            span = np.arange(0 if circuit.bordered else positions[0], positions[-1] + 1)
            modes = np.append(modes_of(span), np.arange(2 * circuit.n, circuit.size))
            columns, lengths = positions - span[0], np.linalg.norm(directions, axis=1)
            axes, known = np.tile([0.0, 0.0, 1.0], (len(span), 1)), lengths > 0
            axes[columns[known]] = directions[known] / lengths[known, None]

        def draw(covariances: np.ndarray, repeats: int, rng: np.random.Generator) -> np.ndarray:
            uniforms = rng.random((len(covariances), repeats, len(modes) // 2))
            bits = sample_bits(covariances, uniforms, axes).reshape(-1, len(modes) // 2)[:, columns]
            if lengths.min() < 1 - NEGLIGIBLE:
                bits ^= 2 * rng.random(bits.shape) >= 1 + lengths + np.where(bits, -shifts, shifts)
            return bits

        return Experiment(Formula([Query(modes)]), draw, len(modes) // 2)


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
