"""A Trotter circuit to compress."""

import pennylane as qp


def trotter(n, steps, t=0.1):
    pairs = [[q, q + 1] for q in (*range(0, n - 1, 2), *range(1, n - 1, 2))]
    return [
        gate(t, pair) for _ in range(steps) for pair in pairs for gate in (qp.IsingXX, qp.IsingYY)
    ]
