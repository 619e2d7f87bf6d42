"""Density matrices of Gaussian states, and their properties by the definitions."""

import functools
import itertools

import numpy as np
import pennylane as qp
from scipy import linalg

from tests.sampler.reference import majoranas

VACUUM = np.array([[0.0, 1], [-1, 0]])


def product_state(values):
    """The covariance of wires with `<Z> = values`."""
    return np.kron(np.diag(values), VACUUM)


def gaussian_state(values, seed):
    """A random unitary on wires with `<Z> = values`: the covariance, and a root of the state."""
    h = np.random.default_rng(seed).normal(size=(2 * len(values),) * 2)
    # expm alone is orthogonal only to 1e-13, which the fidelity of nearly pure states magnifies.
    c, O = majoranas(len(values)), linalg.polar(linalg.expm(h - h.T))[0]
    unitary = linalg.expm(np.einsum("ab,aij,bjk->ik", (h - h.T) / 4, c, c, optimize=True))
    weights = functools.reduce(np.kron, [[(1 + z) / 2, (1 - z) / 2] for z in values])
    return O @ product_state(values) @ O.T, unitary * np.sqrt(weights)


def density(root):
    return root @ root.conj().T


def fermionic_part(rho, modes, phases=None):
    """The state of these modes: each monomial of their Majoranas keeps its expectation value.

    With a phase of `1j` on some modes, it is the partial time reversal.
    """
    whole, own = majoranas(len(rho).bit_length() - 1), majoranas(len(modes))
    lines = [2 * mode + i for mode in modes for i in (0, 1)]
    phases = np.repeat(np.ones(len(modes)) if phases is None else phases, 2)
    result = np.eye(2 ** len(modes), dtype=complex)
    for degree in range(2, len(lines) + 1, 2):
        for chosen in map(list, itertools.combinations(range(len(lines)), degree)):
            value = np.vdot(np.linalg.multi_dot(whole[np.take(lines, chosen)]), rho)
            result += value * np.prod(phases[chosen]) * np.linalg.multi_dot(own[chosen])
    return result / len(result)


def renyi(rho, order):
    p = np.linalg.eigvalsh(rho)
    p = p[p > 1e-14]
    if order == 1:
        return -p @ np.log(p)
    return -np.log(p.max()) if order == np.inf else np.log(np.sum(p**order)) / (1 - order)


def number_distribution(rho, modes):
    n = len(rho).bit_length() - 1
    bits = np.array(list(itertools.product([0, 1], repeat=n)))
    return np.bincount(bits[:, modes].sum(axis=1), np.diag(rho).real)


def qubit_part(rho, wires):
    return qp.math.reduce_dm(rho, wires)
