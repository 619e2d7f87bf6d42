"""Our circuit and the peers' circuits for one unitary or state, all through Qiskit's transpiler."""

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
from tests.sampler.reference import count_and_depth, random_covariance, random_orbitals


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


def ffsim_slater(orbitals):
    n, k = orbitals.shape
    u = np.linalg.qr(orbitals, mode="complete").Q
    circuit = qiskit.QuantumCircuit(n)
    circuit.append(ffsim.qiskit.PrepareSlaterDeterminantSpinlessJW(n, range(k), u), range(n))
    return circuit


def openfermion_slater(orbitals):
    qubits = cirq.LineQubit.range(len(orbitals))
    return _from_cirq(openfermion.prepare_slater_determinant(qubits, orbitals.T), len(qubits))


def openfermion_state(covariance):
    """It takes a Hamiltonian; the state is the ground state of `(i/2) Σ Γ[a, b] c_a c_b`."""
    n = len(covariance) // 2
    raising = np.kron(np.eye(n), [1, 1j])
    hopping, pairing = (1j * raising @ covariance @ side.T for side in (raising.conj(), raising))
    hamiltonian = openfermion.QuadraticHamiltonian(hopping, pairing)
    return _from_cirq(openfermion.prepare_gaussian_state(cirq.LineQubit.range(n), hamiltonian), n)


def states(n):
    """Random states: what each is, our circuit, and each peer's name and circuit."""
    gamma = random_covariance([1] * n, seed=n)
    theirs = {"OpenFermion's `prepare_gaussian_state`": openfermion_state(gamma)}
    yield "a pure Gaussian state", ours(flo.GaussianState(gamma, range(n))), theirs
    for k in (n // 4, n // 2):
        orbitals = random_orbitals(n, k, seed=n)
        theirs = {
            "OpenFermion's `prepare_slater_determinant`": openfermion_slater(orbitals),
            "ffsim's `PrepareSlaterDeterminantSpinlessJW`": ffsim_slater(orbitals),
        }
        op = flo.SlaterDeterminant(orbitals, range(n))
        yield f"a Slater determinant of {k} particles", ours(op), theirs


def _from_cirq(operations, n):
    circuit = qiskit.QuantumCircuit(n)
    for op in cirq.flatten_to_ops(operations):
        circuit.unitary(cirq.unitary(op), [qubit.x for qubit in op.qubits][::-1])
    return circuit


def unitary(circuit):
    """The matrix in PennyLane's order of qubits."""
    return qiskit.quantum_info.Operator(circuit).reverse_qargs().data


def fidelity(first, second):
    """That of the states which two circuits make of all zeros."""
    return qiskit.quantum_info.state_fidelity(
        *map(qiskit.quantum_info.Statevector, (first, second))
    )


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
