import copy
import pickle

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane.ops.functions import assert_valid, bind_new_parameters
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.sampler.reference import covariance, random_orbitals, slater_vector
from tests.templates.examples import gradient

WIRES = ["b", 7, "a", 0, (1, 2)]


def run(operations, measurement, device="default.qubit", wires=WIRES):
    return qp.execute([QuantumScript(operations, [measurement])], qp.device(device, wires=wires))[0]


def state(orbitals, device="default.qubit"):
    wires = WIRES[: np.shape(orbitals)[-2]]
    return run([flo.SlaterDeterminant(orbitals, wires)], qp.state(), device, wires)


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("n", "k"), [(n, k) for n in (1, 2, 5) for k in range(n + 1)])
def test_amplitudes_are_determinants_with_their_phase(n, k, real):
    batch = np.array([random_orbitals(n, k, seed, real) for seed in range(3)])
    expected = [slater_vector(orbitals) for orbitals in batch]
    np.testing.assert_allclose([state(orbitals) for orbitals in batch], expected, atol=1e-13)
    np.testing.assert_allclose(state(batch), expected, atol=1e-13, strict=True)


@pytest.mark.parametrize("device", ["default.qubit", "lightning.qubit"])
def test_a_batch_of_different_structures(device, decomposition_system):
    basis_states = [np.eye(4)[:, rows] for rows in ([0, 1], [3, 2], [2, 0], [1, 3])]
    for batch in (basis_states, [*basis_states, random_orbitals(4, 2, 0)]):
        expected = [slater_vector(orbitals) for orbitals in batch]
        np.testing.assert_allclose(state(np.array(batch), device), expected, atol=1e-13)


def test_the_phase_is_that_of_a_shadows_overlap():
    orbitals = random_orbitals(3, 2, 0)
    vector = state(orbitals)

    def prepare():
        qp.StatePrep((np.eye(8)[0] + vector) / np.sqrt(2), range(3))

    shadow = flo.shadows.collect(prepare, qp.device("lightning.qubit"), 150, seed=1)
    value, stderr = shadow.overlap(orbitals)
    assert abs(value - 1) < 3 * stderr < 0.7


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("k", range(5))
def test_whole_on_the_matchgate_device(k, order, monkeypatch):
    batch = np.array([random_orbitals(4, k, seed) for seed in range(2)])
    op = flo.SlaterDeterminant(batch, WIRES[1:][::order])
    operations = [qp.RY(0.4, WIRES[0]), op, qp.IsingXX(0.3, WIRES[:2])]
    expected = run(operations, qp.density_matrix(WIRES))
    monkeypatch.delattr(flo.SlaterDeterminant, "compute_decomposition")
    actual = run(operations, qp.density_matrix(WIRES), "flo.matchgate")
    np.testing.assert_allclose(actual, expected, atol=1e-13, strict=True)


def test_many_wires():
    orbitals = random_orbitals(200, 70, 0)
    op = flo.SlaterDeterminant(orbitals, range(200))
    filling = (1 - np.diag(run([op], flo.covariance(), "flo.matchgate", 200), 1)[::2]) / 2
    np.testing.assert_allclose(filling, (abs(orbitals) ** 2).sum(axis=1), atol=1e-13)


