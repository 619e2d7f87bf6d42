"""Results without shots, as tensors that their framework can differentiate."""

from collections.abc import Sequence
from functools import partial
from math import prod
from typing import Any

from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff import Output, differentiable, on_slots
from pennylane_flo._boxes import Array, boxed, first_order_only
from pennylane_flo._checks import check_entries
from pennylane_flo._evaluation import (
    ExactPlan,
    first_order_obstacle,
    plans_for,
)
from pennylane_flo._pennylane import (
    holds_no_tensor,
    is_differentiated,
    is_held,
    measurement_name,
    parameters,
)
from pennylane_flo._program import Goal, Obstacle, Values
from pennylane_flo._reading import (
    explained,
    is_read_by_slots,
)
from pennylane_flo.device._results import (
    output_of,
    with_batch,
)
from pennylane_flo.device._tape_jobs import Job


def exact_results(job: Job) -> Sequence[Any]:
    """Plan before the trained values are known, if no gate needs them; else when they arrive."""
    pairs = zip(job.measured, job.batches, strict=True)
    outputs = [output_of(item.process, len(item.wires), batch) for item, batch in pairs]
    if all(map(holds_no_tensor, job.items)):
        return _evaluated(job, outputs)
    results = _planned_early(job, outputs) if _is_read_by_slots(job) else None
    return _planned_late(job, outputs) if results is None else results


def _planned_early(job: Job, outputs: Sequence[Output]) -> Sequence[Any] | None:
    """The results of one plan for all values, unless the values may allow a better one."""
    reading = job.read(Goal.MEANS)
    _check_sizes(outputs)
    numbers, arrays = reading.slots.take_tensors()
    if not numbers and not arrays:
        return None
    plans = plans_for(reading.program, partial(ExactPlan, max_terms=job.max_terms))
    # A traced number that is not differentiated may turn out to make its gate Gaussian.
    may_improve = isinstance(plans, Obstacle) or any(plan.has_expansions for plan in plans)
    if may_improve and not boxed(*numbers, *arrays):
        return None
    if isinstance(plans, Obstacle):
        with job.refusing():
            raise plans
    cause = _first_order_cause(plans, job)
    # The callback must keep no operation, or it would keep their tracers.
    answer = partial(_results, plans, job._replace(operations=()), cause)
    return on_slots(
        lambda *given: answer(reading.slots.values(*given)), numbers, arrays, outputs, cause
    )


def _planned_late(job: Job, outputs: Sequence[Output]) -> Sequence[Any]:
    """The results of reading and planning the job anew, whenever its values arrive."""
    bare = job._replace(
        operations=[None] * len(job.operations),
        measured=[m._replace(process=None) for m in job.measured],
    )

    def evaluate(items: Sequence[Any]) -> list[Array]:
        return _evaluated(bare.with_items(items), outputs)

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


def _evaluated(job: Job, outputs: Sequence[Output]) -> list[Array]:
    """The results of a job that holds only NumPy's values and autograd's boxes."""
    reading = job.read(Goal.MEANS)
    _check_sizes(outputs)
    plans, values = job.plans(reading, ExactPlan), reading.slots.boxed_values()
    cause = _first_order_cause(plans, job) if boxed(values.numbers, *values.arrays) else None
    return _results(plans, job, cause, values)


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
