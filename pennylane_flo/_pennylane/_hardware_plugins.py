"""What the plugins for Qiskit, Cirq and Braket need so that they run a circuit as it is written."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pennylane as qp
from pennylane.operation import Operation, Operator, StatePrepBase
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane._device_seeds import device_layers
from pennylane_flo._pennylane._qiskit_layout import Layout, choose_layout

_QISKIT_NAMES: dict[str | None, str] = {"CNOT": "cx", "CZ": "cz", "IsingXX": "rxx"}


@dataclass(frozen=True)
class Plugin:
    """How circuits are sent to a device. This class serves those that need no care.

    Attributes:
        job_per_circuit: Whether the device makes each circuit a job, and so loses the finished
            jobs of a batch when a later one fails.
        merges_gates: If the device's compiler cannot be kept from merging gates, a message.
        moves_qubits: If it cannot be held to one set of physical qubits, a message.
    """

    job_per_circuit: bool = False
    merges_gates: str = ""
    moves_qubits: str = ""

    @property
    def qubits(self) -> list[int] | None:
        """The physical qubits of the measured wires, if they are known."""
        return None

    def moved_to(self, qubits: Any) -> "Plugin | None":
        """The same with the measured wires on these ``qubits``, if it is free to move there."""
        return None

    def barrier(self) -> list[Operator]:
        """The operations, if any, across which the compiler merges no gates."""
        return []

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        """The samples or counts of tapes that each end in one ``qp.sample`` of wires."""
        return qp.execute(tapes, device, diff_method=None, cache=False)


def plugin_of(device: Any, wires: Wires, entangler: str | None) -> Plugin:
    """How to send circuits that are written in ``entangler`` and measure ``wires``."""
    device = _innermost(device)
    packages = {cls.__module__.partition(".")[0] for cls in type(device).__mro__}
    if "pennylane_qiskit" in packages:
        return _Qiskit.of(device, wires, entangler)
    if "braket" in packages:
        return _Braket.of(device)
    if "pennylane_cirq" in packages:
        return _Cirq(job_per_circuit=True)
    legacy = qp.devices.LegacyDevice, qp.devices.QubitDevice  # Both run a batch one by one.
    run_batch = getattr(type(device), "batch_execute", None)
    return Plugin(job_per_circuit=any(run_batch is cls.batch_execute for cls in legacy))


def _innermost(device: Any) -> Any:
    device = device_layers(device)[-1]
    return getattr(device, "target_device", device)


def _deferred(tape: QuantumScript, device: Any) -> QuantumScript:
    """The tape with its mid-circuit measurements as gates, which may take the device's idle wires.

    PennyLane numbers such wires upwards from the tape's largest label, whatever the device has.
    """
    if not any(isinstance(op, qp.ops.MidMeasure) for op in tape.operations):
        return tape
    # A barrier must not count as a use of its wires, or none would be idle.
    marked = [qp.Barrier([]) if isinstance(op, Barrier) else op for op in tape.operations]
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


class _Cirq(Plugin):
    """Cirq's plugin sets a state by hand, and refuses that if there are shots."""

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        if len(device_layers(device)) == 1:  # Or a noise model would see the gates that this adds.
            tapes = [_deferred(tape, device) for tape in tapes]
        tapes = [t.copy(operations=[g for op in t.operations for g in _gates(op)]) for t in tapes]
        return super().execute(tapes, device)


def _gates(op: Operator) -> Sequence[Operator]:
    return op.decomposition() if isinstance(op, StatePrepBase) and op.has_decomposition else [op]


class _Braket(Plugin):
    """Braket's plugin has no ``qp.sample`` of wires and no barrier. Only its QPUs compile."""

    @classmethod
    def of(cls, device: Any) -> Plugin:
        one_by_one = device._max_program_set_executables is None and not device.parallel
        if getattr(device._device, "type", None) != "QPU" or device._verbatim:
            return cls(one_by_one)
        merges = (
            f"The compiler behind {device.name} may merge the steps of a sequence, which would "
            "hide their noise. Make the device with verbatim=True."
        )
        moves = (
            f"The compiler behind {device.name} may give each circuit other physical qubits, which "
            "would bias a calibration. Make the device with verbatim=True or "
            "disable_qubit_rewiring=True if you mean to calibrate this shadow."
        )
        held = device._run_kwargs.get("disable_qubit_rewiring")
        return cls(one_by_one, merges, "" if held else moves)

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        if len(device_layers(device)) == 1:  # Or a noise model would see the gates that this adds.
            tapes = [_deferred(tape, device) for tape in tapes]
        counted = [t.copy(measurements=[qp.counts(wires=t.measurements[0].wires)]) for t in tapes]
        return super().execute(counted, device)


