"""Entropies, the entanglement spectrum and the negativity."""

import numbers
from collections.abc import Iterable

import numpy as np
from pennylane.typing import TensorLike
from scipy.special import entr

from pennylane_flo.sampler import checked_covariance
from pennylane_flo.states._arguments import (
    block_of,
    checked_modes,
    purity_tolerance,
    shaped_covariance,
)
from pennylane_flo.states._frameworks import MatrixFunction


def entropy(
    gamma: TensorLike, modes: Iterable[int] | None = None, *, order: float = 1
) -> TensorLike:
    """The entropy, in nats, of some modes of the Gaussian state with covariance ``gamma``.

    It is ``ln tr(ρ^α) / (1 - α)`` for the ``order`` α, and von Neumann's for α = 1. This is the
    fermions' entropy. It equals the qubits' for a contiguous block of wires, and differs for
    scattered wires.

    A mode within about 10⁻¹³ of pure counts as pure. The first derivative is exact, also at pure
    and degenerate states. The exception is a change that mixes a pure mode to first order, such as
    noise of strength zero: for α <= 1 that slope is infinite, and comes out large but finite.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        modes: Indices from 0 to ``n - 1``. The default is all of them.
        order: The Rényi order, from 0 to ``np.inf``.

    Returns:
        One entropy for each matrix.

    Example:
        >>> import pennylane_flo as flo
        >>> print(f"{flo.states.entropy([[0, 0.6], [-0.6, 0]], order=2):.4f}")
        0.3857
    """
    gamma, n = shaped_covariance(gamma)
    block = block_of(checked_modes(modes, n))
    if isinstance(order, np.ndarray) and order.ndim == 0:
        order = order.item()
    if isinstance(order, bool) or not isinstance(order, numbers.Real) or not float(order) >= 0:
        raise ValueError(f"order must be a number from 0 to np.inf; got {order!r}.")
    alpha = float(order)

    def values(gamma: np.ndarray) -> np.ndarray:
        return _mode_entropies(_polarisations(gamma, block), alpha).sum(axis=-1)

    def gradient(_: int, gamma: np.ndarray) -> np.ndarray:
        left, nu, right = np.linalg.svd(checked_covariance(gamma, "gamma")[block])
        slopes = _mode_slopes(nu, alpha, purity_tolerance(n))
        result = np.zeros(gamma.shape)
        result[block] = (left * slopes[..., None, :]) @ right  # Each ν occurs twice.
        return (result - result.mT) / 4

    return MatrixFunction("entropy", values, tuple(gamma.shape[:-2]), gradient)(gamma)


