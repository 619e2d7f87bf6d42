"""Hessians of QNodes, against differences of default.qubit's results."""

import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from torch.autograd import functional

import pennylane_flo as flo
from tests.autodiff.circuits import CIRCUITS, ISING, POINTS, evolved_ring, layers, matchgates, node
from tests.autodiff.dense import hessian_of_result, slopes
from tests.reference import pauli_sum

X, VECTOR = POINTS["generic"], np.array([0.5, 2.0, -1.0])
OBSERVABLE = pauli_sum(range(4), seed=1, terms=30)
MATRIX = qp.matrix(OBSERVABLE, range(4))


def energy():
    return qp.expval(OBSERVABLE)


def dense_energy():
    """The same, as one matrix, which default.qubit evaluates faster."""
    return qp.expval(qp.Hermitian(MATRIX, range(4)))


def hessian(function, x):
    return qp.jacobian(qp.jacobian(function))(pnp.array(x))


def check(circuit, x=X, reference=None):
    expected = hessian_of_result((reference or circuit).func, x, 4)
    assert np.abs(expected).max() > 0.01
    np.testing.assert_allclose(hessian(circuit, x), expected, atol=2e-6 * np.abs(expected).max())


@pytest.mark.many_cases
@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize("gates", CIRCUITS)
def test_pauli_sums_after_gaussian_circuits(gates, point):
    check(node(gates, energy), POINTS[point], node(gates, dense_energy))


def trained_read_out(x):
    matchgates(x)
    qp.Rot(x[0], x[1], x[2], 1), qp.RX(x[1], 3)


def scaled(x, scale):
    qp.RY(x[0] * (1 + scale), 0)
    qp.IsingXX(x[1], [0, 1])
    qp.evolve(ISING, x[2] * scale)


def trained_coefficients(x):
    qp.X(0)
    qp.evolve(qp.sum(qp.Z(1) * x[0], qp.X(1) @ qp.X(2) * x[1], qp.Y(0) @ qp.Y(1)), x[2])


def tilting_evolution(x):
    qp.evolve(qp.X(0) + 0.4 * qp.Z(0), x[0] * x[1])
    matchgates(x)


def turned_orbitals(x):
    cos, sin = qp.math.cos(x[0] * x[2] + x[1]), qp.math.sin(x[0] * x[2] + x[1])
    qp.X(1)
    qp.BasisRotation([1, 2], cos * np.eye(2) + sin * np.array([[0, 1], [-1, 0]]))
    qp.IsingXX(x[0], [0, 1])


@pytest.mark.parametrize("point", POINTS)
@pytest.mark.parametrize(
    "gates", [trained_read_out, trained_coefficients, tilting_evolution, turned_orbitals]
)
def test_other_trained_numbers(gates, point):
    check(node(gates, energy), POINTS[point], node(gates, dense_energy))


def test_a_batch():
    circuit, scales = node(scaled, energy), np.array([0.5, 0.0])
    expected = [hessian_of_result(lambda x, s=s: circuit.func(x, s), X, 4) for s in scales]
    np.testing.assert_allclose(hessian(lambda x: circuit(x, scales), X), expected, atol=1e-5)


def test_a_variance_and_a_trained_observable():
    check(node(matchgates, lambda: qp.var(ISING)))

    def circuit(x):
        matchgates(x)
        return qp.expval(qp.sum(qp.Z(1) * x[0] ** 2, qp.Z(0) @ qp.Z(2) * x[1]))

    check(qp.QNode(circuit, qp.device("flo.matchgate")))


WAYS = {
    "jax.hessian under jit": lambda f: jax.jit(jax.hessian(f))(X) @ VECTOR,
    "forward over reverse": lambda f: jax.jvp(jax.grad(f), (X,), (VECTOR,))[1],
    "reverse over reverse": lambda f: jax.jit(jax.grad(lambda x: jax.grad(f)(x) @ VECTOR))(X),
    "autograd": lambda f: qp.grad(lambda x: pnp.dot(qp.grad(f)(x), VECTOR))(pnp.array(X)),
    "torch.hessian": lambda f: functional.hessian(f, torch.tensor(X)).numpy() @ VECTOR,
    "torch.hvp": lambda f: functional.hvp(f, torch.tensor(X), torch.tensor(VECTOR))[1],
}


