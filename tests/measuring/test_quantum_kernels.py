"""The kernel of the page on training: a projector on all wires, after one-qubit gates."""

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp


def kernel(device, n):
    def encode(x):
        qp.AngleEmbedding(x, wires=range(n), rotation="Y")
        for q in range(n - 1):
            qp.IsingXX(x[q] * x[q + 1], [q, q + 1])

    @qp.qnode(qp.device(device, wires=n))
    def overlap(x, y):
        encode(x)
        qp.adjoint(encode)(y)
        return qp.expval(qp.Projector([0] * n, wires=range(n)))

    return overlap


def by_transfer_matrices(x, y):
    """In the eigenbasis of X, the overlap is the partition function of an Ising chain."""
    spins = np.array([1, -1])
    left, right = (pnp.cos(v[:, None] / 2) + spins * pnp.sin(v[:, None] / 2) for v in (x, y))
    sites, bonds = left * right / 2, x[:-1] * x[1:] - y[:-1] * y[1:]
    total = sites[0] + 0j
    for q in range(len(bonds)):
        total = pnp.dot(total, pnp.exp(-0.5j * bonds[q] * np.outer(spins, spins))) * sites[q + 1]
    return pnp.abs(pnp.sum(total)) ** 2


@pytest.mark.parametrize(
    "n, reference", [(12, kernel("default.qubit", 12)), (120, by_transfer_matrices)]
)
def test_a_kernel_and_its_gradient(n, reference):
    x, y = map(pnp.array, np.random.default_rng(n).normal(0.5, 0.1, (2, n)))
    ours = kernel("flo.matchgate", n)
    assert 0.1 < reference(x, y) < 0.99
    assert ours(x, y) == pytest.approx(reference(x, y), abs=1e-11)
    np.testing.assert_allclose(qp.grad(ours)(x, y), qp.grad(reference)(x, y), atol=1e-10)
