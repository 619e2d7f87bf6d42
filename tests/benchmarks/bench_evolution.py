"""Evolution for a batch of times, beside the one diagonalisation that it needs."""

import numpy as np
import pennylane as qp
import scipy.linalg

from tests.benchmarks import jobs
from tests.benchmarks.harness import best_times, within


def time_series(n=500, count=100):
    hamiltonian, ones, times = jobs.ising(n), np.ones(2 * n - 1), np.linspace(0, 20, count)
    generator = 2 * (np.diag(ones, -1) - np.diag(ones, 1))
    circuit = jobs.after(lambda: qp.evolve(hamiltonian, times), n, lambda: qp.expval(qp.Z(0)))
    x, y = scipy.linalg.expm(times[-1] * generator)[:2]
    np.testing.assert_allclose(circuit()[-1], x[::2] @ y[1::2] - x[1::2] @ y[::2], atol=1e-10)
    return within(
        f"`evolve` of a {n}-site Ising chain at a batch of {count} times, then one ⟨Z⟩",
        f"one `numpy.linalg.eigh` of the {2 * n} × {2 * n} generator",
        *best_times(circuit, lambda: np.linalg.eigh(1j * generator)),
        3,
    )


def rows():
    yield time_series()
