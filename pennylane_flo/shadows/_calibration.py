"""The factors by which noise shrinks each Majorana degree: from the vacuum, or from a symmetry.

Both compare an estimate with a value that is known. For the symmetry that is the sum of all
products of ``k`` different Z, which the particle number fixes (Zhao and Miyake, arXiv:2310.03071).
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import combinations, count
from math import comb

import numpy as np
from scipy import sparse

from pennylane_flo._checks import check_entries
from pennylane_flo._protocols import Part, check_width, degree_parts, ideal_parts
from pennylane_flo.gaussian import paired_covariance
from pennylane_flo.shadows._ensembles import rotated
from pennylane_flo.shadows._error_bars import (
    Calibration,
    Estimator,
    Sample,
    chunks,
    estimate,
    leverages,
    progress_bar,
    strata_for,
)
from pennylane_flo.shadows._monomial_estimates import monomial_estimator
from pennylane_flo.shadows._terms import Addends, gather

_UNEVEN = 5
"""The standard errors by which one wire's noise must stand out before calibration warns."""

_NONZERO = 4
"""The standard errors by which a factor must differ from zero. Or its inverse has no error bar."""

_IMPOSSIBLE = 6
"""The standard errors by which a factor may exceed 1, as noise cannot, before it is refused."""


def vacuum_calibration(sample: Sample, n: int) -> Calibration:
    """Each degree's part of the fidelity with the vacuum, over what it would be without noise."""
    check_width(n, "Calibration")
    vacuum, ideal = paired_covariance(np.ones(n)), ideal_parts(n)

    def losses(part: Part) -> np.ndarray:
        return degree_parts(rotated(vacuum, part.ensemble, part.circuits), part.bits) / ideal - 1

    calibration = _mean_factors(losses, lambda part: n * (4 * n + part.shots), sample, n + 1)
    _warn_if_uneven(sample, n)
    return Calibration(1 + calibration.factors, calibration.covariance)


def check_vacuum_factors(calibration: Calibration, pairs: np.ndarray) -> None:
    """Refuse factors that the features with these half degrees cannot be divided by."""
    errors = np.sqrt(np.diag(calibration.covariance))
    for k in np.unique(pairs):
        if not abs(calibration.factors[k]) > _NONZERO * errors[k]:
            raise ValueError(
                f"The calibration cannot tell the factor for degree {2 * k} from zero: it is "
                f"{calibration.factors[k]:.2g} ± {errors[k]:.2g}. Check that calibration= is a "
                "shadow of the vacuum, and take more snapshots of it."
            )


def symmetry_calibration(
    sample: Sample, n: int, particles: int, pairs: np.ndarray
) -> Calibration | None:
    """The factors for features with these half degrees, in a state of so many particles."""
    if not (needed := np.unique(pairs).tolist()):
        return None
    _check_knowable(n, particles, needed)
    addends = []
    for output, k in enumerate(needed):
        check_entries(32 * k * comb(n, k), f"particles= for degree {2 * k} on {n} wires")
        weight = 1 / _symmetric_sum(n, particles, k)
        modes = _z_products(np.array(list(combinations(range(n), k))))
        addends.append(Addends(modes, np.full(len(modes), output), np.full(len(modes), weight)))
    sums = monomial_estimator(gather(addends, len(needed)), n)
    weights = sums.weights.toarray()

    own = _mean_factors(lambda part: sums.features(part) @ weights, sums.cost, sample, len(needed))
    for k, factor, variance in zip(needed, own.factors, np.diag(own.covariance), strict=True):
        _check_own_factor(factor, np.sqrt(variance), n, particles, k)
    factors, covariance = np.ones(n + 1), np.zeros((n + 1, n + 1))
    factors[needed], covariance[np.ix_(needed, needed)] = own.factors, own.covariance
    return own._replace(factors=factors, covariance=covariance)


