"""Pfaffians and their derivatives, callable from other kernels."""

import numpy as np

from pennylane_flo._kernels._threads import kernel

_FAINT = 1e-100


@kernel
def _swap(matrix: np.ndarray, size: int, first: int, i: int, j: int) -> None:
    """Exchange modes ``i`` and ``j`` within ``matrix[first:size, first:size]``."""
    for k in range(first, size):
        matrix[i, k], matrix[j, k] = matrix[j, k], matrix[i, k]
    for k in range(first, size):
        matrix[k, i], matrix[k, j] = matrix[k, j], matrix[k, i]


@kernel
def _eliminate(matrix: np.ndarray, size: int, k: int) -> None:
    """Replace the modes after ``k + 1`` by their Schur complement."""
    pivot = matrix[k, k + 1]
    first, second = matrix[k, k + 2 : size], matrix[k + 1, k + 2 : size]
    for j in range(len(first)):
        first[j] /= pivot
    for i in range(len(first)):
        row, u, v = matrix[k + 2 + i, k + 2 : size], first[i], second[i]
        for j in range(len(first)):
            row[j] += v * first[j] - u * second[j]


@kernel
def pfaffian(matrix: np.ndarray, size: int) -> float:
    """The Pfaffian of antisymmetric ``matrix[:size, :size]``, which is overwritten.

    ``size`` is even; entries are real or complex. Parlett-Reid elimination with partial pivoting.
    """
    value = 1.0
    for k in range(0, size, 2):
        best = k + 1
        for j in range(k + 2, size):
            if abs(matrix[k, j]) > abs(matrix[k, best]):
                best = j
        if matrix[k, best] == 0:
            return 0.0
        if best != k + 1:
            _swap(matrix, size, k, k + 1, best)
            value = -value
        value *= matrix[k, k + 1]
        _eliminate(matrix, size, k)
    return value


@kernel
def pivot_signs(matrix: np.ndarray) -> np.ndarray:
    """Signs whose product is that of the Pfaffian of a real matrix, which is overwritten.

    Elimination keeps the zeros of a chain's matrix, and so finds the sign however close to singular
    the matrix is. A row with one entry goes first, since that changes no other entry.
    """
    size = len(matrix)
    signs = np.zeros(size // 2)
    for k in range(0, size, 2):
        sign, count = 1.0, 0
        for row in range(k, size):
            count, largest = 0, 0.0
            for j in range(k, size):
                count += matrix[row, j] != 0
                largest = max(largest, abs(matrix[row, j]))
            if 0 < largest < _FAINT:  # A positive factor keeps the sign, and prevents underflow.
                for j in range(k, size):
                    matrix[row, j] /= largest
                    matrix[j, row] /= largest
            if count == 1:
                if row != k:
                    _swap(matrix, size, k, k, row)
                    sign = -sign
                break
        best = k + 1 + np.abs(matrix[k, k + 1 :]).argmax()
        if matrix[k, best] == 0:
            break
        if best != k + 1:
            _swap(matrix, size, k, k + 1, best)
            sign = -sign
        signs[k // 2] = sign * np.sign(matrix[k, k + 1])
        if count != 1:
            _eliminate(matrix, size, k)
    return signs


@kernel
def pfaffian_gradient(matrix: np.ndarray, size: int, basis: np.ndarray) -> None:
    """Overwrite ``matrix[i, j]``, for ``i < j < size``, with the Pfaffian's derivative by it.

    Complete pivoting finds a bounded ``basis`` (scratch space) in which the matrix is block
    diagonal. There each pivot's derivative is the product of the others: nothing is inverted, so
    the result is right where the Pfaffian is zero.
    """
    basis[:size, :size] = 0.0
    for i in range(size):
        basis[i, i] = 1.0
    pivots = np.zeros(size // 2)
    sign = 1.0
    for k in range(0, size, 2):
        largest, row, column = 0.0, k, k + 1
        for i in range(k, size):
            for j in range(i + 1, size):
                if abs(matrix[i, j]) > largest:
                    largest, row, column = abs(matrix[i, j]), i, j
        if largest == 0:
            break
        for home, found in ((k, row), (k + 1, column)):
            if found != home:
                _swap(matrix, size, k, home, found)
                for j in range(size):
                    basis[home, j], basis[found, j] = basis[found, j], basis[home, j]
                sign = -sign
        pivot = pivots[k // 2] = matrix[k, k + 1]
        for i in range(k + 2, size):
            u, v = matrix[k, i] / pivot, matrix[k + 1, i] / pivot
            for j in range(size):
                basis[i, j] += v * basis[k, j] - u * basis[k + 1, j]
        _eliminate(matrix, size, k)

    matrix[:size, :size] = 0.0
    for k in range(len(pivots)):
        others = sign
        for other in range(len(pivots)):
            others *= 1.0 if other == k else pivots[other]
        for i in range(size):
            u, v = others * basis[2 * k, i], others * basis[2 * k + 1, i]
            for j in range(size):
                matrix[i, j] += u * basis[2 * k + 1, j] - v * basis[2 * k, j]
