"""Errors that name the user's measurements, with the ways out that apply to them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from pennylane.exceptions import DeviceError
from pennylane.measurements import MeasurementProcess, SampleMeasurement

from pennylane_flo._expansions import is_branching
from pennylane_flo._lowering import (
    Chain,
    Lowered,
    Mixture,
    abbreviated,
    can_unravel,
    general_simulator,
)
from pennylane_flo._measuring._covariance import CovarianceMP
from pennylane_flo._pennylane import measurement_name
from pennylane_flo.gaussian import Inexact


@contextmanager
def refusing(measurements: Sequence[MeasurementProcess], chain: Chain) -> Iterator[None]:
    """Report what cannot be exact as a ``DeviceError`` that names these measurements."""
    try:
        yield
    except Inexact as error:
        reason = str(error)
        if isinstance(error, Mixture):
            reason += f" {_ways_out(error.lowered, measurements)}"
        raise DeviceError(
            f"{_subject(measurements, chain)} is not supported on flo.matchgate: {reason}"
        ) from None


def _subject(measurements: Sequence[MeasurementProcess], chain: Chain) -> str:
    if len(measurements) != 1:
        return (
            f"{' with '.join(dict.fromkeys(map(measurement_name, measurements)))} of this circuit"
        )
    [mp] = measurements
    of = "" if mp.obs is None else f" of {mp.obs.name}"
    return f"{measurement_name(mp)}{of} on wires {abbreviated(mp.wires or chain.labels)}"


def _ways_out(lowered: Lowered, measurements: Sequence[MeasurementProcess]) -> str:
    """Random runs, of the kinds that take this circuit, or else a density matrix."""
    branching, ways = is_branching(lowered.circuit), []
    sampled = all(isinstance(mp, SampleMeasurement | CovarianceMP) for mp in measurements)
    if sampled and not (branching and (lowered.columns or lowered.is_damped_inside)):
        ways.append("set shots with qp.set_shots")
    if not branching and can_unravel(lowered):
        ways.append("take the value on each run with flo.trajectories")
    device, widest = general_simulator(lowered.operations)
    circuit = "this circuit" if lowered.chain.n <= widest else f"at most {widest} wires"
    advice = ", or ".join([*ways, f"run {circuit} on {device}"])
    note = "" if sampled else " It cannot be estimated from shots."
    return f"{advice[0].upper()}{advice[1:]}.{note}"
