"""Gaussian circuits, and what Qiskit's and Cirq's compilers make of them."""

from functools import cache

import cirq
import numpy as np
import pennylane as qp
import qiskit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.transpiler import CouplingMap

import pennylane_flo as flo

BASES = ["cz", "cx", "ecr", "rzz"]
GATE_SETS = {
    "cz": cirq.CZTargetGateset(),
    "partial cz": cirq.CZTargetGateset(allow_partial_czs=True),
    "sqrt iswap": cirq.SqrtIswapTargetGateset(),
}
HAAR = {
    "paired": (flo.HaarActiveFLO, "paired"),
    "brickwall": (flo.HaarActiveFLO, "brickwall"),
    "passive": (flo.HaarPassiveFLO, "brickwall"),
}
SOURCES = [*HAAR, "chain", "ring"]

_QISKIT_NAMES = {
    qp.X: "x",
    qp.Y: "y",
    qp.Z: "z",
    qp.H: "h",
    qp.S: "s",
    qp.SX: "sx",
    qp.RX: "rx",
    qp.RY: "ry",
    qp.RZ: "rz",
    qp.CZ: "cz",
    qp.CNOT: "cx",
    qp.ECR: "ecr",
    qp.IsingZZ: "rzz",
}
_FROM_QISKIT = {name: kind for kind, name in _QISKIT_NAMES.items()}


def kicked_ising(n, steps, ring=False, field=0.6, coupling=0.4):
    bonds = [(q, (q + 1) % n) for q in range(n if ring else n - 1)]
    kicks = [qp.RX(field, q) for q in range(n)]
    return steps * [*kicks, *(qp.IsingZZ(coupling, bond) for bond in bonds[::2] + bonds[1::2])]


@cache
def source(kind, n, seed=1):
    """The gates that a compiler is given."""
    if kind not in HAAR:
        return kicked_ising(n, 6, ring=kind == "ring")
    template, layout = HAAR[kind]
    filling = [qp.X(q) for q in range(0, n, 2)]
    tape = qp.tape.QuantumScript([*filling, template(wires=range(n), seed=seed, layout=layout)])
    (native,), _ = flo.synthesize(tape)
    return [op for op in native.operations if not isinstance(op, qp.GlobalPhase)]


def by_qiskit(operations, n, basis, level=None):
    circuit, gates = qiskit.QuantumCircuit(n), get_standard_gate_name_mapping()
    for op in operations:
        gate = gates[_QISKIT_NAMES[type(op)]].base_class(*map(float, op.data))
        circuit.append(gate, op.wires.tolist())
    native = qiskit.transpile(
        circuit,
        basis_gates=[basis, "rz", "sx", "x"],
        coupling_map=CouplingMap.from_ring(n),
        initial_layout=list(range(n)),
        optimization_level=level,
        seed_transpiler=0,
    )
    return [
        _FROM_QISKIT[gate.name](*gate.params, [native.find_bit(q).index for q in gate.qubits])
        for gate in native.data
    ]


def by_cirq(operations, n, gate_set):
    qubits = cirq.LineQubit.range(n)
    circuit = cirq.Circuit(_to_cirq(op).on(*(qubits[w] for w in op.wires)) for op in operations)
    native = cirq.optimize_for_target_gateset(circuit, gateset=GATE_SETS[gate_set])
    return [
        qp.QubitUnitary(cirq.unitary(op), [qubit.x for qubit in op.qubits])
        for op in native.all_operations()
        if op.qubits
    ]


def _to_cirq(op):
    if isinstance(op, qp.IsingZZ):
        return cirq.ZZ ** (op.data[0] / np.pi)
    return cirq.CNOT if isinstance(op, qp.CNOT) else cirq.MatrixGate(op.matrix())


def bilinears(kind, n):
    """Observables that are quadratic in the fermions of a source, in the middle of its chain."""
    q = n // 2
    if kind in HAAR:
        return [qp.expval(qp.Z(q)), qp.expval(qp.X(q - 1) @ qp.Z(q) @ qp.Y(q + 1))]
    return [qp.expval(qp.X(q)), qp.expval(qp.Z(q - 1) @ qp.Z(q))]


def results(operations, measurements, device="flo.matchgate", **options):
    """All the values in one row. On flo.matchgate, there must be no sum unless one is allowed."""
    if device == "flo.matchgate":
        options.setdefault("max_terms", 1)
    tape = qp.tape.QuantumScript(operations, measurements)
    (values,) = qp.execute([tape], qp.device(device, **options))
    return np.hstack(values if len(measurements) > 1 else [values])
