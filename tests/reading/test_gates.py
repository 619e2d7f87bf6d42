"""Every supported gate gives default.qubit's state; the others are refused by name."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from pennylane.exceptions import DeviceError, WireError
from scipy.sparse import csr_matrix

import pennylane_flo as flo
from tests.reading.examples import GATES, PI, orthogonal
from tests.reference import (
    agree,
    dense_majorana_matrix,
    ising,
    random_covariance,
    run,
    scramble,
    tilt,
)


def between_scrambles(gate):
    def circuit():
        tilt()
        scramble(seed=1)
        gate()
        scramble(seed=2)
        return qp.density_matrix(range(4))

    return circuit


@pytest.mark.parametrize("name", GATES)
def test_gate_and_its_adjoint(name):
    agree(between_scrambles(GATES[name]))
    agree(between_scrambles(lambda: qp.adjoint(GATES[name]())))


@pytest.mark.parametrize("exponent", [0, 2, -3, 21, 2.0])
@pytest.mark.parametrize("name", ["IsingXY[2, 1]", "PauliY", "QubitUnitary", "evolve", "RX(pi)"])
def test_powers(name, exponent):
    agree(between_scrambles(lambda: qp.pow(GATES[name](), exponent)))


@pytest.mark.parametrize("exponent", [3, -2, 1001])
def test_powers_of_a_wide_template_stay_whole(exponent):
    op = flo.GaussianUnitary(orthogonal(60, -1), range(1, 31))
    expected = np.linalg.matrix_power(flo.majorana_matrix(op, range(33)), exponent)
    np.testing.assert_allclose(flo.majorana_matrix(op**exponent, range(33)), expected, atol=1e-10)


@pytest.mark.parametrize("name", GATES)
def test_majorana_matrix_follows_the_definition(name):
    op = GATES[name]()
    unitary = qp.matrix(qp.tape.QuantumScript([qp.Identity(range(4)), op]), wire_order=range(4))
    np.testing.assert_allclose(
        flo.majorana_matrix(op, range(4)), dense_majorana_matrix(unitary), atol=1e-11
    )


def test_majorana_matrix_of_batches_functions_and_qnodes():
    def circuit(angles):
        qp.RZ(0.3, "b")
        flo.HaarPassiveFLO(angles, wires=["a", "b"])
        return qp.probs()

    angles = flo.sample_passive(2, 3, seed=0)
    node = qp.QNode(circuit, qp.device("default.qubit", wires=["a", "b"]))
    expected = dense_majorana_matrix(qp.matrix(node)(angles))
    np.testing.assert_allclose(flo.majorana_matrix(node)(angles), expected, atol=1e-12)
    ours = flo.majorana_matrix(circuit, ["a", "b"])(angles[:1])
    np.testing.assert_allclose(ours, expected[:1], atol=1e-12, strict=True)


@pytest.mark.parametrize("op", [qp.Hadamard(0), qp.CNOT([0, 1]), qp.BitFlip(0.1, 0)], ids=str)
def test_majorana_matrix_refuses_what_has_none(op):
    with pytest.raises(DeviceError, match=op.name):
        flo.majorana_matrix(op)


def test_a_thousand_wires_stay_orthogonal_without_building_gates(monkeypatch):
    monkeypatch.setattr(flo.HaarActiveFLO, "compute_decomposition", None)
    op = flo.HaarActiveFLO(wires=range(1000), seed=1)
    O = flo.majorana_matrix(op)
    assert np.abs(O @ O.T - np.eye(2000)).max() < 1e-10

    def echo():
        qp.apply(op)
        qp.adjoint(op)
        return qp.expval(qp.Z(500) + qp.Z(999))

    assert run(echo, wires=1000) == pytest.approx(2, abs=1e-10)


@pytest.mark.many_cases
@pytest.mark.parametrize("template", [flo.HaarActiveFLO, flo.HaarPassiveFLO])
@pytest.mark.parametrize("layout", ["brickwall", "triangle"])
def test_the_cache_friendly_order_equals_the_decomposition(template, layout):
    op = template(wires=range(70), layout=layout, seed=4)
    expected = np.eye(140)
    for gate in op.decomposition():
        rows = slice(2 * gate.wires[0], 2 * gate.wires[-1] + 2)
        expected[rows] = dense_majorana_matrix(gate.matrix()) @ expected[rows]
    np.testing.assert_allclose(flo.majorana_matrix(op), expected, atol=1e-12)


def test_evolution_of_a_long_chain_is_one_exponential():
    n, t = 60, 1.3
    hopping = np.eye(n, k=1) + np.eye(n, k=-1)
    xy = qp.sum(*(0.5 * p(q) @ p(q + 1) for q in range(n - 1) for p in (qp.X, qp.Y)))

    def circuit():
        qp.X(30)
        qp.evolve(xy, t)
        return [qp.expval(qp.Z(q)) for q in range(n)]

    expected = 1 - 2 * np.abs(scipy.linalg.expm(-1j * t * hopping)[30]) ** 2
    np.testing.assert_allclose(run(circuit, wires=n), expected, atol=1e-12)


@pytest.mark.parametrize("wires", [None, ["c", 0, "a", (1, 2)]])
def test_any_labels(wires):
    def circuit():
        scramble(["c", 0, "a", (1, 2)])
        qp.SingleExcitation(0.4, ["a", 0])
        return qp.probs(), qp.expval(qp.X("c") @ qp.Y("a")), qp.probs(["a", "c"])

    agree(circuit, wires=wires)


@pytest.mark.parametrize("labels", [[2, 1, 0], [7, 5, 3], ["a", "b", "c"]])
def test_without_device_wires_all_wires_come_in_default_qubits_order(labels):
    def circuit():
        flo.HaarPassiveFLO(wires=labels, seed=1)
        qp.IsingXX(0.4, labels[1:])
        return qp.probs()

    agree(circuit, wires=None)


def test_broadcasting_through_every_kind_of_step():
    t = np.array([0.2, 0.9, 1.7])

    def circuit():
        qp.RX(t, 0)
        qp.Hadamard(2)
        flo.HaarActiveFLO(flo.sample_active(4, 3, seed=1), range(4))
        qp.IsingXY(t, [1, 2])
        qp.RZ(0.4, 1)
        flo.CliffordFLO(flo.sample_clifford(3, 3, seed=1), [3, 2, 1])
        flo.GaussianUnitary([orthogonal(4, d, 3) for d in (1, -1, 1)], [1, 0])
        qp.evolve(ising(3), t)
        qp.IsingZZ(np.array([0, PI, PI]), [0, 3])
        qp.RY(t, 1)
        return qp.density_matrix(range(4)), qp.probs([1, 0]), qp.var(ising(4)), qp.vn_entropy([0])

    agree(circuit)


@pytest.mark.parametrize("t", [np.array([0.3]), np.array([1, 2]), np.float32(0.5), 2])
def test_short_batches_and_other_number_types(t):
    def circuit():
        qp.GlobalPhase(t)
        qp.IsingXX(t, [0, 1])
        return qp.expval(qp.Z(0)), qp.probs([1, 2])

    agree(circuit, atol=1e-7 if isinstance(t, np.float32) else 1e-12)


def test_a_large_batch_runs_in_chunks():
    angles = flo.sample_active(20, 1500, seed=1)

    def circuit(angles):
        flo.HaarActiveFLO(angles, range(20))
        return qp.expval(ising(20))

    results = run(circuit, angles, wires=20)
    for k in (0, 654, 655, 1499):
        assert results[k] == pytest.approx(run(circuit, angles[k], wires=20), abs=1e-12)


class TestInputs:
    def test_product_states_from_any_one_qubit_gates(self):
        def circuit():
            qp.BasisState([1, 0, 1], [0, 1, 3])
            qp.AngleEmbedding([0.3, 0.9], [0, 2], rotation="Y")
            qp.IsingXX(0.3, [0, 1])
            qp.adjoint(qp.SX(3))
            qp.T(3)
            qp.prod(qp.Hadamard(3), qp.RX(0.2, 2))
            scramble()
            return qp.density_matrix(range(4))

        agree(circuit)

    def test_a_one_wire_state_prep(self):
        def circuit():
            qp.StatePrep(np.array([0.6, 0.8j]), 2)
            scramble()
            return qp.density_matrix(range(4))

        agree(circuit)

    @pytest.mark.parametrize("mixed", [False, True])
    @pytest.mark.parametrize("wires", [[1, 2], [3, 2, 1]])
    def test_gaussian_states(self, wires, mixed):
        def circuit():
            qp.RX(0.8, 0)
            flo.GaussianState(random_covariance(len(wires), 1, mixed), wires)
            scramble()
            return qp.density_matrix(range(4)), qp.vn_entropy([0, 1]), qp.purity([2, 3]), qp.probs()

        agree(circuit, peer="default.mixed")

    @pytest.mark.parametrize("seed", range(4))
    def test_a_pure_gaussian_state_left_of_a_tilted_wire(self, seed):
        def circuit():
            flo.GaussianState(random_covariance(2, seed, mixed=False), [1, 2])
            tilt([0, 3])
            scramble()
            return qp.density_matrix(range(4))

        agree(circuit)

    def test_a_block_of_another_circuits_covariance(self):
        def whole(measurement):
            scramble()
            return measurement([1, 2])

        def block():
            flo.GaussianState(run(whole, flo.covariance), [0, 1])
            return qp.density_matrix([0, 1])

        expected = run(whole, qp.density_matrix, device="default.qubit")
        np.testing.assert_allclose(run(block), expected, atol=1e-12)

    @pytest.mark.parametrize("earlier", [qp.X, qp.Hadamard])
    def test_a_gaussian_state_must_come_first(self, earlier):
        def circuit():
            earlier(1)
            flo.GaussianState(random_covariance(2, 0), [0, 1])
            return qp.probs()

        with pytest.raises(DeviceError, match="GaussianState.*first operation"):
            run(circuit)


@pytest.mark.parametrize(
    "gate",
    [
        lambda: qp.IsingZZ(1e-9, [1, 2]),
        lambda: qp.IsingXX(0.3, [0, 2]),
        lambda: flo.HaarActiveFLO(wires=[0, 2, 1], seed=1),
        lambda: qp.ctrl(flo.HaarActiveFLO(wires=[0, 1], seed=1), 2),
        lambda: qp.Hadamard(1),
        lambda: qp.StronglyEntanglingLayers(np.ones((1, 2, 3)), range(2)),
        lambda: qp.evolve(ising(3) + qp.Z(0) @ qp.Z(1), 0.3),
    ],
)
def test_gates_that_are_not_gaussian_there(gate):
    agree(between_scrambles(gate))


@pytest.mark.parametrize(
    "gate, message",
    [
        (lambda: qp.exp(qp.Z(0), 0.3), "Exp.*not unitary"),
        (lambda: qp.AmplitudeDamping(0.1, 2), r"AmplitudeDamping.*default\.mixed"),
    ],
)
def test_refusals_name_the_gate_and_the_way_out(gate, message):
    with pytest.raises(DeviceError, match=message):
        run(between_scrambles(gate))


@pytest.mark.parametrize("gate", [qp.RZ, qp.RX, lambda t, w: qp.CRZ(t, [w, 1])])
@pytest.mark.parametrize("angle", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore:invalid value")
def test_non_finite_angles_are_refused(gate, angle):
    with pytest.raises((ValueError), match=r"on wires \[0.*finite"):
        run(lambda: (gate(angle, 0), qp.probs())[1])


def test_a_complex_angle_is_refused():
    with pytest.raises(ValueError, match="must be real"):
        run(lambda: (qp.RZ(1j, 0), qp.probs())[1])


def test_bad_wires_are_refused():
    with pytest.raises(WireError, match="wire 7"):
        run(lambda: (qp.X(7), qp.probs())[1])
    for wires in (0, 2.5, 10**9):
        with pytest.raises(ValueError, match="wires must be"):
            qp.device("flo.matchgate", wires=wires)


@pytest.mark.parametrize(
    ("gate", "message"),
    [
        (lambda: qp.evolve(qp.X(0) @ qp.X(1) + qp.Z(0), 1e12), "rounding spoils"),
        (lambda: qp.StatePrep(csr_matrix([[0.6, 0.8]]), 0), "toarray"),
        (lambda: qp.QubitUnitary(csr_matrix(np.eye(4)), [0, 1]), "toarray"),
    ],
)
def test_huge_times_and_sparse_parameters_are_refused(gate, message):
    with pytest.raises(DeviceError, match=message):
        run(lambda: (gate(), qp.expval(qp.Z(0)))[1])


def test_a_subclass_of_rot_is_read_by_its_own_matrix():
    class Flip(qp.Rot):
        @staticmethod
        def compute_matrix(*angles):
            return qp.X.compute_matrix()

    assert run(lambda: (Flip(0.0, 0.0, 0.0, 0), qp.expval(qp.Z(0)))[1]) == pytest.approx(-1)
