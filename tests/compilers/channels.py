"""Depolarising noise after each entangler."""

import numpy as np
import pennylane as qp


def on_each_wire(wires):
    return [qp.DepolarizingChannel(0.01, wire) for wire in wires]


def on_the_pair(wires):
    paulis = [np.eye(2), qp.X.compute_matrix(), qp.Y.compute_matrix(), qp.Z.compute_matrix()]
    identity, *errors = (np.kron(a, b) for a in paulis for b in paulis)
    return [qp.QubitChannel([0.985**0.5 * identity, *(0.001**0.5 * e for e in errors)], wires)]


def with_noise(operations, noise):
    """The circuit with ``noise(wires)`` after each entangler."""
    return [
        new for op in operations for new in [op, *(noise(op.wires) if len(op.wires) > 1 else ())]
    ]
