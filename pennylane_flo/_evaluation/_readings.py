"""What one shot shows of an observable, some wires or a mid-circuit outcome."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pennylane_flo._evaluation._exact_formulas import NO_MODES, distribution, squared
from pennylane_flo._evaluation._experiments import Experiment, choice_experiment
from pennylane_flo._evaluation._product_bases import ProductBasis, bases_of
from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._kernels import Z
from pennylane_flo._program import (
    Bits,
    Eigenbasis,
    ObservableSum,
    Outcome,
    OutcomeBits,
    PauliSum,
    Projector,
    Subject,
    Word,
    check_outcomes,
    stand_in,
)
from pennylane_flo.gaussian import Outcomes

Drawn = Callable[[Experiment | ProductBasis], np.ndarray]
"""Looks up what an experiment gave in the current chunk of shots."""


class Reading(NamedTuple):
    """A number or a row for each shot, and a function that lists all that it can be."""

    values: Callable[[Drawn], np.ndarray]
    outcomes: Callable[[], np.ndarray] | None = None


class Readings:
    """Makes readings, and shares the experiments that ``default.qubit`` shares.

    There, all measurements of wires read the same shots, and so do single Pauli words that commute
    on every wire. The terms of a sum share shots with each other only.
    """

    def __init__(self, scene: Scene) -> None:
        self.experiments: list[Experiment | ProductBasis] = []
        self.scene = scene
        self._wires = ProductBasis(scene)
        self._groups: dict[int, ProductBasis] = defaultdict(lambda: ProductBasis(scene))
        self._mid_circuit = Experiment(
            Formula([Outcomes(NO_MODES, lambda outcomes: outcomes)]),
            lambda outcomes, repeats, rng: outcomes.repeat(repeats, axis=0),
            len(scene.postselections),
        )

    def _use(self, experiment: Experiment | ProductBasis) -> None:
        if experiment not in self.experiments:
            self.experiments.append(experiment)

    def _bits(self, basis: ProductBasis, wires: Sequence[int]) -> Reading:
        positions = self.scene.positions(wires)
        basis.join(tuple((position, Z) for position in sorted(positions)), needs_bits=True)
        self._use(basis)
        return Reading(lambda d: basis.bits(d(basis), positions), partial(_strings, len(wires)))

    def _sum(self, observable: PauliSum) -> Reading:
        """A Pauli sum. It is a sample of the sum only if its words share one basis."""
        words, weights = self.scene.placed(observable.words), stand_in(observable.coefficients)
        homes: dict[Word, ProductBasis]
        if observable.group is None or not words[0]:
            homes = bases_of(words, self.scene)
        else:
            homes = {words[0]: self._groups[observable.group]}
            homes[words[0]].join(words[0])
        for basis in dict.fromkeys(homes.values()):
            self._use(basis)
        self._use(self._mid_circuit)

        def values(drawn: Drawn) -> np.ndarray:
            total = np.zeros(len(drawn(self._mid_circuit)))
            for word, weight in zip(words, weights, strict=True):
                total += weight * (homes[word].signs(drawn(homes[word]), word) if word else 1.0)
            return total

        def outcomes() -> np.ndarray:
            if len(words) == 1:
                return weights[0] * np.array([1.0, -1.0] if words[0] else [1.0])
            positions = sorted({position for word in words for position, _ in word})
            bits, total = _strings(len(positions)), 0.0
            for word, weight in zip(words, weights, strict=True):
                read = bits[:, [positions.index(position) for position, _ in word]]
                total = total + weight * (1.0 - 2.0 * (read.sum(axis=1) % 2))
            return np.unique(total)

        return Reading(values, outcomes)

    def result_of(self, experiment: Experiment) -> Reading:
        """All that an experiment gives."""
        self._use(experiment)
        return Reading(lambda drawn: drawn(experiment))

    def powers(self, observable: PauliSum) -> Reading:
        """Readings with the means of a Pauli sum and its square, where no shot can give both."""
        both = self._sum(observable), self._sum(squared(observable))
        return Reading(lambda drawn: np.stack([power.values(drawn) for power in both], axis=1))

    def eigenvector(self, basis: Eigenbasis) -> Reading:
        """The index of the eigenvector that a small observable is found in."""
        chances = distribution(basis, self.scene)
        return self.result_of(choice_experiment(chances, 2 ** len(basis.wires)))

    def of(self, subject: Subject) -> Reading:
        """What ``qp.sample`` would list; for words that share no basis, a value with their mean."""
        if isinstance(subject, PauliSum):
            return self._sum(subject)
        if isinstance(subject, Bits):
            return self._bits(self._wires, subject.wires)
        if isinstance(subject, ObservableSum):
            parts = [self.of(term) for term in subject.terms]
            return Reading(lambda drawn: np.sum([part.values(drawn) for part in parts], axis=0))
        if isinstance(subject, Projector):
            bits = self._bits(ProductBasis(self.scene), subject.wires)
            scale = float(stand_in(subject.scale))
            return Reading(
                lambda drawn: scale * (bits.values(drawn) == subject.bits).all(axis=1),
                lambda: np.array([0.0, scale]),
            )
        if isinstance(subject, Eigenbasis):
            index, eigenvalues = self.eigenvector(subject), np.asarray(subject.eigenvalues)
            return Reading(lambda drawn: eigenvalues[index.values(drawn)], lambda: eigenvalues)
        assert isinstance(subject, Outcome | OutcomeBits)
        self._use(self._mid_circuit)
        if isinstance(subject, Outcome):
            return Reading(
                lambda d: subject.of(d(self._mid_circuit)), lambda: np.array(subject.possible())
            )
        count = len(subject.columns)
        return Reading(lambda drawn: subject.of(drawn(self._mid_circuit)), partial(_strings, count))


def _strings(count: int) -> np.ndarray:
    """Every bit string of ``count`` bits."""
    check_outcomes(count)
    return np.indices((2,) * count, np.uint8).reshape(count, -1).T
