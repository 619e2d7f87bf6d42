"""The road of one tape: read it, plan it, bind its values, evaluate, and shape the results."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.measurements import Shots
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._autodiff import as_constants
from pennylane_flo._checks import check_entries
from pennylane_flo._evaluation import (
    RunPlan,
    ShotPlan,
)
from pennylane_flo._pennylane import (
    batch_size_of,
    holds_no_tensor,
    measurement_name,
    unrecorded,
)
from pennylane_flo._program import Goal
from pennylane_flo.device._exact_results import exact_results
from pennylane_flo.device._results import (
    check_batch,
    output_of,
    over_batch,
    single,
    size_with_shots,
)
from pennylane_flo.device._tape_jobs import Job, job_of
from pennylane_flo.transforms import Trajectories


def run(
    tape: QuantumScript,
    snapshots: dict[int, qp.Snapshot],
    wires: Wires | None,
    rng: np.random.Generator,
    postselect_mode: str | None,
    max_terms: int | None,
) -> tuple[Any, list[Any]]:
    """The tape's result, in ``default.qubit``'s nesting, and that of each snapshot."""
    marks = [op for op in tape.operations if type(op) is Trajectories]
    if not (marks or snapshots or tape.shots):
        return single(exact_results(job_of(tape, {}, wires, max_terms))), []
    if marks:
        snapshots = {
            k - sum(type(op) is Trajectories for op in tape.operations[:k]): s
            for k, s in snapshots.items()
        }
    job = job_of(tape, snapshots, wires, max_terms)
    settings = [op.hyperparameters["shots"] for op in snapshots.values()]
    all_shots = [tape.shots if shots == "workflow" else Shots(shots) for shots in settings]
    all_shots += [tape.shots] * len(tape.measurements)
    by_shots: dict[Shots, list[int]] = defaultdict(list)
    for k, shots in enumerate(all_shots):
        by_shots[shots].append(k)
    if marks and (tape.shots or any(by_shots)):
        raise DeviceError(
            "Shots are not supported under flo.trajectories, which gives exact values for each "
            "run. Give the QNode and its snapshots no shots, or leave out flo.trajectories."
        )

    results: dict[int, Any] = {}
    for shots, indices in (by_shots or {tape.shots: []}).items():
        part = job._replace(
            measured=[job.measured[k] for k in indices], batches=[job.batches[k] for k in indices]
        )
        found: Sequence[Any]
        if marks:
            found = _on_each_run(part, marks[0].hyperparameters["runs"], batch_size_of(tape), rng)
        else:
            found = _with_shots(part, shots, postselect_mode, rng) if shots else exact_results(part)
        results |= zip(indices, found, strict=True)
    taken = [_nested([results[k]], all_shots[k]) for k in range(len(snapshots))]
    return _nested([results[k] for k in range(len(snapshots), len(results))], tape.shots), taken


def _nested(results: Sequence[Any], shots: Shots) -> Any:
    """With shots, each result is a list with an entry for each number of them."""
    if not shots:
        return single(results)
    by_count = [single([result[s] for result in results]) for s in range(shots.num_copies)]
    return tuple(by_count) if shots.has_partitioned_shots else by_count[0]


def _with_constants(job: Job) -> Job:
    """Random runs have no gradient."""
    if all(map(holds_no_tensor, job.items)):
        return job
    with unrecorded():
        return job.with_items(as_constants(job.items))


def _with_shots(
    job: Job, shots: Shots, postselect_mode: str | None, rng: np.random.Generator
) -> list[list[Any]]:
    """The results by measurement, then by number of shots."""
    job, shot_counts = _with_constants(job), list(shots)
    reading = job.read(Goal.SHOTS)
    for (mp, wires, _), batch in zip(job.measured, job.batches, strict=True):
        size = (batch or 1) * size_with_shots(mp, len(wires), shot_counts)
        check_entries(size, f"The result of {measurement_name(mp)}", DeviceError)

    drawn: dict[int, list[Sequence[Any]]] = defaultdict(list)
    for plan in job.plans(reading, partial(ShotPlan, shot_counts=shot_counts)):
        for item in range(max((job.batches[k] or 1 for k in plan.requests), default=1)):
            with job.refusing():
                found = plan.draw(item, postselect_mode == "fill-shots", rng)
            for k, by_count in zip(plan.requests, found, strict=True):
                drawn[k].append(by_count)
    pad = postselect_mode == "pad-invalid-samples"
    return [
        [
            over_batch(
                [member[s] for member in drawn[k]], item.process, batch, count if pad else None
            )
            for s, count in enumerate(shot_counts)
        ]
        for k, (item, batch) in enumerate(zip(job.measured, job.batches, strict=True))
    ]


def _on_each_run(job: Job, runs: int, batch: int | None, rng: np.random.Generator) -> list[Any]:
    job = _with_constants(job)
    reading = job.read(Goal.RUNS)
    for mp, wires, _ in job.measured:
        size = prod(output_of(mp, len(wires), batch).shape) * runs
        size *= len(mp.mv) if isinstance(mp, mps.SampleMP) and isinstance(mp.mv, Sequence) else 1
        check_entries(size, f"{measurement_name(mp)} of all trajectories", DeviceError)
    [plan] = job.plans(reading, RunPlan)
    check_batch(plan.stops[-1].scene.circuit.batch, batch)
    with job.refusing():
        members = [plan.draw(item, runs, rng) for item in range(batch or 1)]
    found = (
        members[0] if batch is None else [np.stack(r, axis=1) for r in zip(*members, strict=True)]
    )
    by_request = dict(zip(plan.requests, found, strict=True))
    return [by_request[k] for k in range(len(job.measured))]