def _mean_factors(
    ratios: Callable[[Part], np.ndarray], cost: Callable[[Part], int], sample: Sample, width: int
) -> Calibration:
    """The mean of ``ratios[circuit, factor]``, with their covariance."""
    identity = sparse.eye_array(width, format="csr")
    strata = strata_for(Estimator(ratios, cost, np.arange(width), identity), sample)
    tables = []  # For each stratum, the circuits' shares of kept shots, and their ratios.
    with progress_bar(sample.parts, "calibrate") as bar:
        for stratum in strata:
            rows = [
                np.column_stack([np.full(piece.size, share), ratios(piece)])
                for chunk in chunks(stratum.parts, cost, bar)
                for piece, share in sample.selection.split(chunk)
            ]
            tables.append(np.hsplit(np.vstack([np.empty((0, 1 + width)), *rows]), [1]))
    if (kept := sum(len(shares) for shares, _ in tables)) < 2:
        raise ValueError("To measure the noise takes more than one circuit.")

    weighted = [(s.weight * shares, own) for s, (shares, own) in zip(strata, tables, strict=True)]
    mass = np.sum([weights.sum(axis=0) for weights, _ in weighted], axis=0)
    mean = np.sum([(weights * own).sum(axis=0) for weights, own in weighted], axis=0) / mass
    levers = [np.sqrt(leverage) for leverage in leverages(strata, mass, kept)]
    moves = np.vstack(
        [lever * shares * (own - mean) for lever, (shares, own) in zip(levers, tables, strict=True)]
    )
    return Calibration(
        mean,
        moves.T @ moves,
        lambda part, stratum: levers[stratum] * (ratios(part) - mean),
        cost,
    )


def _warn_if_uneven(sample: Sample, n: int) -> None:
    each_z = Addends(_z_products(np.arange(n)[:, None]), np.arange(n), np.ones(n))
    factors, errors, _ = estimate(monomial_estimator(gather([each_z], n), n), sample)
    if (np.abs(factors - factors.mean()) > _UNEVEN * errors + 1e-9).any():
        warnings.warn(
            f"Noise shrinks <Z> of the vacuum by {factors.min():.2f} on one wire and by "
            f"{factors.max():.2f} on another. Calibration only removes the mean, so a bias of "
            'that size can remain. The "clifford" and "haar" ensembles spread noise best.',
            stacklevel=2,
        )


def _z_products(wires: np.ndarray) -> np.ndarray:
    """The modes of the product of Z on each row of ``wires``."""
    return (2 * wires[:, :, None] + [0, 1]).reshape(len(wires), -1).astype(np.int16)


def _symmetric_sum(n: int, particles: int, k: int) -> int:
    """The sum of all products of ``k`` different Z, which is a Krawtchouk polynomial."""
    return sum((-1) ** j * comb(particles, j) * comb(n - particles, k - j) for j in range(k + 1))


def _check_knowable(n: int, particles: int, needed: Sequence[int]) -> None:
    if not (unknown := [k for k in needed if not _symmetric_sum(n, particles, k)]):
        return
    spare = next(s for s in count(1) if all(_symmetric_sum(n + s, particles, k) for k in needed))
    raise ValueError(
        f"particles={particles} on {n} wires cannot tell how noise shrinks degree "
        f"{2 * unknown[0]}, because {_named_sum(unknown[0])} is then 0. Take the shadow with "
        f"{'one spare wire' if spare == 1 else f'{spare} spare wires'} after the others, left "
        f"empty, and pass particles={particles} again. Or use calibration=."
    )


def _check_own_factor(factor: float, error: float, n: int, particles: int, k: int) -> None:
    found = f"{_named_sum(k)} is {factor:.2g} ± {error:.2g} times its value"
    if not abs(factor) > _NONZERO * error:
        raise ValueError(
            f"The shadow cannot tell the factor for degree {2 * k} from zero: {found} of "
            f"{_symmetric_sum(n, particles, k)}. Check that the state has {particles} particles, "
            "and take more circuits, or add empty spare wires to move away from half filling. Or "
            "use calibration=."
        )
    if factor < 0 or factor > 1 + _IMPOSSIBLE * error + 1e-9:
        raise ValueError(
            f"The state does not seem to have {particles} particles: {found} for that number, and "
            "noise only shrinks it."
        )


def _named_sum(k: int) -> str:
    return "the sum of Z over the wires" if k == 1 else f"the sum of all products of {k} Z"
