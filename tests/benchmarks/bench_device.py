"""The device, beside the dense linear algebra and the PennyLane overhead that bound it."""

import ffsim
import numpy as np
import pennylane as qp
import scipy.linalg
from pfapack.ctypes import pfaffian

import pennylane_flo as flo
from tests.benchmarks import jobs
from tests.benchmarks.harness import best_time, best_times, faster, memory, python, within
from tests.project.lean import PRELUDE


def thousand_wires(n=1000):
    matrix = np.random.default_rng(0).standard_normal((2 * n, 2 * n))
    row = within(
        f"Ising energy of a Haar circuit, n = {n}, draw included",
        f"one {2 * n} × {2 * n} matrix product",
        *best_times(jobs.energy(n), lambda: matrix @ matrix, repeats=8),
        3,
    )
    peak = memory(f"energy({n})()").peak
    return row.also(f"{peak:.2f} GB", "under 1 GB", peak < 1)


def growth(small=400, large=4000):
    times = best_time(jobs.energy(large), repeats=1), best_time(jobs.energy(small))
    row = within(f"the same at n = {large}", f"n = {small}", *times, 1200)
    high, low = (memory(f"energy({n})()").rise for n in (large, small))
    return row.also(f"{high / low:.0f}× its memory above the import's", "≤ 120×", high <= 120 * low)


def start_up():
    whole = """
import pennylane as qp, pennylane_flo as flo

@qp.qnode(qp.device("flo.matchgate", wires=8))
def circuit():
    flo.HaarActiveFLO(wires=range(8), seed=1)
    return qp.expval(qp.sum(*(qp.X(q) @ qp.X(q + 1) for q in range(7)), *map(qp.Z, range(8))))

circuit()
"""
    times = best_times(
        lambda: python(PRELUDE + whole), lambda: python(PRELUDE + "import pennylane")
    )
    return within(
        "a new process: imports and a first 8-qubit QNode", "`import pennylane`", *times, 1.6
    )


def separate_gates(n=64, count=10_000):
    angles = np.random.default_rng(0).uniform(0, 6, count).tolist()

    def circuit():
        for k, angle in enumerate(angles):
            q = k // 2 % (n - 1)
            qp.IsingXX(angle, [q, q + 1]) if k % 2 else qp.RZ(angle, q)
        return qp.expval(qp.Z(0))

    nodes = [
        qp.QNode(circuit, qp.device(name, wires=n)) for name in ("flo.matchgate", "null.qubit")
    ]
    work = f"{count:,} separate `IsingXX` and `RZ` gates, n = {n}"
    return within(work, "the same QNode on `null.qubit`", *best_times(*nodes, repeats=8), 1.5)


def evolution(n=500, time=1.0):
    hamiltonian, ones = jobs.ising(n), np.ones(2 * n - 1)
    generator = 2 * time * (np.diag(ones, -1) - np.diag(ones, 1))
    circuit = jobs.after(
        lambda: qp.evolve(hamiltonian, time), n, lambda: [qp.expval(qp.Z(q)) for q in range(n)]
    )
    O = scipy.linalg.expm(generator)
    expected = (O[::2, ::2] * O[1::2, 1::2] - O[::2, 1::2] * O[1::2, ::2]).sum(axis=1)
    np.testing.assert_allclose(circuit(), expected, atol=1e-10)
    return within(
        f"`evolve` of a {n}-site Ising chain, then all ⟨Z⟩",
        f"`scipy.linalg.expm` of the {2 * n} × {2 * n} generator",
        *best_times(circuit, lambda: scipy.linalg.expm(generator)),
        3,
    )


def active_shots(n=128, shots=1000):
    def prepare():
        flo.HaarActiveFLO(wires=range(n), seed=1)

    sample, covariance = (
        jobs.after(prepare, n, qp.sample, shots),
        jobs.after(prepare, n, flo.covariance)(),
    )
    jobs.check_samples(sample(), covariance)
    matrix = np.asfortranarray(covariance)
    np.testing.assert_allclose(pfaffian(matrix), 1)  # The parity
    return faster(
        f"{shots} shots of all wires after a Haar circuit, n = {n}",
        f"{shots} Pfaffians of a {2 * n} × {2 * n} matrix in pfapack's C routine",
        *best_times(sample, lambda: [pfaffian(matrix) for _ in range(shots)], repeats=3),
        4,
    )


def passive_shots(n=128, shots=1000):
    def prepare():
        qp.BasisState(np.arange(n) < n // 2, range(n))
        flo.HaarPassiveFLO(wires=range(n), seed=1)

    O = flo.majorana_matrix(flo.HaarPassiveFLO(wires=range(n), seed=1))
    u, drawn = O[::2, ::2] + 1j * O[1::2, ::2], []

    def theirs():
        strings = ffsim.sample_slater(n, range(n // 2), u, shots=shots, seed=1)
        drawn[:] = [list(map(int, reversed(string))) for string in strings]

    sample = jobs.after(prepare, n, qp.sample, shots)
    row = faster(
        f"{shots} shots after `HaarPassiveFLO`, n = {n}, half filled",
        "`ffsim.sample_slater`",
        best_time(sample),
        best_time(theirs, repeats=2, warm_up=False),
        15,
    )
    for bits in (sample(), drawn):
        jobs.check_samples(bits, jobs.after(prepare, n, flo.covariance)())
    return row


def rows():
    for row in (
        thousand_wires,
        growth,
        start_up,
        separate_gates,
        evolution,
        active_shots,
        passive_shots,
    ):
        yield row()
