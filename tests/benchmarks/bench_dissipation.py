"""Chains with loss and gain: in continuous time beside SciPy, and in steps beside null.qubit."""

import numpy as np
import pennylane as qp
import scipy.linalg

import pennylane_flo as flo
from tests.benchmarks.harness import best_times, within


def by_scipy(n, time):
    """All ⟨Z⟩ of the hopping chain with gain on its first site and loss on its last."""
    pair = np.array([[0, 1], [-1, 0]])
    ends = np.zeros(n)
    ends[[0, -1]] = -1, 1
    drift = np.kron(np.eye(n, k=1) + np.eye(n, k=-1), pair) - np.diag(np.abs(ends).repeat(2)) / 2
    state = scipy.linalg.solve_continuous_lyapunov(drift, -np.kron(np.diag(ends), pair))
    if time < np.inf:
        decay = scipy.linalg.expm(time * drift)
        state = state + decay @ (np.kron(np.eye(n), pair) - state) @ decay.T
    return state.diagonal(1)[::2]


def lindblad(time, work, beside, n=200):
    hops = sum(qp.FermiC(q) * qp.FermiA(q + 1) for q in range(n - 1))
    hamiltonian = hops + hops.adjoint()

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def circuit():
        flo.Lindblad(hamiltonian, [qp.FermiC(0), qp.FermiA(n - 1)], time, range(n))
        return [qp.expval(qp.Z(q)) for q in range(n)]

    np.testing.assert_allclose(circuit(), by_scipy(n, time), atol=1e-9)
    return within(
        f"`flo.Lindblad` on a hopping chain of {n} sites, all ⟨Z⟩ {work}",
        f"a SciPy script with {beside}",
        *best_times(circuit, lambda: by_scipy(n, time)),
        2,
    )


def driven_chain(n=40, steps=200):
    def circuit():
        for _ in range(steps):
            for q in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
                qp.IsingXY(0.7, [q, q + 1])
            qp.GeneralizedAmplitudeDamping(0.3, 0.9, 0)
            qp.GeneralizedAmplitudeDamping(0.3, 0.1, n - 1)
        return qp.expval(qp.Z(1))

    nodes = [
        qp.QNode(circuit, qp.device(name, wires=n)) for name in ("flo.matchgate", "null.qubit")
    ]
    return within(
        f"{steps} steps of `IsingXY` on {n} wires, with damping on both ends, then one exact ⟨Z⟩",
        "`null.qubit`",
        *best_times(*nodes, clean_heap=True),
        2,
    )


def rows():
    yield lindblad(100.0, "at the time 100", "`expm` and `solve_continuous_lyapunov`")
    yield lindblad(np.inf, "in the steady state", "`solve_continuous_lyapunov`")
    yield driven_chain()
