"""The reverse pass beside the forward call, and the metric and Hessian beside the gradient."""

from functools import partial

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.benchmarks import jobs
from tests.benchmarks.harness import Row, best_times, memory, within


def overhead(framework, n=256):
    forward, both = jobs.forward_and_gradient(n, framework)
    expected = jobs.forward_and_gradient(n, "autograd")[1]()
    np.testing.assert_allclose(np.append(*both()), np.append(*expected), atol=1e-12)
    work = f"Ising energy and its gradient, n = {n}, {framework}"
    row = within(work, "the forward call", *best_times(both, forward, repeats=10), 4)

    setup = f"[call() for call in forward_and_gradient(40, {framework!r})]"
    low, high = (memory(f"forward_and_gradient({n}, {framework!r})[{k}]()", setup) for k in (0, 1))
    ratio = high.rise / low.rise
    return row.also(f"{ratio:.2f}× the memory that it adds", "≤ 2×", ratio <= 2)


def thousand_wires(n=1000):
    peak = memory(f"forward_and_gradient({n}, 'autograd')[1]()").peak
    return Row(f"the same at n = {n}, autograd", "", f"{peak:.2f} GB", "under 1.5 GB", peak < 1.5)


def layered(n=50, depth=5):
    """The energy after layers of IsingZZ and RX, and one angle for each layer."""
    hamiltonian = qp.sum(*(qp.Z(q) @ qp.Z(q + 1) for q in range(n - 1)), *map(qp.X, range(n)))

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def energy(angles):
        for q in range(n):
            qp.H(q)
        for layer in range(depth):
            for q in range(n - 1):
                qp.IsingZZ(angles[2 * layer], [q, q + 1])
            for q in range(n):
                qp.RX(angles[2 * layer + 1], q)
        return qp.expval(hamiltonian)

    return energy, qp.numpy.array(np.random.default_rng(1).uniform(0, 1, 2 * depth))


def second_order():
    energy, angles = layered()
    gradient = qp.grad(energy)
    ways = [flo.metric_tensor(energy, approx=approx) for approx in (None, "block-diag", "diag")]
    calls = [partial(way, angles) for way in (gradient, qp.jacobian(gradient), *ways)]
    step = 1e-5 * np.eye(len(angles))[0]
    column = (gradient(angles + step) - gradient(angles - step)) / 2e-5
    np.testing.assert_allclose(calls[1]()[0], column, atol=1e-4)
    np.testing.assert_allclose(calls[2]()[0, 0], 49 / 4)

    once, hessian, *metrics = best_times(*calls)
    work = "The metric, full or not, of 5 layers of IsingZZ and RX with 10 parameters, n = 50"
    yield within(work, "one gradient", max(metrics), once, 10)
    yield within("its Hessian", "one gradient", hessian, once, 30)


def haar_metric(n=24):
    angles = qp.numpy.array(flo.sample_active(n, seed=1))
    metric = partial(flo.metric_tensor(jobs.energy(n), approx=None), angles)
    matrix = np.array(metric())
    assert np.linalg.matrix_rank(matrix, hermitian=True) == n * (n - 1)
    times = best_times(metric, partial(np.matmul, matrix, matrix.copy()))
    work = f"The full metric of HaarActiveFLO, n = {n}, {len(angles):,} angles"
    return within(work, "one product of two matrices of that size", *times, 20)


def rows():
    yield from map(overhead, ("JAX", "Torch", "autograd"))
    yield thousand_wires()
    yield from second_order()
    yield haar_metric()
