"""``flo.metric_tensor`` against the derivatives of default.qubit's state."""

from copy import copy

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.circuits import CIRCUITS, ISING, POINTS, layers, matchgates, node, product_input
from tests.autodiff.dense import metric_of_state, slopes

X = POINTS["generic"]


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("gates", CIRCUITS)
def test_the_full_metric(gates, point):
    ours = flo.metric_tensor(node(gates), approx=None)(pnp.array(POINTS[point]))
    np.testing.assert_allclose(ours, metric_of_state(gates, POINTS[point], 4), atol=1e-7)


@pytest.mark.parametrize("approx", ["block-diag", "diag"])
@pytest.mark.parametrize("gates", CIRCUITS)
def test_planned_layers_equal_measured_ones(gates, approx):
    """A copy of the transformed QNode is a plain one, which runs the transform's tapes."""
    planned = flo.metric_tensor(node(gates), approx=approx)
    with planned.device.tracker as tracker:
        found = planned(pnp.array(X))
        assert not tracker.totals
        np.testing.assert_allclose(found, copy(planned)(pnp.array(X)), atol=1e-11, strict=True)
        assert tracker.totals


@pytest.mark.parametrize(
    ("gate", "bits", "expected"),
    [
        (lambda t: qp.FermionicSingleExcitation(t, [0, 1]), [1, 0], 0.25),
        (lambda t: qp.FermionicSingleExcitation(t, [0, 1]), [0, 0], 0),
        (lambda t: qp.FermionicSWAP(t, [0, 1]), [1, 0], 0.25),
        (lambda t: qp.SingleExcitation(t, [0, 1]), [1, 0], 0.25),
        (lambda t: qp.FermionicDoubleExcitation(t, [0, 1], [2, 3]), [1, 1, 0, 0], 0.25),
    ],
)
@pytest.mark.parametrize("approx", ["block-diag", "diag"])
def test_one_gate_on_a_basis_state(gate, bits, expected, approx):
    circuit = node(lambda t: (qp.BasisState(np.array(bits), range(len(bits))), gate(t)))
    metric = flo.metric_tensor(circuit, approx=approx)(pnp.array(0.3))
    assert metric.shape == ()
    assert metric == pytest.approx(expected, abs=1e-12)


ONE_GATE = {
    "single": lambda t: qp.FermionicSingleExcitation(t, [0, 1, 2]),
    "double": lambda t: qp.FermionicDoubleExcitation(t, [0, 1, 2], [3, 4]),
    "controlled": lambda t: qp.ctrl(qp.adjoint(qp.FermionicSingleExcitation(t, [0, 1])), 2, [0]),
    "power": lambda t: qp.pow(qp.FermionicSWAP(t, [0, 1]), -3),
    "DoubleExcitationPlus": lambda t: qp.DoubleExcitationPlus(t, range(4)),
    "U3": lambda t: qp.U3(0.4, 0.2, t, 1),
    "U2": lambda t: qp.U2(0.2, t, 1),
    "CRot": lambda t: qp.CRot(0.4, t, 0.2, [1, 2]),
    "CommutingEvolution": lambda t: qp.CommutingEvolution(qp.Z(0) @ qp.Z(1) + 0.5 * qp.Z(1), t),
    "controlled phase": lambda t: qp.ctrl(qp.GlobalPhase(t), [0, 1]),
}


@pytest.mark.parametrize("name", ONE_GATE)
def test_no_term_within_a_gate_is_lost(name):
    """The second gate is in the same layer, so its entry shows the sign of the generator."""

    def gates(x):
        qp.StronglyEntanglingLayers(np.random.default_rng(1).normal(size=(2, 6, 3)), range(6))
        ONE_GATE[name](x[0])
        qp.RX(x[1], 5)

    ours = flo.metric_tensor(node(gates, device="default.qubit", wires=6))(pnp.array(X[:2]))
    np.testing.assert_allclose(ours, metric_of_state(gates, X[:2], 6), atol=1e-9)


def test_a_gate_of_several_words_with_shots():
    def gates(x):
        qp.X(0), qp.SingleExcitation(0.8, [0, 1]), qp.FermionicSWAP(x[0], [0, 1])

    sampled = flo.metric_tensor(node(gates, shots=20_000))(pnp.array(X[:1]))
    np.testing.assert_allclose(sampled, metric_of_state(gates, X[:1], 4), atol=0.01)


@pytest.mark.parametrize("n", [3, 8])
def test_the_rank_for_haar_angles_is_that_of_the_gaussian_states(n):
    circuit = node(lambda x: flo.HaarActiveFLO(x, range(n)), wires=n)
    metric = flo.metric_tensor(circuit, approx=None)(pnp.array(flo.sample_active(n, seed=1)))
    assert metric.shape == (n * (2 * n - 1),) * 2
    assert np.linalg.matrix_rank(metric, 1e-12) == n * (n - 1)


def test_the_time_of_a_wide_evolution_has_the_variance_of_its_energy():
    hamiltonian = qp.spin.transverse_ising("chain", [30], coupling=1, h=0.7)
    circuit = node(lambda x: [qp.evolve(hamiltonian, t) for t in x], wires=30)
    metric = flo.metric_tensor(circuit, approx=None)(pnp.array(X))
    np.testing.assert_allclose(metric, np.full((3, 3), 30 * 0.7**2), atol=1e-9)


