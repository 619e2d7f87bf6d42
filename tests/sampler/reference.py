"""Slow, plain versions of the definitions, which share no numerics with the package."""

import functools
import itertools

import numpy as np
import pennylane as qp
from scipy import stats

from pennylane_flo.sampler._layouts import active_positions, passive_gates

ACTIVE_LAYOUTS = ["brickwall", "triangle", "paired"]
PASSIVE_LAYOUTS = ["brickwall", "triangle"]


def givens_product(positions, angles, d):
    """The product of rotations of lines `j, j + 1`, with any leading batch axes."""
    angles = np.asarray(angles)
    O = np.zeros((d, d, *angles.shape[:-1]), dtype=np.result_type(angles, float))
    O[range(d), range(d)] = 1
    for j, angle in zip(positions, np.moveaxis(angles, -1, 0), strict=True):
        c, s = np.cos(angle), np.sin(angle)
        O[j], O[j + 1] = c * O[j] - s * O[j + 1], s * O[j] + c * O[j + 1]
    return np.moveaxis(O, (0, 1), (-2, -1))


def active_matrix(angles, n, layout="brickwall"):
    return givens_product(active_positions(n, layout), angles, 2 * n)


def passive_matrix(angles, n, layout="brickwall"):
    u = np.zeros((n, n, *angles.shape[:-1]), dtype=complex)
    u[range(n), range(n)] = 1
    for q, is_pair, angle in zip(
        *passive_gates(n, layout), np.moveaxis(angles, -1, 0), strict=True
    ):
        if is_pair:
            c, s = np.cos(angle / 2), np.sin(angle / 2)
            u[q], u[q + 1] = c * u[q] + s * u[q + 1], c * u[q + 1] - s * u[q]
        else:
            u[q] *= np.exp(1j * angle)
    return np.moveaxis(u, (0, 1), (-2, -1))


def realified(u):
    """The Majorana matrix of the passive circuit with one-particle matrix `u`."""
    return np.kron(u.real, np.eye(2)) + np.kron(u.imag, [[0, -1], [1, 0]])


def permutation_matrix(permutation):
    permutation = np.asarray(permutation)
    return np.sign(permutation)[..., None] * np.eye(permutation.shape[-1])[abs(permutation) - 1]


@functools.cache
def majoranas(n):
    one, x, y, z = np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], np.diag([1, -1])
    words = [[z] * q + [last] + [one] * (n - q - 1) for q in range(n) for last in (x, y)]
    return np.array([functools.reduce(np.kron, word) for word in words], dtype=complex)


def majorana_matrix(unitary):
    """`O` with `U† c_a U = sum_b O[a, b] c_b`, from the dense unitary."""
    c = majoranas(len(unitary).bit_length() - 1)
    return np.einsum("aij,bji->ab", unitary.conj().T @ c @ unitary, c).real / len(unitary)


def covariance(density):
    c = majoranas(len(density).bit_length() - 1)
    return np.einsum("aij,bji->ab", density @ c, c).imag


@functools.cache
def embedding(places, n):
    """Each basis state's index on the wires at `places`, and which pairs agree on the others."""
    bits = np.indices([2] * n).reshape(n, -1)
    others = np.delete(bits, list(places), axis=0)
    own = 2 ** np.arange(len(places))[::-1] @ bits[list(places)]
    return own, (others[:, :, None] == others[:, None]).all(axis=0)


def dense(gates, wires):
    """The product of PennyLane's matrices of the gates. `qp.matrix` of a tape is much slower."""
    wires = list(wires)
    product = np.eye(2 ** len(wires), dtype=complex)
    for gate in gates:
        own, agree = embedding(tuple(map(wires.index, gate.wires)), len(wires))
        matrix = np.asarray(gate.matrix() if gate.has_matrix else qp.matrix(gate))
        product = (matrix[..., own[:, None], own] * agree) @ product
    return product


def assert_equal_up_to_phase(actual, expected, atol=1e-12):
    for a, b in zip(*(np.reshape(m, (-1, *m.shape[-2:])) for m in (actual, expected)), strict=True):
        overlap = np.vdot(b, a)
        np.testing.assert_allclose(a, b * overlap / abs(overlap), atol=atol, rtol=0)


def count_and_depth(pairs):
    """The number and the depth of two-qubit gates, given as pairs of wires."""
    count, level = 0, {}
    for a, b in pairs:
        count += 1
        level[a] = level[b] = 1 + max(level.get(a, 0), level.get(b, 0))
    return count, max(level.values(), default=0)


def two_qubit_cost(gates):
    return count_and_depth(gate.wires for gate in gates if len(gate.wires) == 2)


@functools.cache
def clifford_group(n, passive=False):
    """Every signed permutation of determinant +1, or those that keep the particle number."""
    orders = np.array(list(itertools.permutations(range(1, 2 * n + 1))))
    signs = np.array(list(itertools.product([1, -1], repeat=2 * n)))
    elements = (orders[:, None] * signs).reshape(-1, 2 * n)
    O, number = permutation_matrix(elements), realified(1j * np.eye(n))
    keep = (O @ number == number @ O).all(axis=(1, 2)) if passive else np.linalg.det(O) > 0
    return [tuple(element) for element in elements[keep].tolist()]


def slater_vector(orbitals):
    """The state whose amplitudes are the determinants of the rows at each bit string's ones."""
    n, k = orbitals.shape
    vector = np.zeros(2**n, complex)
    for rows in itertools.combinations(range(n), k):
        vector[sum(2 ** (n - 1 - p) for p in rows)] = np.linalg.det(orbitals[list(rows)])
    return vector


def random_orbitals(n, k, seed, real=False):
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n))
    return np.linalg.qr(matrix if real else matrix + 1j * rng.normal(size=(n, n))).Q[:, :k]


def random_covariance(values, seed):
    """The state whose normal modes have `<Z> = values`, in a random basis."""
    O = stats.ortho_group.rvs(2 * len(values), random_state=seed)
    return O @ np.kron(np.diag(values), [[0, 1], [-1, 0]]) @ O.T
