"""What one shot shows of an observable, some wires or a mid-circuit outcome."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.operation import Operator

from pennylane_flo._boxes import plain
from pennylane_flo._kernels import Z
from pennylane_flo._lowering import Lowered, Word, outcome_of
from pennylane_flo._measuring import (
    MAX_DENSE_WIRES,
    Formula,
    check_outcomes,
    dense_matrix,
    eigen_probabilities,
    is_bit_string,
    mid_circuit_bits,
    pauli_terms,
    squared,
)
from pennylane_flo._shots._experiments import Experiment, choice_experiment
from pennylane_flo._shots._product_bases import ProductBasis, bases_of, shared_bases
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

    def __init__(self, measurements: Sequence[mps.MeasurementProcess], lowered: Lowered) -> None:
        self.experiments: list[Experiment | ProductBasis] = []
        self.lowered = lowered
        self._wires = ProductBasis(lowered)
        self._homes = shared_bases(measurements, lowered)
        everything = Outcomes(np.empty(0, np.int64), lambda outcomes: outcomes)
        self._mid_circuit = Experiment(
            Formula([everything]),
            lambda outcomes, repeats, rng: outcomes.repeat(repeats, axis=0),
            len(lowered.columns),
        )

    def _use(self, experiment: Experiment | ProductBasis) -> None:
        if experiment not in self.experiments:
            self.experiments.append(experiment)

    def _bits(self, basis: ProductBasis, word: Sequence[tuple[int, int]]) -> Reading:
        basis.join(tuple(sorted(word)), needs_bits=True)
        self._use(basis)
        positions = [position for position, _ in word]
        return Reading(lambda d: basis.bits(d(basis), positions), partial(_strings, len(word)))

    def _sum(
        self, words: Sequence[Word], weights: np.ndarray, homes: dict[Word, ProductBasis]
    ) -> Reading:
        """A Pauli sum. It is a sample of the sum only if its words share one basis."""
        for basis in dict.fromkeys(homes[word] for word in words if word):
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
                own = bits[:, [positions.index(position) for position, _ in word]]
                total = total + weight * (1.0 - 2.0 * (own.sum(axis=1) % 2))
            return np.unique(total)

        return Reading(values, outcomes)

    def _pauli_sum(self, obs: Operator | None) -> tuple[list[Word], np.ndarray, dict] | None:
        if (terms := pauli_terms(obs, self.lowered.chain)) is None:
            return None
        words, weights = terms
        shared = len(words) == 1 and words[0] in self._homes
        return words, plain(weights), self._homes if shared else bases_of(words, self.lowered)

    def wires(self, positions: Sequence[int]) -> Reading:
        """The bits of some wires."""
        return self._bits(self._wires, [(position, Z) for position in positions])

    def result_of(self, experiment: Experiment) -> Reading:
        """All that an experiment gives."""
        self._use(experiment)
        return Reading(lambda drawn: drawn(experiment))

    def powers(self, obs: Operator) -> Reading | None:
        """Readings with the means of a wide Pauli sum and its square, if no shot can give both."""
        terms = self._pauli_sum(obs)
        if terms is None or _commute(terms[0], terms[2]) or len(obs.wires) <= MAX_DENSE_WIRES:
            return None
        words, weights = squared(obs, self.lowered.chain)
        both = self._sum(*terms), self._sum(words, weights, bases_of(words, self.lowered))
        return Reading(lambda drawn: np.stack([power.values(drawn) for power in both], axis=1))

    def mean(self, obs: Any) -> Reading:
        """A reading with the observable's mean."""
        if (terms := self._pauli_sum(obs)) is not None:
            return self._sum(*terms)
        if isinstance(obs, qp.ops.Sum):
            parts = [self.mean(term) for term in obs.operands]
            return Reading(lambda drawn: np.sum([part.values(drawn) for part in parts], axis=0))
        return self._eigenvalue(obs)

    def _eigenvalue(self, obs: Any) -> Reading:
        """The result of measuring the observable."""
        if (terms := self._pauli_sum(obs)) is not None and _commute(terms[0], terms[2]):
            return self._sum(*terms)
        if is_bit_string(obs):
            word = [(position, Z) for position in self.lowered.chain.positions(obs.wires)]
            bits, wanted = self._bits(ProductBasis(self.lowered), word), plain(obs.data[0])
            return Reading(
                lambda drawn: 1.0 * (bits.values(drawn) == wanted).all(axis=1),
                lambda: np.array([0.0, 1.0]),
            )
        if isinstance(obs, qp.ops.SProd) and is_bit_string(obs.base) and np.isrealobj(obs.scalar):
            inner, scalar = self._eigenvalue(obs.base), float(obs.scalar)
            return Reading(lambda d: scalar * inner.values(d), lambda: np.array([0.0, scalar]))
        dense_matrix(obs)  # Refuses one that is large or not Hermitian.
        index, eigenvalues = self.eigenvector(obs), np.real(obs.eigvals()).astype(float)
        return Reading(lambda drawn: eigenvalues[index.values(drawn)], lambda: eigenvalues)

    def eigenvector(self, obs: Operator) -> Reading:
        """The index of the eigenvector that a small observable is found in."""
        return self.result_of(
            choice_experiment(eigen_probabilities(obs, self.lowered), 2 ** len(obs.wires))
        )

    def sample(self, mp: Any, positions: Sequence[int]) -> Reading:
        """What ``qp.sample`` would list for the measurement."""
        if mp.obs is not None or (mp.mv is None and mp.eigvals() is not None):
            return self._eigenvalue(mp.obs)
        if mp.mv is None:
            return self.wires(positions)
        if isinstance(mp.mv, Sequence):
            return self.outcome_bits(mp.mv)
        self._use(self._mid_circuit)
        return Reading(
            lambda drawn: outcome_of(mp.mv, self.lowered.columns, drawn(self._mid_circuit)),
            lambda: np.array(list(mp.mv.branches.values())),
        )

    def outcome_bits(self, value: Any) -> Reading:
        """The bits of one or several ``qp.measure``."""
        self._use(self._mid_circuit)
        count, bits = mid_circuit_bits(value, self.lowered)
        return Reading(lambda drawn: bits(drawn(self._mid_circuit)), partial(_strings, count))


def _commute(words: Sequence[Word], homes: dict[Word, ProductBasis]) -> bool:
    return len({homes[word] for word in words if word}) <= 1


def _strings(count: int) -> np.ndarray:
    """Every bit string of ``count`` bits."""
    check_outcomes(count)
    return np.indices((2,) * count, np.uint8).reshape(count, -1).T
