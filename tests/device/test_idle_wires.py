"""Wires that no gate touches change no result, and take no memory."""

import tracemalloc

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo._passes import _idle_wires
from tests import reference

N, BUSY = 7, [1, 3, 4]
WIDEST = 8192


@pytest.fixture
def dropping_all(monkeypatch):
    """Even one idle wire is left out, so that a dense simulator can check the results."""
    monkeypatch.setattr(_idle_wires, "FEW_IDLE_WIRES", 1)


def haar(angle=0.7):
    flo.HaarActiveFLO(wires=BUSY, seed=1)
    qp.IsingXY(angle, BUSY[:2])


def tilted():
    reference.tilt(BUSY)
    haar()
    reference.tilt(BUSY, seed=2)


def doped():
    haar()
    qp.CRX(0.9, [4, 1])
    haar()


def measured():
    haar()
    qp.cond(qp.measure(3), qp.IsingXX)(0.4, [3, 4])


def along_x():
    for bond in ([4, 1], [1, 3]):
        qp.RX(0.6, bond[0])
        qp.IsingZZ(0.8, bond)
        qp.RX(0.3, bond[0])


CIRCUITS = [haar, tilted, doped, measured, along_x, lambda: None]
STRING = qp.X(1) @ qp.Z(2) @ qp.Z(3) @ qp.Y(4)
SUM = qp.dot([1, 2, 3, 4, 5], [STRING, qp.Z(0), qp.Z(6), qp.Z(2) @ qp.Z(3), qp.X(5) @ qp.Z(4)])
MEASUREMENTS = [
    lambda: (qp.expval(SUM), qp.expval(qp.X(0)), qp.expval(qp.Z(0))),
    lambda: (qp.var(SUM), qp.var(qp.Z(0) + qp.Z(2))),
    lambda: qp.probs([5, 3, 0]),
    lambda: qp.density_matrix([4, 2]),
    lambda: (qp.vn_entropy([0, 2, 3]), qp.purity([6, 5]), qp.mutual_info([0, 1], [6, 5, 4])),
    lambda: qp.expval(qp.Projector([0, 1, 0, 1], [0, 1, 2, 3]) + qp.Projector([0, 1], [6, 5])),
    lambda: qp.expval(qp.Hadamard(5) @ qp.Z(3)),
    lambda: flo.probs_of(["0101000", "0000000", "0100001", "0011110"], wires=range(N)),
]


@pytest.mark.usefixtures("dropping_all")
@pytest.mark.parametrize("circuit", CIRCUITS)
def test_exact_results_are_those_of_a_state_vector(circuit):
    for measure in MEASUREMENTS:
        ours = reference.run(then, circuit, measure, wires=N)
        theirs = reference.run(then, circuit, measure, wires=N + 1, device="default.qubit")
        assert np.allclose(reference.flat(ours), reference.flat(theirs), rtol=0, atol=1e-11)


def then(circuit, measure):
    circuit()
    return measure()


@pytest.mark.usefixtures("dropping_all")
@pytest.mark.parametrize("axis", ["Z", "X", "ZZXZZYZ"])
def test_the_strings_of_a_covariance_pass_through_idle_wires(axis):
    rows = [8, 9, 0, 1, 2, 3, 12, 13]
    whole = reference.run(
        then, haar, lambda: flo.covariance(axis=axis), wires=N, device="default.qubit"
    )
    ours = reference.run(then, haar, lambda: flo.covariance([4, 0, 1, 6], axis=axis), wires=N)
    assert np.allclose(ours, whole[np.ix_(rows, rows)], rtol=0, atol=1e-11)


@pytest.mark.usefixtures("dropping_all")
def test_gradients_by_gates_and_coefficients():
    def energy(x):
        haar(x[0])
        return qp.expval(qp.Hamiltonian(x[1:], SUM.terms()[1]))

    x = qp.numpy.linspace(0.3, 1, 6)
    ours, theirs = (
        qp.grad(qp.QNode(energy, qp.device(name, wires=N)))(x)
        for name in ("flo.matchgate", "default.qubit")
    )
    assert np.allclose(ours, theirs, rtol=0, atol=1e-11)


@pytest.mark.usefixtures("dropping_all")
@pytest.mark.parametrize("circuit", CIRCUITS)
def test_shots_have_a_column_for_each_wire(circuit):
    wires, shots = [6, 4, 0, 2, 1, 5], 2000
    bits, counts, signs = reference.run(
        then,
        circuit,
        lambda: (qp.sample(wires=wires), qp.counts(wires=wires), qp.sample(qp.Z(2))),
        wires=N,
        shots=shots,
    )
    exact = reference.run(
        then, circuit, lambda: qp.probs(wires), wires=N + 1, device="default.qubit"
    )
    seen = np.bincount(bits @ 2 ** np.arange(6)[::-1], minlength=64)
    assert reference.fits(seen / shots, exact, shots)
    assert not reference.fits(seen[::-1] / shots, exact, shots)
    assert counts == {f"{k:06b}": count for k, count in enumerate(seen) if count}
    assert (signs == 1).all()


