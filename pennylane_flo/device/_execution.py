"""The road of one tape: lower it to steps, ask queries, evaluate them, shape the results."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._autodiff import as_constants, differentiable
from pennylane_flo._boxes import Array
from pennylane_flo._checks import check_entries
from pennylane_flo._expansions import answers_to
from pennylane_flo._frames import check_readable, lower_in_frame
from pennylane_flo._lowering import Chain, Lowered, require_exact_means
from pennylane_flo._measuring import (
    MAX_OUTCOME_WIRES,
    CovarianceMP,
    check_exact,
    formula_of,
    is_whole_string,
    refusing,
    together,
    wanted_by,
)
from pennylane_flo._pennylane import batch_size_of, measurement_name, reported_order, unrecorded
from pennylane_flo._shots import Readings, Tallied, draw_shots, tallied
from pennylane_flo.device._results import output_of, over_batch, single, size_with_shots, with_batch


def run(
    tape: QuantumScript,
    wires: Wires | None,
    rng: np.random.Generator,
    postselect_mode: str | None,
    max_terms: int | None,
) -> Any:
    """The tape's result, in ``default.qubit``'s nesting."""
    chain = Chain.of(wires, tape.wires if wires is None else ())
    measured = measured_wires(tape, chain, wires is None)
    if not tape.shots:
        return single(_run_exactly(tape, chain, measured, max_terms))
    results = [
        single(part) for part in _run_shots(tape, chain, measured, rng, postselect_mode, max_terms)
    ]
    return tuple(results) if tape.shots.has_partitioned_shots else results[0]


def _run_exactly(
    tape: QuantumScript, chain: Chain, measured: Sequence[Sequence], max_terms: int | None
) -> Sequence:
    count, batch = len(tape.operations), batch_size_of(tape)
    outputs = [
        output_of(m, len(w), batch) for m, w in zip(tape.measurements, measured, strict=True)
    ]

    def answer(gates: Sequence[Any], asked: dict[int, Any]) -> dict[int, Array]:
        """The results of the measurements ``asked``, by their index, in one frame."""
        measurements, wires = [*asked.values()], [measured[k] for k in asked]
        wanted = partial(wanted_by, measurements, wires, chain, False, exact=True)
        with unrecorded():
            lowered = replace(lower_in_frame(gates, chain, wanted), max_terms=max_terms)
            formulas = []
            for k, mp in asked.items():
                with refusing([mp], chain):
                    require_exact_means(lowered)
                    formulas.append(formula_of(mp, lowered.chain.positions(measured[k]), lowered))
                check_entries(prod(outputs[k].shape), "This measurement's batch", DeviceError)
        queries, finish = together(formulas)
        with refusing(measurements, chain):
            return dict(zip(asked, finish(answers_to(lowered, queries)), strict=True))

    def evaluate(items: Sequence[Any]) -> list[Array]:
        gates, asked = items[:count], dict(enumerate(items[count:]))
        try:
            results = answer(gates, asked)
        except DeviceError:  # Whole bit strings may have a frame that the others cannot use.
            strings = {k: mp for k, mp in asked.items() if is_whole_string(mp, measured[k], chain)}
            if not 0 < len(strings) < len(asked):
                raise
            others = {k: mp for k, mp in asked.items() if k not in strings}
            results = answer(gates, strings) | answer(gates, others)
        return with_batch([results[k] for k in asked], batch)

    def check(items: Sequence[Any]) -> None:
        """The frame depends on the items that are still ``None``, so only the others are judged."""
        with unrecorded():
            check_readable([op for op in items[:count] if op is not None], chain)
        for mp, output in zip(tape.measurements, outputs, strict=True):
            check_entries(prod(output.shape), "This measurement's batch", DeviceError)
            with refusing([mp], chain):
                check_exact(mp)

    return differentiable(evaluate, [*tape.operations, *tape.measurements], outputs, check=check)


def _run_shots(
    tape: QuantumScript,
    chain: Chain,
    measured: Sequence[Sequence],
    rng: np.random.Generator,
    postselect_mode: str | None,
    max_terms: int | None,
) -> list[list[Any]]:
    """The results by shot count, then by measurement."""
    batch, shot_counts = batch_size_of(tape), list(tape.shots)
    lowered, measurements = lowered_constants(
        tape.operations, tape.measurements, measured, chain, True
    )
    for mp, wires in zip(measurements, measured, strict=True):
        if isinstance(
            mp, mps.SampleMP | mps.ProbabilityMP | mps.MeasurementTransform | CovarianceMP
        ):
            with refusing([mp], chain):
                size = size_with_shots(mp, len(wires), shot_counts)
            check_entries((batch or 1) * size, f"The result of {measurement_name(mp)}", DeviceError)

    runs = []
    for k in range(batch or 1):
        if k == 0 or any(len(readout.matrix) > 1 for readout in lowered.readouts.values()):
            experiments, tallies = _ask_for_shots(measurements, measured, lowered.trajectory(k))
        own = replace(
            lowered.trajectory(k), circuit=lowered.circuit.part(k, k + 1), max_terms=max_terms
        )
        own, fill = (
            replace(own, blocks=None if batch else own.blocks),
            postselect_mode == "fill-shots",
        )
        with refusing(tape.measurements, chain):
            runs.append([*draw_shots(own, experiments, tallies, shot_counts, fill, rng)])

    pad = postselect_mode == "pad-invalid-samples"
    return [
        [
            over_batch([run[s][m] for run in runs], mp, batch, shots if pad else None)
            for m, mp in enumerate(measurements)
        ]
        for s, shots in enumerate(shot_counts)
    ]


def lowered_constants(
    operations: Sequence[Any],
    measurements: Sequence[Any],
    measured: Sequence[Sequence],
    chain: Chain,
    shots: bool,
) -> tuple[Lowered, list[Any]]:
    """The lowered operations and the measurements, for random runs, which have no gradient."""
    with unrecorded():
        items = as_constants([*operations, *measurements])
        gates, constants = items[: len(operations)], items[len(operations) :]
        return lower_in_frame(
            gates, chain, partial(wanted_by, constants, measured, chain, shots)
        ), constants


def measured_wires(tape: QuantumScript, chain: Chain, implicit: bool) -> list[Sequence]:
    """Each measurement's wires, with "all wires" filled in."""
    everything = chain.labels
    if implicit and not all(mp.wires for mp in tape.measurements):
        everything = reported_order(tape, chain.n <= MAX_OUTCOME_WIRES) or everything
    measured = []
    for mp in tape.measurements:
        chain.positions(mp.wires)  # Refuses unknown wires.
        default = chain.labels if isinstance(mp, CovarianceMP) else everything
        measured.append(mp.wires if mp.wires or mp.obs is not None else default)
    return measured


def _ask_for_shots(
    measurements: Sequence[mps.MeasurementProcess], measured: Sequence[Sequence], lowered: Lowered
) -> tuple[list, list[Tallied]]:
    """The experiments that one shot is made of, and what each measurement takes from them."""
    tallies = []
    with unrecorded():
        readings = Readings(measurements, lowered)
        for mp, wires in zip(measurements, measured, strict=True):
            with refusing([mp], lowered.chain):
                tallies.append(tallied(mp, lowered.chain.positions(wires), readings))
    return readings.experiments, tallies
