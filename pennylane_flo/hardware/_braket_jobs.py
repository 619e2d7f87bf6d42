"""Tasks for Braket's machines, within their limits, and on fixed qubits if the user asks for that.

The plugin's own way to a program set fails without an angle, loses all programs if one fails, and
knows only the qubits 0, 1, 2, ... So it only translates the gates, and the tasks are made here.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane import (
    BraketSettings,
    braket_settings,
    device_layers,
    giving_way,
    innermost,
    preprocessed,
    unrecorded,
    with_wrappers_applied,
)
from pennylane_flo.hardware._machine import braket_machine
from pennylane_flo.hardware._native_gates import NativeGates
from pennylane_flo.hardware._plugins import Plugin, deferred
from pennylane_flo.hardware._qubit_layout import Layout, PlacingPlugin

_PROGRAM_SET = "braket.ir.openqasm.program_set"


def braket_plugin(device: Any, wires: Wires) -> Plugin:
    """How to send circuits that measure ``wires`` to a Braket ``device``."""
    settings = braket_settings(device)
    is_qpu = getattr(settings.machine, "type", None) == "QPU"
    is_held = settings.verbatim or settings.run_options.get("disable_qubit_rewiring")
    merges = moves = ""
    if is_qpu and not settings.verbatim:
        merges = (
            f"The compiler behind {device.name} may merge the steps of a sequence, which would "
            "hide their noise. Make the device with verbatim=True."
        )
    if is_qpu and not is_held:
        moves = (
            f"The compiler behind {device.name} may give each circuit other physical qubits, which "
            "would bias a calibration. Make the device with verbatim=True or "
            "disable_qubit_rewiring=True if you mean to calibrate this shadow."
        )
    if not settings.is_remote:
        return _Local(job_per_circuit=not device.parallel, merges_gates=merges, moves_qubits=moves)

    properties = settings.machine.properties
    natives = None
    if is_qpu and settings.verbatim:
        natives = NativeGates.of(settings.machine.name, properties.paradigm.nativeGateSet)
    sets = properties.action.get(_PROGRAM_SET)
    return _Remote(
        own_entangler=natives.entangler if natives else None,
        merges_gates=merges,
        moves_qubits=moves,
        layout=_layout(settings.machine, device.wires, wires) if is_qpu and is_held else None,
        name=settings.machine.name,
        natives=natives,
        shots_range=tuple(properties.service.shotsRange),
        set_programs=sets.maximumExecutables if sets else 0,
        set_shots=sets.maximumTotalShots if sets else 0,
        parallel_tasks=settings.parallel_tasks,
    )


def _layout(aws_device: Any, labels: Wires, wires: Wires) -> Layout:
    """The plugin has no option for qubits, so labels that name a line of them choose it."""
    layout = Layout(braket_machine(aws_device), len(labels), labels.indices(wires), "wires")
    graph = layout.machine.graph
    are_qubits = labels != Wires(range(len(labels))) and all(label in graph for label in labels)
    if are_qubits and all(graph.has_edge(*pair) for pair in pairwise(wires)):
        return layout.on([int(label) for label in labels])
    return layout


def _counting(tape: QuantumScript, device: Any) -> QuantumScript:
    """The plugin has no ``qp.sample`` of wires."""
    if len(device_layers(device)) == 1:  # Or a noise model would see the gates that this adds.
        tape = deferred(tape, device)
    return tape.copy(measurements=[qp.counts(wires=tape.measurements[0].wires)])


class _Local(Plugin):
    """Braket's local simulator, which compiles nothing."""

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        return super().execute([_counting(tape, device) for tape in tapes], device)


