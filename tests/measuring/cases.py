"""The states and measurements that tests pair with each other."""

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.reference import (
    pauli_sum,
    scramble,
    tilt,
)

HERMITIAN = np.array([[1, 2j, 0, 1], [-2j, 0, 3, 0], [0, 3, -1, 1j], [1, 0, -1j, 2]])

STATES = {
    "vacuum": lambda: None,
    "gaussian": lambda: (qp.X(1), scramble()),
    "product input": lambda: (tilt(), scramble()),
    "read-out": lambda: (scramble(), tilt([0, 2]), qp.Hadamard(3)),
    "both": lambda: (tilt([1, 3]), scramble(), tilt()),
}

MEASUREMENTS = {
    "expval": lambda: qp.expval(pauli_sum(range(4), 1, 30)),
    "odd word": lambda: qp.expval(qp.Y(2)),
    "identity": lambda: qp.expval(2 * qp.I(0)),
    "Hamiltonian": lambda: qp.expval(qp.Hamiltonian([1, 0.5], [qp.X(0) @ qp.X(3), qp.Z(1)])),
    "var": lambda: qp.var(pauli_sum(range(4), 2)),
    "var of a word": lambda: qp.var(qp.X(1) @ qp.Y(3)),
    "Hadamard": lambda: (qp.expval(qp.Hadamard(1)), qp.var(qp.Hadamard(1))),
    "Projector": lambda: [f(qp.Projector([1, 0, 1], [3, 0, 1])) for f in (qp.expval, qp.var)],
    "state Projector": lambda: qp.expval(qp.Projector(np.array([0.6, 0, 0, 0.8j]), [2, 0])),
    "Hermitian": lambda: [f(qp.Hermitian(HERMITIAN, [3, 1])) for f in (qp.expval, qp.var)],
    "composite": lambda: qp.expval(
        2 * qp.Projector([1], 0) + qp.Hermitian(HERMITIAN, [1, 2]) @ qp.X(3)
    ),
    "probs": lambda: (qp.probs(), qp.probs([3, 0]), qp.probs(2)),
    "probs of an observable": lambda: (qp.probs(op=qp.X(2) @ qp.Y(0)), qp.probs(op=qp.Z(1))),
    "covariance": lambda: flo.covariance(),
    "density_matrix": lambda: qp.density_matrix([3, 0]),
    "entropy": lambda: [qp.vn_entropy(w) for w in ([0], [1, 2], [3, 0], [0, 2], range(4))],
    "bits of entropy": lambda: qp.vn_entropy([0, 1], log_base=2),
    "purity": lambda: [qp.purity(w) for w in ([0, 1], [2], [1, 3], range(4))],
    "mutual_info": lambda: (qp.mutual_info([0], [1, 2]), qp.mutual_info([1], [3], log_base=2)),
}
