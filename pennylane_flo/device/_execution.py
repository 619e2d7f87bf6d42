"""Runs one tape: lowers it, plans its measurements, and shapes the results."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._limits import check_entries
from pennylane_flo.device import _exact
from pennylane_flo.device._arrays import Array, broadcast
from pennylane_flo.device._autodiff._bridge import Output, as_constants, differentiable
from pennylane_flo.device._chain import Chain, abbreviated
from pennylane_flo.device._covariance import CovarianceMP
from pennylane_flo.device._engine import answers, part_of
from pennylane_flo.device._lowering._assemble import Lowered, describe, lower
from pennylane_flo.device._observables import MAX_OUTCOME_WIRES, check_outcomes
from pennylane_flo.device._requests import Request, together
from pennylane_flo.device._shots import run_shots
from pennylane_flo.device._statistics import Planner
from pennylane_flo.gaussian._steps import Inexact
from pennylane_flo.templates._queuing import unrecorded

_DISCARDED = np.iinfo(np.int32).min
"""PennyLane's filler for the samples that failed postselection, where shapes must be fixed."""


def run(
    tape: QuantumScript, wires: Wires | None, rng: np.random.Generator, postselect_mode: str | None
) -> Any:
    """The tape's result, in ``default.qubit``'s nesting."""
    chain = Chain.of(wires, tape.wires if wires is None else ())
    everything = range(chain.n) if wires is not None else _implicit_order(tape, chain)
    places = [
        chain.positions(mp.wires) if mp.wires or mp.obs is not None else everything
        for mp in tape.measurements
    ]
    for k, mp in enumerate(tape.measurements):
        if isinstance(mp, CovarianceMP) and not mp.wires:
            places[k] = range(chain.n)
    if not tape.shots:
        return _single(_run_exactly(tape, chain, places))
    results = [_single(part) for part in _run_shots(tape, chain, places, rng, postselect_mode)]
    return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _single(results: Sequence[Any]) -> Any:
    return results[0] if len(results) == 1 else tuple(results)


def _implicit_order(tape: QuantumScript, chain: Chain) -> Sequence[int]:
    """The order in which ``default.qubit``, given no wires, reports "all wires"."""
    if all(mp.wires for mp in tape.measurements):
        return range(chain.n)
    used = Wires.all_wires([op.wires for op in tape.operations])
    if set(used) == set(range(len(used))) and set(tape.wires) == set(range(chain.n)):
        return range(chain.n)
    if chain.n <= MAX_OUTCOME_WIRES:  # It goes by first use after its own decomposition.
        with unrecorded():
            leaves = [_leaf_wires(op, k == 0) for k, op in enumerate(tape.operations)]
        used = Wires.all_wires([wires for own in leaves for wires in own])
    return chain.positions(used + tape.wires)


def _leaf_wires(op: Operator, first: bool = False) -> list[Wires]:
    if op.has_matrix or not op.has_decomposition or (first and isinstance(op, StatePrepBase)):
        return [op.wires]
    return [wires for part in op.decomposition() for wires in _leaf_wires(part)]


@contextmanager
def _refusing(mp: mps.MeasurementProcess | None = None, chain: Chain | None = None) -> Iterator:
    """Report what cannot be exact as a ``DeviceError`` that names the user's measurement."""
    try:
        yield
    except Inexact as error:
        if mp is None or chain is None:
            raise DeviceError(f"On flo.matchgate, {error}") from None
        name = {"vnentropy": "vn_entropy", "mutualinfo": "mutual_info"}.get(
            mp._shortname, mp._shortname or type(mp).__name__
        )
        name = "density_matrix" if isinstance(mp, mps.DensityMatrixMP) else name
        of = "" if mp.obs is None else f" of {mp.obs.name}"
        raise DeviceError(
            f"{name}{of} on wires {abbreviated(mp.wires or chain.labels)} is not supported on "
            f"flo.matchgate: {error}"
        ) from None


def _output(mp: mps.MeasurementProcess, width: int, batch: int | None) -> Output:
    """The shape and type of an exact result."""
    shape: tuple[int, ...] = ()
    if isinstance(mp, mps.ProbabilityMP):
        shape = (2 ** (len(mp.mv) if isinstance(mp.mv, Sequence) else width),)
    elif isinstance(mp, mps.DensityMatrixMP):
        shape = (2**width, 2**width)
    elif isinstance(mp, CovarianceMP):
        shape = (2 * width, 2 * width)
    kind = complex if isinstance(mp, mps.DensityMatrixMP) else float
    return Output(shape if batch is None else (batch, *shape), kind)


