"""Gaussian circuits of three angles on four wires, one of each kind."""

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.reference import random_covariance

ISING = qp.X(0) @ qp.X(1) + 0.5 * qp.Z(1) + qp.Y(1) @ qp.Y(2) + 0.3 * qp.X(2) @ qp.X(3)
RING = qp.sum(*(qp.X(q) @ qp.X((q + 1) % 4) + 0.7 * qp.Z(q) for q in range(4)))
MIXING = np.random.default_rng(0).integers(-1, 2, (28, 3))


def matchgates(x):
    qp.X(1)
    qp.IsingXY(x[0], [0, 1])
    qp.FermionicSWAP(x[1], [1, 2])
    qp.PhaseShift(x[0] * x[2], 1)
    qp.adjoint(qp.FermionicSingleExcitation(x[2], [1, 2, 3]))
    qp.PauliRot(x[1], "XZY", range(3))


def templates(x):
    flo.GaussianState(random_covariance(4, seed=1, mixed=False), range(4))
    flo.HaarActiveFLO(qp.math.dot(MIXING * 1.0, x), range(4))
    flo.CliffordFLO(wires=range(4), seed=2)
    qp.adjoint(flo.HaarPassiveFLO(qp.math.dot(MIXING[:9] * 1.0, x), [3, 2, 1]))


def evolutions(x):
    qp.evolve(ISING, x[0])
    qp.RZ(x[1], 1)
    qp.exp(qp.X(0) @ qp.Y(1) + qp.Z(0), 1j * x[2])
    qp.TrotterProduct(ISING, x[0])


def layers(x, bonds=((0, 1), (1, 2), (2, 3))):
    for q in range(4):
        qp.H(q)
    for bond in bonds:
        qp.IsingZZ(x[0], bond)
    for q in range(4):
        qp.RX(x[1], q)
    for bond in bonds:
        qp.IsingZZ(x[2], bond)


def other_order(x):
    layers(x, [(2, 0), (0, 3), (3, 1)])


def ring_of_gates(x):
    layers(x, [(0, 1), (1, 2), (2, 3), (3, 0)])


def evolved_ring(x):
    qp.X(0)
    qp.evolve(RING, x[0])
    qp.RZ(x[1], 2)
    qp.IsingYY(x[2], [3, 0])


def compiled(x):
    qp.X(2)
    for q in range(3):
        qp.H(q), qp.H(q + 1), qp.CNOT([q, q + 1])
        qp.RZ(x[q], q + 1)
        qp.CNOT([q, q + 1]), qp.H(q), qp.H(q + 1)
    qp.CNOT([0, 3])


def product_input(x):
    for q in range(4):
        qp.Rot(0.2, x[q % 2] * (q + 1), x[2], q)
    flo.HaarActiveFLO(wires=range(4), seed=3)
    qp.IsingXX(x[2], [1, 2])
    qp.RY(0.4, 3)


def powers(x):
    qp.X(0)
    qp.SingleExcitation(0.7, [0, 1])
    qp.ctrl(qp.GlobalPhase(0.4), 1)
    qp.pow(qp.prod(qp.RZ(x[0], 1), qp.IsingXX(x[1], [1, 2])), -2)
    qp.ctrl(qp.GlobalPhase(x[0]), 1, [0])
    qp.ctrl(qp.GlobalPhase(x[1]), 0)
    qp.pow(qp.IsingXY(x[2], [0, 1]), 3)


def drawn(x):
    """Gates from a seeded draw, on a ring and in a shuffled order of the wires."""
    rng = np.random.default_rng(7)
    wires = rng.permutation(4).tolist()
    kinds = [qp.IsingXX, qp.IsingYY, qp.IsingXY, qp.SingleExcitation, qp.FermionicSWAP]
    qp.X(wires[0])
    for kind, q, k in rng.integers([5, 4, 3], size=(12, 3)):
        kinds[kind](x[k] + q, [wires[q], wires[(q + 1) % 4]])


CIRCUITS = [
    matchgates,
    templates,
    evolutions,
    layers,
    other_order,
    ring_of_gates,
    evolved_ring,
    compiled,
    product_input,
    powers,
    drawn,
]
POINTS = {"generic": np.array([0.3, 0.8, -0.5]), "special": np.array([0.0, np.pi / 2, 0.0])}


def node(gates, measure=lambda: qp.expval(qp.Z(0)), device="flo.matchgate", wires=4, **options):
    def circuit(*args):
        gates(*args)
        return measure()

    return qp.QNode(circuit, qp.device(device, wires=wires, seed=1), **options)