@pytest.mark.parametrize("framework", ["autograd", "jax", "jit", "torch"])
@pytest.mark.parametrize(("is_complex", "order"), [(False, 1), (True, -1)])
def test_gradients_by_the_orbitals(framework, is_complex, order):
    def circuit(x):
        flo.SlaterDeterminant(x[0] + 1j * x[1] if is_complex else x[0], [0, 1, 2, 3][::order])
        qp.RY(0.7, 4)
        qp.IsingXX(0.3, [3, 4])
        return qp.expval(qp.X(0) @ qp.Y(1) + qp.Z(1) @ qp.Z(3) + qp.X(2) @ qp.X(3) @ qp.Z(4))

    orbitals = random_orbitals(4, 2, 1, not is_complex)
    point = np.array([orbitals.real, orbitals.imag])
    actual = gradient(framework, qp.QNode(circuit, qp.device("flo.matchgate", wires=5)), point)
    peer = qp.QNode(circuit, qp.device("default.qubit"))
    shifts = 1e-6 * np.eye(16).reshape(16, 2, 4, 2)
    expected = (
        peer((point + shifts).swapaxes(0, 1)) - peer((point - shifts).swapaxes(0, 1))
    ) / 2e-6
    assert abs(expected).max() > 0.1
    np.testing.assert_allclose(actual.ravel(), expected, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Output seems independent of input")
@pytest.mark.parametrize("k", [1, 3])
def test_a_trainable_batch_stays_pure(k):
    @qp.qnode(qp.device("flo.matchgate", wires=3))
    def purity(orbitals):
        flo.SlaterDeterminant(orbitals, range(3))
        return qp.purity([0, 2])

    batch = np.array([random_orbitals(3, k, seed, real=True) for seed in range(2)])
    actual = gradient("autograd", lambda x: purity(x).sum(), batch)
    expected = gradient("autograd", lambda x: _purity(x).sum(), batch)
    np.testing.assert_allclose(actual, expected, atol=1e-12)


def _purity(orbitals):
    """That of the middle wire, which a pure state shares with the other two."""
    transposed = qp.math.swapaxes(orbitals, 1, 2)
    filling = (orbitals @ qp.numpy.linalg.inv(transposed @ orbitals) @ transposed)[:, 1, 1]
    return filling**2 + (1 - filling) ** 2


def test_other_devices_refuse_the_gradient():
    @qp.qnode(qp.device("default.qubit"))
    def circuit(orbitals):
        flo.SlaterDeterminant(orbitals, [0, 1])
        return qp.expval(qp.Z(0))

    with pytest.raises(ValueError, match="SlaterDeterminant: .*differentiated.*flo.matchgate"):
        gradient("autograd", circuit, np.array([[0.6], [0.8]]))


@pytest.mark.parametrize("device", ["default.qubit", "flo.matchgate"])
def test_the_adjoint_gives_overlaps(device):
    first, second = (random_orbitals(5, 2, seed) for seed in (0, 1))
    bra = flo.SlaterDeterminant(second, WIRES)
    for inverse in (qp.adjoint(bra), qp.pow(bra, -1)):
        probs = run([flo.SlaterDeterminant(first, WIRES), inverse], qp.probs(WIRES), device)
        assert probs[0] == pytest.approx(abs(np.linalg.det(second.conj().T @ first)) ** 2)


def test_the_matchgate_device_refuses_it_after_a_gate():
    op = flo.SlaterDeterminant(random_orbitals(5, 2, 0), WIRES)
    with pytest.raises(qp.exceptions.DeviceError, match="SlaterDeterminant.*first operation"):
        run([qp.X(7), op], qp.probs(), "flo.matchgate")


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("particles", [0, 2, 4])
def test_a_power_is_that_of_its_gates(particles, real):
    power = qp.pow(flo.SlaterDeterminant(random_orbitals(5, particles, 0, real=real), WIRES), 2)
    ours, theirs = (run([power], qp.probs(), name) for name in ("flo.matchgate", "default.qubit"))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_gates():
    gates = flo.SlaterDeterminant(random_orbitals(7, 3, 0, real=True), range(7)).decomposition()
    names = [gate.name for gate in gates if gate.name not in ("Identity", "GlobalPhase")]
    assert names == ["PauliX"] * 3 + ["SingleExcitation"] * 12


@pytest.mark.parametrize("shape", [(3, 0), (3, 1), (3, 3), (2, 3, 2)])
def test_assert_valid(shape):
    orbitals = np.broadcast_to(random_orbitals(*shape[-2:], 0), shape)
    assert_valid(
        flo.SlaterDeterminant(orbitals, range(3)), skip_capture=True, skip_differentiation=True
    )


def test_copies_hash_and_printing():
    orbitals = random_orbitals(60, 30, 0)
    op = flo.SlaterDeterminant(orbitals, range(60))
    for other in (copy.deepcopy(op), pickle.loads(pickle.dumps(op))):
        assert (other, other.hash) == (op, op.hash)
    assert len({op, *(flo.SlaterDeterminant(orbitals[:, :k], range(60)) for k in (0, 30))}) == 2
    assert op != flo.SlaterDeterminant(orbitals[:, :2], range(60))
    orbitals[30] *= 1j
    assert str(op.data[0]) == str(orbitals)
    assert bind_new_parameters(op, [orbitals]).hash != op.hash
    assert op.label(decimals=2) == "SlaterDeterminant"
    assert repr(op) == "SlaterDeterminant(<orbitals of shape (60, 30)>, wires=[0, 1, 2, ..., 59])"
    assert op.data[0].shape == flo.SlaterDeterminant.shape(60, 30)


@pytest.mark.parametrize(
    "convert", [list, np.ndarray.tolist, np.complex64, torch.tensor, jax.numpy.array]
)
def test_ordinary_input(convert):
    orbitals = random_orbitals(3, 2, 0)
    vector = slater_vector(orbitals)
    np.testing.assert_allclose(state(convert(orbitals)), vector, atol=1e-6)
    op = flo.SlaterDeterminant(convert(orbitals), range(3))
    actual = run([op], flo.covariance(), "flo.matchgate", 3)
    np.testing.assert_allclose(actual, covariance(np.outer(vector, vector.conj())), atol=1e-6)


@pytest.mark.parametrize(
    ("orbitals", "message"),
    [
        ([[1, 1], [0, 1]], "orthonormal .*qr.* by 1"),
        ([[1j], [1]], "orthonormal"),
        ([[[1], [0]], [[0], [0]]], "orthonormal"),
        ([[np.nan], [0]], "finite"),
        ([1, 0], r"shape \(2, k\)"),
        ([[1, 0]], r"shape \(2, k\)"),
        (np.eye(2, 3), r"shape \(2, k\)"),
        (np.zeros((0, 2, 1)), r"shape \(2, k\)"),
        ([["a"], ["b"]], "numbers"),
    ],
)
def test_refusals(orbitals, message):
    with pytest.raises(ValueError, match=f"SlaterDeterminant: orbitals must .*{message}"):
        flo.SlaterDeterminant(orbitals, [0, 1])
