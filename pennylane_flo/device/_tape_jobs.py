"""A tape as a job: what is read, planned and, if need be, refused."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, TypeVar

import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._autodiff import as_constants
from pennylane_flo._evaluation import (
    Plan,
    RunPlan,
    ShotPlan,
    plans_for,
)
from pennylane_flo._pennylane import (
    batch_size_of,
    reported_order,
    unrecorded,
)
from pennylane_flo._program import MAX_OUTCOME_WIRES, Goal, Obstacle
from pennylane_flo._reading import (
    Chain,
    CovarianceMP,
    Measured,
    Reading,
    read,
    refusal,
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