@pytest.mark.usefixtures("dropping_all")
def test_pauli_shadows():
    words = [qp.Z(2), qp.X(5), qp.Z(1), qp.Z(6) @ qp.Z(4)]
    ours, theirs = (
        reference.run(
            then, haar, lambda: qp.classical_shadow(range(N), seed=1), wires=N, shots=n, device=name
        )
        for name, n in (("flo.matchgate", 4000), ("default.qubit", 20))
    )
    assert (ours[1, :20] == theirs[1]).all()
    exact = reference.run(then, haar, lambda: [*map(qp.expval, words)], wires=N)
    assert np.allclose(qp.ClassicalShadow(*ours).expval(words), exact, rtol=0, atol=0.15)
    total = qp.Z(4) + qp.Z(2)
    means = reference.run(then, haar, lambda: qp.shadow_expval(total), wires=N, shots=4000)
    assert abs(means - reference.run(then, haar, lambda: qp.expval(total), wires=N)) < 0.15


@pytest.mark.usefixtures("dropping_all")
def test_snapshots_of_trajectories():
    @qp.qnode(qp.device("flo.matchgate", wires=N, seed=1))
    def pair():
        qp.IsingXX(np.pi / 2, [2, 5])
        qp.Snapshot("before", qp.vn_entropy([1, 2, 3]))
        return qp.sample(qp.measure(2)), qp.expval(qp.Z(5) @ qp.Z(6))

    seen = qp.snapshots(flo.trajectories(pair, 20))()
    outcomes, z = seen["execution_results"]
    assert np.allclose(seen["before"], np.log(2))
    assert 0 < outcomes.sum() < 20 and np.allclose(z, 1 - 2 * outcomes)


def mebibytes(function):
    """What the function takes at its peak, once a first call has loaded the kernels."""
    function(200)
    tracemalloc.start()
    try:
        function(WIDEST)
        return tracemalloc.get_traced_memory()[1] / 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("measure", "shots"),
    [
        (lambda n: (qp.sample(), qp.counts()), 1),
        (lambda n: qp.classical_shadow(range(n)), 1),
        (lambda n: qp.expval(qp.measure(0)), None),
        (lambda n: (flo.probs_of(["0" * n]), qp.vn_entropy(range(n // 2))), None),
        (lambda n: qp.expval(qp.prod(*map(qp.Z, range(0, n, 64)))), None),
    ],
)
def test_one_gate_on_the_widest_device_takes_little_memory(measure, shots):
    def run(n):
        qp.IsingXX(0.3, [0, n - 1])
        return measure(n)

    assert mebibytes(lambda n: reference.run(run, n, wires=n, shots=shots)) < 16


@pytest.mark.parametrize(
    "terms",
    [
        lambda n: qp.X(0) @ qp.X(1) + qp.Z(0),
        lambda n: qp.FermiC(0) * qp.FermiA(n - 1) + qp.FermiC(n - 1) * qp.FermiA(0),
    ],
)
def test_two_terms_on_the_most_wires_take_little_memory(terms):
    assert mebibytes(lambda n: flo.diagonalize(terms(n), n).ground_energy()) < 16


@pytest.mark.parametrize("pairing", [0, 0.6])
def test_the_states_of_a_model_whose_terms_pass_over_idle_modes(pairing):
    c, a = qp.FermiC, qp.FermiA
    half = 0.8j * c(0) * a(3) + pairing * c(0) * c(3) + 0.4 * c(1) * a(3) - 0.1 * c(0) * a(0)
    terms = half + half.adjoint()
    model, matrix = flo.diagonalize(terms, 5), terms.to_mat(n_orbitals=5)

    def check(prepare, energy):
        state = reference.run(then, prepare, qp.state, wires=5, device="default.qubit")
        assert np.allclose(matrix @ state, energy * state, rtol=0, atol=1e-11)

    lowest, O = flo.ground_state(terms, 5)
    assert np.isclose(lowest, np.linalg.eigvalsh(matrix)[0])
    check(lambda: flo.GaussianUnitary(O, range(5)), lowest)
    for k, energy in enumerate(model.mode_energies):
        check(lambda k=k: model.eigenstate([k]), lowest + energy)
    for count in range(0 if pairing else 6):
        sector = np.bitwise_count(np.arange(32)) == count
        energy = np.linalg.eigvalsh(matrix[sector][:, sector])[0]
        check(lambda count=count: model.ground_state(particles=count), energy)