class Barrier(Operation):
    """``qp.Barrier`` crashes ``qiskit.remote``, which does not tell Qiskit the barrier's width."""

    num_params = 0

    @property
    def parameters(self) -> list[int]:
        """What the plugin passes to Qiskit's ``Barrier``."""
        return [len(self.wires)]


@dataclass(frozen=True, kw_only=True)
class _Qiskit(Plugin):
    """Both Qiskit devices transpile each circuit by itself, and may lay out each differently.

    ``qiskit.remote`` also puts a gate on the qubit whose number is the wire's label, but reads the
    wire from the qubit at its position. So for one call it gets the positions as its labels.
    """

    labels: Wires
    layout: Layout | None
    is_remote: bool
    keeps_entangler: bool

    @classmethod
    def of(cls, device: Any, wires: Wires, entangler: str | None) -> Plugin:
        is_remote = isinstance(device, qp.devices.Device)
        options = device._transpile_args if is_remote else device.transpile_args
        if (degree := options.get("approximation_degree")) is not None and degree < 1:
            raise ValueError(
                f"With approximation_degree={degree}, Qiskit runs other circuits than those that "
                "were drawn, so the results would be biased. Leave it out."
            )
        backend, labels = device.compile_backend or device.backend, device.wires
        if not is_remote and device._is_state_backend:
            options = {**options, "initial_layout": _unmoved(options, len(labels))}
        return cls(
            job_per_circuit=is_remote,
            labels=labels,
            layout=choose_layout(backend, options, len(labels), labels.indices(wires)),
            is_remote=is_remote,
            keeps_entangler=_has_rival(entangler, backend, options),
        )

    @property
    def qubits(self) -> list[int] | None:
        return self.layout.measured_qubits if self.layout else None

    def moved_to(self, qubits: Any) -> Plugin | None:
        layout = self.layout and self.layout.moved_to(qubits)
        return replace(self, layout=layout) if layout else None

    def barrier(self) -> list[Operator]:
        with qp.QueuingManager.stop_recording():
            return [Barrier(self.labels)]

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        tapes = [_deferred(tape, device) for tape in tapes]
        tapes = [tape.copy(operations=[*map(self._mended, tape.operations)]) for tape in tapes]
        if self.layout:
            tapes = [self.layout.routed(tape, self.labels) for tape in tapes]
        if self.is_remote and self.labels != Wires(range(len(self.labels))):
            tapes, _ = qp.map_wires(tapes, {label: k for k, label in enumerate(self.labels)})
        with self._lent_settings(device):
            return super().execute(tapes, device)

    def _mended(self, op: Operator) -> Operator:
        if not isinstance(op, qp.Barrier):
            return op
        return Barrier(op.wires if op.wires and self.is_remote else self.labels)

    @contextmanager
    def _lent_settings(self, device: Any) -> Iterator[None]:
        name = "_transpile_args" if self.is_remote else "transpile_args"
        lent = {name: dict(getattr(_innermost(device), name))}
        if self.layout:
            lent[name].pop("layout_method", None)
            lent[name]["initial_layout"] = list(self.layout.qubits)
        if self.keeps_entangler and lent[name].get("optimization_level") != 0:
            lent[name]["optimization_level"] = 1  # Higher ones rewrite pairs of qubits at will.
        if self.layout and self.is_remote:  # qiskit.aer sets this itself.
            lent[name]["routing_method"] = "none"  # Or Qiskit turns a SWAP into a new layout.
        if self.is_remote:
            lent["_wires"] = Wires(range(len(self.labels)))
        states = [
            vars(d) for d in (device_layers(device) if self.is_remote else [_innermost(device)])
        ]
        saved = [{key: state[key] for key in lent} for state in states]
        for state in states:
            state.update(lent)
        try:
            yield
        finally:
            for state, old in zip(states, saved, strict=True):
                state.update(old)


def _unmoved(options: Mapping[str, Any], width: int) -> list[int]:
    """The only layout in which the plugin reads a simulator's state vector rightly."""
    users, layout = options.get("initial_layout"), list(range(width))
    if users is not None and not (isinstance(users, Sequence) and list(users) == layout):
        raise ValueError(
            "With initial_layout, the plugin mixes up the wires of a state vector or a unitary. "
            'Leave it out, or make the device with backend="aer_simulator" and no method.'
        )
    return layout


def _has_rival(entangler: str | None, backend: Any, options: Mapping[str, Any]) -> bool:
    """Whether the backend runs ``entangler`` and another two-qubit gate, with its own noise."""
    from qiskit.circuit.library import get_standard_gate_name_mapping

    native = options.get("basis_gates") or (options.get("target") or backend.target).operation_names
    gates = get_standard_gate_name_mapping()
    pairs = {name for name in native if name in gates and gates[name].num_qubits == 2}
    return len(pairs) > 1 and _QISKIT_NAMES.get(entangler) in pairs
