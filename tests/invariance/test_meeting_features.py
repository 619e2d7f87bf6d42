"""Circuits in which two features meet, each with its right value."""

import re

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import run, scramble


def runs_of(circuit, wires, count):
    node = qp.QNode(circuit, qp.device("flo.matchgate", wires=wires, seed=1))
    return flo.trajectories(node, count)


def test_damping_steers_a_wire_beside_a_spare_cnot():
    def circuit():
        qp.IsingXX(np.pi / 2, [0, 1])
        qp.AmplitudeDamping(1, 1)
        qp.CNOT([2, 3])
        return qp.expval(qp.Z(0))

    assert set(runs_of(circuit, 4, 40)().round(9)) == {-1, 1}


def test_a_snapshot_sees_earlier_damping_on_another_wire():
    def circuit():
        qp.H(0), qp.H(1)
        qp.IsingZZ(1.0, [0, 1])
        qp.H(1), qp.AmplitudeDamping(1, 1), qp.H(1)
        qp.Snapshot("early", qp.expval(qp.X(0)))
        qp.IsingZZ(0.5, [0, 2]), qp.RX(0.3, 0), qp.IsingZZ(0.5, [0, 2])
        return qp.expval(qp.X(2))

    assert set(qp.snapshots(runs_of(circuit, 3, 40))()["early"].round(9)) == {-1, 1}


def test_a_gate_that_only_the_damping_sees_is_not_dropped():
    """After the controlled rotation, wire 1 tells less about wire 0."""

    def circuit():
        qp.IsingXX(np.pi / 2, [0, 1])
        qp.IsingXX(1.0, [2, 3])
        qp.CRX(1.0, [3, 1])
        qp.AmplitudeDamping(1, 1)
        return qp.expval(qp.Z(0))

    try:
        values = runs_of(circuit, 4, 40)()
    except DeviceError as error:
        assert "CRX" in str(error)
    else:
        np.testing.assert_allclose(np.abs(values), 1 - 2 * np.sin(0.5) ** 4)


def test_damping_on_other_wires_needs_no_frame():
    def circuit():
        qp.IsingXX(1.0, [0, 1])
        qp.RY(0.3, 2), qp.CRX(1.0, [2, 3]), qp.AmplitudeDamping(0.5, 3)
        return qp.expval(qp.Z(0))

    np.testing.assert_allclose(runs_of(circuit, 4, 5)(), np.cos(1.0))


@pytest.mark.parametrize("along_x", [False, True])
def test_the_entropy_of_a_monitored_chain(along_x):
    coupling, kick = (qp.IsingZZ, qp.RX) if along_x else (qp.IsingXX, qp.RZ)

    def circuit():
        turn = qp.H if along_x else qp.I
        for q in range(8):
            turn(q)
        for _ in range(4):
            for q in range(7):
                coupling(0.9, [q, q + 1])
            for q in range(8):
                kick(0.7, q), turn(q), qp.PhaseDamping(0.5, q), turn(q)
        return qp.vn_entropy(range(4))

    assert runs_of(circuit, 8, 2000)().mean() == pytest.approx(0.72, abs=0.03)


@pytest.mark.parametrize("last", [lambda: qp.Toffoli([0, 1, 2]), lambda: qp.CNOT([0, 2])])
def test_a_snapshot_does_not_see_later_classical_gates(last):
    def circuit():
        qp.IsingXX(np.pi / 2, [0, 1])
        qp.Snapshot("early", flo.probs_of(["1100"]))
        last()
        return flo.probs_of(["1110"])

    np.testing.assert_allclose([*qp.snapshots(runs_of(circuit, 4, 3))().values()], 0.5)


BAD_GATES = [
    lambda q: qp.RZ(0.3 + 0.2j, q),
    lambda q: qp.RX(np.array([0.3, 0.2j]), q),
    lambda q: qp.RX(np.array([0.3, np.nan]), q),
    lambda q: qp.RY(np.float32("inf"), q),
    lambda q: qp.Rot(0.1, 0.2j, 0.3, q),
    lambda q: qp.CRX(0.3 + 0.2j, [q, q + 1]),
    lambda q: qp.CRY(np.nan, [q, q + 1]),
    lambda q: qp.PauliRot(np.nan, "ZZZ", [q, q + 1, q + 2]),
    lambda q: qp.MultiRZ(0.2j, [q, q + 1, q + 2]),
    lambda q: qp.adjoint(qp.IsingXX(0.2j, [q, q + 1])),
    lambda q: qp.AngleEmbedding([0.2j], [q]),
    lambda q: qp.GlobalPhase(np.nan, q),
    lambda q: qp.QubitUnitary(np.full((2, 2), np.nan), q),
    lambda q: qp.evolve(qp.X(q) @ qp.X(q + 1) + qp.Z(q), np.nan),
]


