"""Gradients that PennyLane's transforms get wrong are those of the reverse pass, or refused."""

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS

X, Y, Z = qp.X, qp.Y, qp.Z
POINT = np.array([0.8, 0.5])
SHIFT = "parameter-shift"
SLOPES = {**JACOBIANS, "jit": lambda f, x: jax.jit(jax.jacobian(f))(x)}

pytestmark = pytest.mark.usefixtures("x64")


def node(circuit, method="best", **options):
    device = qp.device("flo.matchgate", wires=6, seed=1)
    return qp.QNode(circuit, device, diff_method=method, **options)


def assert_exact(circuit, method, framework="autograd", x=POINT, atol=1e-9, **options):
    expected = JACOBIANS["autograd"](node(circuit), x)
    assert np.abs(expected).max() > 0.05
    found = SLOPES[framework](node(circuit, method, **options), x)
    np.testing.assert_allclose(found, expected, rtol=0, atol=atol)


def around(gates, measure=lambda: qp.expval(Z(0) + 0.5 * X(0) @ Y(1))):
    def circuit(x):
        qp.RY(0.4, 0)
        qp.IsingXX(0.5, [0, 1])
        qp.IsingYY(0.9, [1, 2])
        gates(x)
        qp.IsingXY(0.7, [0, 1])
        return measure()

    return circuit


def chain(n, scale=1.0):
    words = [X(q) @ X(q + 1) for q in range(n - 1)] + [Z(q) for q in range(n)]
    return qp.dot(scale * np.random.default_rng(0).normal(size=len(words)), words)


@pytest.mark.parametrize(
    "method, gates",
    [
        ("spsa", lambda x: qp.evolve(chain(2), x[0])),
        (SHIFT, lambda x: qp.evolve(X(0) @ X(1), x[0])),
        (SHIFT, lambda x: qp.adjoint(qp.evolve(chain(2), x[0]))),
    ],
)
def test_an_evolution_under_jit(method, gates):
    assert_exact(around(gates), method, "jit", POINT[:1], atol=1e-7)


@pytest.mark.parametrize("n, scale", [(6, 1.0), (3, 1e-9), (3, 1e5)])
def test_the_shift_rule_of_an_evolution_with_many_frequencies(n, scale):
    assert_exact(around(lambda x: qp.evolve(chain(n, scale), x[0] / scale)), SHIFT)


