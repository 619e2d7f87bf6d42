"""Circuits that are Gaussian but for their spelling, or but for what no measurement sees."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.compilers.compiled import kicked_ising, results
from tests.passes.dense import operations_on_vacuum, values_in
from tests.reference import fits

COUPLINGS = {
    "CNOT": lambda t, a, b: [qp.CNOT([a, b]), qp.RZ(t, b), qp.CNOT([a, b])],
    "CZ": lambda t, a, b: [qp.H(b), qp.CZ([a, b]), qp.RX(t, b), qp.CZ([a, b]), qp.H(b)],
    "CRZ": lambda t, a, b: [qp.CRZ(-2 * t, [a, b]), qp.RZ(t, b)],
    "phase": lambda t, a, b: [qp.CPhase(-2 * t, [a, b]), qp.RZ(t, a), qp.RZ(t, b)],
    "XX": lambda t, a, b: [qp.H(a), qp.H(b), qp.IsingXX(t, [a, b]), qp.H(a), qp.H(b)],
}
KICKS = {
    "RX": lambda t, q: [qp.RX(t, q)],
    "H": lambda t, q: [qp.H(q), qp.RZ(t, q), qp.H(q)],
    "S": lambda t, q: [qp.S(q), qp.RY(t, q), qp.adjoint(qp.S(q))],
    "U3": lambda t, q: [qp.U3(t, -np.pi / 2, np.pi / 2, q)],
}


def respelled(operations, coupling, kick="RX"):
    ways = {qp.IsingZZ: COUPLINGS[coupling], qp.RX: KICKS[kick]}
    return [new for op in operations for new in ways[type(op)](op.data[0], *op.wires)]


def assert_like(device, operations, measurements, **options):
    expected = results(operations, measurements, device)
    np.testing.assert_allclose(results(operations, measurements, **options), expected, atol=1e-11)


@pytest.mark.parametrize("kick", KICKS)
@pytest.mark.parametrize("coupling", COUPLINGS)
def test_each_spelling_of_a_kicked_chain(coupling, kick):
    plain, measurements = kicked_ising(6, 4), [qp.expval(qp.Z(3)), qp.expval(qp.X(2))]
    found = results(respelled(plain, coupling, kick), measurements)
    np.testing.assert_allclose(found, results(plain, measurements, "default.qubit"), atol=1e-11)


@pytest.mark.parametrize(
    ("coupling", "kick", "stray"),
    [
        ("CNOT", "RX", qp.H(3)),
        ("CNOT", "H", qp.H(1)),
        ("CZ", "U3", qp.H(2)),
        ("CRZ", "H", qp.RY(0.3, 3)),
        ("XX", "S", qp.T(1)),
    ],
    ids=str,
)
def test_one_stray_gate_among_24_layers_makes_two_terms(coupling, kick, stray):
    half, measurements = kicked_ising(5, 12), [qp.expval(qp.Z(3))]
    spelled = respelled(half, coupling, kick)
    found = results([*spelled, stray, *spelled], measurements, max_terms=4)
    expected = results([*half, stray, *half], measurements, "default.qubit")
    np.testing.assert_allclose(found, expected, atol=1e-11)


@pytest.mark.parametrize("stray", [qp.H(3), qp.RY(0.3, 3)], ids=str)
@pytest.mark.parametrize("coupling", [None, "CNOT", "CRZ"])
def test_a_refusal_names_the_stray_gate_and_not_its_neighbours(coupling, stray):
    half = respelled(kicked_ising(5, 4), coupling) if coupling else kicked_ising(5, 4)
    with pytest.raises(DeviceError, match=rf": {stray.name} on wires \[3\] \(not Gaussian"):
        results([*half, stray, *half], [qp.expval(qp.Z(3))])


@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_high_power_beside_a_spare_cnot(place):
    step = qp.prod(qp.IsingXX(0.3, [0, 1]), qp.RZ(0.2, 0))
    gates = [qp.IsingXY(0.4, [1, 2]), qp.pow(step, 2000)]
    gates.insert(place, qp.CNOT([3, 4]))
    matrix = np.linalg.matrix_power(qp.matrix(step, [0, 1]), 2000)
    measurements = [qp.expval(qp.Z(0)), qp.probs([0, 1, 4])]
    expected = results(
        [gates[place == 0], qp.QubitUnitary(matrix, [0, 1])], measurements, "default.qubit"
    )
    np.testing.assert_allclose(results(gates, measurements), expected, atol=1e-10)


def haar(n, seed=3):
    return flo.HaarActiveFLO(wires=range(n), seed=seed)


def assert_like_dense(operations, measurements, n):
    expected = values_in(operations_on_vacuum(operations, n), measurements)
    np.testing.assert_allclose(results(operations, measurements), expected, atol=1e-11)


def test_damping_that_cannot_affect_what_is_measured():
    later = [qp.AmplitudeDamping(0.3, 3), qp.IsingXX(0.7, [3, 4]), qp.IsingXY(0.5, [0, 1])]
    assert_like_dense([haar(5), *later], [qp.expval(qp.Z(0) @ qp.Z(2)), qp.probs([1, 2])], 5)


LAST_LAYERS = {
    "BitFlip": lambda q: [qp.BitFlip(0.1, q)],
    "AmplitudeDamping": lambda q: [qp.AmplitudeDamping(0.2, q)],
    "ResetError": lambda q: [qp.ResetError(0.1, 0.2, q)],
    "ThermalRelaxationError": lambda q: [qp.ThermalRelaxationError(0.1, 1.2, 1.3, 0.4, q)],
    "tilted damping": lambda q: [qp.RY(0.4, q), qp.AmplitudeDamping(0.2, q), qp.RX(0.3, q)],
    "any": lambda q: [
        qp.QubitChannel([*np.linalg.qr(np.arange(8).reshape(4, 2) + 1j).Q.reshape(2, 2, 2)], q)
    ],
}


@pytest.mark.parametrize("name", LAST_LAYERS)
def test_a_last_layer_of_any_channel(name):
    layer = [gate for q in range(5) for gate in LAST_LAYERS[name](q)]
    measurements = [qp.expval(qp.Z(1) @ qp.Z(3)), qp.expval(qp.X(1) @ qp.Y(2)), qp.probs([3, 0, 2])]
    assert_like_dense([haar(5), *layer], measurements, 5)


def test_a_last_layer_of_bit_flips_on_60_wires():
    measurements = [qp.expval(qp.Z(20) @ qp.Z(31))]
    noisy = results([haar(60), *(qp.BitFlip(0.1, q) for q in range(60))], measurements)
    np.testing.assert_allclose(noisy, 0.8**2 * results([haar(60)], measurements), atol=1e-13)


def test_counts_and_an_x_together_after_a_ladder():
    n, shots = 6, 4000
    gates = [haar(n), *(qp.CNOT([q, q + 1]) for q in range(n - 1))]
    tape = qp.tape.QuantumScript(gates, [qp.counts(all_outcomes=True), qp.expval(qp.X(2))], shots)
    device = qp.device("flo.matchgate", wires=n, max_terms=1, seed=1)
    [(counts, x)] = qp.execute([tape], device)
    *chances, mean = results(gates, [qp.probs(range(n)), qp.expval(qp.X(2))], "default.qubit")
    assert fits(np.array([*counts.values()]) / shots, chances, shots)
    assert abs(x - mean) < 4 / shots**0.5
