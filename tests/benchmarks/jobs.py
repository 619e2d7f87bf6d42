"""The jobs that several benchmarks time. It imports no peer, so a new process can run them."""

import numpy as np
import pennylane as qp

import pennylane_flo as flo


def ising(n):
    return qp.sum(*(qp.X(q) @ qp.X(q + 1) for q in range(n - 1)), *(qp.Z(q) for q in range(n)))


def energy(n, device="flo.matchgate", **options):
    """The Ising energy as a function of the angles. Given none, it draws them from seed 1."""
    hamiltonian = ising(n)

    @qp.qnode(qp.device(device, wires=n), **options)
    def circuit(angles=None):
        flo.HaarActiveFLO(angles, wires=range(n), seed=1 if angles is None else None)
        return qp.expval(hamiltonian)

    return circuit


def after(prepare, n, measure, shots=None):
    """A QNode on flo.matchgate that runs `prepare` and returns `measure()`."""

    @qp.qnode(qp.device("flo.matchgate", wires=n, seed=1), shots=shots)
    def circuit():
        prepare()
        return measure()

    return circuit


def forward_and_gradient(n, framework):
    """Two calls at the same angles: for the energy, and for the energy with its gradient."""
    circuit, angles = energy(n), flo.sample_active(n, seed=1)
    if framework == "autograd":
        gradient = qp.grad(circuit, argnums=0)
        return lambda: circuit(angles), lambda: (gradient(angles), gradient.forward)[::-1]
    if framework == "JAX":
        import jax

        jax.config.update("jax_enable_x64", True)
        array, calls = jax.numpy.asarray(angles), (circuit, jax.value_and_grad(circuit))
        return [lambda f=f: jax.block_until_ready(f(array)) for f in map(jax.jit, calls)]

    import torch

    def both():
        tensor = torch.from_numpy(angles).requires_grad_()
        value = circuit(tensor)
        value.backward()
        return value.detach(), tensor.grad

    return lambda: circuit(torch.from_numpy(angles)), both


def haar_shadow(n, snapshots):
    def prepare():
        flo.HaarActiveFLO(wires=range(n), seed=1)

    device = qp.device("flo.matchgate", wires=n)
    return flo.shadows.collect(prepare, device, snapshots, seed=1, progress=False)


def check_samples(bits, covariance):
    """The mean of Z on each wire, and on each pair of wires, lies within five standard errors."""
    signs, z = 1.0 - 2.0 * np.asarray(bits), np.diag(covariance, 1)[::2]
    x, y = slice(0, None, 2), slice(1, None, 2)
    pairs = (
        np.outer(z, z) - covariance[x, x] * covariance[y, y] + covariance[x, y] * covariance[y, x]
    )
    bound = 5 / np.sqrt(len(signs))
    np.testing.assert_allclose(signs.mean(axis=0), z, rtol=0, atol=bound)
    np.testing.assert_allclose(np.triu(signs.T @ signs / len(signs) - pairs, 1), 0, atol=bound)
