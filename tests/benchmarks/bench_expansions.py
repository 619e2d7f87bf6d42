"""Circuits with a few gates that are not Gaussian, beside the tools that also take them."""

import extraferm
import ffsim
import monoprop
import numpy as np
import pennylane as qp
import qiskit
import scipy.stats
from pfapack.ctypes import pfaffian

import pennylane_flo as flo
from pennylane_flo.sampler._layouts import active_positions
from tests.benchmarks import jobs
from tests.benchmarks.harness import Row, best_time, best_times, duration, faster, within

ANGLE = 0.7


def doped(n, m, observable):
    """Angles for m + 1 Haar circuits, and the QNode that has an IsingZZ between each two."""

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def circuit(angles):
        for k in range(m + 1):
            if k:
                qp.IsingZZ(ANGLE, [n // 2 - 1, n // 2])
            flo.HaarActiveFLO(angles[k], wires=range(n))
        return qp.expval(observable)

    return flo.sample_active(n, m + 1, seed=1), circuit


def minute(work, seconds):
    return Row(work, "", duration(seconds), "within a minute", seconds < 60)


def beside_propagation(n=32):
    angles, circuit = doped(n, 1, qp.Z(0))

    def gate(modes, factor):
        return monoprop.ExpGate(monoprop.MajoranaOperator({modes: factor}, n))

    layer = [gate((j, j + 1), 0.5j) for j in active_positions(n, "brickwall").tolist()]
    gates = [*layer, gate(tuple(range(n - 2, n + 2)), 0.5), *layer]
    whole = monoprop.Circuit(gates, n, [*angles[0], ANGLE, *angles[1]], initial_state=[])
    z, values = monoprop.MajoranaOperator({(0, 1): -1j}, n), []

    def theirs():
        values.append(monoprop.MajoranaPropagator.from_circuit(whole, z, cutoff=4).expval())

    times = best_time(lambda: circuit(angles)), best_time(theirs, repeats=1, warm_up=False)
    np.testing.assert_allclose(circuit(angles), values, atol=1e-9)
    work = f"⟨Z⟩ after two Haar circuits with one `IsingZZ` between them, n = {n}"
    return faster(work, "monoprop's `MajoranaPropagator`, exact at cutoff 4", *times, 30)


def separate_pfaffians(angles, n, choices):
    """The terms of ⟨Z0⟩ for rows of choices, each of which has a bit for each gate's two sides."""
    O, forms, m = np.eye(2 * n), [], len(angles) - 1
    for k, own in enumerate(angles):
        O = flo.majorana_matrix(flo.HaarActiveFLO(own, range(n))) @ O
        forms.append(O[n - 2 : n + 2] if k < m else O[:2])
    rows = np.concatenate([*(own[::-1] for own in forms[:m]), *forms[::-1]])
    upper = np.triu(rows @ (np.eye(2 * n) + 1j * np.kron(np.eye(n), [[0, 1], [-1, 0]])) @ rows.T, 1)
    matrix, sizes = upper - upper.T, [4] * m + [2] + [4] * m
    cos, sin = np.cos(ANGLE / 2), np.sin(ANGLE / 2) * np.repeat([-1j, 1j], m)

    def total():
        value = 0
        for bits in choices:
            kept = np.insert(bits, m, 1).repeat(sizes).nonzero()[0]
            value += np.where(bits, sin, cos).prod() * pfaffian(matrix[np.ix_(kept, kept)])
        return -1j * value

    return total


def beside_separate_pfaffians(n=100, m=10, sample=2000):
    angles, circuit = doped(n, 3, qp.Z(0))
    everything = np.indices([2] * 6).reshape(6, -1).T
    np.testing.assert_allclose(
        circuit(angles), separate_pfaffians(angles, n, everything)(), atol=1e-12
    )
    angles, circuit = doped(n, m, qp.Z(0))
    some = separate_pfaffians(angles, n, np.random.default_rng(0).integers(2, size=(sample, 2 * m)))
    ours, theirs = best_times(lambda: circuit(angles), some, repeats=3)
    work = f"⟨Z⟩ after {m + 1} Haar circuits with an `IsingZZ` between each two, n = {n}"
    yield faster(
        work,
        f"4^{m} separate Pfaffians in pfapack, timed on {sample}",
        ours,
        theirs * 4**m / sample,
        10,
    )
    angles, circuit = doped(n, 12, qp.Z(0))
    yield minute("the same with 12 `IsingZZ`", best_time(lambda: circuit(angles), 1, warm_up=False))


def energy(n=100, m=8):
    (angles, one), (_, whole) = doped(n, m, qp.Z(0)), doped(n, m, jobs.ising(n))
    gradient = qp.grad(whole, argnums=0)
    z, forward, both = best_times(*(lambda f=f: f(angles) for f in (one, whole, gradient)))
    yield within(
        f"Ising energy of such a circuit with {m} `IsingZZ`, n = {n}", "its ⟨Z⟩", forward, z, 4
    )
    yield within("the same with its gradient", "the forward call", both, forward, 6)


def one_probability(count, n=64):
    """A QNode, and the same circuit and outcome for extraferm."""
    rng, half = np.random.default_rng(1), n // 2
    rotations = [scipy.stats.unitary_group.rvs(half, 2, rng) for _ in range(count + 1)]
    pairs = [[int(rng.integers(half)), half + int(rng.integers(half))] for _ in range(count)]
    start = np.tile(np.arange(half) < half // 2, 2).astype(int)
    outcome = rng.permuted(start.reshape(2, half), axis=1).ravel()

    def prepare():
        qp.BasisState(start, range(n))
        for k, (up, down) in enumerate(rotations):
            if k:
                qp.ControlledPhaseShift(ANGLE, pairs[k - 1])
            qp.BasisRotation(range(half), up.T)
            qp.BasisRotation(range(half, n), down.T)

    circuit = qiskit.QuantumCircuit(n)
    circuit.x(start.nonzero()[0].tolist())
    for k, both in enumerate(rotations):
        if k:
            circuit.cp(ANGLE, *pairs[k - 1])
        circuit.append(ffsim.qiskit.OrbitalRotationJW(half, tuple(both)), range(n))
    number = sum(1 << int(q) for q in outcome.nonzero()[0])
    return (
        jobs.after(prepare, n, lambda: flo.probs_of(outcome)),
        lambda: extraferm.outcome_probabilities(circuit=circuit, outcome_states=number),
    )


def beside_extraferm(count=12):
    (ours, theirs), values = one_probability(count), []
    times = best_time(ours), best_time(lambda: values.append(theirs()), repeats=2, warm_up=False)
    np.testing.assert_allclose(ours(), values, rtol=1e-8)
    work = f"one probability, n = 64: orbital rotations and {count} `ControlledPhaseShift`s"
    yield faster(work, "extraferm's exact `outcome_probabilities`", *times, 10)
    yield minute("the same with 22 of them", best_time(one_probability(22)[0], 1, warm_up=False))


def fermion_sampling(n, measure, device="flo.matchgate", shots=None):
    @qp.qnode(qp.device(device, wires=n, seed=1), shots=shots, diff_method=None)
    def circuit():
        for q in range(0, n, 4):
            qp.Hadamard(q)
            for step in range(3):
                qp.CNOT([q + step, q + step + 1])
            qp.X(q + 2)
            qp.X(q + 3)
        flo.HaarPassiveFLO(wires=range(n), seed=1)
        return measure()

    return circuit


def beside_a_state_vector(small=24, shots=100):
    def chosen():
        return flo.probs_of(bits[:5])

    bits = fermion_sampling(16, qp.sample, shots=shots)()
    np.testing.assert_allclose(
        *(fermion_sampling(16, chosen, name)() for name in ("flo.matchgate", "lightning.qubit"))
    )
    ours, theirs = (
        best_time(fermion_sampling(small, qp.sample, name, shots), 1, warm_up=False)
        for name in ("flo.matchgate", "lightning.qubit")
    )
    yield faster(
        f"{shots} exact samples of fermion sampling, n = {small}",
        "`lightning.qubit`",
        ours,
        theirs,
        1,
    )
    yield minute(
        "the same at n = 32",
        best_time(fermion_sampling(32, qp.sample, shots=shots), 1, warm_up=False),
    )
    yield minute(
        "one probability of fermion sampling, n = 64",
        best_time(fermion_sampling(64, lambda: flo.probs_of("01" * 32)), 1),
    )


def rows():
    yield beside_propagation()
    for group in (beside_separate_pfaffians, energy, beside_extraferm, beside_a_state_vector):
        yield from group()
