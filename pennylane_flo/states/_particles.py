"""Reduced density matrices, and the distribution of the particle number."""

import math
from collections.abc import Iterable
from functools import cache, partial

import numpy as np
import pennylane as qp
from pennylane.typing import TensorLike

from pennylane_flo._checks import MAX_ENTRIES, checked_integer
from pennylane_flo.sampler import checked_covariance
from pennylane_flo.states._arguments import block_of, checked_modes, shaped_covariance
from pennylane_flo.states._frameworks import MatrixFunction

_MAX_RDM_ENTRIES = MAX_ENTRIES // 8
"""An entry is complex, and the sum holds several such tensors at once."""

_BREAKDOWN = 1e-14
"""A new Krylov vector this short is only rounding."""


def rdm(gamma: TensorLike, k: int = 1) -> TensorLike:
    """The k-particle reduced density matrix of the Gaussian state with covariance ``gamma``.

    ``rdm(gamma)[p, q]`` is ``<a†_p a_q>`` and ``rdm(gamma, 2)[p, q, r, s]`` is
    ``<a†_p a†_q a_r a_s>``, as in :meth:`Shadow.rdm <pennylane_flo.shadows.Shadow.rdm>`. These are
    the fermions' operators, with their strings of Z, not the qubits' own. For ``k = 1`` the result
    holds for every state with that covariance. Past that it rests on Wick's theorem, which only
    Gaussian states obey. It can be differentiated any number of times.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        k: The number of particles, at most ``n``. The result may have up to 2²⁶ entries.

    Returns:
        Complex values, with the batch axes and then ``2k`` axes of length ``n``.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.states.rdm([[0, 0.6], [-0.6, 0]])
        array([[0.2+0.j]])
    """
    (gamma, n), k = shaped_covariance(gamma), checked_integer(k, "k")
    if k > n:
        raise ValueError(f"k must be at most the number of modes, {n}; got {k}.")
    batch = tuple(gamma.shape[:-2])
    if math.prod(batch) * n ** (2 * k) > _MAX_RDM_ENTRIES:
        raise ValueError(
            f"rdm with k={k} of gamma with shape {tuple(gamma.shape)} is past the memory limit of "
            f"{_MAX_RDM_ENTRIES:,} entries. Pass the rows and columns of fewer modes."
        )
    creators, mixed, annihilators = _contractions(_checked_in_framework(gamma), n)

    @cache
    def moment(created: int, annihilated: int) -> TensorLike:
        """Wick's theorem: contract the first operator with each of the others."""
        rank, total = created + annihilated, 0
        for j in range(1, rank):
            if j < created:
                pair, rest = creators, (created - 2, annihilated)
            elif created:
                pair, rest = mixed, (created - 1, annihilated - 1)
            else:
                pair, rest = annihilators, (0, annihilated - 2)
            in_pair = [n if axis in (0, j) else 1 for axis in range(rank)]
            term = qp.math.reshape(pair if j % 2 else -pair, (*batch, *in_pair))
            if rank > 2:
                in_rest = [n // length for length in in_pair]
                term = term * qp.math.reshape(moment(*rest), (*batch, *in_rest))
            total = total + term
        return total

    return moment(k, k)


def _checked_in_framework(gamma: TensorLike) -> TensorLike:
    """The values of ``checked_covariance``, with the derivatives of the antisymmetric part."""
    check = MatrixFunction("rdm", partial(checked_covariance, name="gamma"), tuple(gamma.shape))
    if isinstance(gamma, np.ndarray):
        return check(gamma)
    constant = qp.math.detach(gamma)
    zero = gamma - constant
    return check(constant) + (zero - qp.math.swapaxes(zero, -1, -2)) / 2


def _contractions(gamma: TensorLike, n: int) -> tuple[TensorLike, TensorLike, TensorLike]:
    """``<a† a†>``, ``<a† a>`` and ``<a a>``, from ``a = (x + i y) / 2`` and ``<c c> = 1 + iΓ``."""
    xx, xy, yx, yy = (gamma[..., row::2, column::2] / 4 for row in (0, 1) for column in (0, 1))
    half = np.eye(n) / 2
    if qp.math.get_interface(gamma) == "torch":
        half = qp.math.convert_like(half, gamma)
    return xy + yx + 1j * (xx - yy), yx - xy + half + 1j * (xx + yy), 1j * (xx - yy) - xy - yx


def number_distribution(gamma: TensorLike, modes: Iterable[int] | None = None) -> TensorLike:
    """The full counting statistics of the Gaussian state with covariance ``gamma``.

    A particle is a wire in ``|1>``, so the fermions' distribution is the qubits' for any set of
    modes. It takes O(n³) time. Each probability has an absolute error of about ``n`` · 10⁻¹⁶, so
    one below that is noise.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        modes: The modes whose particles are counted, as indices from 0 to ``n - 1``. The default
            is all of them.

    Returns:
        The probabilities of 0, 1, …, ``len(modes)`` particles, along the last axis.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.states.number_distribution([[0, 0.6], [-0.6, 0]])
        array([0.8, 0.2])
    """
    gamma, n = shaped_covariance(gamma)
    chosen = checked_modes(modes, n)
    shape = (*gamma.shape[:-2], len(chosen) + 1)

    def values(gamma: np.ndarray) -> np.ndarray:
        part = checked_covariance(gamma, "gamma")[block_of(chosen)]
        eigenvalues = _paired_eigenvalues(part.reshape(math.prod(shape[:-1]), *part.shape[-2:]))
        # <z^N> = Pf((1 + z)/2 Γ_vacuum + (1 - z)/2 Γ) has a linear factor for each eigenvalue.
        z = np.exp(-2j * np.pi * np.fft.rfftfreq(shape[-1]))[:, None]
        with np.errstate(divide="ignore"):
            logarithms = np.log(((1 + z) + (1 - z) * eigenvalues[:, None]) / 2).sum(axis=-1)
        return np.fft.irfft(np.exp(logarithms), shape[-1]).clip(0, 1).reshape(shape)

    return MatrixFunction("number_distribution", values, shape)(gamma)


def _paired_eigenvalues(gammas: np.ndarray) -> np.ndarray:
    """Each eigenvalue of ``Γ_vacuumᵀ Γ`` once, for a batch with one axis. All come in pairs.

    Rounding can split a pair widely, as for the Kitaev chain, so they cannot be matched afterwards.
    But the matrix is skew-Hamiltonian: its Krylov vectors, read as complex vectors of half the
    length, stay orthogonal. So Arnoldi's method finds an invariant subspace with one of each pair.
    """
    count, n = len(gammas), gammas.shape[-1] // 2
    matrices = np.empty(gammas.shape)
    matrices[:, ::2], matrices[:, 1::2] = -gammas[:, 1::2], gammas[:, ::2]
    basis, vectors = np.zeros((count, n, n), complex), np.zeros((count, 1, n), complex)
    for k in range(n):
        vectors = _orthogonalised(vectors, basis[:, :k])
        ended = np.linalg.matrix_norm(vectors) < _BREAKDOWN
        if ended.any():  # Start again from the mode that the basis covers least.
            known = basis[ended, :k]
            modes = np.square(known.view(float)).sum(axis=1).reshape(-1, n, 2).sum(axis=2).argmin(1)
            vectors[ended] = _orthogonalised((np.arange(n) == modes[:, None, None]) + 0j, known)
        vectors /= np.linalg.matrix_norm(vectors, keepdims=True)
        basis[:, k] = vectors[:, 0]
        vectors = (vectors.view(float) @ matrices.mT).view(complex)
    rows = basis.view(float)
    return np.linalg.eigvals(rows @ matrices @ rows.mT)


def _orthogonalised(vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Row vectors less their parts along the rows of ``basis``. A second pass removes rounding."""
    for _ in range(2):
        vectors = vectors - (vectors.conj() @ basis.mT).conj() @ basis
    return vectors
