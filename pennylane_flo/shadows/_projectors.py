"""Estimators of operators that have parts of every degree: fidelities and overlaps.

The features are the parts, which are the coefficients of a polynomial, and last the polynomial's
largest value on the unit circle. That gives a second output: the size of the rounding error.
"""

from collections.abc import Callable, Sequence
from functools import partial
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from pennylane_flo._checks import checked_array
from pennylane_flo._estimate import Estimate
from pennylane_flo._kernels import kernel, pfaffian, spread
from pennylane_flo._protocols import (
    Part,
    check_width,
    coefficients,
    degree_parts,
    ideal_parts,
    on_circle,
    roots_of_unity,
)
from pennylane_flo.gaussian import normal_form, paired_covariance
from pennylane_flo.sampler import checked_covariance
from pennylane_flo.shadows._ensembles import matrices, rotated
from pennylane_flo.shadows._error_bars import (
    Calibration,
    Estimator,
    chunks,
    progress_bar,
    strata_for,
)
from pennylane_flo.shadows._monomial_estimates import pulled_back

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

    def polynomials(part: Part) -> np.ndarray:
        return on_circle(rotated(target, part.ensemble, part.circuits), part.bits)

    return _estimator(polynomials, n, 0, 1.0)


def overlap_estimator(orbitals: Any, n: int) -> Estimator:
    """The estimator of ``2 |0><φ|``, for the Slater determinant ``φ`` of the user's orbitals.

    In the orbitals' basis that is their annihilators, times ``(1 + Z) / 2`` for each empty mode.
    By Wick's theorem its parts in a snapshot with covariance ``M`` are the coefficients of
    ``Pf(J + z M)``, where ``J`` pairs the Majoranas of the empty modes only.
    """
    check_width(n, "overlap")
    orbitals = _checked_orbitals(orbitals, n)
    particles = orbitals.shape[1]
    basis, triangle = np.linalg.qr(orbitals, mode="complete")
    # Column j is twice the annihilator of orbital j, as a combination of Majoranas.
    ladders = (basis.conj()[:, None, :] * np.array([1, 1j])[:, None]).reshape(2 * n, n)
    empty = np.stack([ladders.real, ladders.imag], axis=2)[:, particles:].reshape(2 * n, -1)
    forms = np.hstack([ladders[:, :particles], empty])
    # Reversing the annihilators gives (-1)^(particles/2), and Wick's theorem i^(particles/2).
    scale = 2 * (-1j) ** (particles // 2) * np.diag(triangle).prod().conj()
    return _estimator(partial(_overlap_polynomials, forms, particles), n, particles // 2, scale)


def _checked_orbitals(orbitals: Any, n: int) -> np.ndarray:
    orbitals = checked_array(orbitals, "orbitals", complex)
    if orbitals.ndim != 2 or len(orbitals) != n or not 1 <= orbitals.shape[1] <= n:
        raise ValueError(
            f"orbitals must have {n} rows, one for each wire, and 1 to {n} columns, one for each "
            f"particle, not the shape {orbitals.shape}."
        )
    if orbitals.shape[1] % 2:
        raise ValueError(
            f"orbitals has {orbitals.shape[1]} columns, but a shadow only sees overlaps for an "
            "even number of particles. Add a last wire that is always occupied, both in "
            "overlap_state and here, with scipy.linalg.block_diag(orbitals, 1)."
        )
    return orbitals


def _overlap_polynomials(forms: np.ndarray, particles: int, part: Part) -> np.ndarray:
    _, shots, n = part.bits.shape
    turned = matrices(part.ensemble, part.circuits, n) @ forms
    points = roots_of_unity(n - particles + 1)
    values = np.zeros((part.size, len(points)), complex)

    def evaluate(lo: int, hi: int) -> None:
        for shot in range(shots):
            snapshots = pulled_back(turned[lo:hi], part.bits[lo:hi, shot])
            _add_pfaffians(snapshots, particles, points, values[lo:hi])

    spread(evaluate, part.size, work=4.0 * part.size * shots * n**3 * len(points))
    return values / (shots * points ** (particles // 2))


@kernel
def _add_pfaffians(
    snapshots: np.ndarray, particles: int, points: np.ndarray, values: np.ndarray
) -> None:
    size = snapshots.shape[1]
    for item in range(len(snapshots)):
        for m in range(len(points)):
            work = points[m] * snapshots[item]
            for mode in range(particles, size, 2):
                work[mode, mode + 1] += 1.0
                work[mode + 1, mode] -= 1.0
            values[item, m] += pfaffian(work, size)


def _estimator(
    polynomials: Callable[[Part], np.ndarray], n: int, lowest: int, scale: complex
) -> Estimator:
    """Coefficient ``j`` of the polynomials is ``2^n / scale`` times the part ``lowest + j``."""
    pairs = range(lowest, n - lowest + 1)
    inverse = np.array([comb(2 * n, 2 * k) / (comb(n, k) << n) for k in pairs]) * scale
    weights = np.zeros((len(pairs) + 1, 2), inverse.dtype)
    weights[:-1, 0], weights[-1, 1] = inverse, n * np.finfo(float).eps * np.abs(inverse).sum()

    def features(part: Part) -> np.ndarray:
        values = polynomials(part)
        parts = coefficients(values)
        parts = parts if np.iscomplexobj(weights) else parts.real
        return np.column_stack([parts, np.abs(values).max(axis=1)])

    return Estimator(features, _cost, np.array([*pairs, 0]), sparse.csr_array(weights))


def _cost(part: Part) -> int:
    _, shots, n = part.bits.shape
    return n * (4 * n + shots)


def unspoiled(result: Estimate, name: str) -> Estimate:
    """The first output, unless the second shows that cancellation has eaten its digits."""
    (value, rounding), (stderr, _) = result
    if not abs(rounding) <= _ROUNDING_TOLERANCE * max(1, abs(value)):
        raise FloatingPointError(
            f"Cancellation would leave this {name} with a rounding error near {abs(rounding):.1g}. "
            "Random circuits all but never give such snapshots: check that the bit strings "
            "belong to the circuits."
        )
    return Estimate(value.item(), stderr.item())


def vacuum_calibration(parts: Sequence[Part], n: int) -> Calibration:
    """Each degree's part of the fidelity with the vacuum, over what it would be without noise."""
    check_width(n, "Calibration")
    vacuum, ideal = paired_covariance(np.ones(n)), ideal_parts(n)
    if sum(part.size for part in parts) < 2:
        raise ValueError("calibration needs more than one circuit.")

    def losses(part: Part) -> np.ndarray:
        return degree_parts(rotated(vacuum, part.ensemble, part.circuits), part.bits) / ideal - 1

    estimator = Estimator(losses, _cost, np.arange(n + 1), sparse.eye_array(n + 1, format="csr"))
    strata = strata_for(estimator, parts)
    with progress_bar(parts, "calibrate") as bar:
        rows = [np.vstack([*map(losses, chunks(s.parts, _cost, bar))]) for s in strata]
    mean = np.sum([s.weight * own.sum(axis=0) for s, own in zip(strata, rows, strict=True)], axis=0)
    moves = np.vstack(
        [np.sqrt(s.leverage) * (own - mean) for s, own in zip(strata, rows, strict=True)]
    )
    return Calibration(1 + mean, moves.T @ moves)
