"""Random circuits that give each pass something to do, and their programs."""

import numpy as np
import pennylane as qp
import scipy.stats

import pennylane_flo as flo
from pennylane_flo._program import Goal, Rotation, Slot
from pennylane_flo.device._tape_jobs import job_of, snapshots_of
from tests.compilers.channels import on_each_wire, on_the_pair
from tests.invariance.circuits import pick
from tests.reference import random_covariance

N = 4
BATCH = 2


def _angle(rng):
    return float(rng.uniform(-3, 3) if rng.random() < 0.7 else rng.integers(-2, 5) * np.pi / 2)


def _unitary(rng, size):
    return scipy.stats.unitary_group.rvs(size, random_state=rng)


def _matchgate(rng, a, b):
    kind = pick(rng, [qp.IsingXX, qp.IsingYY, qp.IsingXY, qp.SingleExcitation, qp.FermionicSWAP])
    return [kind(_angle(rng), [a, b]), qp.RZ(_angle(rng), a)]


def _clifford(rng, a, b):
    if rng.random() < 0.5:
        return [pick(rng, [qp.H, qp.S, qp.SX, qp.X, qp.Y])(a)]
    return [pick(rng, [qp.CNOT, qp.CNOT, qp.CZ, qp.CY, qp.SWAP, qp.ISWAP, qp.ECR])([a, b])]


def _local(rng, a, b):
    return [pick(rng, [qp.RX, qp.RY, qp.RZ])(_angle(rng), a) for _ in range(rng.integers(1, 4))]


def _interaction(rng, a, b):
    if rng.random() < 0.3:
        return [qp.QubitUnitary(_unitary(rng, 4), [a, b])]
    return [pick(rng, [qp.IsingZZ, qp.CRZ, qp.CRX, qp.CPhase, qp.PSWAP])(_angle(rng), [a, b])]


def _bracket(rng, a, b, noise=lambda wires: []):
    first, second = (pick(rng, [qp.CNOT, qp.CZ, qp.ECR, qp.SISWAP]) for _ in range(2))
    second = first if rng.random() < 0.7 else second
    inside = [*noise([a, b]), *_local(rng, a, b), *_local(rng, b, a)]
    return [first([a, b]), *inside, second([a, b]), *noise([a, b])]


def _noisy_bracket(rng, a, b):
    return _bracket(rng, a, b, pick(rng, [on_each_wire, on_each_wire, on_the_pair]))


def _channel(rng, a, b):
    kinds = [qp.BitFlip, qp.PhaseFlip, qp.DepolarizingChannel, qp.AmplitudeDamping, qp.PhaseDamping]
    return [pick(rng, kinds)(float(rng.uniform(0.1, 0.6)), a)]


def _wide(rng, a, b):
    if rng.random() < 0.5:
        return [flo.HaarActiveFLO(wires=rng.permutation(N)[:3].tolist(), seed=rng)]
    return [qp.evolve(qp.dot([0.7, -0.4], [qp.X(a) @ qp.X(b), qp.Z(a)]), _angle(rng))]


def _batch(rng, a, b):
    if rng.random() < 0.5:
        angles = rng.uniform(-3, 3, (BATCH, 6))
        tape = qp.tape.QuantumScript([flo.HaarActiveFLO(angles, [a, b], layout="paired")])
        return flo.synthesize(tape, "SISWAP")[0][0].operations
    angles = pick(rng, [rng.uniform(-3, 3, BATCH), np.array([0, np.pi])])
    return [pick(rng, [qp.RX, qp.RZ])(angles, a)]


def _measured(rng, a, b):
    with qp.queuing.AnnotatedQueue() as queue:
        qp.cond(qp.measure(a, reset=rng.random() < 0.3), qp.RX)(_angle(rng), b)
    return queue.queue


def _snapshot(rng, a, b):
    return [qp.Snapshot(measurement=_measurement(rng))]


def _measurement(rng):
    if rng.random() < 0.2:
        return flo.probs_of([[0] * N], range(N))
    wires = rng.permutation(N)[: rng.integers(1, 4)].tolist()
    return pick(rng, [qp.probs, qp.density_matrix])(wires)


def _preparation(rng):
    if rng.random() < 0.5:
        return qp.StatePrep(_unitary(rng, 4)[0], rng.permutation(N)[:2].tolist())
    covariance = random_covariance(2, int(rng.integers(100)), mixed=rng.random() < 0.5)
    return flo.GaussianState(covariance, rng.permutation(N)[:2].tolist())


UNITARY = [_matchgate, _clifford, _clifford, _local, _interaction, _bracket, _wide, _batch]
MIXED = [*UNITARY, _noisy_bracket, _channel]
ANY = [*MIXED, _measured, _snapshot]


def random_operations(rng, kinds):
    """A few of the kinds make up each circuit, so that gates of one kind meet."""
    own = [_matchgate, *(pick(rng, kinds) for _ in range(3))]
    operations = [_preparation(rng)] if kinds is not UNITARY and rng.random() < 0.2 else []
    for _ in range(rng.integers(3, 10)):
        q = int(rng.integers(N - 1))
        pair = pick(rng, [(q, q + 1), (q + 1, q), rng.permutation(N)[:2].tolist()])
        operations += pick(rng, own)(rng, *pair)
    if rng.random() < 0.3:
        operations += [qp.CNOT([q, q + 1]) for q in rng.permutation(N - 1)[:2].tolist()]
    return operations


def program_of(operations, measurement, goal=Goal.MEANS):
    tape = qp.tape.QuantumScript(operations, [measurement])
    return job_of(tape, snapshots_of(tape), qp.wires.Wires(range(N)), None).read(goal).program


def random_program(rng):
    """One in five must keep its whole unitary. In one in three, some angles are trained."""
    if rng.random() < 0.2:
        program = program_of(random_operations(rng, UNITARY), qp.density_matrix(range(N)))
        program = program._replace(goal=Goal.UNITARY)
    else:
        program = program_of(random_operations(rng, ANY), _measurement(rng))
    share = pick(rng, [0, 0, 0.2])
    return program.with_instructions(
        [
            gate._replace(angle=Slot(int(rng.integers(3))), turns=None)
            if type(gate) is Rotation and rng.random() < share
            else gate
            for gate in program.instructions
        ]
    )
