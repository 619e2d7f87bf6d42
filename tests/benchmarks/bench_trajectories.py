"""Monitored circuits, Pauli noise, and shots of few particles."""

import os
import subprocess
import sys

import ffsim
import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.benchmarks import jobs, monitored_peers
from tests.benchmarks.harness import best_time, best_times, faster, within


def peer(name, runs):
    """The best time of one trajectory, on one BLAS thread, and the entropy of each."""
    threads = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    command = [sys.executable, monitored_peers.__file__, name, str(runs)]
    output = subprocess.check_output(command, env={**os.environ, **threads}, text=True)
    seconds, *entropies = map(float, output.splitlines()[-1].split())
    return seconds, entropies


def monitored_chain(runs=32):
    n, measured = monitored_peers.WIRES, monitored_peers.schedule()

    def prepare():
        qp.BasisState(np.arange(n) % 2, range(n))
        for wires in measured:
            for q in np.concatenate(monitored_peers.bonds(n)).tolist():
                qp.IsingXY(monitored_peers.ANGLE, [q, q + 1])
            for q in wires:
                qp.measure(q)

    circuit = flo.trajectories(jobs.after(prepare, n, lambda: qp.vn_entropy(range(n // 2))), runs)
    ours, entropies = best_time(circuit, repeats=3), circuit()
    work = f"{runs} trajectories of {len(measured)} steps of a monitored chain, n = {n}, entropy"
    for name, beside, timed, target in (
        ("tensorcircuit", "TensorCircuit-NG's `FGSSimulator`", 2, 50),
        ("numpy", "a NumPy script with rank-one updates", 16, 2),
    ):
        seconds, theirs = peer(name, timed)
        error = entropies.std() * np.sqrt(1 / runs + 1 / timed)
        np.testing.assert_allclose(np.mean(theirs), entropies.mean(), atol=4 * error)
        yield faster(work, f"{beside}, timed on {timed}", ours, runs * seconds, target)
        work = "the same"


def slater_shots(particles, target, n=512, shots=200):
    """ffsim gets the circuit's unitary ready made, and always the fewer of particles and holes."""
    angles, fewer = flo.sample_passive(n, seed=1), min(particles, n - particles)

    def prepare():
        qp.BasisState(np.arange(n) < particles, range(n))
        flo.HaarPassiveFLO(angles, wires=range(n))

    O = flo.majorana_matrix(flo.HaarPassiveFLO(angles, wires=range(n)))
    u, sample = O[::2, ::2] + 1j * O[1::2, ::2], jobs.after(prepare, n, qp.sample, shots)
    assert (sample().sum(axis=1) == particles).all()
    jobs.check_samples(qp.set_shots(sample, 4000)(), jobs.after(prepare, n, flo.covariance)())
    what = f"{fewer} {'particles' if fewer == particles else 'holes'}"
    return faster(
        f"{shots} shots after `HaarPassiveFLO` with given angles, n = {n}, {what}",
        f"`ffsim.sample_slater` of {fewer} particles",
        best_time(sample, repeats=20),
        best_time(lambda: ffsim.sample_slater(n, range(fewer), u, shots=shots, seed=1), repeats=4),
        target,
    )


def depolarized_layers(n=300, layers=20):
    hamiltonian = jobs.ising(n)

    def circuit():
        for _ in range(layers):
            for q in range(n):
                qp.RZ(0.3, q)
            for q in range(n - 1):
                qp.IsingXX(0.4, [q, q + 1])
            for q in range(n):
                qp.DepolarizingChannel(0.01, q)
        return qp.expval(hamiltonian)

    nodes = [qp.QNode(circuit, qp.device(d, wires=n)) for d in ("flo.matchgate", "null.qubit")]
    work = (
        f"{layers} layers of gates with `DepolarizingChannel` on each wire, n = {n}, Ising energy"
    )
    return within(work, "the same QNode on `null.qubit`", *best_times(*nodes), 2)


def rows():
    yield from monitored_chain()
    for particles, target in ((8, 2), (32, 2), (504, 1)):
        yield slater_shots(particles, target)
    yield depolarized_layers()
