"""Our circuit and the peers' circuits for one unitary, all through Qiskit's transpiler."""

import cirq
import ffsim
import numpy as np
import openfermion
import pennylane as qp
import qiskit
import qiskit.qasm2
import qiskit.quantum_info
from qiskit.transpiler import CouplingMap

import pennylane_flo as flo
from tests.sampler.reference import count_and_depth


def ours(op):
    (tape,), _ = flo.synthesize(qp.tape.QuantumScript([op]), entangler="CZ")
    return from_openqasm(tape, op.wires)


def from_openqasm(tape, wires):
    text = qp.to_openqasm(tape, wires=wires, measure_all=False)
    return qiskit.qasm2.loads(text, custom_instructions=qiskit.qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


def ffsim_passive(u):
    circuit = qiskit.QuantumCircuit(len(u))
    circuit.append(ffsim.qiskit.OrbitalRotationSpinlessJW(len(u), u), range(len(u)))
    return circuit


def openfermion_passive(u):
    qubits = cirq.LineQubit.range(len(u))
    return _from_cirq(openfermion.optimal_givens_decomposition(qubits, u.copy()), len(u))


def openfermion_active(O):
    """It takes `U a†_p U†` in terms of all `a†`, then all `a`; `a†_p = (c_2p - i c_2p+1) / 2`."""
    n = len(O) // 2
    raising = np.kron(np.eye(n), [1, -1j]) / 2
    ladders = np.vstack([raising, raising.conj()])
    W = raising @ O.T @ np.linalg.inv(ladders)
    return _from_cirq(openfermion.bogoliubov_transform(cirq.LineQubit.range(n), W), n)


def _from_cirq(operations, n):
    circuit = qiskit.QuantumCircuit(n)
    for op in cirq.flatten_to_ops(operations):
        circuit.unitary(cirq.unitary(op), [qubit.x for qubit in op.qubits][::-1])
    return circuit


def unitary(circuit):
    """The matrix in PennyLane's order of qubits."""
    return qiskit.quantum_info.Operator(circuit).reverse_qargs().data


def cz_cost(circuit):
    """The CZ count and depth on a line, at the transpiler's highest level."""
    n = circuit.num_qubits
    native = qiskit.transpile(
        circuit,
        basis_gates=["cz", "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(n),
        initial_layout=list(range(n)),
        optimization_level=3,
        seed_transpiler=0,
    )
    return count_and_depth(gate.qubits for gate in native.data if gate.name == "cz")