@dataclass(frozen=True, kw_only=True)
class _Remote(PlacingPlugin):
    """A machine or a simulator behind Braket's service.

    Attributes:
        natives: The machine's own gates, if it is to run the circuits verbatim.
        shots_range: The fewest and the most shots of a task with one circuit.
        set_programs: The most circuits in a program set, or 0 if the machine takes none.
        set_shots: The most shots of all circuits of a program set together.
    """

    name: str
    natives: NativeGates | None
    shots_range: tuple[int, ...]
    set_programs: int
    set_shots: int
    parallel_tasks: int

    def batch_size(self, wanted: int, shots: int) -> int:
        fewest, most = self.shots_range
        set_size = self._set_size(shots)
        if shots > most or (shots < fewest and not set_size):
            raise ValueError(
                f"{self.name} takes from {max(fewest, 1):,} to {most:,} shots for a circuit, not "
                f"{shots:,}. Change shots_per_circuit for a shadow, or shots for benchmarking."
            )
        return min(wanted, max(set_size, 1) * self.parallel_tasks)

    def _set_size(self, shots: int) -> int:
        return min(self.set_programs, self.set_shots // shots)

    def barrier(self) -> list[Operator]:
        with unrecorded():
            return [qp.Barrier([])] if self.natives else []

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        settings, shots = braket_settings(innermost(device)), tapes[0].shots.total_shots
        circuits = [self._circuit(tape, device) for tape in tapes]
        size = self._set_size(shots)
        if size:
            programs = [self._program(circuit, settings) for circuit in circuits]
            tasks = [_Task(programs[k : k + size], shots, True) for k in range(0, len(tapes), size)]
        else:
            tasks = [_Task([circuit], shots, False) for circuit in circuits]
        with giving_way():
            _run(tasks, settings)
        _track(tasks, device.tracker)

        qubits = self.qubits or device.wires.indices(tapes[0].measurements[0].wires)
        results = [_bits(entry, qubits) for task in tasks for entry in task.entries()]
        errors = [task.error for task in tasks if task.error is not None]
        if all(bits is None for bits in results):
            raise errors[0] if errors else qp.exceptions.DeviceError(tasks[0].failure())
        if errors:
            warnings.warn(f"A task for {self.name} ended in {errors[0]!r}.", stacklevel=2)
        return results

    def _circuit(self, tape: QuantumScript, device: Any) -> Any:
        """Braket's circuit for the tape, on the physical qubits if those are held."""
        from braket.circuits import Circuit

        if self.natives:
            tape = deferred(with_wrappers_applied(tape, device), device)
        else:
            tape = _counting(tape, device)
        if self.layout:
            tape = self.layout.routed(tape, device.wires)
        if self.natives:
            gates = self.natives.compiled(tape.operations, tape.measurements[0].wires)
        else:
            (tape,), *_ = preprocessed([tape], device)
            gates = tape.operations
        circuit = device.apply(gates, apply_identities=not self.natives)
        if self.layout:
            add = Circuit().add_verbatim_box if self.natives else Circuit().add_circuit
            circuit = add(circuit, target_mapping=dict(enumerate(self.layout.qubits)))
            circuit.measure(sorted(circuit.qubits))  # Not in the order of their first gates.
        return circuit

    def _program(self, circuit: Any, settings: BraketSettings) -> Any:
        """A program set ignores ``disable_qubit_rewiring``, so the text must name the qubits."""
        from braket.circuits.serialization import (
            IRType,
            OpenQASMSerializationProperties,
            QubitReferenceType,
        )

        if not self.layout:
            return circuit
        physical = OpenQASMSerializationProperties(QubitReferenceType.PHYSICAL)
        definitions = settings.run_options.get("gate_definitions")
        return circuit.to_ir(IRType.OPENQASM, physical, definitions)


@dataclass
class _Task:
    """Circuits that go to the service together, and what has become of them."""

    circuits: list[Any]
    shots: int
    is_set: bool
    sent: Any = None
    result: Any = None
    error: Exception | None = None

    def send(self, settings: BraketSettings) -> None:
        from braket.program_sets import ProgramSet

        content = ProgramSet(self.circuits, self.shots) if self.is_set else self.circuits[0]
        shots = self.shots * len(self.circuits)
        self.sent = settings.machine.run(content, shots=shots, **settings.run_options)

    @contextmanager
    def keeping_errors(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001
            self.error = error

    def entries(self) -> list[Any]:
        """For each circuit its result, Braket's record of its failure, or ``None``."""
        if self.result is None:
            return [None] * len(self.circuits)
        return [program[0] for program in self.result] if self.is_set else [self.result]

    def failure(self) -> str:
        """What the service says about a task that gave no shots."""
        if self.result is None:
            reason = self.sent.metadata(True).get("failureReason", "It gave no result in time.")
        else:
            details = getattr(self.entries()[0], "failureMetadata", None)
            reason = details.failureReason if details else "It was cancelled."
        return f"The task {self.sent.id} returned no shots: {reason}"


def _run(tasks: Sequence[_Task], settings: BraketSettings) -> None:
    """Send all tasks, and then wait for each. An error in one must not cost the others' shots."""
    for _ in range(1 + settings.retries):
        unfinished = [task for task in tasks if task.result is None and task.error is None]
        for task in unfinished:
            with task.keeping_errors():
                task.send(settings)
        for task in unfinished:
            if task.error is None:
                with task.keeping_errors():
                    task.result = task.sent.result()


def _track(tasks: Sequence[_Task], tracker: qp.Tracker) -> None:
    """Count the work as the plugin does, since users reckon their costs from it."""
    if not tracker.active:
        return
    for task in tasks:
        if task.sent is not None:
            done = sum(hasattr(entry, "measurements") for entry in task.entries())
            key = "braket_task_id" if done else "braket_failed_task_id"
            tracker.update(executions=done, shots=done * task.shots, **{key: task.sent.id})
    tracker.update(batches=1, batch_len=sum(len(task.circuits) for task in tasks))
    tracker.record()


def _bits(entry: Any, qubits: Sequence[int]) -> np.ndarray | None:
    """The shots of these ``qubits`` in one circuit's result."""
    if not hasattr(entry, "measurements"):
        return None
    columns = [list(entry.measured_qubits).index(qubit) for qubit in qubits]
    return np.asarray(entry.measurements)[:, columns]
