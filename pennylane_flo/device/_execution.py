"""The road of one tape: read it, plan it, bind its values, evaluate, and shape the results."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.measurements import Shots
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._autodiff import Output, as_constants, differentiable, on_slots
from pennylane_flo._boxes import Array, boxed, first_order_only
from pennylane_flo._checks import check_entries
from pennylane_flo._evaluation import (
    ExactPlan,
    Plan,
    RunPlan,
    ShotPlan,
    first_order_obstacle,
    plans_for,
)
from pennylane_flo._pennylane import (
    batch_size_of,
    is_differentiated,
    is_held,
    measurement_name,
    parameters,
    reported_order,
    unrecorded,
)
from pennylane_flo._program import MAX_OUTCOME_WIRES, Goal, Obstacle, Values
from pennylane_flo._reading import (
    Chain,
    CovarianceMP,
    Measured,
    Reading,
    explained,
    is_read_by_slots,
    read,
    refusal,
)
from pennylane_flo.device._results import (
    check_batch,
    output_of,
    over_batch,
    single,
    size_with_shots,
    with_batch,
)
from pennylane_flo.transforms import Trajectories

P = TypeVar("P", bound=Plan)


class Job(NamedTuple):
    """Operations, measurements at places among them, and the batch size that each of those has."""

    operations: Sequence[Operator]
    measured: Sequence[Measured]
    batches: Sequence[int | None]
    chain: Chain
    max_terms: int | None

    @property
    def items(self) -> list[Any]:
        """All that can hold a tensor."""
        return [*self.operations, *(item.process for item in self.measured)]

    def with_items(self, items: Sequence[Any]) -> "Job":
        """The same job with other operations and measurements."""
        count = len(self.operations)
        pairs = zip(self.measured, items[count:], strict=True)
        return self._replace(
            operations=items[:count], measured=[m._replace(process=mp) for m, mp in pairs]
        )

    def read(self, goal: Goal) -> Reading:
        """Its program."""
        with unrecorded(), self.refusing():
            return read(self.operations, self.chain, goal, self.measured)

    def plans(self, reading: Reading, kind: Callable[..., P]) -> list[P]:
        """The plans of that program."""
        with self.refusing():
            plans = plans_for(reading.program, partial(kind, max_terms=self.max_terms))
            if isinstance(plans, Obstacle):
                raise plans
            return plans

    @contextmanager
    def refusing(self) -> Iterator[None]:
        """Report an obstacle as a ``DeviceError``."""
        try:
            yield
        except Obstacle as obstacle:
            measurements = [item.process for item in self.measured]
            serves = partial(self._serves, obstacle.requests or range(len(measurements)))
            raise refusal(obstacle, self.operations, measurements, self.chain, serves) from None

    def _serves(self, requests: Sequence[int], goal: Goal) -> bool:
        """Whether there are plans for some of the measurements, with shots or on single runs."""
        job = self._replace(measured=[self.measured[k] for k in requests])
        kind = partial(ShotPlan, shot_counts=[1]) if goal is Goal.SHOTS else RunPlan
        try:
            with unrecorded():
                job = job.with_items(as_constants(job.items, even_boxed=True))
                program = read(job.operations, job.chain, goal, job.measured).program
        except (DeviceError, Obstacle):
            return False
        return not isinstance(plans_for(program, partial(kind, max_terms=job.max_terms)), Obstacle)


def snapshots_of(tape: QuantumScript) -> dict[int, qp.Snapshot]:
    """The tape's snapshots, by their index."""
    return {k: op for k, op in enumerate(tape.operations) if isinstance(op, qp.Snapshot)}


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
            found = _with_shots(part, shots, postselect_mode, rng) if shots else _exactly(part)
        results |= zip(indices, found, strict=True)
    taken = [_nested([results[k]], all_shots[k]) for k in range(len(snapshots))]
    return _nested([results[k] for k in range(len(snapshots), len(results))], tape.shots), taken


def _nested(results: Sequence[Any], shots: Shots) -> Any:
    """With shots, each result is a list with an entry for each number of them."""
    if not shots:
        return single(results)
    by_count = [single([result[s] for result in results]) for s in range(shots.num_copies)]
    return tuple(by_count) if shots.has_partitioned_shots else by_count[0]