def entanglement_spectrum(gamma: TensorLike, modes: Iterable[int]) -> TensorLike:
    """The single-particle entanglement energies of the Gaussian state with covariance ``gamma``.

    The state of the ``modes`` is proportional to ``exp(-Σ ε_k b†_k b_k)`` in its normal modes
    ``b_k``, with ``ε_k >= 0``. So mode ``k`` is filled with probability ``1 / (1 + exp(ε_k))``, and
    each eigenvalue of the state is a product of those probabilities or their complements. This is
    the fermions' spectrum. It equals the qubits' for a contiguous block of wires, and differs for
    scattered wires.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        modes: Indices from 0 to ``n - 1``.

    Returns:
        The ``ε_k``, ascending along the last axis. A mode that is pure to rounding, which means
        an energy above about 30, has ``np.inf``.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.states.entanglement_spectrum([[0, 0.6], [-0.6, 0]], [0]).round(4)
        array([1.3863])
    """
    gamma, n = shaped_covariance(gamma)
    chosen = checked_modes(modes, n)

    def values(gamma: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return 2 * np.arctanh(_polarisations(gamma, block_of(chosen)))

    return MatrixFunction("entanglement_spectrum", values, (*gamma.shape[:-2], len(chosen)))(gamma)


def negativity(
    gamma: TensorLike, modes: Iterable[int], others: Iterable[int] | None = None
) -> TensorLike:
    """The logarithmic negativity, in nats, in the Gaussian state with covariance ``gamma``.

    It measures the entanglement between two sets of modes, also in a mixed state. This is the
    fermions' negativity, from the partial time reversal of Shapourian, Shiozaki and Ryu. In a mixed
    state it differs from the qubits' negativity, even for neighbouring wires.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        modes: The first set, as indices from 0 to ``n - 1``.
        others: The second set. The default is all other modes.

    Returns:
        One negativity for each matrix.

    Example:
        A Bell pair has ln 2.

        >>> import pennylane_flo as flo
        >>> bell = [[0, 0, 0, 1], [0, 0, 1, 0], [0, -1, 0, 0], [-1, 0, 0, 0]]
        >>> print(f"{flo.states.negativity(bell, [0]):.4f}")
        0.6931
    """
    gamma, n = shaped_covariance(gamma)
    first = checked_modes(modes, n)
    second = checked_modes(others, n, "others")
    if others is None:
        second = sorted(set(second) - set(first))
    if shared := set(first) & set(second):
        raise ValueError(f"modes and others must have no mode in common; both have {min(shared)}.")
    signs = np.diag(np.repeat([-1.0, 1.0], [2 * len(first), 2 * len(second)]))

    def values(gamma: np.ndarray) -> np.ndarray:
        part = checked_covariance(gamma, "gamma")[block_of(first + second)]
        # The partial transpose times its adjoint is a Gaussian state times tr ρ². The roots of
        # that state's occupations are these singular values, so no small number is squared.
        factor = np.linalg.cholesky(np.eye(len(signs)) + part.mT @ part)
        roots = np.linalg.svdvals(np.linalg.inv(factor) @ (signs - 1j * part)) / np.sqrt(2)
        purities = np.diagonal(factor, axis1=-2, axis2=-1) / np.sqrt(2)
        return np.maximum(np.log((roots + roots[..., ::-1]) * purities).sum(axis=-1) / 2, 0)

    return MatrixFunction("negativity", values, tuple(gamma.shape[:-2]))(gamma)


def _polarisations(gamma: np.ndarray, block: tuple) -> np.ndarray:
    """The ascending ``ν >= 0`` for which ``±ν`` are the eigenvalues of ``iΓ`` on a block."""
    nu = np.linalg.svdvals(checked_covariance(gamma, "gamma")[block])[..., ::-2]
    return np.where(nu < 1 - purity_tolerance(gamma.shape[-1] // 2), nu, 1.0)


def _mode_entropies(nu: np.ndarray, order: float) -> np.ndarray:
    likely, rare = (1 + nu) / 2, (1 - nu) / 2
    if order == 1:
        return entr(likely) + entr(rare)
    if order == 0:
        return np.log(2) * (rare > 0)
    if order == np.inf:
        return np.log(1 / likely)
    if abs(order - 1) < 0.5:  # Here tr ρ^α - 1 must not be found as a difference.
        excess = sum(p * np.expm1((order - 1) * np.log(p + (p == 0))) for p in (likely, rare))
        return np.abs(np.log1p(excess) / (1 - order))
    return np.abs((order * np.log(likely) + np.log1p((rare / likely) ** order)) / (1 - order))


def _mode_slopes(nu: np.ndarray, order: float, tolerance: float) -> np.ndarray:
    """The derivatives of :func:`_mode_entropies` by ``ν``.

    Up to order 1 they diverge where a mode is pure. But no smooth change of a state moves such a
    mode's ``ν`` to first order, so any finite slope gives the right result.
    """
    if order == np.inf:
        return np.where(nu > tolerance, -1 / (1 + nu), 0.0)
    nu = np.minimum(nu, 1 - tolerance if order <= 1 else 1)
    if order == 1:
        return -np.arctanh(nu)
    with np.errstate(divide="ignore"):
        log_odds = -2 * np.arctanh(nu)
    difference = np.expm1((order - 1) * log_odds) / (order - 1)
    return order * difference / ((1 + nu) * (1 + np.exp(order * log_odds)))
