"""Gradients that PennyLane's own routes get wrong: here they are right, or refused."""

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.device.reference import random_covariance, run
from tests.device.test_gradients import JACOBIANS, check, node, x64  # noqa: F401

X = np.array([0.3, 0.5, 0.7])
FRAMEWORKS = ["autograd", "jax", "torch"]
WRAPPERS = {
    "plain": lambda make: make(),
    "adjoint": lambda make: qp.adjoint(make()),
    "pow": lambda make: qp.pow(make(), 2),
    "prod": lambda make: qp.prod(make(), qp.X(1)),
    "cond": lambda make: qp.cond(qp.measure(2) == 0, make)(),
}


def evolved(wrapper, coefficients, time):
    WRAPPERS[wrapper](lambda: qp.evolve(qp.dot(coefficients, [qp.Z(0), qp.X(0) @ qp.X(1)]), time))
    return qp.expval(qp.Z(1))


@pytest.mark.parametrize("options", [{"shots": 10}, {"diff_method": "finite-diff"}])
@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_evolution_by_other_methods_is_refused(wrapper, framework, options):
    for f in (lambda x: evolved(wrapper, x[:2], 0.8), lambda x: evolved(wrapper, X[:2], x[2])):
        with pytest.raises(DeviceError, match="TrotterProduct"):
            JACOBIANS[framework](node(f, **options), X)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_trained_evolution_runs_with_shots(wrapper):
    def circuit(t):
        return evolved(wrapper, X[:2], t)

    assert run(circuit, pnp.array(1.0), shots=100) == run(circuit, 1.0, shots=100)


@pytest.mark.parametrize("method", [None, "best"])
def test_shots_under_jit(method):
    circuit = node(lambda t: (qp.RX(t, 0), qp.expval(qp.Z(0)))[1], shots=10, diff_method=method)
    assert jax.jit(circuit)(np.pi) == -1


def postselected(x):
    qp.IsingXX(x[0], [0, 1])
    qp.measure(1, postselect=1)
    return qp.expval(qp.Z(0))


def damped(x):
    qp.PhaseDamping(x[0], 0)
    return qp.expval(qp.Z(0))


def rotated(x):
    c, s = qp.math.cos(x[0]), qp.math.sin(x[0])
    qp.BasisRotation([0, 1], c * np.eye(2) + s * np.array([[0, -1], [1, 0]]))
    return qp.expval(qp.Z(0))


@pytest.mark.parametrize(
    ("circuit", "message"),
    [
        (postselected, "IsingXX.* before a postselection"),
        (damped, "PhaseDamping.* no shift rule"),
        (rotated, "BasisRotation.*HaarPassiveFLO"),
    ],
)
def test_refusals_with_shots(circuit, message):
    with pytest.raises(DeviceError, match=message):
        JACOBIANS["autograd"](node(circuit, shots=10), X)


def test_gates_after_a_postselection_are_shifted():
    def circuit(t):
        qp.IsingXX(0.4, [0, 1])
        qp.measure(1, postselect=1)
        qp.IsingXX(t, [0, 1])
        return qp.expval(qp.Z(0))

    slope = qp.grad(node(circuit, diff_method="parameter-shift"))(pnp.array(0.3))
    assert slope == pytest.approx(np.sin(0.3), abs=1e-12)


@pytest.mark.parametrize("wires", [[0], [0, 1], [0, 1, 2]])
def test_purity_as_a_pure_state_becomes_mixed(wires):
    covariance = random_covariance(3, 1, mixed=False)

    def circuit(s):
        flo.GaussianState(s * covariance, range(3))
        return qp.purity(wires)

    dense, h = node(circuit, "default.mixed", 3), 1e-4
    expected = (3 * dense(1.0) - 4 * dense(1 - h) + dense(1 - 2 * h)) / (2 * h)
    assert qp.grad(node(circuit, wires=3))(pnp.array(1.0)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("t", [0.0, np.pi / 2, 0.4])
def test_a_one_wire_state_has_a_derivative_at_the_poles(t, framework):
    def circuit(x):
        qp.StatePrep(qp.math.stack([qp.math.cos(x[0]) + 0j, qp.math.sin(x[0]) * np.exp(0.3j)]), 0)
        qp.IsingXX(0.4, [0, 1])
        return [qp.expval(P(0)) for P in (qp.X, qp.Y, qp.Z)]

    check(circuit, np.array([t]), framework)


def test_a_trainable_eigenbasis_is_refused():
    circuit = node(lambda c: qp.probs(op=qp.dot(c, [qp.X(0), qp.Z(0)])))
    with pytest.raises(DeviceError, match="eigenvectors depend"):
        qp.jacobian(circuit)(pnp.array([0.4, 0.5]))


def test_an_operation_written_in_one_framework_names_the_way_out():
    class Coupling(qp.operation.Operation):
        @staticmethod
        def compute_decomposition(t, wires):
            return [qp.IsingXX(torch.sin(t), wires)]

    circuit = node(lambda t: (Coupling(t, [0, 1]), qp.expval(qp.Z(0)))[1])
    with pytest.raises(DeviceError, match="Coupling.*qp.transforms.decompose"):
        JACOBIANS["torch"](circuit, 0.3)
    slope = JACOBIANS["torch"](
        qp.transforms.decompose(circuit, gate_set={"IsingXX"}), np.array(0.3)
    )
    assert float(slope) == pytest.approx(-np.sin(np.sin(0.3)) * np.cos(0.3), abs=1e-12)