def job_of(
    tape: QuantumScript,
    snapshots: dict[int, qp.Snapshot],
    wires: Wires | None,
    max_terms: int | None,
) -> Job:
    """The snapshots' measurements, and then the tape's own."""
    operations = [op for op in tape.operations if type(op) is not Trajectories]
    chain = Chain.of(wires, tape.wires if wires is None else ())
    everything = chain.labels
    if wires is None and not all(mp.wires for mp in tape.measurements):
        everything = reported_order(tape, chain.n <= MAX_OUTCOME_WIRES) or everything

    def measured(mp: mps.MeasurementProcess, default: Sequence, place: int) -> Measured:
        chain.positions(mp.wires)  # Refuses unknown wires.
        default = chain.labels if isinstance(mp, CovarianceMP) else default
        return Measured(mp, mp.wires if mp.wires or mp.obs is not None else default, place)

    items = [
        measured(op.hyperparameters["measurement"], chain.labels, k) for k, op in snapshots.items()
    ]
    items += [measured(mp, everything, len(operations)) for mp in tape.measurements]
    batch, first_batched = batch_size_of(tape), -1
    if batch is not None and snapshots:
        first_batched = next(k for k, op in enumerate(operations) if op.batch_size is not None)
    batches = [batch if item.place > first_batched else None for item in items]
    return Job(operations, items, batches, chain, max_terms)


def _exactly(job: Job) -> Sequence[Any]:
    """Plan before the trained values are known, if no gate needs them; else when they arrive."""
    pairs = zip(job.measured, job.batches, strict=True)
    outputs = [output_of(item.process, len(item.wires), batch) for item, batch in pairs]
    if _is_read_by_slots(job):
        reading = job.read(Goal.MEANS)
        _check_sizes(outputs)
        numbers, arrays = reading.slots.take_tensors()
        plans = plans_for(reading.program, partial(ExactPlan, max_terms=job.max_terms))
        # A traced number that is not differentiated may turn out to make its gate Gaussian.
        may_improve = isinstance(plans, Obstacle) or any(plan.has_expansions for plan in plans)
        if (numbers or arrays) and not (may_improve and not boxed(*numbers, *arrays)):
            if isinstance(plans, Obstacle):
                with job.refusing():
                    raise plans
            # The callback must keep no operation, or it would keep their tracers.
            cause = _first_order_cause(plans, job)
            answer = partial(_results, plans, job._replace(operations=()), cause)
            return on_slots(
                lambda *given: answer(reading.slots.values(*given)), numbers, arrays, outputs, cause
            )

    bare = job._replace(
        operations=[None] * len(job.operations),
        measured=[m._replace(process=None) for m in job.measured],
    )

    def evaluate(items: Sequence[Any]) -> list[Array]:
        known = bare.with_items(items)
        reading = known.read(Goal.MEANS)
        _check_sizes(outputs)
        plans, values = known.plans(reading, ExactPlan), reading.slots.boxed_values()
        cause = _first_order_cause(plans, known) if boxed(values.numbers, *values.arrays) else None
        return _results(plans, known, cause, values)

    def check(items: Sequence[Any]) -> None:
        """Only the operations and measurements that hold no tensor can be judged yet."""
        known = bare.with_items(items)
        operations = [op for op in known.operations if op is not None]
        measured = [
            m._replace(place=len(operations)) for m in known.measured if m.process is not None
        ]
        known._replace(operations=operations, measured=measured).read(Goal.MEANS)
        _check_sizes(outputs)

    return differentiable(evaluate, job.items, outputs, check)


def _is_read_by_slots(job: Job) -> bool:
    """Whether there are tensors, and all are traced values that the reader need not see."""
    if any(is_held(value) for item in job.measured for value in parameters(item.process)):
        return False
    verdicts: dict[int, bool] = {}
    for op in job.operations:
        held = [value for value in parameters(op) if type(value) is not float and is_held(value)]
        if held and not is_read_by_slots(op):
            return False
        for value in held:
            if id(value) not in verdicts:
                verdicts[id(value)] = is_differentiated(value)
    return bool(verdicts) and all(verdicts.values())


def _check_sizes(outputs: Sequence[Output]) -> None:
    for output in outputs:
        check_entries(prod(output.shape), "This measurement's batch", DeviceError)


def _first_order_cause(plans: Sequence[ExactPlan], job: Job) -> str | None:
    """Why the results have no exact second derivatives, if they have none."""
    for plan in plans:
        if obstacle := first_order_obstacle(plan.program):
            names = [
                f"for {measurement_name(job.measured[k].process)}, " for k in obstacle.requests
            ]
            return "".join(names) + explained(obstacle, job.operations)
    return None


def _results(
    plans: Sequence[ExactPlan], job: Job, first_order_cause: str | None, values: Values
) -> list[Array]:
    if first_order_cause:
        numbers, *arrays = (
            first_order_only(value, first_order_cause) for value in (values.numbers, *values.arrays)
        )
        values = Values(numbers, arrays)
    results: dict[int, Array] = {}
    with job.refusing():
        for plan in plans:
            results |= zip(plan.requests, plan.results(values), strict=True)
    return [with_batch(results[k], batch) for k, batch in enumerate(job.batches)]


def _with_constants(job: Job) -> Job:
    """Random runs have no gradient."""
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
