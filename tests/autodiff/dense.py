"""Derivatives from differences of default.qubit's results, as references."""

import numpy as np
import pennylane as qp


def slopes(function, x, h=1e-3):
    """The derivative by each entry of `x`, on a first axis, from a stencil of fourth order."""

    def along(step):
        near, far = (function(x + k * step) - function(x - k * step) for k in (1, 2))
        return (8 * near - far) / (12 * h)

    return np.array([along(step) for step in h * np.eye(len(x))])


def metric_of_state(gates, x, wires):
    """The Fubini-Study metric of the state that `gates(x)` prepares."""
    dense = qp.QNode(lambda x: (gates(x), qp.state())[1], qp.device("default.qubit", wires=wires))
    state, tangents = dense(x), slopes(dense, x)
    tangents = tangents - np.outer(tangents @ state.conj(), state)
    return (tangents.conj() @ tangents.T).real


def hessian_of_result(circuit, x, wires):
    """The Hessian of `circuit(x)` on the last two axes, from the stencil along each pair."""
    dense = qp.QNode(circuit, qp.device("default.qubit", wires=wires))
    centre, h = dense(x), 4e-3

    def curvature(direction):
        near, far = (dense(x + k * h * direction) + dense(x - k * h * direction) for k in (1, 2))
        return (16 * near - far - 30 * centre) / (12 * h**2)

    units = np.eye(len(x))
    hessian = np.zeros((*np.shape(centre), len(x), len(x)))
    for i in range(len(x)):
        hessian[..., i, i] = curvature(units[i])
        for j in range(i):
            both = curvature(units[i] + units[j]) - hessian[..., i, i] - hessian[..., j, j]
            hessian[..., i, j] = hessian[..., j, i] = both / 2
    return hessian
