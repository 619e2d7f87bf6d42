"""The reading that each kind of request takes from a shot, and how it is tallied."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from pennylane_flo._evaluation._covariance_formula import covariance_formula
from pennylane_flo._evaluation._experiments import signs_experiment
from pennylane_flo._evaluation._pauli_shadows import ShadowMeans, Snapshots, shadow_experiment
from pennylane_flo._evaluation._readings import Reading, Readings
from pennylane_flo._evaluation._tallies import Average, Counts, Frequencies, Samples, Shares, Tally
from pennylane_flo._program import (
    Covariance,
    Distribution,
    Eigenbasis,
    Frequency,
    Mean,
    OutcomeBits,
    PauliSum,
    Request,
    Sample,
    Shadow,
    Strings,
    Variance,
    share_a_basis,
    stand_in,
)

Tallied = tuple[Reading, Callable[[], Tally]]


def tally_for(request: Request, readings: Readings) -> Tallied:
    """The reading of a request, and a maker of its tallies."""
    if isinstance(request, Mean):
        return readings.of(request.of), partial(Average, lambda mean, variance: mean)
    if isinstance(request, Variance):
        if isinstance(request.of, PauliSum) and not share_a_basis(request.of.words):
            return readings.powers(request.of), partial(Average, lambda m, _: m[1] - m[0] ** 2)
        return readings.of(request.of), partial(Average, lambda mean, variance: variance)
    if isinstance(request, Sample):
        return readings.of(request.of), partial(Samples, request.dtype, request.idle)
    if isinstance(request, Frequency):
        reading = readings.of(request.of)
        expected = [reading.outcomes()] if request.all_outcomes and reading.outcomes else []
        return reading, partial(Counts, expected, request.idle)
    if isinstance(request, Distribution):
        return _distribution(request, readings)
    if isinstance(request, Strings):
        return readings.of(request.of), partial(Shares, request.strings, partial(_chosen, request))
    if isinstance(request, Covariance):
        means = covariance_formula(request, readings.scene)
        entries = readings.result_of(signs_experiment(means, 4 * len(request.wires) ** 2))
        return entries, partial(Average, lambda mean, _: np.triu(mean, 1) - np.triu(mean, 1).T)
    assert isinstance(request, Shadow)
    return _shadow(request, readings)


def _distribution(request: Distribution, readings: Readings) -> Tallied:
    subject = request.of
    count = len(subject.columns if isinstance(subject, OutcomeBits) else subject.wires)
    tally = partial(Frequencies, 2**count)
    if isinstance(subject, Eigenbasis):
        return readings.eigenvector(subject), tally
    bits = readings.of(subject)
    return Reading(lambda drawn: bits.values(drawn) @ 2 ** np.arange(count)[::-1]), tally


def _chosen(request: Strings, shares: np.ndarray) -> np.ndarray:
    if request.log and not shares.all():
        warnings.warn(
            "probs_of: some strings were in no shot. Their logarithms are -inf, though they may be "
            "possible. Use flo.matchgate without shots.",
            stacklevel=2,
        )
    with np.errstate(divide="ignore"):
        values = np.log(shares) if request.log else shares
    return values[..., 0] if request.lone else values


def _shadow(request: Shadow, readings: Readings) -> Tallied:
    scene = readings.scene
    positions = scene.positions(request.wires)
    reading = readings.result_of(shadow_experiment(positions, request.seed, scene, request.idle))
    if request.observables is None:
        return reading, Snapshots
    terms = [(scene.placed(o.words), stand_in(o.coefficients)) for o in request.observables]
    columns = np.insert(positions, list(request.idle), -1).tolist()
    return reading, partial(ShadowMeans, terms, columns, request.k)
