import numpy as np
import pennylane as qp
import pytest
import qiskit
from pennylane_qiskit.converter import circuit_to_qiskit
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.transpiler import CouplingMap

import pennylane_flo as flo
from tests.sampler.reference import count_and_depth
from tests.templates.examples import example

# Qiskit warns of one of its own transpiler plugins, and Aer of a backend without noise.
pytestmark = pytest.mark.filterwarnings(
    "ignore:Since backends now support:DeprecationWarning",
    "ignore:.*has no QubitProperties:UserWarning",
)

N = 4
KINDS = ["active-brickwall", "active-paired", "passive-brickwall", "clifford-compact", "unitary"]
ENTANGLERS = [None, "CNOT", "CZ", "IsingXX"]
SHOTS = 10_000


def probabilities(device, kind, entangler=None, shots=None, seed=1):
    @qp.set_shots(shots)
    @qp.qnode(device)
    def circuit():
        qp.X(0)
        qp.IsingXX(0.9, [1, 2])
        example(kind, range(N), seed)
        return qp.probs(wires=range(N))

    return flo.synthesize(circuit, entangler=entangler)() if entangler else circuit()


def expected(kind, seed=1):
    return probabilities(qp.device("flo.matchgate", wires=N), kind, seed=seed)


def distance(p, q):
    return abs(p - q).sum() / 2


def line_backend(n):
    return GenericBackendV2(
        n,
        basis_gates=["cz", "rz", "sx", "x"],
        coupling_map=CouplingMap.from_line(n),
        noise_info=False,
        seed=0,
    )


@pytest.mark.parametrize("entangler", ENTANGLERS)
@pytest.mark.parametrize("kind", KINDS)
class TestPluginsAgreeWithTheMatchgateDevice:
    @pytest.mark.many_cases
    @pytest.mark.parametrize(
        ("name", "options", "atol"),
        [
            ("qiskit.aer", {"backend": "aer_simulator_statevector"}, 1e-12),
            ("cirq.simulator", {}, 1e-6),  # Cirq works in complex64.
            ("braket.local.qubit", {}, 1e-12),
        ],
    )
    def test_simulators(self, kind, entangler, name, options, atol):
        actual = probabilities(qp.device(name, wires=N, **options), kind, entangler)
        np.testing.assert_allclose(actual, expected(kind), atol=atol, rtol=0)

    def test_a_backend_with_a_line_of_qubits(self, kind, entangler):
        device = qp.device(
            "qiskit.remote",
            wires=N,
            backend=line_backend(N),
            seed_transpiler=0,
            simulator={"seed_simulator": 0},
        )
        actual = probabilities(device, kind, entangler, SHOTS)
        assert distance(actual, expected(kind)) < 0.03
        assert distance(actual, expected(kind, seed=3)) > 0.1


@pytest.mark.parametrize("entangler", [None, "CNOT", "CZ"])
@pytest.mark.parametrize("kind", KINDS)
def test_routing_on_a_line_adds_no_swap(kind, entangler):
    n = 7
    backend = line_backend(n)
    device = qp.device("qiskit.remote", wires=n, backend=backend)
    tape = qp.tape.QuantumScript([example(kind, range(n))], [qp.sample()], shots=1)
    (native,), _ = flo.synthesize(tape, entangler or "CZ")
    (sent,), _ = device.preprocess_transforms()([native if entangler else tape])
    circuit = circuit_to_qiskit(sent, n)
    routed = qiskit.transpile(
        circuit,
        coupling_map=backend.coupling_map,
        basis_gates=["swap", "cz", "rz", "sx", "x"],
        optimization_level=1,
        seed_transpiler=0,
    )
    assert "swap" not in routed.count_ops()
    assert routed.layout.routing_permutation() == list(range(n))
    if entangler:
        pairs = [gate.wires for gate in native.operations if len(gate.wires) == 2]
        assert 0 < routed.count_ops()["cz"] <= count_and_depth(pairs)[0]
