"""States to take shadows of."""

import pennylane as qp


def entangle(wires=range(3)):
    qp.X(wires[0])
    qp.IsingXX(0.9, [wires[0], wires[1]])
    qp.RZ(0.7, [wires[1]])
    qp.SingleExcitation(1.3, [wires[1], wires[2]])


def measuring():
    entangle()
    qp.cond(qp.measure(1), qp.IsingXX)(1.2, [1, 2])