def with_matrices(x):
    generator = qp.math.stack([qp.math.stack([0 * x[0], x[0]]), qp.math.stack([-x[0], 0 * x[0]])])
    turn = qp.math.cos(x[0]) * np.eye(2) + qp.math.sinc(x[0] / np.pi) * generator
    qp.X(0)
    qp.BasisRotation([0, 1], turn)
    qp.evolve(qp.sum(qp.Z(1) * x[1], qp.X(1) @ qp.X(2) * x[2]), 0.7)


def test_trained_matrices_and_coefficients():
    ours = flo.metric_tensor(node(with_matrices), approx=None)(pnp.array(X))
    np.testing.assert_allclose(ours, metric_of_state(with_matrices, X, 4), atol=1e-8)


def by_jax(metric):
    return np.asarray(metric(jax.numpy.asarray(X)))


@pytest.mark.parametrize("approx", [None, "block-diag"])
@pytest.mark.parametrize(
    "call",
    [
        by_jax,
        lambda metric: by_jax(jax.jit(metric)),
        lambda metric: metric(torch.tensor(X, requires_grad=True)).detach(),
    ],
    ids=["jax", "jit", "torch"],
)
def test_frameworks(call, approx, x64):
    def gates(x):
        qp.IsingXX(x[0] * x[1], [0, 1])
        flo.HaarActiveFLO(x[np.array([0, 1, 2, 2, 1, 0])] ** 2, [1, 2])

    metric = flo.metric_tensor(node(gates), approx=approx)
    np.testing.assert_allclose(call(metric), metric(pnp.array(X)), atol=1e-12)


def test_several_arguments_and_their_shapes():
    circuit = node(lambda a, data, b: matchgates([a[0, 0], a[1, 0], b * data]))
    a, data, b = pnp.array(X[:2, None]), pnp.array(1.0, requires_grad=False), pnp.array(X[2])
    first, second = flo.metric_tensor(circuit, approx=None)(a, data, b)
    expected = metric_of_state(matchgates, X, 4)
    assert (first.shape, second.shape) == ((2, 1, 2, 1), ())
    np.testing.assert_allclose(first[:, 0, :, 0], expected[:2, :2], atol=1e-9)
    np.testing.assert_allclose(second, expected[2, 2], atol=1e-9)


def test_tapes_and_chosen_parameters():
    def gates(x):
        qp.IsingXX(x[0], [0, 1]), qp.RZ(x[1], 0), qp.IsingXY(x[2], [1, 2])

    expected = metric_of_state(gates, X, 4)
    tapes, finish = flo.metric_tensor(qp.tape.make_qscript(gates)(X), approx=None)
    np.testing.assert_allclose(finish(tapes), expected, atol=1e-9)
    expected[1] = expected[:, 1] = 0
    chosen = flo.metric_tensor(node(gates), argnum=[0, 2], approx=None)(pnp.array(X))
    np.testing.assert_allclose(chosen, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("gates", "approx"), [(product_input, None), (matchgates, "block-diag"), (matchgates, "diag")]
)
def test_the_metric_has_a_gradient(gates, approx):
    metric, weights = flo.metric_tensor(node(gates), approx=approx), np.arange(9).reshape(3, 3)

    def cost(x):
        return qp.math.sum(weights * metric(x))

    expected = slopes(lambda x: cost(pnp.array(x)), X)
    np.testing.assert_allclose(qp.grad(cost)(pnp.array(X)), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("extra", "name"),
    [
        (lambda x: qp.DoubleExcitation(x[0], range(4)), "DoubleExcitation"),
        (lambda x: qp.PhaseFlip(0.1, 1), "PhaseFlip"),
        (lambda x: qp.measure(1), "Measure"),
        (lambda x: qp.RY(x[0], 1), "RY"),
    ],
)
def test_other_circuits_are_refused_by_name_and_keep_their_layers(extra, name):
    circuit = node(lambda x: (matchgates(x), qp.evolve(ISING, 0.4), extra(x)))
    with pytest.raises(DeviceError, match=f"(?s)full metric.*{name}.*block-diag"):
        flo.metric_tensor(circuit, approx=None)(pnp.array(X))
    assert np.trace(flo.metric_tensor(circuit)(pnp.array(X))) > 0.5


def test_constants_stay_constant_after_a_transform():
    def gates(x):
        qp.IsingXX(x[0], [0, 1]), qp.PhaseFlip(0.0, 0), qp.RZ(x[1], 0)

    ours = flo.metric_tensor(qp.transforms.merge_rotations(node(gates)))(pnp.array(X[:2]))
    np.testing.assert_allclose(ours, np.diag([1, np.sin(X[0]) ** 2]) / 4, atol=1e-12)


def test_bad_options_are_refused():
    with pytest.raises(DeviceError, match="shots"):
        flo.metric_tensor(node(layers, shots=10), approx=None)(pnp.array(X))
    for approx in (None, "diag"):
        with pytest.raises(DeviceError, match="batch of parameters"):
            flo.metric_tensor(node(layers), approx=approx)(pnp.ones((3, 2)))
    with pytest.raises(ValueError, match="approx must be"):
        flo.metric_tensor(node(layers), approx="full")(pnp.array(X))
    with pytest.raises(DeviceError, match="memory limit"):
        flo.metric_tensor(node(layers), approx=None)(pnp.zeros(30_000))
