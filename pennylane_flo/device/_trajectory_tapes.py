"""The road of a tape under ``flo.trajectories``: lower it once, then query each run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._checks import check_entries
from pennylane_flo._expansions import require_one_gaussian
from pennylane_flo._lowering import (
    Chain,
    Lowered,
    Watch,
    outcome_of,
    unravelled,
    with_own_operators,
)
from pennylane_flo._measuring import (
    CovarianceMP,
    Formula,
    formula_of,
    mid_circuit_bits,
    refusing,
    together,
)
from pennylane_flo._pennylane import batch_size_of, measurement_name, sample_dtype, unrecorded
from pennylane_flo._shots import Asked, draw_runs
from pennylane_flo.device._execution import lowered_constants, measured_wires
from pennylane_flo.device._results import check_batch, output_of, single
from pennylane_flo.gaussian import Inexact, Outcomes
from pennylane_flo.transforms import Trajectories


def runs_of(tape: QuantumScript) -> int | None:
    """The number of trajectories that the tape asks for, if it asks for any."""
    marks = (op for op in tape.operations if type(op) is Trajectories)
    return next((op.hyperparameters["runs"] for op in marks), None)


def run_trajectories(
    tape: QuantumScript, runs: int, wires: Wires | None, rng: np.random.Generator, watched: bool
) -> tuple[Any, list[tuple[qp.Snapshot, np.ndarray]]]:
    """The tape's result and, if it is ``watched``, that of each snapshot along the same runs."""
    snapshots = [op for op in tape.operations if watched and isinstance(op, qp.Snapshot)]
    shots = [tape.shots, *(op.hyperparameters["shots"] for op in snapshots)]
    if any(own and own != "workflow" for own in shots):
        raise DeviceError(
            "Shots are not supported under flo.trajectories, which gives exact values for each "
            "run. Give the QNode and its snapshots no shots, or leave out flo.trajectories."
        )
    chain, batch = Chain.of(wires, tape.wires if wires is None else ()), batch_size_of(tape)
    measurements = [*(op.hyperparameters["measurement"] for op in snapshots), *tape.measurements]
    with unrecorded():
        operations, pauses = _marked(tape.operations, chain, watched)
        measured = measured_wires(tape.copy(measurements=measurements), chain, wires is None)
    lowered, measurements = lowered_constants(operations, measurements, measured, chain, False)
    check_batch(lowered.circuit.batch, batch)
    pairs, count = list(zip(measurements, measured, strict=True)), runs * (batch or 1)

    def late(lowered: Lowered) -> Formula:
        return together(_formulas(pairs[pauses:], lowered, count))

    def run_item(item: int) -> list[np.ndarray]:
        with unrecorded():
            one, draw_readouts = unravelled(lowered, item)
            views = [
                replace(one, readouts=own, residue=None, bit_gates=())
                for own in one.watched or [{}] * pauses
            ]
            early = [_formulas([p], view, count)[0] for p, view in zip(pairs, views, strict=False)]
            asked = Asked(early, late(one))
            if draw_readouts is not None:  # Formulas are then built, with operators, as runs end.
                asked = asked._replace(redrawn=lambda *draw: late(draw_readouts(*draw)))
                return draw_runs(one.circuit, asked, runs, rng)
        return draw_runs(one.circuit, asked, runs, rng)

    with refusing(measurements, chain):
        require_one_gaussian(lowered)
        items = [run_item(item) for item in range(batch or 1)]
    results = items[0] if batch is None else [np.stack(r, axis=1) for r in zip(*items, strict=True)]
    return single(results[len(snapshots) :]), list(zip(snapshots, results, strict=False))


def _marked(
    operations: Sequence[Operator], chain: Chain, watched: bool
) -> tuple[list[Operator], int]:
    """The operations to lower, and how many snapshots pause them; the rest follow the last gate."""
    operations = [op for op in operations if type(op) is not Trajectories]
    while operations and isinstance(operations[-1], qp.Snapshot):
        operations.pop()
    places = [k for k, op in enumerate(operations) if watched and isinstance(op, qp.Snapshot)]
    for k in places:
        mp = operations[k].hyperparameters["measurement"]
        operations[k] = Watch(
            mp.wires if mp.wires and type(mp) is not CovarianceMP else chain.labels
        )
    return with_own_operators(operations), len(places)


def _formulas(pairs: Sequence[tuple[Any, Sequence]], lowered: Lowered, count: int) -> list[Formula]:
    """The formula of each measurement on its wires, if ``count`` results of it fit in memory."""
    formulas = []
    for mp, wires in pairs:
        with refusing([mp], lowered.chain):
            if isinstance(mp, mps.SampleMP | mps.CountsMP | mps.MeasurementTransform):
                formulas.append(_outcomes(mp, lowered))
                size = len(mp.mv) if isinstance(mp.mv, Sequence) else 1
            else:
                formulas.append(formula_of(mp, lowered.chain.positions(wires), lowered))
                size = prod(output_of(mp, len(wires), None).shape)
        check_entries(count * size, f"{measurement_name(mp)} of all trajectories", DeviceError)
    return formulas


def _outcomes(mp: Any, lowered: Lowered) -> Formula:
    """What ``qp.sample`` of mid-circuit measurements gives in each run."""
    if mp.mv is None or isinstance(mp, mps.CountsMP):
        raise Inexact(
            "flo.trajectories gives one exact value for each run. Use probs or expval, or sample "
            "the outcomes of qp.measure."
        )
    if isinstance(mp.mv, Sequence):
        _, read = mid_circuit_bits(mp.mv, lowered)
    else:
        read = partial(outcome_of, mp.mv, lowered.columns)
    formula, dtype = Formula([Outcomes(np.empty(0, np.int64), read)]), sample_dtype(mp)
    return formula if dtype is None else formula.then(lambda values: values.astype(dtype))