@pytest.mark.parametrize("gate", BAD_GATES, ids=lambda gate: gate(0).name)
def test_a_bad_parameter_is_named_wherever_it_stands(gate):
    def circuit(wire, coupling, kick):
        for q in range(2):
            kick(0.4, q), coupling(0.5, [q, q + 1])
        gate(wire)
        kick(0.4, 0), coupling(0.5, [0, 1])
        return qp.expval(qp.Z(0))

    for wire in (0, 3):
        for spelling in [(qp.IsingZZ, qp.RX), (qp.IsingXX, qp.RZ)]:
            with pytest.raises(ValueError, match=f"{re.escape(gate(0).name)} on wires"):
                run(circuit, wire, *spelling, wires=6)


@pytest.mark.parametrize(
    "state",
    [
        lambda: flo.SlaterDeterminant([[0.6], [0.8], [0]], [1, 0, 2]),
        lambda: flo.SlaterDeterminant([[0.6, 0], [0.8j, 0], [0, 1]], [1, 0, 2]),
        lambda: flo.SlaterDeterminant([[0.6], [0.48], [0.64]], [1, 0, 2]),
        lambda: flo.GaussianState(np.kron(np.diag([1, -1, 1]), [[0, 1], [-1, 0]]), [1, 0, 2]),
    ],
)
def test_compress_takes_a_state_on_wires_in_another_order(state):
    def circuit():
        state()
        qp.IsingXY(0.7, [1, 0])
        return qp.density_matrix(range(3))

    node = qp.QNode(circuit, qp.device("default.qubit", wires=3))
    np.testing.assert_allclose(flo.compress(node, from_vacuum=True)(), node(), atol=1e-12)


def test_the_refusal_of_an_entropy_names_both_blocks_and_sets_the_fermions_value_apart():
    def circuit():
        scramble(range(40))
        return qp.vn_entropy([*range(10), *range(20, 30)])

    with pytest.raises(DeviceError, match=re.escape("2, ..., 9, 20, 21, 22, ..., 29]")) as caught:
        run(circuit, wires=40)
    assert "fermions' entropy, which may differ from the qubits'" in str(caught.value)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        qp.spin.kitaev([2, 2], coupling=[0.5, 0.6, 0.7]),
        qp.spin.transverse_ising("chain", [8]) + qp.Z(0),
        qp.parity_transform(qp.fermi.from_string("1+ 4-") + qp.fermi.from_string("4+ 1-"), 8)
        + qp.sum(*(qp.parity_transform(qp.FermiC(q) * qp.FermiA(q), 8) for q in range(8)))
        + qp.parity_transform(qp.fermi.from_string("1+ 2-") + qp.fermi.from_string("2+ 1-"), 8),
    ],
)
@pytest.mark.parametrize("solve", [flo.diagonalize, flo.ground_state])
def test_a_free_model_is_not_called_interacting(hamiltonian, solve):
    with pytest.raises(ValueError, match="its term") as caught:
        solve(hamiltonian, 8)
    assert "nteracting" not in str(caught.value)


def test_majorana_matrix_speaks_for_itself_and_its_advice_works():
    def circuit():
        qp.IsingZZ(0.3, [0, 1]), qp.RX(0.4, 0)

    def turned():
        qp.H(0), qp.H(1), circuit(), qp.H(0), qp.H(1)

    with pytest.raises(DeviceError, match="IsingZZ.*majorana_matrix.*Hadamard") as caught:
        flo.majorana_matrix(circuit)()
    assert "flo.matchgate" not in str(caught.value)
    expected = flo.majorana_matrix(lambda: (qp.IsingXX(0.3, [0, 1]), qp.RZ(0.4, 0)))()
    np.testing.assert_allclose(flo.majorana_matrix(turned)(), expected, atol=1e-12)


@pytest.mark.parametrize("word", ["Z", "XX", "YX", "XZY", "ZZ"])
def test_the_spelling_that_replaces_pauli_measure_runs(word):
    wires = list(range(1, len(word) + 1))
    observable = qp.pauli.PauliWord(dict(zip(wires, word, strict=True)))

    def prepare():
        scramble(range(5))
        for q in range(5) if word == "ZZ" else ():
            qp.H(q)

    with pytest.raises(DeviceError, match="qp.measure") as caught:
        run(lambda: (prepare(), qp.expval(qp.pauli_measure(word, wires)))[1], wires=5)
    assert ".qubit" not in str(caught.value)

    def advised():
        prepare()
        names = {"qp": qp, "np": np}
        exec(str(caught.value).partition("as: ")[2], names)
        return qp.expval(names["m"]), qp.expval(observable.operation())

    mean = run(lambda: (prepare(), qp.expval(observable.operation()))[1], wires=5)
    np.testing.assert_allclose(run(advised, wires=5), [(1 - mean) / 2, mean], atol=1e-12)