def _run_exactly(tape: QuantumScript, chain: Chain, places: Sequence[Sequence[int]]) -> Sequence:
    count, batch = len(tape.operations), tape.batch_size
    outputs = [_output(mp, len(p), batch) for mp, p in zip(tape.measurements, places, strict=True)]

    def plan(items: Sequence[Any]) -> tuple[Lowered, Request]:
        """Items that are ``None`` are left out."""
        with unrecorded():
            lowered = lower([op for op in items[:count] if op is not None], chain)
            requests = []
            for mp, positions, output in zip(items[count:], places, outputs, strict=True):
                if mp is not None:
                    with _refusing(mp, chain):
                        requests.append(_request(mp, positions, lowered))
                    check_entries(prod(output.shape), "This measurement's batch", DeviceError)
        return lowered, together(requests)

    def compute(items: Sequence[Any]) -> list[Array]:
        lowered, request = plan(items)
        with _refusing():
            results = request.finish(answers(lowered.circuit, request.queries))
        if batch is None and any(len(result) > 1 for result in results):
            raise DeviceError(
                "A batch inside an operation that does not broadcast is not supported on "
                "flo.matchgate. Run one circuit for each value."
            )
        return [result[0] if batch is None else broadcast(result, batch) for result in results]

    return differentiable(compute, [*tape.operations, *tape.measurements], outputs, check=plan)


def _request(mp: mps.MeasurementProcess, positions: Sequence[int], lowered: Lowered) -> Request:
    if lowered.noise is not None and lowered.measured_after_noise:
        raise Inexact(
            f"qp.measure follows {describe(lowered.noise)}, which has no exact result here. "
            "Set shots with qp.set_shots, or use default.mixed."
        )
    return _exact.request(mp, positions, lowered)


def _run_shots(
    tape: QuantumScript,
    chain: Chain,
    places: Sequence[Sequence[int]],
    rng: np.random.Generator,
    postselect_mode: str | None,
) -> list[list[Any]]:
    """The results by shot count, then by measurement."""
    batch, shot_counts = tape.batch_size, list(tape.shots)
    with unrecorded():
        items = as_constants([*tape.operations, *tape.measurements])
        lowered = lower(items[: len(tape.operations)], chain)
    measurements = items[len(tape.operations) :]
    for mp, positions in zip(measurements, places, strict=True):
        if isinstance(mp, mps.SampleMP | mps.ProbabilityMP | CovarianceMP):
            with _refusing(mp, chain):
                size = _size_with_shots(mp, len(positions), shot_counts)
            check_entries((batch or 1) * size, f"The result of {mp._shortname}", DeviceError)

    runs = []
    for k in range(batch or 1):
        if k == 0 or any(len(readout.matrix) > 1 for readout in lowered.readouts.values()):
            planner, statistics = _plan_shots(measurements, places, lowered, k)
        circuit, fill = part_of(lowered.circuit, k, k + 1), postselect_mode == "fill-shots"
        with _refusing():
            runs.append(
                [*run_shots(circuit, planner.experiments, statistics, shot_counts, fill, rng)]
            )

    pad = postselect_mode == "pad-invalid-samples"
    return [
        [
            _joined([run[s][m] for run in runs], mp, batch, shots if pad else None)
            for m, mp in enumerate(measurements)
        ]
        for s, shots in enumerate(shot_counts)
    ]


def _size_with_shots(mp: mps.MeasurementProcess, width: int, shot_counts: Sequence[int]) -> int:
    if isinstance(mp, mps.SampleMP):
        return sum(shot_counts) * (width if mp.obs is None else 1)
    if isinstance(mp, mps.ProbabilityMP):
        check_outcomes(width)
    return len(shot_counts) * prod(_output(mp, width, None).shape)


def _plan_shots(
    measurements: Sequence[mps.MeasurementProcess],
    places: Sequence[Sequence[int]],
    lowered: Lowered,
    item: int,
) -> tuple[Planner, list]:
    """Plan for one circuit of the batch. Each trajectory is Gaussian, whatever the noise."""
    readouts = {
        position: readout._replace(matrix=readout.matrix[[item % len(readout.matrix)]])
        for position, readout in lowered.readouts.items()
    }
    statistics = []
    with unrecorded():
        planner = Planner(measurements, replace(lowered, readouts=readouts, noise=None))
        for mp, positions in zip(measurements, places, strict=True):
            with _refusing(mp, lowered.chain):
                statistics.append(planner.statistic(mp, positions))
    return planner, statistics


def _joined(
    results: list[Any], mp: mps.MeasurementProcess, batch: int | None, padded_to: int | None
) -> Any:
    """One measurement's results over the batch."""
    if isinstance(mp, mps.SampleMP) and padded_to is not None:
        results = [
            np.concatenate([r, np.full((padded_to - len(r), *r.shape[1:]), _DISCARDED)])
            if len(r) < padded_to
            else r
            for r in results
        ]
    if batch is None:
        return results[0]
    if isinstance(mp, mps.CountsMP):
        return results
    if len({np.shape(result) for result in results}) > 1:
        raise DeviceError(
            "sample of a batch with postselection is not supported on flo.matchgate, as each "
            "circuit keeps other shots. Use counts, or postselect_mode='fill-shots'."
        )
    return np.stack(results)
