"""What the Qiskit plugin needs so that it runs every circuit as written, on the same qubits."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import pennylane as qp
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane import (
    giving_way,
    holds_state_vector,
    innermost,
    preprocessed,
    qiskit_copy,
    transpile_options,
    unrecorded,
)
from pennylane_flo.hardware._machine import QISKIT_NAMES, qiskit_machine
from pennylane_flo.hardware._plugins import deferred
from pennylane_flo.hardware._qubit_layout import Layout, PlacingPlugin

_PLACING = ("coupling_map", "target", "basis_gates")
"""The user's options for ``transpile`` that bear on whether a layout is valid."""


class Barrier(Operation):
    """``qp.Barrier`` crashes ``qiskit.remote``, which does not tell Qiskit the barrier's width."""

    num_params = 0

    @property
    def parameters(self) -> list[int]:
        """What the plugin passes to Qiskit's ``Barrier``."""
        return [len(self.wires)]


@dataclass(frozen=True, kw_only=True)
class Qiskit(PlacingPlugin):
    """Both Qiskit devices transpile each circuit by itself, and may lay out each differently.

    ``qiskit.remote`` also puts a gate on the qubit whose number is the wire's label, but reads the
    wire from the qubit at its position. So the circuits go to a copy with positions as labels.
    """

    labels: Wires
    is_remote: bool
    keeps_entangler: bool

    @classmethod
    def of(cls, device: Any, wires: Wires, entangler: str | None) -> "Qiskit":
        """Check the options of a Qiskit ``device`` that measures ``wires``."""
        is_remote, options = isinstance(device, qp.devices.Device), transpile_options(device)
        if (degree := options.get("approximation_degree", 1)) is None or degree < 1:
            raise ValueError(
                f"With approximation_degree={degree}, Qiskit runs other circuits than those that "
                "were drawn, so the results would be biased. Leave it out."
            )
        backend, labels = device.compile_backend or device.backend, device.wires
        if holds_state_vector(device):
            options["initial_layout"] = _unmoved(options, len(labels))
        return cls(
            job_per_circuit=is_remote,
            layout=_layout(backend, options, len(labels), labels.indices(wires)),
            labels=labels,
            is_remote=is_remote,
            keeps_entangler=_has_rival(entangler, backend, options),
        )

    def barrier(self) -> list[Operator]:
        with unrecorded():
            return [Barrier(self.labels)]

    def execute(self, tapes: Sequence[QuantumScript], device: Any) -> Sequence[Any]:
        tapes = [deferred(tape, device) for tape in tapes]
        tapes = [tape.copy(operations=[*map(self._mended, tape.operations)]) for tape in tapes]
        if self.layout:
            tapes = [self.layout.routed(tape, self.labels) for tape in tapes]
        if self.is_remote and self.labels != Wires(range(len(self.labels))):
            tapes, _ = qp.map_wires(tapes, {label: k for k, label in enumerate(self.labels)})

        # The plugin builds operators until it has compiled, so the lock is given up only then.
        waiting = ExitStack()
        options = self._options(transpile_options(innermost(device)))
        device = qiskit_copy(device, options, lambda: waiting.enter_context(giving_way()))
        tapes, postprocessing, config = preprocessed(tapes, device)
        with waiting:
            results = device.execute(tapes, config)
        return postprocessing(results)

    def _mended(self, op: Operator) -> Operator:
        if not isinstance(op, qp.Barrier):
            return op
        return Barrier(op.wires if op.wires and self.is_remote else self.labels)

    def _options(self, users: dict[str, Any]) -> dict[str, Any]:
        options = dict(users)
        if self.layout:
            options.pop("layout_method", None)
            options["initial_layout"] = list(self.layout.qubits)
        if self.keeps_entangler and options.get("optimization_level") != 0:
            options["optimization_level"] = 1  # Higher ones rewrite pairs of qubits at will.
        if self.layout and self.is_remote:  # qiskit.aer sets this itself.
            options["routing_method"] = "none"  # Or Qiskit turns a SWAP into a new layout.
        return options


def _layout(
    backend: Any, options: Mapping[str, Any], width: int, measured: Sequence[int]
) -> Layout | None:
    """The layout of ``width`` wires under the user's ``options`` for ``transpile``.

    It is ``None`` for a backend without a coupling map, on which Qiskit moves no qubit.
    """
    from qiskit import QuantumCircuit, transpile

    target = options.get("target") or backend.target
    if not options.get("coupling_map") and target.build_coupling_map() is None:
        return None
    machine = qiskit_machine(backend.name, target, options.get("coupling_map"))
    layout = Layout(machine, width, measured, "initial_layout")
    if (users := options.get("initial_layout")) is None:
        return layout
    if isinstance(users, Mapping) or hasattr(users, "get_virtual_bits"):
        raise ValueError(
            "initial_layout must be a list with the physical qubit of each of the device's "
            f"wires, not a {type(users).__name__}."
        )
    settings = {name: options[name] for name in _PLACING if options.get(name) is not None}
    probe = transpile(QuantumCircuit(width), backend, initial_layout=users, **settings)
    layout = layout.on(probe.layout.initial_index_layout(filter_ancillas=True))
    if not layout.is_connected():
        raise ValueError(
            f"With initial_layout={list(layout.qubits)}, the measured qubits are not coupled "
            "to each other, so Qiskit would move them differently in each circuit. List qubits "
            "that form a line, or leave initial_layout out."
        )
    return layout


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
    return len(pairs) > 1 and QISKIT_NAMES.get(entangler or "") in pairs
