import jax
import numpy as np
import pennylane as qp
import pytest
import torch
from scipy import linalg

import pennylane_flo as flo
from tests.sampler.reference import random_covariance
from tests.states.dense_states import product_state
from tests.templates.examples import central_differences, gradient

states = flo.states
FRAMEWORKS = ["autograd", "jax", "jit", "torch"]
PURE, MIXED = random_covariance([1, 1, 1], 0), random_covariance([0.9, 0.4, 0.2], 1)
POINTS = {
    "pure": PURE,
    "opposite": -PURE,
    "vacuum": product_state([1, 1, 1]),
    "orthogonal to the vacuum": product_state([-1, 1, 1]),
    "mixed": MIXED,
    "degenerate": random_covariance([0.5, 0.5, 0], 2),
    "partly pure": random_covariance([1, 1, 0.3], 3),
}
COSTS = {
    "entropy": lambda gamma: states.entropy(gamma, [0, 2]),
    "whole entropy": states.entropy,
    "order 0.8": lambda gamma: states.entropy(gamma, [1], order=0.8),
    "order 2": lambda gamma: states.entropy(gamma, [0, 1], order=2),
    "order inf": lambda gamma: states.entropy(gamma, [0, 1], order=np.inf),
    "fidelity": lambda gamma: states.fidelity(gamma, PURE),
    "fidelity second": lambda gamma: states.fidelity(POINTS["vacuum"], gamma),
    "rdm": lambda gamma: qp.math.imag(states.rdm(gamma)[..., 0, 2]),
    "rdm 2": lambda gamma: qp.math.real((1 + 2j) * states.rdm(gamma, 2)[..., 0, 1, 2, 0]),
}


@pytest.fixture(autouse=True)
def double_precision():
    """JAX's context manager would not reach the threads in which it runs callbacks."""
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


def slope_along_a_rotation(cost, gamma, step=1e-5):
    """A random direction that a unitary gives, and the slope along it."""
    h = np.random.default_rng(0).normal(size=gamma.shape[-2:])
    h, O = h - h.T, linalg.expm(step * (h - h.T))
    return h @ gamma - gamma @ h, (cost(O @ gamma @ O.T) - cost(O.T @ gamma @ O)) / (2 * step)


@pytest.mark.parametrize("framework", ["autograd", "jit", "torch"])
@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
def test_at_pure_degenerate_and_orthogonal_states(framework, cost):
    batch = np.array(list(POINTS.values()))
    gradients = gradient(framework, lambda gamma: qp.math.sum(cost(gamma)), batch)
    direction, expected = slope_along_a_rotation(cost, batch, 1e-6)
    np.testing.assert_allclose((gradients * direction).sum(axis=(1, 2)), expected, atol=1e-6)
    np.testing.assert_allclose(gradients, -gradients.mT, atol=1e-14)


@pytest.mark.parametrize("framework", FRAMEWORKS)
class TestEveryFramework:
    def test_a_pure_state_against_a_batch(self, framework):
        def cost(gamma):
            return qp.math.sum(states.fidelity(gamma, list(POINTS.values())) ** 2)

        direction, expected = slope_along_a_rotation(cost, PURE)
        assert np.vdot(gradient(framework, cost, PURE), direction) == pytest.approx(expected)

    def test_through_the_device(self, framework):
        @qp.qnode(qp.device("flo.matchgate", wires=3))
        def covariance(angles):
            flo.HaarActiveFLO(angles, range(3))
            return flo.covariance(range(3))

        def cost(angles):
            gamma, twice = covariance(angles), covariance(2 * angles)
            return states.entropy(gamma, [0, 2]) + states.fidelity(gamma, twice)

        angles = flo.sample_active(3, seed=0)
        expected = central_differences(cost, angles)
        np.testing.assert_allclose(gradient(framework, cost, angles), expected, atol=1e-7)

    @pytest.mark.parametrize(
        ("cost", "message"),
        [
            (lambda gamma: states.negativity(gamma, [0]), "negativity cannot be differentiated"),
            (lambda gamma: states.number_distribution(gamma)[0], "cannot be differentiated"),
            (lambda gamma: states.entanglement_spectrum(gamma, [0])[0], "cannot be differentiated"),
            (lambda gamma: states.fidelity(gamma, MIXED / 2), "two mixed states"),
            (lambda gamma: states.entropy(2 * gamma), "belongs to no state"),
        ],
    )
    def test_refusals(self, framework, cost, message):
        with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=message):
            gradient(framework, cost, MIXED)


@pytest.mark.parametrize("name", ["order 2", "fidelity", "fidelity second", "rdm 2"])
@pytest.mark.parametrize("gamma", POINTS.values(), ids=POINTS)
def test_the_slope_towards_a_mixed_state(name, gamma):
    cost, step = COSTS[name], 1e-5
    values = [cost((1 - k * step) * gamma) for k in range(3)]
    expected = np.dot([1.5, -2, 0.5], values) / step
    assert np.vdot(gradient("autograd", cost, gamma), gamma) == pytest.approx(expected, abs=1e-7)


def second_derivative(framework, cost):
    def along(x):
        return cost(x * (torch.tensor(MIXED) if framework == "torch" else MIXED))

    if framework == "autograd":
        return qp.grad(qp.grad(along))(qp.numpy.array(0.5))
    if framework == "torch":
        return torch.autograd.functional.hessian(along, torch.tensor(0.5, dtype=torch.float64))
    return float(jax.jit(jax.hessian(along))(0.5))


@pytest.mark.parametrize("framework", ["autograd", "jax", "torch"])
def test_a_second_derivative_is_right_or_refused(framework):
    cost = COSTS["rdm 2"]
    expected = 4 * (cost(MIXED) - 2 * cost(MIXED / 2) + cost(0 * MIXED))
    assert second_derivative(framework, cost) == pytest.approx(expected)
    for name in ("entropy", "fidelity"):
        with pytest.raises(ValueError, match=f"gradient of {name} cannot be differentiated"):
            second_derivative(framework, COSTS[name])


def test_values_under_jit_and_vmap():
    def everything(gamma):
        own = states.negativity(gamma, [0]), states.entanglement_spectrum(gamma, [0, 1])
        return *own, states.number_distribution(gamma), states.rdm(gamma), COSTS["fidelity"](gamma)

    batch = np.array([MIXED, POINTS["degenerate"]])
    from_jax = jax.jit(jax.vmap(everything))(batch)
    from_torch = torch.vmap(everything)(torch.tensor(batch))
    for expected, *results in zip(everything(batch), from_jax, from_torch, strict=True):
        np.testing.assert_allclose(
            np.array([*map(np.asarray, results)]), [expected] * 2, atol=1e-13
        )


def test_a_value_that_is_only_watched_needs_no_derivative():
    def cost(gamma):
        states.negativity(gamma, [0])
        return states.entropy(gamma)

    expected = gradient("autograd", states.entropy, MIXED)
    np.testing.assert_array_equal(gradient("autograd", cost, MIXED), expected)


def test_single_precision():
    expected = gradient("autograd", COSTS["entropy"], PURE)
    tensor = torch.tensor(PURE, dtype=torch.float32, requires_grad=True)
    COSTS["entropy"](tensor).backward()
    np.testing.assert_allclose(tensor.grad, expected, atol=1e-5)
    actual = jax.grad(COSTS["entropy"])(jax.numpy.array(PURE, "float32"))
    np.testing.assert_allclose(actual, expected, atol=1e-5)
