"""The normal form of a real antisymmetric matrix."""

import numpy as np
import scipy.linalg

from pennylane_flo._kernels import pivot_signs


def paired_covariance(values: np.ndarray) -> np.ndarray:
    """The direct sum of ``[[0, v], [-v, 0]]`` over the last axis: wires with ``<Z> = v``."""
    values = np.asarray(values, dtype=float)
    even = 2 * np.arange(values.shape[-1])
    matrix = np.zeros((*values.shape[:-1], 2 * even.size, 2 * even.size))
    matrix[..., even, even + 1] = values
    matrix[..., even + 1, even] = -values
    return matrix


def normal_form(matrix: np.ndarray, fast: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Orthogonal ``O`` and descending ``values >= 0`` with ``matrix = O paired(values) O^T``.

    ``O`` may have either determinant. A Householder reduction makes the matrix tridiagonal, which
    couples even modes to odd modes only, and an SVD of that coupling pairs them. Zero and repeated
    values need no special case. The ``fast`` SVD picks another ``O`` where that is not unique.
    """
    tridiagonal, basis = scipy.linalg.hessenberg(matrix, calc_q=True)
    tridiagonal = np.triu(np.tril(tridiagonal - tridiagonal.T, 1), -1) / 2
    driver = "gesdd" if fast else "gesvd"
    left, values, right = scipy.linalg.svd(tridiagonal[::2, 1::2], lapack_driver=driver)
    O = np.empty_like(basis)
    O[:, ::2] = basis[:, ::2] @ left
    O[:, 1::2] = basis[:, 1::2] @ right.T
    return O, values


def pfaffian_sign(matrix: np.ndarray) -> int:
    """The sign of a real Pfaffian, which unlike its value cannot underflow; 0 if it vanishes."""
    return int(pivot_signs(np.array(matrix, float, order="C")).prod())


def mirrored(covariance: np.ndarray) -> np.ndarray:
    """The same state's covariance with its wires, and so its Z strings, in the opposite order."""
    signs = np.tile([-1, 1], covariance.shape[-1] // 2)
    return covariance[..., ::-1, ::-1] * np.outer(signs, signs)
