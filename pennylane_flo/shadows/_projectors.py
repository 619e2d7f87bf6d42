"""Estimators of operators that have parts of every degree: fidelities and overlaps.

The features are the parts, which are the coefficients of a polynomial, and last the polynomial's
largest value on or near the unit circle. That gives a second output: the rounding error.
"""

from collections.abc import Callable
from functools import partial
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from pennylane_flo._checks import checked_array
from pennylane_flo._estimate import Estimate
from pennylane_flo._protocols import Part, check_width, coefficients, on_circle
from pennylane_flo.gaussian import normal_form, paired_covariance
from pennylane_flo.sampler import checked_covariance
from pennylane_flo.shadows._ensembles import rotated
from pennylane_flo.shadows._error_bars import Estimator
from pennylane_flo.shadows._few_circuits import projector_tails
from pennylane_flo.shadows._needed import fidelity_bound
from pennylane_flo.shadows._overlaps import overlap_parts

_PURITY_TOLERANCE = 1e-5
_ROUNDING_TOLERANCE = 1e-6


def fidelity_estimator(covariance: Any, n: int) -> Estimator:
    """The estimator of the projector on the user's pure Gaussian state."""
    check_width(n, "fidelity")
    if np.shape(covariance) != (2 * n, 2 * n):
        raise ValueError(
            f"covariance must have the shape {(2 * n, 2 * n)} for a shadow of {n} wires, "
            f"not {np.shape(covariance)}."
        )
    O, values = normal_form(checked_covariance(covariance))
    if values.min() < 1 - _PURITY_TOLERANCE:
        raise ValueError(
            "covariance must be that of a pure state, with all singular values 1, but one is "
            f"{values.min():.6g}. The fidelity with a mixed state is not linear in the shadow."
        )
    target = O @ paired_covariance(np.ones(n)) @ O.T

    def features(part: Part) -> np.ndarray:
        values = on_circle(rotated(target, part.ensemble, part.circuits), part.bits)
        return np.column_stack([coefficients(values).real, np.abs(values).max(axis=1)])

    return _estimator(features, n, 0, np.ones(1))


def overlap_estimator(orbitals: np.ndarray) -> Estimator:
    """The estimator of ``2 |0><φ|``, for the Slater determinant ``φ`` of each of some matrices."""
    _, n, particles = orbitals.shape
    bases, triangles = np.linalg.qr(orbitals)
    norms = np.diagonal(triangles, axis1=1, axis2=2).prod(axis=1)
    features = partial(overlap_parts, bases)
    return _estimator(features, n, particles // 2, 2 * norms.conj())


def checked_orbitals(orbitals: Any, n: int) -> np.ndarray:
    """The user's matrix ``[wire, particle]``, or batch of them."""
    check_width(n, "overlap")
    orbitals = checked_array(orbitals, "orbitals", complex)
    if orbitals.ndim < 2 or orbitals.shape[-2] != n or not 1 <= orbitals.shape[-1] <= n:
        raise ValueError(
            f"orbitals must have {n} rows, one for each wire, and 1 to {n} columns, one for each "
            f"particle, not the shape {orbitals.shape}. A batch has its own axis first."
        )
    if orbitals.shape[-1] % 2:
        raise ValueError(
            f"orbitals has {orbitals.shape[-1]} columns, but a shadow only sees overlaps for an "
            "even number of particles. Add a last wire that is always occupied, both in "
            "overlap_state and here, with scipy.linalg.block_diag(orbitals, 1)."
        )
    return orbitals


def _estimator(
    features: Callable[[Part], np.ndarray], n: int, lowest: int, scales: np.ndarray
) -> Estimator:
    """Polynomial ``i`` has ``2^n / scales[i]`` times the part ``lowest + j`` at ``z^j``."""
    pairs = range(lowest, n - lowest + 1)
    inverse = np.array([comb(2 * n, 2 * k) / (comb(n, k) << n) for k in pairs])
    block = np.zeros((len(pairs) + 1, 2))
    block[:-1, 0], block[-1, 1] = inverse, n * np.finfo(float).eps * inverse.sum()
    weights = sparse.kron(sparse.diags_array(scales), sparse.csr_array(block), format="csr")
    tails = partial(projector_tails, fidelity_bound(n), np.outer(scales, [1, 0]).ravel())

    def cost(part: Part) -> int:
        return n * (4 * n + part.shots) + 4 * weights.shape[0]

    return Estimator(features, cost, np.tile([*pairs, 0], len(scales)), weights, tails=tails)


def unspoiled(result: Estimate, name: str) -> Estimate:
    """The first output of each two, unless the second shows that it has lost its digits."""
    (values, roundings), (errors, _) = (array.reshape(-1, 2).T for array in result)
    if not (np.abs(roundings) <= _ROUNDING_TOLERANCE * np.maximum(1, np.abs(values))).all():
        raise FloatingPointError(
            f"Cancellation would leave this {name} with a rounding error near "
            f"{np.abs(roundings).max():.1g}. Random circuits all but never give such snapshots: "
            "check that the bit strings belong to the circuits."
        )
    return Estimate(values.copy(), errors.copy())