@pytest.mark.parametrize("way", WAYS)
def test_frameworks(way, x64):
    circuit = node(layers, energy)
    np.testing.assert_allclose(WAYS[way](circuit), hessian(circuit, X) @ VECTOR, atol=1e-11)


def test_a_product_with_the_hessian_of_many_angles():
    n = 60
    hamiltonian = qp.sum(*(qp.Z(q) @ qp.Z(q + 1) + qp.X(q) @ qp.X(q + 1) for q in range(n - 1)))
    circuit = node(
        lambda x: flo.HaarActiveFLO(x, range(n)), lambda: qp.expval(hamiltonian), wires=n
    )
    angles = flo.sample_active(n, seed=1)
    vector = np.random.default_rng(2).normal(size=len(angles)) / n
    gradient = qp.grad(circuit)
    product = qp.grad(lambda x: pnp.dot(gradient(x), vector))(pnp.array(angles))
    [expected] = slopes(lambda t: gradient(pnp.array(angles + t * vector)), np.zeros(1))
    np.testing.assert_allclose(product, expected, atol=1e-9)


def then(gates, extra):
    return lambda x: (gates(x), extra(x), qp.IsingXX(x[0], [1, 2]), qp.IsingXX(0.3, [0, 1]))


def orbitals(x):
    return qp.math.stack([qp.math.cos(x[0]), qp.math.sin(x[0])])[:, None]


def amplitudes(x):
    return qp.math.stack([qp.math.cos(x[0]), 0 * x[0], 0 * x[0], qp.math.sin(x[0])])


HARD = {
    "noise": node(then(matchgates, lambda x: qp.PhaseFlip(0.1, 1)), lambda: qp.expval(qp.Z(1))),
    "measurement": node(then(matchgates, lambda x: qp.measure(1)), energy),
    "non-Gaussian gate": node(then(matchgates, lambda x: qp.CRY(x[1], [0, 3])), energy),
    "ring without a parity": node(then(lambda x: qp.RY(x[1], 1), evolved_ring), energy),
    "orbitals": node(
        then(lambda x: flo.SlaterDeterminant(orbitals(x), [0, 1]), matchgates), energy
    ),
    "amplitudes": node(then(lambda x: qp.StatePrep(amplitudes(x), [0, 1]), matchgates), energy),
    "probabilities": node(matchgates, lambda: qp.probs([0, 1])),
    "logarithm": node(matchgates, lambda: flo.probs_of([0, 1, 0, 0], range(4), log=True)),
    "entropy": node(matchgates, lambda: qp.vn_entropy([0, 1])),
    "purity": node(matchgates, lambda: qp.purity([0, 1])),
    "density matrix": node(matchgates, lambda: qp.density_matrix([0, 1])),
    "projector": node(matchgates, lambda: qp.expval(qp.Projector([0, 1], [0, 1]))),
    "covariance": node(matchgates, lambda: flo.covariance(range(4))),
}


@pytest.mark.parametrize("name", HARD)
def test_a_second_derivative_is_right_or_refused(name):
    def loss(x):
        result = qp.math.real(qp.math.ravel(HARD[name](x)))
        return qp.math.sum(result * np.cos(np.arange(len(result))))

    expected = slopes(lambda x: qp.grad(loss)(pnp.array(x)), X)
    assert np.abs(expected).max() > 1e-3
    try:
        found = hessian(loss, X)
    except DeviceError as error:
        assert str(error).startswith("Second derivatives")
    else:
        np.testing.assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize(
    "derivative",
    [
        lambda f: hessian(f, X),
        lambda f: jax.hessian(f)(X),
        lambda f: jax.jit(jax.hessian(f))(X),
        lambda f: jax.jacfwd(f)(X),
        lambda f: functional.hessian(f, torch.tensor(X)),
    ],
)
def test_a_refusal_names_the_operation_and_the_way_out(derivative):
    with pytest.raises(DeviceError, match="Second derivatives.*PhaseFlip.*parameter-shift"):
        derivative(HARD["noise"])
