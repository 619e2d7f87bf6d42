"""How Wick's theorem and its reverse pass change along one direction of the covariance matrix."""

import numpy as np

from pennylane_flo._kernels._monomials import Monomials
from pennylane_flo._kernels._pfaffian import pfaffian_gradient
from pennylane_flo._kernels._threads import kernel


def wick_tangents(
    covariances: np.ndarray,
    directions: np.ndarray,
    monomials: Monomials,
    weights: np.ndarray,
    bar_tangent: np.ndarray,
) -> np.ndarray:
    """The derivative of ``wick`` along the ``directions``, as ``[batch, monomial]``.

    The derivative of what ``pull_wick`` adds for these ``weights`` is added to ``bar_tangent``.
    """
    tangents = np.zeros((len(covariances), len(monomials.degrees)))
    weights = np.ascontiguousarray(weights, dtype=float)
    _wick_tangents(covariances, directions, *monomials, weights, tangents, bar_tangent)
    return tangents


@kernel
def _wick_tangents(
    covariances: np.ndarray,
    directions: np.ndarray,
    offsets: np.ndarray,
    modes: np.ndarray,
    weights: np.ndarray,
    tangents: np.ndarray,
    bar_tangent: np.ndarray,
) -> None:
    for item in range(len(covariances)):
        for k in range(len(offsets) - 1):
            chosen = modes[offsets[k] : offsets[k + 1]]
            if len(chosen) == 2:
                tangents[item, k] = directions[item, chosen[0], chosen[1]]
            elif len(chosen) > 2:
                tangents[item, k], curvature = _pfaffian_tangents(
                    _submatrix(covariances[item], chosen), _submatrix(directions[item], chosen)
                )
                for i in range(len(chosen)):
                    for j in range(i + 1, len(chosen)):
                        bar_tangent[item, chosen[i], chosen[j]] += (
                            weights[item, k] * curvature[i, j]
                        )


@kernel
def _submatrix(matrix: np.ndarray, modes: np.ndarray) -> np.ndarray:
    part = np.zeros((len(modes), len(modes)))
    for i in range(len(modes)):
        for j in range(i + 1, len(modes)):
            part[i, j] = matrix[modes[i], modes[j]]
            part[j, i] = -part[i, j]
    return part


@kernel
def _pfaffian_tangents(matrix: np.ndarray, direction: np.ndarray) -> tuple[float, np.ndarray]:
    """The derivatives along ``direction`` of the Pfaffian, and of its gradient.

    Where the matrix is block diagonal, a second derivative involves two blocks: it is that of
    their 4 by 4 Pfaffian, ``a01 a23 - a02 a13 + a03 a12``, times the pivots of all other blocks.
    Nothing is inverted, so the result is right where the Pfaffian is zero.
    """
    size = len(matrix)
    basis = np.empty((size, size))
    pfaffian_gradient(matrix.copy(), size, basis)  # For its basis, whose determinant is 1 or -1.
    pivots, sign = np.diag(basis @ matrix @ basis.T, 1)[::2], np.sign(np.linalg.det(basis))
    direction = basis @ direction @ basis.T
    later = np.ones(len(pivots))  # The product of the pivots after each block.
    for block in range(len(pivots) - 1, 0, -1):
        later[block - 1] = later[block] * pivots[block]

    slope, earlier, upper = 0.0, sign, np.zeros((size, size))
    for p in range(0, size, 2):
        slope += earlier * later[p // 2] * direction[p, p + 1]
        between = earlier
        for q in range(p + 2, size, 2):
            others = between * later[q // 2]
            upper[p, p + 1] += others * direction[q, q + 1]
            upper[q, q + 1] += others * direction[p, p + 1]
            upper[p, q] = -others * direction[p + 1, q + 1]
            upper[p + 1, q + 1] = -others * direction[p, q]
            upper[p, q + 1] = others * direction[p + 1, q]
            upper[p + 1, q] = others * direction[p, q + 1]
            between *= pivots[q // 2]
        earlier *= pivots[p // 2]
    half = basis.T @ upper @ basis
    return slope, half - half.T
