"""Checks of orthogonal, unitary and covariance matrices, which also undo their rounding.

Every function takes leading batch axes, never writes to its input, and may return it as it is.
"""

from typing import Any

import numpy as np

from pennylane_flo._checks import check_entries, checked_array, checked_width

EXACT = 1e-12
"""A deviation this small is left alone."""

_ROUNDED = 1e-5
"""A deviation up to this is taken for rounding, such as to float32, and removed."""

_ROUNDED_PURE = 1e-6
"""How far from pure a rounded covariance matrix may be, and still be taken for a pure state's."""


def nearest_orthogonal(O: Any, name: str = "O") -> np.ndarray:
    """The float64 matrix of O(2n) that ``O`` is, up to rounding. An exact one costs O(n²)."""
    return _nearest_isometry(_square(O, name, float), name, "orthogonal")


def nearest_unitary(u: Any, name: str = "u") -> np.ndarray:
    """The complex128 matrix of U(n) that ``u`` is, up to rounding. An exact one costs O(n²)."""
    return _nearest_isometry(_square(u, name, complex), name, "unitary")


def nearest_orbitals(orbitals: np.ndarray, name: str) -> np.ndarray:
    """The orthonormal columns that ``orbitals`` are, up to rounding. Real ones stay real."""
    orbitals = checked_array(orbitals, name, complex if np.iscomplexobj(orbitals) else float)
    kind = "orthonormal (numpy.linalg.qr(orbitals).Q is, and spans the same space)"
    return _nearest_isometry(orbitals, name, kind) if orbitals.size else orbitals


def checked_covariance(covariance: Any, name: str = "covariance") -> np.ndarray:
    """The float64 covariance matrix of the state that ``covariance`` is, up to rounding.

    The result is antisymmetric, with singular values of at most 1. A rounded pure state comes back
    pure; a nearly pure state given in full precision stays mixed.
    """
    given = _square(covariance, name, float)
    asymmetry = np.abs(given + given.mT).max(initial=0)
    if asymmetry > _ROUNDED:
        raise ValueError(
            f"{name} must be antisymmetric; it differs from minus its transpose by {asymmetry:.3g}."
        )
    result = np.ascontiguousarray((given - given.mT) / 2)
    for index in map(tuple, np.argwhere(~_is_exact_isometry(result))):
        physical = _physical(result[index], _looks_rounded(given[index]), name)
        result[index] = (physical - physical.T) / 2
    return result


def _square(matrix: Any, name: str, dtype: type) -> np.ndarray:
    """A stack of real ``2n x 2n`` or complex ``n x n`` matrices within the limits."""
    if isinstance(matrix, np.ndarray):
        check_entries(matrix.size, name)
    array = checked_array(matrix, name, dtype)
    lines_per_wire, side = (2, "2n") if dtype is float else (1, "n")
    if array.ndim < 2 or array.shape[-2] != array.shape[-1] or array.shape[-1] % lines_per_wire:
        raise ValueError(f"{name} must have shape (..., {side}, {side}); got {array.shape}.")
    checked_width(array.shape[-1] // lines_per_wire, f"n, the number of wires of {name},")
    return array


def _is_exact_isometry(matrices: np.ndarray) -> np.ndarray:
    """Whether ``M† M`` leaves a few fixed generic vectors alone (Freivalds' check)."""
    probes = np.random.default_rng(0).standard_normal((matrices.shape[-1], 4))
    with np.errstate(over="ignore", invalid="ignore"):
        back = (matrices @ probes).conj().mT @ matrices
    return np.abs(back - probes.T).max(axis=(-2, -1)) <= EXACT


def _nearest_isometry(matrices: np.ndarray, name: str, kind: str) -> np.ndarray:
    inexact = ~_is_exact_isometry(matrices)
    if not inexact.any():
        return matrices
    rounded = matrices[inexact]
    excess = _excess(rounded)
    deviation = np.abs(excess).max()
    if not deviation <= _ROUNDED:
        raise ValueError(
            f"{name} must be {kind}; its columns deviate from orthonormal by {deviation:.3g}, "
            f"where rounding explains up to {_ROUNDED:g}."
        )
    result = matrices.copy()
    result[inexact] = _polished(rounded, excess)
    return result


def _excess(matrices: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return matrices.conj().mT @ matrices - np.eye(matrices.shape[-1])


def _polished(matrices: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """The polar factor, by Newton-Schulz steps, each of which squares the excess."""
    while np.linalg.norm(excess, axis=-1).max() > 1e-7:
        matrices = matrices - matrices @ excess / 2
        excess = _excess(matrices)
    return matrices - matrices @ excess / 2


def _looks_rounded(matrix: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return bool(
            (matrix.astype(np.float32) == matrix).all()
            or np.abs(matrix.round(8) - matrix).max() < 1e-15
        )


def _physical(covariance: np.ndarray, rounded: bool, name: str) -> np.ndarray:
    """One antisymmetric matrix, with rounding past the pure states' singular value of 1 removed."""
    largest = np.abs(covariance).max()
    if largest <= 1 + _ROUNDED:
        excess = _excess(covariance)
        valid = _is_positive(EXACT * np.eye(len(excess)) - excess)
        if (rounded or not valid) and np.abs(excess).max() <= _ROUNDED_PURE:
            return _polished(covariance, excess)
        if valid:
            return covariance
    left, values, right = np.linalg.svd(covariance)
    if values[0] > 1 + _ROUNDED:
        raise ValueError(
            f"{name} belongs to no state: its singular values must be at most 1; "
            f"got {values[0]:.6g}. If it is a noisy estimate, clip them with numpy.linalg.svd."
        )
    return (left * np.minimum(values, 1)) @ right


def _is_positive(matrix: np.ndarray) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
