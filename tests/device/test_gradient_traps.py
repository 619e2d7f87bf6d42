"""Gradients that PennyLane's own routes get wrong: here they are right, or refused."""

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, check, node
from tests.reference import ising, random_covariance, run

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
def test_the_coefficients_of_an_evolution_need_the_default_method(wrapper, framework, options):
    with pytest.raises(DeviceError, match="ApproxTimeEvolution"):
        JACOBIANS[framework](node(lambda x: evolved(wrapper, x[:2], 0.8), **options), X)


@pytest.mark.parametrize("wrapper", ["plain", "adjoint", "prod", "cond"])
def test_the_time_of_a_small_evolution_is_shifted(wrapper):
    def circuit(t):
        return evolved(wrapper, X[:2], t)

    ours = qp.grad(node(circuit, diff_method="parameter-shift"))(pnp.array(0.7))
    assert ours == pytest.approx(qp.grad(node(circuit))(pnp.array(0.7)), abs=1e-6)


def test_the_way_out_for_an_evolution_with_shots():
    def circuit(x):
        qp.ApproxTimeEvolution(qp.dot(x[:2], [qp.Z(0), qp.X(0) @ qp.X(1)]), x[2], 2)
        return qp.expval(qp.Z(1))

    noisy = qp.QNode(circuit, qp.device("flo.matchgate", wires=2, seed=1), shots=20_000)
    ours, exact = (qp.grad(f)(pnp.array(X)) for f in (noisy, node(circuit)))
    np.testing.assert_allclose(ours, exact, atol=0.03)


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_a_trained_evolution_runs_with_shots(wrapper):
    def circuit(t):
        return evolved(wrapper, X[:2], t)

    for time in (pnp.array(1.0), jax.numpy.array(1.0), torch.tensor(1.0)):
        assert float(run(circuit, time, shots=100)) == pytest.approx(run(circuit, 1.0, shots=100))


@pytest.mark.parametrize("method", [None, "best"])
def test_shots_under_jit(method):
    circuit = node(lambda t: (qp.RX(t, 0), qp.expval(qp.Z(0)))[1], shots=10, diff_method=method)
    assert jax.jit(circuit)(np.pi) == -1


def turn(x):
    c, s = qp.math.cos(x), qp.math.sin(x)
    return qp.math.stack([qp.math.stack([c, -s]), qp.math.stack([s, c])])


def measure_one():
    qp.X(2)
    return qp.measure(2)


TRAPS = {
    "postselection": lambda x: (qp.IsingXX(x, [0, 1]), qp.measure(1, postselect=0)),
    "PhaseDamping": lambda x: qp.PhaseDamping(x, 0),
    "BasisRotation": lambda x: qp.BasisRotation([0, 1], turn(x)),
    "QubitUnitary": lambda x: qp.QubitUnitary(turn(x), 0),
    "Exp": lambda x: qp.exp(qp.X(0) @ qp.X(1), 1j * x),
    "TrotterProduct": lambda x: qp.TrotterProduct(qp.X(0) @ qp.X(1) + qp.Z(1), x),
    "Multiply the time": lambda x: qp.pow(qp.evolve(qp.X(0) @ qp.X(1) + qp.Z(0), x), 2),
    "no rule": lambda x: qp.adjoint(qp.prod(qp.RZ(x, 0), qp.IsingXX(x, [0, 1]))),
    "too wide": lambda x: qp.evolve(ising(40), x),
    "IsingXX.*no shift rule": lambda x: qp.cond(measure_one(), qp.IsingXX)(x, [0, 1]),
    "whole array": lambda x: qp.cond(measure_one(), flo.HaarActiveFLO)(
        qp.math.stack(6 * [x]), [0, 1]
    ),
    "Hermitian": lambda x: qp.Hermitian(qp.math.diag(qp.math.stack([x, -x])), 0),
}


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("trap", TRAPS)
def test_with_shots_the_gradient_is_refused_but_not_the_value(trap, framework):
    def circuit(x):
        made = TRAPS[trap](x)
        return qp.expval(made if trap == "Hermitian" else qp.Z(0))

    sampled = qp.QNode(circuit, qp.device("flo.matchgate", wires=40, seed=1), shots=400)
    with pytest.raises(DeviceError, match=trap):
        JACOBIANS[framework](sampled, np.array(0.4))
    if framework == "jax":
        value = jax.jit(sampled)(0.4)
    else:
        value = sampled(pnp.array(0.4) if framework == "autograd" else torch.tensor(0.4).double())
    assert float(value) == pytest.approx(run(circuit, 0.4, wires=40), abs=0.2)


@pytest.mark.parametrize("method", ["parameter-shift", "direct-hadamard"])
def test_no_shift_rule_passes_a_postselection(method):
    circuit = node(lambda x: (TRAPS["postselection"](x), qp.expval(qp.Z(0)))[1], diff_method=method)
    with pytest.raises(DeviceError, match="IsingXX.* before a postselection"):
        qp.grad(circuit)(pnp.array(0.4))


def test_many_rare_postselections_do_not_underflow():
    def circuit(t):
        for _ in range(60):
            qp.IsingXX(1.8e-3, [0, 1])
            qp.measure(0, postselect=1, reset=True)
        qp.IsingXX(t, [2, 3])
        qp.measure(2)
        return qp.expval(qp.Z(3))

    assert run(circuit, 1.0) == pytest.approx(np.cos(1), abs=1e-12)
    assert qp.grad(node(circuit))(pnp.array(1.0)) == pytest.approx(-np.sin(1), abs=1e-12)


def test_the_covariance_has_a_gradient_on_default_mixed():
    def circuit(t):
        qp.IsingXX(t, [0, 1])
        return flo.covariance()

    slopes = [
        qp.jacobian(node(circuit, device, 2))(pnp.array(0.4))
        for device in ("flo.matchgate", "default.mixed")
    ]
    np.testing.assert_allclose(*slopes, atol=1e-12)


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
