"""The fidelity of two Gaussian states."""

import math

import numpy as np
from pennylane.typing import TensorLike

from pennylane_flo._checks import check_entries
from pennylane_flo.gaussian import normal_form, paired_covariance
from pennylane_flo.sampler import checked_covariance
from pennylane_flo.states._arguments import purity_tolerance, shaped_covariance
from pennylane_flo.states._frameworks import MatrixFunction

_PURE = 1e-10
"""A state with ``I + Γ²`` this small, in the Frobenius norm, is differentiated as a pure one."""


def fidelity(gamma: TensorLike, other: TensorLike) -> TensorLike:
    """The fidelity ``(tr sqrt(√ρ σ √ρ))²`` of the Gaussian states with these two covariances.

    If one state is pure, this is ``tr ρσ``, and for two pure states it is ``|<ψ|φ>|²``. It is the
    same for the fermions and the qubits, if the matrices cover all wires or a contiguous block.

    Where one of the states is pure, the first derivative by either matrix is exact, also for
    orthogonal states. If only one is pure, then that one must stay pure as it changes. The
    derivative for two mixed states is refused.

    Args:
        gamma: Covariance matrices, of shape ``(..., 2n, 2n)``.
        other: The same for the second state. The two batches are broadcast.

    Returns:
        One fidelity for each pair of matrices.

    Example:
        >>> import pennylane_flo as flo
        >>> print(f"{flo.states.fidelity([[0, 0.6], [-0.6, 0]], [[0, 1], [-1, 0]]):.4f}")
        0.8000
    """
    (gamma, n), (other, m) = shaped_covariance(gamma), shaped_covariance(other, "other")
    try:
        shape = np.broadcast_shapes(tuple(gamma.shape), tuple(other.shape))
    except ValueError:
        raise ValueError(
            f"gamma and other must have equally many modes, and batches that broadcast; got {n} "
            f"and {m} modes in the shapes {tuple(gamma.shape)} and {tuple(other.shape)}."
        ) from None
    check_entries(math.prod(shape), "The fidelity of these two batches")
    return MatrixFunction("fidelity", _fidelities, shape[:-2], _gradients)(gamma, other)


def _checked(gamma: np.ndarray, other: np.ndarray) -> list[np.ndarray]:
    return [checked_covariance(gamma, "gamma"), checked_covariance(other, "other")]


def _fidelities(gamma: np.ndarray, other: np.ndarray) -> np.ndarray:
    """``tr ρσ · sqrt det(I + |K|)``, where ``K = sqrt(I + Γ₁²) (I - Γ₂Γ₁)⁻¹ sqrt(I + Γ₂²)``.

    The singular values of ``K`` are at most 1, and vanish for pure modes. So this form keeps its
    digits where the states are nearly pure or nearly orthogonal.
    """
    gamma, other = _checked(gamma, other)
    identity = np.eye(gamma.shape[-1])
    overlap = identity - other @ gamma
    logarithm = np.linalg.slogdet(overlap / 2).logabsdet
    if (left := _impurity_root(gamma)).any() and (right := _impurity_root(other)).any():
        orthogonal = np.isinf(logarithm)[..., None, None]
        kernel = left.mT @ np.linalg.solve(np.where(orthogonal, identity, overlap), right)
        logarithm = logarithm + np.log1p(np.minimum(np.linalg.svdvals(kernel), 1)).sum(axis=-1)
    return np.minimum(np.exp(logarithm / 2), 1)


def _impurity(gamma: np.ndarray) -> np.ndarray:
    return np.eye(gamma.shape[-1]) + gamma @ gamma


def _impurity_root(gamma: np.ndarray) -> np.ndarray:
    """``S`` with ``S Sᵀ = I + Γ²``, whose columns are exactly zero for pure modes."""
    impurity, tolerance = _impurity(gamma), 2 * purity_tolerance(gamma.shape[-1] // 2)
    if (np.linalg.matrix_norm(impurity) <= tolerance).all():
        return np.zeros_like(gamma)
    values, vectors = np.linalg.eigh(impurity)
    return vectors * np.sqrt(np.where(values > tolerance, values, 0))[..., None, :]


def _gradients(index: int, gamma: np.ndarray, other: np.ndarray) -> np.ndarray:
    """With a pure ``P``, the fidelity is ``Pf(P) Pf((Γ + P) / 2)``, and ``Pf(P)`` is ±1."""
    states = _checked(gamma, other)
    varied, fixed = states[index], states[1 - index]
    varied_is_pure, fixed_is_pure = (
        np.linalg.matrix_norm(_impurity(state)) <= _PURE for state in (varied, fixed)
    )
    if not (varied_is_pure | fixed_is_pure).all():
        raise ValueError(
            "The fidelity of two mixed states cannot be differentiated. Make one of them pure, or "
            "train on the distance between the two covariance matrices."
        )
    pure = np.where(np.expand_dims(fixed_is_pure, (-2, -1)), fixed, varied)
    mean = (varied + fixed) / 2
    gradients = np.empty(mean.shape)
    for member in np.ndindex(mean.shape[:-2]):
        parity = np.linalg.slogdet(normal_form(pure[member], fast=True)[0]).sign
        gradients[member] = parity * _pfaffian_gradient(mean[member]) / 2
    return gradients


def _pfaffian_gradient(matrix: np.ndarray) -> np.ndarray:
    """It takes no inverse, so that it is right where the Pfaffian is zero."""
    O, values = normal_form(matrix, fast=True)
    before = np.cumprod(np.append(1, values[:-1]))
    after = np.cumprod(np.append(1, values[:0:-1]))[::-1]
    return np.linalg.slogdet(O).sign * O @ paired_covariance(before * after) @ O.T / 2
