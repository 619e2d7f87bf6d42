"""The reading that each kind of measurement takes from a shot, and how it is tallied."""

from collections.abc import Callable, Sequence
from functools import partial, singledispatch
from typing import Any

import numpy as np
from pennylane import measurements as mps

from pennylane_flo._checks import checked_integer
from pennylane_flo._measuring import (
    CovarianceMP,
    ProbsOfMP,
    check_outcomes,
    diagonalizing_gates,
    formula_of,
    mid_circuit_bits,
)
from pennylane_flo._pennylane import sample_dtype
from pennylane_flo._shots._experiments import signs_experiment
from pennylane_flo._shots._pauli_shadows import (
    ShadowMeans,
    Snapshots,
    shadow_experiment,
    shadow_terms,
)
from pennylane_flo._shots._readings import Reading, Readings
from pennylane_flo._shots._tallies import Counts, Frequencies, Mean, Samples, Shares, Tally
from pennylane_flo.gaussian import Inexact

Tallied = tuple[Reading, Callable[[], Tally]]


@singledispatch
def tallied(mp: Any, positions: Sequence[int], readings: Readings) -> Tallied:
    """The reading of a measurement on the wires at ``positions``, and a maker of its tallies."""
    if isinstance(mp, mps.StateMeasurement):
        raise Inexact("it cannot be estimated from shots. Run it without shots.")
    raise Inexact("the device has no rule for it. Use sample.")


@tallied.register
def _(mp: mps.ExpectationMP, positions: Sequence[int], readings: Readings) -> Tallied:
    reading = readings.sample(mp, positions) if mp.mv is not None else readings.mean(mp.obs)
    return reading, partial(Mean, lambda mean, variance: mean)


@tallied.register
def _(mp: mps.VarianceMP, positions: Sequence[int], readings: Readings) -> Tallied:
    if mp.mv is None and (powers := readings.powers(mp.obs)):
        return powers, partial(Mean, lambda means, _: means[1] - means[0] ** 2)
    return readings.sample(mp, positions), partial(Mean, lambda mean, variance: variance)


@tallied.register
def _(mp: mps.SampleMP, positions: Sequence[int], readings: Readings) -> Tallied:
    return readings.sample(mp, positions), partial(Samples, sample_dtype(mp))


@tallied.register
def _(mp: mps.CountsMP, positions: Sequence[int], readings: Readings) -> Tallied:
    reading = readings.sample(mp, positions)
    expected = [reading.outcomes()] if mp.all_outcomes and reading.outcomes else []
    return reading, partial(Counts, expected)


@tallied.register
def _(mp: mps.ProbabilityMP, positions: Sequence[int], readings: Readings) -> Tallied:
    count = len(positions) if mp.mv is None else mid_circuit_bits(mp.mv, readings.lowered)[0]
    check_outcomes(count)
    tally = partial(Frequencies, 2**count)
    if mp.obs is not None and diagonalizing_gates(mp.obs):
        return readings.eigenvector(mp.obs), tally
    bits = readings.wires(positions) if mp.mv is None else readings.outcome_bits(mp.mv)
    return Reading(lambda drawn: bits.values(drawn) @ 2 ** np.arange(count)[::-1]), tally


@tallied.register
def _(mp: CovarianceMP, positions: Sequence[int], readings: Readings) -> Tallied:
    entries = signs_experiment(formula_of(mp, positions, readings.lowered), 4 * len(positions) ** 2)
    tally = partial(Mean, lambda mean, _: np.triu(mean, 1) - np.triu(mean, 1).T)
    return readings.result_of(entries), tally


@tallied.register
def _(mp: mps.ClassicalShadowMP, positions: Sequence[int], readings: Readings) -> Tallied:
    return readings.result_of(shadow_experiment(positions, mp.seed, readings.lowered)), Snapshots


@tallied.register
def _(mp: mps.ShadowExpvalMP, positions: Sequence[int], readings: Readings) -> Tallied:
    terms, k = shadow_terms(mp, readings.lowered.chain), checked_integer(mp.k, "shadow_expval: k")
    experiment = shadow_experiment(positions, mp.seed, readings.lowered)
    return readings.result_of(experiment), partial(ShadowMeans, terms, positions, k)


@tallied.register
def _(mp: ProbsOfMP, positions: Sequence[int], readings: Readings) -> Tallied:
    rows, bits = mp.rows(len(positions)), readings.wires(positions)
    return bits, partial(Shares, rows, mp.from_probabilities)
