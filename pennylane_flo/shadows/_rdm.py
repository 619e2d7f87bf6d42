"""Reduced density matrices and the covariance, as terms for their independent entries."""

from itertools import combinations, permutations

import numpy as np

from pennylane_flo.shadows._normal_order import Ladders
from pennylane_flo.shadows._terms import Addends, Terms, gather, ladder_addends, sort_modes


def covariance_terms(n: int) -> Terms:
    """One output for each entry above the diagonal, row by row."""
    modes = np.stack(np.triu_indices(2 * n, 1), axis=1).astype(np.int16)
    return gather([Addends(modes, np.arange(len(modes)), np.ones(len(modes)))], len(modes))


def covariance_matrix(entries: np.ndarray, n: int, sign: int) -> np.ndarray:
    """The matrix with the outputs above its diagonal, and ``sign`` times them below."""
    matrix = np.zeros((2 * n, 2 * n))
    matrix[np.triu_indices(2 * n, 1)] = entries
    return matrix + sign * matrix.T


def _index_sets(n: int, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Ascending created and annihilated orbitals, for one of each two conjugate entries."""
    subsets = np.array(list(combinations(range(n), k)))
    created, annihilated = np.triu_indices(len(subsets))
    return subsets[created], subsets[annihilated]


def rdm_terms(n: int, k: int) -> Terms:
    """One output for each entry of the k-RDM that no symmetry gives from an earlier one."""
    orbitals = np.hstack(_index_sets(n, k))
    count = len(orbitals)
    creates = np.broadcast_to([1] * k + [0] * k, orbitals.shape)
    return gather(ladder_addends(orbitals, creates, np.arange(count), np.ones(count)), count)


def rdm_ladders(n: int, k: int) -> Ladders:
    """The same outputs in normal order, which has the annihilators the other way round."""
    created, annihilated = _index_sets(n, k)
    signs = np.full(len(created), (-1.0) ** (k // 2))
    return Ladders(created, annihilated, np.arange(len(created)), signs)


def rdm_tensor(entries: np.ndarray, n: int, k: int, sign: int) -> np.ndarray:
    """The Hermitian tensor of the outputs, in which swapping two like indices gives ``sign``."""
    created, annihilated = _index_sets(n, k)
    tensor = np.zeros((n,) * 2 * k, entries.dtype)
    orders = [(list(p), sign ** sort_modes(np.array(p, np.int16))) for p in permutations(range(k))]
    for left, left_sign in orders:
        for right, right_sign in orders:
            rows, columns = created.T[left], annihilated.T[right]
            tensor[(*rows, *columns)] = left_sign * right_sign * entries
            tensor[(*columns, *rows)] = left_sign * right_sign * entries.conj()
    return tensor
