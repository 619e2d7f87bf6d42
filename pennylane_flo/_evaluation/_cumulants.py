"""Inputs that are products of small blocks, each of a definite parity.

Their covariance matrix is block diagonal and gives every quadratic word. A quartic word is Wick's
value plus each block's fourth cumulant, so neither needs a sum over the blocks' terms.
"""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, broadcast, placed
from pennylane_flo._kernels import Monomials
from pennylane_flo._passes import block_covariance
from pennylane_flo._program import dense_majoranas
from pennylane_flo.gaussian import Circuit, Moments, Unitary, answers, majorana_matrices


def block_moments(
    circuit: Circuit, states: Sequence[tuple[int, Array]], monomials: Monomials
) -> Array:
    """The values of monomials of degree four at most, as ``[batch, monomial]``."""
    [values] = answers(
        circuit._replace(bordered=True), [Moments(monomials.modes, monomials.offsets)]
    )
    if not (quartic := monomials.degrees == 4).any():
        return values
    halves, places = np.unique(
        monomials.select(quartic).modes.reshape(-1, 2), axis=0, return_inverse=True
    )
    modes, ends = np.unique(halves, return_inverse=True)
    (first, second), (u, v) = places.reshape(-1, 2).T, ends.reshape(-1, 2).T
    unitaries = tuple(step for step in circuit.steps if isinstance(step, Unitary))
    rows = majorana_matrices(Circuit(circuit.n, True, unitaries), modes)

    wedges, weighted = [], []
    for start, state in states:
        size = 2 * (state.shape[1].bit_length() - 1)
        own, (i, j) = rows[:, :, 2 * start : 2 * start + size], np.triu_indices(size, 1)
        left, right = own[:, u], own[:, v]
        wedges.append(left[:, :, i] * right[:, :, j] - left[:, :, j] * right[:, :, i])
        weighted.append(broadcast(anp.matmul(wedges[-1], _cumulant(state)), circuit.batch))
    wedge, weight = anp.concatenate(wedges, axis=2), anp.concatenate(weighted, axis=2)
    if len(halves) ** 2 <= 8 * len(first):
        corrections = anp.matmul(weight, anp.swapaxes(wedge, 1, 2))[:, first, second]
    else:
        corrections = anp.sum(weight[:, first] * wedge[:, second], axis=2)
    return values + placed(corrections, quartic.nonzero()[0], len(quartic))


def _cumulant(state: Array) -> Array:
    """The fourth cumulant, as a matrix on the pairs of modes."""
    majoranas = dense_majoranas(state.shape[1].bit_length() - 1)
    a, b = np.triu_indices(len(majoranas), 1)
    images = anp.einsum("pij,bj->bpi", -1j * majoranas[a] @ majoranas[b], state)
    moments = anp.real(anp.matmul(anp.conj(images), anp.swapaxes(images, 1, 2)))
    g, i, j, k, l = block_covariance(state), a[:, None], b[:, None], a[None], b[None]
    wick = g[:, i, j] * g[:, k, l] - g[:, i, k] * g[:, j, l] + g[:, i, l] * g[:, j, k]
    return (moments - wick) * ((i != k) & (i != l) & (j != k) & (j != l))
