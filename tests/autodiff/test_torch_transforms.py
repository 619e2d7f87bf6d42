"""Torch's function transforms, against a plain Jacobian on default.qubit."""

import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane.exceptions import DeviceError
from torch.autograd.functional import jacobian
from torch.func import grad, jacrev, vmap

import pennylane_flo as flo
from tests.autodiff.jacobians import node

POINTS = torch.tensor(np.random.default_rng(1).uniform(0, 3, (3, 7)))


def circuit(x):
    qp.RY(x[0], 0)
    flo.HaarActiveFLO(x[1:], [0, 1])
    qp.IsingXX(x[0], [1, 2])
    return qp.probs([0, 2]), qp.expval(qp.X(0)), qp.density_matrix(0)


def on(device):
    def outputs(x):
        probs, value, matrix = node(circuit, device, 3)(x)
        return torch.cat([probs, value[None], matrix.real.ravel(), matrix.imag.ravel()])

    return outputs


def each(function):
    return torch.stack([function(x) for x in POINTS])


def then_backward(f):
    points = POINTS.clone().requires_grad_()
    vmap(f)(points)[:, 4].sum().backward()
    return points.grad


WAYS = {
    "jacrev": (lambda f: each(jacrev(f)), slice(None)),
    "vectorize": (lambda f: each(lambda x: jacobian(f, x, vectorize=True)), slice(None)),
    "vmap of jacrev": (lambda f: vmap(jacrev(f))(POINTS), slice(None)),
    "vmap of grad": (lambda f: vmap(grad(lambda x: f(x)[4]))(POINTS), 4),
    "grad of vmap": (lambda f: grad(lambda x: vmap(f)(x)[:, 4].sum())(POINTS), 4),
    "backward of vmap": (then_backward, 4),
}


@pytest.fixture(scope="module")
def expected():
    return each(lambda x: jacobian(on("default.qubit"), x))


@pytest.mark.parametrize("name", WAYS)
def test_derivatives(name, expected):
    way, rows = WAYS[name]
    np.testing.assert_allclose(way(on("flo.matchgate")), expected[:, rows], atol=1e-12)


def test_vmap_along_any_axis():
    ours = vmap(on("flo.matchgate"), in_dims=1)(POINTS.T)
    np.testing.assert_allclose(ours, each(on("default.qubit")), atol=1e-12)


@pytest.mark.parametrize("transform", [torch.func.jacfwd, lambda f: jacrev(jacrev(f))])
def test_forward_mode_and_second_derivatives_are_refused(transform):
    with pytest.raises(DeviceError, match="Second derivatives and forward mode"):
        transform(on("flo.matchgate"))(POINTS[0])
