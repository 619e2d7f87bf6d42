"""Jacobians in each framework, and their comparison with finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
import torch
from pennylane import numpy as pnp

X0 = np.array([0.3, 0.7, 0.45])


def node(function, device="flo.matchgate", wires=4, **options):
    return qp.QNode(function, qp.device(device, wires=wires), **options)


def vector(function):
    def flattened(x):
        result = function(x)
        parts = result if isinstance(result, tuple | list) else [result]
        return qp.math.concatenate([qp.math.reshape(part, (-1,)) for part in parts])

    return flattened


def differences(function, x, step=1e-4):
    """A fourth-order central difference."""
    shifts = step * np.eye(x.size).reshape(-1, *x.shape)
    f = vector(function)
    columns = [8 * (f(x + h) - f(x - h)) - f(x + 2 * h) + f(x - 2 * h) for h in shifts]
    return np.stack(columns, -1).reshape(-1, *x.shape) / (12 * step)


JACOBIANS = {
    "autograd": lambda f, x: qp.jacobian(f)(pnp.array(x)),
    "jax": lambda f, x: jax.jacobian(f)(jnp.array(x)),
    "jit": lambda f, x: jax.jit(jax.jacobian(f))(jnp.array(x)),
    "torch": lambda f, x: torch.autograd.functional.jacobian(f, torch.tensor(x)),
}


def check(circuit, x=X0, framework="autograd", peer="default.qubit", wires=4):
    ours = JACOBIANS[framework](vector(node(circuit, wires=wires)), x)
    expected = differences(node(circuit, peer, wires), x)
    np.testing.assert_allclose(ours, expected, rtol=0, atol=1e-8)
