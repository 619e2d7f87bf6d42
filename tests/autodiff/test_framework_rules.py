"""Each framework's rule, against the same small function written in that framework."""

import autograd
import autograd.numpy as anp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import torch
from autograd.extend import defvjp, primitive
from pennylane.exceptions import DeviceError
from torch.autograd import functional

from pennylane_flo._autodiff import Output, _autograd, _jax, _torch

POINT, VECTOR = np.array([0.3, -0.7, 1.1]), np.array([0.5, 2.0, -1.0])
OUTPUTS = [Output((2,), float), Output((), complex), Output((), float)]


def results(math, angles, number):
    mixed = math.exp(1j * angles[0] * angles[1]) * number * number
    return [math.sin(angles[:2] * angles[1:]), mixed, math.cos(angles[2])]


def losses(math, rule):
    """One loss through the rule and one without it. It leaves the last result unused."""

    def loss(function, x):
        vector, number, _ = function([x * x, math.exp(1j * x[0]) + x[2]])
        return math.sum(vector**3) + math.real(number) * math.imag(number) * x[1]

    def through_rule(values):
        return rule.apply(lambda values: results(anp, *values), values, OUTPUTS)

    return lambda x: loss(through_rule, x), lambda x: loss(lambda v: results(math, *v), x)


def pair(x):
    return jnp.stack([VECTOR, x])


AUTOGRAD = {
    "hessian": lambda f: autograd.hessian(f)(POINT),
    "forward": lambda f: autograd.make_jvp(f)(POINT)(VECTOR)[1],
    "forward over reverse": lambda f: autograd.make_jvp(autograd.grad(f))(POINT)(VECTOR)[1],
}
JAX = {  # Most are under jit, since JAX would else compile each small operation by itself.
    "hessian": jax.hessian,
    "hessian of jit": lambda f: jax.jit(jax.hessian(jax.jit(f))),
    "reverse twice": lambda f: jax.jit(jax.jacrev(jax.jacrev(f))),
    "forward twice": lambda f: jax.jit(jax.jacfwd(jax.jacfwd(f))),
    "reverse over forward": lambda f: jax.jit(jax.jacrev(jax.jacfwd(f))),
    "vmap outside": lambda f: jax.jit(lambda x: jax.vmap(jax.hessian(f), 1)(pair(x).T)[1]),
    "vmap inside": lambda f: jax.jit(jax.hessian(lambda x: jax.vmap(f)(pair(x))[1])),
}
TORCH = {
    "hessian": lambda f, x, v: functional.hessian(f, x),
    "vectorize": lambda f, x, v: functional.hessian(f, x, vectorize=True),
    "hvp": lambda f, x, v: functional.hvp(f, x, v)[1],
    "vhp": lambda f, x, v: functional.vhp(f, x, v)[1],
    "jvp": lambda f, x, v: functional.jvp(f, x, v)[1],
    "func.hessian": lambda f, x, v: torch.func.hessian(f)(x),
    "reverse twice": lambda f, x, v: torch.func.jacrev(torch.func.jacrev(f))(x),
    "forward twice": lambda f, x, v: torch.func.jacfwd(torch.func.jacfwd(f))(x),
    "reverse over forward": lambda f, x, v: torch.func.jacrev(torch.func.jacfwd(f))(x),
}


@pytest.mark.parametrize("way", AUTOGRAD)
def test_autograd(way):
    np.testing.assert_allclose(*map(AUTOGRAD[way], losses(anp, _autograd)), atol=1e-12)


@pytest.mark.parametrize("way", JAX)
def test_jax(way, x64):
    expected = autograd.hessian(losses(anp, _autograd)[1])(POINT)
    np.testing.assert_allclose(JAX[way](losses(jnp, _jax)[0])(POINT), expected, atol=1e-12)


@pytest.mark.parametrize("way", TORCH)
def test_torch(way):
    x, v = torch.tensor(POINT), torch.tensor(VECTOR)
    np.testing.assert_allclose(*(TORCH[way](f, x, v) for f in losses(torch, _torch)), atol=1e-12)


def test_a_compiled_function_may_end_in_the_callback_after_a_long_stack():
    def function(x):
        angles = jnp.stack([x[k % 3] for k in range(42)])
        return _jax.apply(lambda values: [values[0].sum()], [angles], [Output((), float)])[0]

    assert jax.jit(function)(POINT) == pytest.approx(14 * POINT.sum())


def torch_third(f):
    return functional.jacobian(
        lambda x: functional.hessian(f, x, create_graph=True), torch.tensor(POINT)
    )


@pytest.mark.parametrize(
    ("math", "rule", "third"),
    [
        (anp, _autograd, lambda f: autograd.jacobian(autograd.hessian(f))(POINT)),
        (jnp, _jax, lambda f: jax.jit(jax.jacrev(jax.hessian(f)))(POINT)),
        (torch, _torch, torch_third),
        (torch, _torch, lambda f: torch.func.jacfwd(torch.func.hessian(f))(torch.tensor(POINT))),
        (torch, _torch, lambda f: torch.func.jacrev(torch.func.hessian(f))(torch.tensor(POINT))),
    ],
)
def test_third_derivatives_are_refused(math, rule, third):
    with pytest.raises(DeviceError, match="Third derivatives"):
        third(losses(math, rule)[0])


def test_a_primitive_that_is_not_marked_has_no_second_derivative():
    square = primitive(lambda x: x * x)
    defvjp(square, lambda _, x: lambda bar: bar * 2 * autograd.tracer.getval(x))

    def function(x):
        return _autograd.apply(lambda values: [square(values[0])], [x], [Output((), float)])[0]

    assert autograd.grad(function)(3.0) == 6
    with pytest.raises(DeviceError, match="Second derivatives"):
        autograd.hessian(function)(3.0)