@pytest.mark.parametrize("framework", ["torch", "jit"])
def test_controlled_evolutions_and_words(framework):
    def circuit(x):
        qp.RY(1.0, 2)
        qp.ctrl(qp.evolve(chain(2), x[0]), 2)
        qp.ctrl(qp.PauliRot(x[1], "XX", [0, 1]), 2)
        return qp.expval(Z(0) + X(2))

    dense = qp.QNode(circuit, qp.device("default.qubit"))
    expected = [(dense(POINT + h) - dense(POINT - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(SLOPES[framework](node(circuit, SHIFT), POINT), expected, atol=1e-8)


@pytest.mark.parametrize("make", [qp.evolve, lambda base, time: qp.exp(base, -1j * time)])
def test_small_terms_stay_in_the_users_hamiltonian(make):
    hamiltonian = 1e-9 * Z(0) + 1e-7 * Z(1)

    def circuit():
        qp.Hadamard(0)
        make(hamiltonian, 1e9)
        return qp.expval(X(0))

    assert node(circuit, SHIFT)() == pytest.approx(np.cos(2), abs=1e-12)
    assert len(hamiltonian.pauli_rep) == 2


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qp.var(Z(0) + Z(2)),
        lambda: qp.var(Z(1) @ (Z(0) + Z(2))),
        lambda: qp.var(2 * qp.Projector([0], [0])),
        lambda: qp.var(3 * qp.measure(0)),
    ],
)
def test_the_variance_of_any_observable(measure):
    def gates(x):
        qp.IsingXX(x[0], [0, 1])
        qp.IsingXY(x[1], [1, 2])

    assert_exact(around(gates, measure), SHIFT)


def test_variances_among_other_results_with_a_shot_vector():
    def measure():
        return qp.var(Z(0) + Z(2)), qp.expval(Z(1)), qp.var(Z(0))

    circuit = around(lambda t: qp.IsingXX(t, [0, 1]), measure)
    expected = jax.jacobian(node(circuit))(0.8)
    found = jax.jacobian(node(circuit, shots=(10_000, 20_000)))(0.8)
    np.testing.assert_allclose(found, [expected, expected], atol=0.05)


@pytest.mark.parametrize("framework", ["autograd", "torch"])
@pytest.mark.parametrize("method", [SHIFT, "finite-diff"])
def test_the_weight_of_an_observable_may_be_one(method, framework):
    def circuit(x):
        qp.RX(0.4, 0)
        return qp.expval(qp.s_prod(x[0], Z(0)) + qp.s_prod(x[1], qp.Identity()))

    assert_exact(circuit, method, framework, np.array([1.0, 0.0]))


@pytest.mark.parametrize("framework", ["autograd", "torch", "jit"])
def test_the_weights_of_observables_that_are_no_pauli_words(framework):
    def circuit(x):
        qp.RX(0.4, 0)
        inner = qp.s_prod(x[1], qp.Hadamard(0)) + qp.Projector([0], [0])
        return qp.expval(qp.s_prod(x[0], inner) @ Z(1))

    assert_exact(circuit, SHIFT, framework, np.array([0.5, 1.0]))


def test_trained_weights_among_other_results_with_a_batch_and_a_shot_vector():
    angles = np.array([0.4, 1.0, 2.0])

    def circuit(c):
        qp.RX(angles, 0)
        return qp.expval(Y(0)), qp.expval(qp.s_prod(c, Z(0)) + 0.5 * Y(0))

    values, slopes = jax.jvp(node(circuit, shots=(4000, 5000)), [1.0], [1.0])
    y, z = -np.sin(angles), np.cos(angles)
    np.testing.assert_allclose(values, 2 * [[y, z + 0.5 * y]], atol=0.08)
    np.testing.assert_allclose(slopes, 2 * [[0 * z, z]], atol=0.08)


def test_a_gate_reaches_the_result_through_a_postselection():
    def circuit(x):
        qp.IsingXX(0.9, [0, 1])
        qp.IsingXX(x[0], [1, 2])
        qp.measure(1, postselect=1)
        return qp.expval(Z(0))

    assert_exact(circuit, "finite-diff", atol=1e-6)


def test_a_gate_reaches_a_covariance_through_its_string():
    def circuit(x):
        qp.IsingXX(0.5, [0, 1])
        qp.IsingXX(0.9, [1, 2])
        qp.RX(x[0], 1)
        return flo.covariance(wires=[0, 2])

    assert_exact(circuit, SHIFT)


def test_a_trained_global_phase():
    assert_exact(around(lambda x: (qp.GlobalPhase(x[0], 0), qp.RZ(x[1], 0))), SHIFT)


def test_a_constant_tape_in_a_jitted_batch():
    def total(x):
        tapes = [QuantumScript([qp.RX(t, 0)], [qp.expval(Z(0))]) for t in (0.3, x[0])]
        return sum(qp.execute(tapes, qp.device("flo.matchgate"), SHIFT))

    np.testing.assert_allclose(SLOPES["jit"](total, POINT), [-np.sin(0.8), 0], atol=1e-12)


@pytest.mark.parametrize("framework", ["jax", "torch"])
def test_coefficients_that_only_a_later_tape_with_shots_holds(framework):
    def total(x):
        gate = qp.evolve(qp.dot([x[0], 0.7], [X(0) @ X(1), Z(0)]), 0.8)
        tapes = [QuantumScript(ops, [qp.expval(Z(0))], n) for ops, n in (([], None), ([gate], 9))]
        return qp.execute(tapes, qp.device("flo.matchgate"), "best")[1] + x[1]

    with pytest.raises(DeviceError, match="trainable coefficients"):
        SLOPES[framework](total, POINT)


def test_under_jit_the_gradient_by_a_matrix_is_refused_but_not_the_value():
    circuit = node(lambda matrix: qp.expval(qp.Hermitian(matrix, 0)), SHIFT)
    assert jax.jit(circuit)(np.diag([2.0, 3.0])) == pytest.approx(2)
    with pytest.raises(DeviceError, match="matrix of Hermitian"):
        SLOPES["jit"](circuit, np.eye(2))


def test_a_finite_difference_in_place_of_a_shift_is_not_differentiated_again():
    circuit = around(lambda x: qp.cond(qp.measure(2), qp.IsingXX)(x[0], [0, 1]))
    for framework in ("autograd", "torch"):
        assert_exact(circuit, SHIFT, framework, atol=1e-6, max_diff=2)
    twice = node(circuit, SHIFT, max_diff=2)
    with pytest.raises(DeviceError, match="Second derivatives"):
        qp.jacobian(qp.grad(twice))(pnp.array(POINT))
    with pytest.raises(DeviceError, match="Second derivatives"):
        torch.autograd.functional.hessian(twice, torch.tensor(POINT))


@pytest.mark.parametrize("rate", [1, 2])
def test_a_subclass_keeps_its_bases_shift_rule_only_if_that_fits(rate):
    matrix = staticmethod(lambda t: qp.IsingYY.compute_matrix(rate * t))
    kind = type("Mine", (qp.IsingXX,), {"compute_matrix": matrix})
    circuit = around(lambda x: kind(x[0], [0, 1]))
    if rate == 1:
        assert_exact(circuit, SHIFT, atol=1e-8)
    else:
        with pytest.raises(DeviceError, match="Mine.*that it inherits"):
            assert_exact(circuit, SHIFT)


def test_a_power_that_pennylane_cannot_decompose():
    with pytest.raises(DeviceError, match="Rot.*cannot decompose"):
        assert_exact(around(lambda x: qp.pow(qp.Rot(x[0], x[1], 0.3, 0), -3)), SHIFT)
