"""A noise model, and its decays from dense matrices."""

import numpy as np
import pennylane as qp

from tests.shadows import dense


def dense_truth(noise, n):
    """The channel's mean action on the monomials of each degree, and its average fidelity."""
    kraus = [np.eye(2**n)]
    for op in qp.tape.make_qscript(noise)().operations:
        factors = op.kraus_matrices() if isinstance(op, qp.operation.Channel) else [op.matrix()]
        factors = [qp.math.expand_matrix(factor, op.wires, range(n)) for factor in factors]
        kraus = [factor @ earlier for factor in factors for earlier in kraus]
    K = np.array(kraus)
    decays = [
        np.mean([np.vdot(c, (K @ c @ K.conj().mT).sum(axis=0)).real for c in dense.monomials(n, k)])
        for k in range(2 * n + 1)
    ]
    fidelity = (np.sum(np.abs(np.trace(K, axis1=1, axis2=2)) ** 2) + 2**n) / (4**n + 2**n)
    return np.array(decays) / 2**n, fidelity


def pauli_noise():
    qp.BitFlip(0.06, 0)
    qp.PhaseFlip(0.04, 1)
    qp.PauliError("YZ", 0.03, [0, 1])
