"""How circuits are sent to a device so that it runs them as they are written."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import pennylane as qp
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript

from pennylane_flo._pennylane import device_layers, giving_way, preprocessed


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """How circuits are sent to a device. This class serves those that need no care.

    Attributes:
        job_per_circuit: Whether the device makes each circuit a job, and so loses the finished
            jobs of a batch when a later one fails.
        may_wait: Whether the device may wait in a provider's queue.
        own_entangler: The entangler for a user who names none, if the machine takes only its own.
        merges_gates: If the device's compiler cannot be kept from merging gates, a message.
        moves_qubits: If it cannot be held to one set of physical qubits, a message.
    """

    job_per_circuit: bool = False
    may_wait: bool = True
    own_entangler: str | None = None
    merges_gates: str = ""
    moves_qubits: str = ""

    @property
    def qubits(self) -> list[int] | None:
        """The physical qubits of the measured wires, if they are known."""
        return None

    def placed(self, earlier: Any = None) -> "Plugin":
        """The same with its qubits chosen: the user's, or else ``earlier`` ones, or the best."""
        return self

    def bad_qubits(self) -> str:
        """A message, if the chosen qubits include a dead coupler."""
        return ""

    def batch_size(self, wanted: int, shots: int) -> int:
        """The circuits in one call to :meth:`execute`. Shots that no job can hold are refused."""
        return 1 if self.job_per_circuit else wanted

    def barrier(self) -> list[Operator]:
        """The operations, if any, across which the compiler merges no gates."""
        return []

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        """The results of tapes that each end in one ``qp.sample`` of wires.

        The caller holds the lock of PennyLane's queue, which is given up for the time of a wait.
        """
        tapes, postprocessing, config = preprocessed(tapes, device)
        with giving_way() if self.may_wait else nullcontext():
            results = device.execute(tapes, config)
        return postprocessing(results)


def deferred(tape: QuantumScript, device: Any) -> QuantumScript:
    """The tape with its mid-circuit measurements as gates, which may take the device's idle wires.

    PennyLane numbers such wires upwards from the tape's largest label, whatever the device has.
    """
    if not any(isinstance(op, qp.ops.MidMeasure) for op in tape.operations):
        return tape
    # A barrier must not count as a use of its wires, or none would be idle.
    marked = [qp.Barrier([]) if op.name == "Barrier" else op for op in tape.operations]
    before = tape.copy(operations=marked)
    (after,), _ = qp.defer_measurements(before, allow_postselect=False)
    needed = [wire for wire in after.wires if wire not in before.wires]
    idle = [wire for wire in device.wires or needed if wire not in before.wires]
    if len(idle) < len(needed):
        raise qp.exceptions.WireError(
            f"{device.name} keeps the outcome of a mid-circuit measurement on a spare wire, and "
            f"this circuit needs {len(needed)} of them where the device has {len(idle)}. Make the "
            "device with more wires, and list those to measure in wires=."
        )
    (after,), _ = qp.map_wires(after, dict(zip(needed, idle, strict=False)))
    return after


class Cirq(Plugin):
    """Cirq's plugin sets a state by hand, and refuses that if there are shots."""

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        if len(device_layers(device)) == 1:  # Or a noise model would see the gates that this adds.
            tapes = [deferred(tape, device) for tape in tapes]
        tapes = [t.copy(operations=[g for op in t.operations for g in _gates(op)]) for t in tapes]
        return super().execute(tapes, device)


def _gates(op: Operator) -> Sequence[Operator]:
    return op.decomposition() if isinstance(op, StatePrepBase) and op.has_decomposition else [op]
