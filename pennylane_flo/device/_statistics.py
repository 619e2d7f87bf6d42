"""Measurements with shots: which experiments each reads, and how it is tallied."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.operation import Operator

from pennylane_flo.device import _exact
from pennylane_flo.device._arrays import plain
from pennylane_flo.device._covariance import CovarianceMP
from pennylane_flo.device._lowering._assemble import Lowered, outcome_of
from pennylane_flo.device._observables import (
    check_outcomes,
    dense_matrix,
    diagonalizing_gates,
    is_bit_string,
    mid_circuit_bits,
    pauli_terms,
    squared,
)
from pennylane_flo.device._requests import MAX_DENSE_WIRES, Request
from pennylane_flo.device._sources import Basis, Source, choice_source, signs_source
from pennylane_flo.device._tallies import Counts, Frequencies, Mean, Samples, Tally
from pennylane_flo.device._words import Word, words_of
from pennylane_flo.gaussian._monomials import Z
from pennylane_flo.gaussian._queries import Outcomes
from pennylane_flo.gaussian._steps import Inexact

Drawn = Callable[[Source | Basis], np.ndarray]
"""Looks up what an experiment gave in the current chunk of shots."""


class Variable(NamedTuple):
    """A number or a row for each shot, and a function that lists all that it can be."""

    values: Callable[[Drawn], np.ndarray]
    outcomes: Callable[[], np.ndarray] | None = None


class Statistic(NamedTuple):
    """A measurement: its variable, and a maker of tallies."""

    variable: Variable
    tally: Callable[[], Tally]


class Planner:
    """Gives measurements their experiments, and shares those that ``default.qubit`` shares.

    There, all measurements of wires read the same shots, and so do single Pauli words that commute
    on every wire. The terms of a sum share shots with each other only.
    """

    def __init__(self, measurements: Sequence[mps.MeasurementProcess], lowered: Lowered) -> None:
        self.experiments: list[Source | Basis] = []
        self._lowered = lowered
        self._wires = Basis(lowered)
        self._homes = self._group_words(measurements)
        everything = Outcomes(np.empty(0, np.int64), lambda outcomes: outcomes)
        self._mid_circuit = Source(
            Request([everything], lambda answers: answers[0]),
            lambda outcomes, repeats, rng: outcomes.repeat(repeats, axis=0),
            len(lowered.columns),
        )

    def statistic(self, mp: Any, positions: Sequence[int]) -> Statistic:
        """Plan one measurement on the wires at ``positions``."""
        if isinstance(mp, CovarianceMP):
            return self._covariance(mp, positions)
        if isinstance(mp, mps.ProbabilityMP):
            return self._probabilities(mp, positions)
        if isinstance(mp, mps.ExpectationMP):
            variable = self._variable(mp, positions) if mp.mv is not None else self._mean(mp.obs)
            return Statistic(variable, partial(Mean, lambda mean, variance: mean))
        if isinstance(mp, mps.VarianceMP):
            return self._variance(mp, positions)
        if isinstance(mp, mps.SampleMP):
            return Statistic(self._variable(mp, positions), partial(Samples, mp._dtype))
        if isinstance(mp, mps.CountsMP):
            variable = self._variable(mp, positions)
            expected = [variable.outcomes()] if mp.all_outcomes and variable.outcomes else []
            return Statistic(variable, partial(Counts, expected))
        if isinstance(mp, mps.StateMeasurement):
            raise Inexact("it cannot be estimated from shots. Run it without shots.")
        raise Inexact("the device has no rule for it. Use sample, or flo.shadows for shadows.")

    def _use(self, experiment: Source | Basis) -> None:
        if experiment not in self.experiments:
            self.experiments.append(experiment)

    def _bases(self, words: Sequence[Word]) -> dict[Word, Basis]:
        """Put each word in the first basis that it fits."""
        bases: list[Basis] = []
        homes = {}
        for word in filter(None, words):
            basis = next((basis for basis in bases if basis.fits(word)), None)
            if basis is None:
                bases.append(basis := Basis(self._lowered))
            basis.join(word)
            homes[word] = basis
        return homes

    def _group_words(self, measurements: Sequence[mps.MeasurementProcess]) -> dict[Word, Basis]:
        observables = [mp.obs for mp in measurements if mp.obs is not None]
        singles = [obs for obs in observables if len(obs.pauli_rep or ()) == 1]
        words = [words_of(obs.pauli_rep, self._lowered.chain)[0] for obs in singles]
        homes = self._bases(words)
        if len(set(homes.values())) > 1:  # There is a choice, so follow PennyLane's.
            homes = {}
            for group in qp.pauli.compute_partition_indices([obs.simplify() for obs in singles]):
                homes |= self._bases([words[k] for k in group])
        return homes

    def _bits(self, basis: Basis, word: Sequence[tuple[int, int]]) -> Variable:
        basis.join(tuple(sorted(word)), needs_bits=True)
        self._use(basis)
        positions = [position for position, _ in word]
        return Variable(lambda d: basis.bits(d(basis), positions), partial(_strings, len(word)))

    def _sum(
        self, words: Sequence[Word], weights: np.ndarray, homes: dict[Word, Basis]
    ) -> Variable:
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

        return Variable(values, outcomes)

    def _pauli_sum(self, obs: Operator | None) -> tuple[list[Word], np.ndarray, dict] | None:
        if (terms := pauli_terms(obs, self._lowered.chain)) is None:
            return None
        words, weights = terms
        shared = len(words) == 1 and words[0] in self._homes
        return words, plain(weights), self._homes if shared else self._bases(words)

    def _mean(self, obs: Any) -> Variable:
        """A variable with the observable's mean."""
        if (terms := self._pauli_sum(obs)) is not None:
            return self._sum(*terms)
        if isinstance(obs, qp.ops.Sum):
            parts = [self._mean(term) for term in obs.operands]
            return Variable(lambda drawn: np.sum([part.values(drawn) for part in parts], axis=0))
        return self._eigenvalue(obs)

    def _eigenvalue(self, obs: Any) -> Variable:
        """The result of measuring the observable."""
        if (terms := self._pauli_sum(obs)) is not None and _commute(terms[0], terms[2]):
            return self._sum(*terms)
        if is_bit_string(obs):
            word = [(position, Z) for position in self._lowered.chain.positions(obs.wires)]
            bits, wanted = self._bits(Basis(self._lowered), word), plain(obs.data[0])
            return Variable(
                lambda drawn: 1.0 * (bits.values(drawn) == wanted).all(axis=1),
                lambda: np.array([0.0, 1.0]),
            )
        if isinstance(obs, qp.ops.SProd) and is_bit_string(obs.base) and np.isrealobj(obs.scalar):
            inner, scalar = self._eigenvalue(obs.base), float(obs.scalar)
            return Variable(lambda d: scalar * inner.values(d), lambda: np.array([0.0, scalar]))
        dense_matrix(obs)  # Refuses one that is large or not Hermitian.
        index, eigenvalues = self._eigenvector(obs), np.real(obs.eigvals()).astype(float)
        return Variable(lambda drawn: eigenvalues[index.values(drawn)], lambda: eigenvalues)

    def _eigenvector(self, obs: Operator) -> Variable:
        source = choice_source(_exact.eigen_probabilities(obs, self._lowered), 2 ** len(obs.wires))
        self._use(source)
        return Variable(lambda drawn: drawn(source))

    def _variable(self, mp: Any, positions: Sequence[int]) -> Variable:
        if mp.obs is not None or (mp.mv is None and mp.eigvals() is not None):
            return self._eigenvalue(mp.obs)
        if mp.mv is None:
            return self._bits(self._wires, [(position, Z) for position in positions])
        if isinstance(mp.mv, Sequence):
            return self._outcome_bits(mp.mv)
        self._use(self._mid_circuit)
        return Variable(
            lambda drawn: outcome_of(mp.mv, self._lowered.columns, drawn(self._mid_circuit)),
            lambda: np.array(list(mp.mv.branches.values())),
        )

    def _outcome_bits(self, value: Any) -> Variable:
        self._use(self._mid_circuit)
        count, bits = mid_circuit_bits(value, self._lowered)
        return Variable(lambda drawn: bits(drawn(self._mid_circuit)), partial(_strings, count))

    def _variance(self, mp: Any, positions: Sequence[int]) -> Statistic:
        terms = None if mp.mv is not None else self._pauli_sum(mp.obs)
        if terms is None or _commute(terms[0], terms[2]) or len(mp.wires) <= MAX_DENSE_WIRES:
            variable = self._variable(mp, positions)
            return Statistic(variable, partial(Mean, lambda mean, variance: variance))
        words, weights = squared(mp.obs, self._lowered.chain)
        powers = self._sum(*terms), self._sum(words, weights, self._bases(words))
        both = Variable(lambda drawn: np.stack([power.values(drawn) for power in powers], axis=1))
        return Statistic(both, partial(Mean, lambda means, _: means[1] - means[0] ** 2))

    def _probabilities(self, mp: Any, positions: Sequence[int]) -> Statistic:
        count = len(positions) if mp.mv is None else mid_circuit_bits(mp.mv, self._lowered)[0]
        check_outcomes(count)
        tally = partial(Frequencies, 2**count)
        if mp.mv is not None:
            bits = self._outcome_bits(mp.mv)
        elif mp.obs is None or not diagonalizing_gates(mp.obs):
            bits = self._bits(self._wires, [(position, Z) for position in positions])
        else:
            return Statistic(self._eigenvector(mp.obs), tally)
        return Statistic(Variable(lambda d: bits.values(d) @ 2 ** np.arange(count)[::-1]), tally)

    def _covariance(self, mp: CovarianceMP, positions: Sequence[int]) -> Statistic:
        source = signs_source(_exact.request(mp, positions, self._lowered), 4 * len(positions) ** 2)
        self._use(source)
        tally = partial(Mean, lambda mean, _: np.triu(mean, 1) - np.triu(mean, 1).T)
        return Statistic(Variable(lambda drawn: drawn(source)), tally)


def _commute(words: Sequence[Word], homes: dict[Word, Basis]) -> bool:
    return len({homes[word] for word in words if word}) <= 1


def _strings(count: int) -> np.ndarray:
    """Every bit string of ``count`` bits."""
    check_outcomes(count)
    return np.indices((2,) * count, np.uint8).reshape(count, -1).T
