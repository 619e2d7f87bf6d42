"""Shadows from their definition, with dense matrices, for the tests to compare with."""

from functools import cache, reduce
from itertools import combinations
from math import comb

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from pennylane_flo._protocols._archive import Part
from pennylane_flo.shadows._ensembles import matrices

ENSEMBLES = ("matching", "clifford", "haar")


@cache
def majoranas(n):
    X, Y, Z = (np.array(gate.compute_matrix(), complex) for gate in (qp.X, qp.Y, qp.Z))
    strings = [[Z] * q + [P] + [np.eye(2)] * (n - q - 1) for q in range(n) for P in (X, Y)]
    return np.array([reduce(np.kron, string) for string in strings])


def annihilators(n):
    return (majoranas(n)[::2] + 1j * majoranas(n)[1::2]) / 2


def monomials(n, degree):
    """Every product of `degree` different Majoranas."""
    for modes in combinations(majoranas(n), degree):
        yield reduce(np.matmul, modes, np.eye(2**n))


def covariance(density):
    c = majoranas(len(density).bit_length() - 1)
    return np.einsum("aij,bjk,ki->ab", c, c, density, optimize=True).imag


def rdm(density, k):
    a = annihilators(len(density).bit_length() - 1)
    tensor = density
    for factors in [a.conj().mT] * k + [a] * k:
        tensor = tensor[..., None, :, :] @ factors
    return np.trace(tensor, axis1=-2, axis2=-1)


def slater(orbitals):
    creators = np.einsum("pj,pyx->jxy", orbitals, annihilators(len(orbitals)).conj())
    return reduce(np.matmul, creators)[:, 0]


def random_state(n, seed):
    """Far from Gaussian, and of no definite parity."""
    state = [1, 1j] @ np.random.default_rng(seed).normal(size=(2, 2**n))
    return state / np.linalg.norm(state)


def gaussian_state(n, seed):
    return qp.matrix(flo.HaarActiveFLO(wires=range(n), seed=seed))[:, 0]


def density(state):
    return np.outer(state, state.conj())


def inverse_channel(matrix):
    """The even part of `matrix`, with degree 2k scaled by C(2n, 2k) / C(n, k)."""
    n = len(matrix).bit_length() - 1
    return sum(
        np.vdot(monomial, matrix) * monomial * comb(2 * n, 2 * k) / (comb(n, k) * 2**n)
        for k in range(n + 1)
        for monomial in monomials(n, 2 * k)
    )


def circuit_estimates(plan, bits):
    """Each circuit's estimate of the density matrix, from the gates of its tape."""
    n = len(plan.wires)
    for tape, strings in zip(plan.tapes(lambda: None), bits, strict=True):
        rows = qp.matrix(tape, wire_order=plan.wires)[strings @ 2 ** np.arange(n)[::-1]]
        yield inverse_channel(rows.conj().T @ rows / len(rows))


def simulated(state, snapshots, seed, **options):
    """A shadow of a state vector: measure each rotated `Z` in turn, for all snapshots at once."""
    n = len(state).bit_length() - 1
    plan = flo.shadows.Plan(range(n), snapshots, seed=seed, **options)
    O = matrices(plan._ensemble, plan._circuits, n).repeat(snapshots // len(plan), axis=0)
    uniforms = np.random.default_rng([seed, 1]).random((n, snapshots))
    states, bits = np.tile(state, (snapshots, 1)), np.empty((snapshots, n), np.uint8)

    sources, phases = np.abs(majoranas(n)).argmax(axis=2), majoranas(n).sum(axis=2)

    def apply(mode, vectors):
        products = vectors.take(sources, axis=1) * phases
        return (O[:, None, mode] @ products.view(float))[:, 0].view(complex)

    for q in range(n):
        turned = -1j * apply(2 * q, apply(2 * q + 1, states))
        bits[:, q] = 2 * uniforms[q] > 1 + np.vecdot(states, turned).real
        states = states + (1 - 2.0 * bits[:, q, None]) * turned
        states /= np.linalg.norm(states, axis=1, keepdims=True)
    part = Part(plan._ensemble, plan._circuits, bits.reshape(len(plan), -1, n))
    return flo.shadows.Shadow(plan.wires, [part])


def agrees(estimate, truth, sigmas=4.5):
    return bool(np.all(np.abs(estimate.value - truth) <= sigmas * estimate.stderr + 1e-9))


def identical(first, second):
    """Whether two shadows have the same wires, bits and circuits."""
    parts = zip(first._parts, second._parts, strict=True)
    same = all(np.array_equal(x, y) for a, b in parts for x, y in zip(a, b, strict=True))
    return same and first.wires == second.wires
