"""A Lindblad equation solved with dense matrices, and random equations of free fermions."""

import numpy as np
import pennylane as qp
import scipy.linalg


def dense(operator, wires):
    """The matrix of a Pauli sum, or of a Fermi operator that counts the wires from 0."""
    wires = list(wires)
    if isinstance(operator, qp.FermiSentence | qp.FermiWord):
        operator, wires = qp.jordan_wigner(operator, ps=True), range(len(wires))
    return operator.pauli_rep.to_mat(wires)


def evolved(rho, hamiltonian, jumps, time):
    """``rho`` after the time, for matrices. The generator is built a column at a time."""
    units = np.eye(rho.size).reshape(-1, *rho.shape)
    images = -1j * (hamiltonian @ units - units @ hamiltonian)
    for jump in jumps:
        rate = jump.conj().T @ jump
        images += jump @ units @ jump.conj().T - (rate @ units + units @ rate) / 2
    generator = images.reshape(rho.size, -1).T
    return (scipy.linalg.expm(time * generator) @ rho.ravel()).reshape(rho.shape)


def hopping(n, strength=1.0):
    bonds = sum(qp.FermiC(q) * qp.FermiA(q + 1) for q in range(n - 1))
    return strength * (bonds + bonds.adjoint())


def lowering(wire):
    return 0.5 * qp.X(wire) + 0.5j * qp.Y(wire)


def raising(wire):
    return 0.5 * qp.X(wire) - 0.5j * qp.Y(wire)


def random_fermions(n, seed, jumps=2):
    """A Hamiltonian with all hoppings and pairings, and jumps with all modes."""
    rng = np.random.default_rng(seed)
    ladders = [kind(q) for q in range(n) for kind in (qp.FermiA, qp.FermiC)]

    def combination(terms):
        return qp.FermiSentence({term: complex(*rng.normal(0, 0.4, 2)) for term in terms})

    half = combination([a * b for a in ladders for b in ladders if a != b])
    return half + half.adjoint(), [combination(ladders) for _ in range(jumps)]
