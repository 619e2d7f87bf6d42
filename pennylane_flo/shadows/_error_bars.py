"""Means and standard errors over circuits. Every estimator of a shadow ends here.

A circuit's shots are averaged first, since circuits are independent where shots are not. The
estimate is a weighted mean of those averages, and its error comes from their spread.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from tqdm import tqdm

from pennylane_flo._estimate import Estimate
from pennylane_flo._kernels import kernel, spread
from pennylane_flo._protocols import CHUNK, PATIENCE, Part
from pennylane_flo.shadows._strata import Stratum, stratified


class Estimator(NamedTuple):
    """Outputs that are linear in some features of each circuit's outcomes.

    Attributes:
        features: Gives ``[circuit, feature]``, dense or sparse, for a few circuits. If the
            features are the outputs themselves, it may give just their :class:`Sums`.
        cost: The numbers that this takes for one circuit of the given part.
        pairs: Half the Majorana degree of each feature.
        weights: ``[feature, output]``.
        chances: For monomials, the chance that a Clifford circuit measures each.
    """

    features: Callable[[Part], Any]
    cost: Callable[[Part], int]
    pairs: np.ndarray
    weights: sparse.csr_array
    chances: np.ndarray | None = None


class Sums(NamedTuple):
    """The sums, over some circuits, of each output and of its squared modulus."""

    values: np.ndarray
    squares: np.ndarray


class Calibration(NamedTuple):
    """The factor by which noise scales each degree 0, 2, ..., 2n, and the factors' covariance."""

    factors: np.ndarray
    covariance: np.ndarray


def chance(n: int, k: int) -> float:
    """The chance that ``k`` given pairs' worth of Majoranas are matched among themselves.

    It is also the factor by which the measurement channel scales degree ``2k``.
    """
    return comb(n, k) / comb(2 * n, 2 * k)


def cut(parts: Sequence[Part], circuits: range) -> list[Part]:
    """The circuits with these ascending indices, counted through all the parts."""
    pieces = []
    for part in parts:
        inside = circuits[: len(range(circuits.start, part.size, circuits.step))]
        if inside:
            pieces.append(part.cut(slice(inside.start, inside.stop, inside.step)))
        rest = circuits[len(inside) :]
        circuits = range(rest.start - part.size, rest.stop - part.size, rest.step)
    return pieces


def chunks(
    parts: Sequence[Part], cost: Callable[[Part], int], bar: tqdm | None = None
) -> Iterator[Part]:
    """All circuits, in pieces small enough to work on."""
    for part in parts:
        step = max(1, CHUNK // cost(part))
        for start in range(0, part.size, step):
            yield (chunk := part.cut(slice(start, start + step)))
            if bar is not None:
                bar.update(chunk.size)


def progress_bar(parts: Sequence[Part], name: str) -> tqdm:
    """A bar over the circuits that shows on a terminal when the work is long, and then clears."""
    total = sum(part.size for part in parts)
    return tqdm(total=total, desc=name, unit="circuit", delay=PATIENCE, disable=None, leave=False)


def strata_for(estimator: Estimator, parts: Sequence[Part]) -> list[Stratum]:
    """The circuits, with the weight that each has in each of the estimator's outputs."""

    def moments(parts: Sequence[Part]) -> tuple[np.ndarray, np.ndarray]:
        tally = _Tally(estimator.weights)
        for chunk in chunks(parts, estimator.cost):
            tally.add(estimator.features(chunk))
        return tally.sums @ estimator.weights, tally.squares

    return stratified(parts, moments)


def estimate(
    estimator: Estimator, parts: Sequence[Part], groups: int, calibration: Calibration | None
) -> Estimate:
    """The mean of each output, or the median of its means over ``groups`` runs of circuits."""
    if calibration is not None:
        _check_factors(calibration, np.unique(estimator.pairs))
        scales = 1 / calibration.factors[estimator.pairs]
        estimator = estimator._replace(weights=_scale_rows(estimator.weights, scales))
    strata, weights = strata_for(estimator, parts), estimator.weights

    tallies = [_Tally(weights) for _ in strata]
    totals = np.zeros((groups, weights.shape[1]), weights.dtype)
    shares = np.zeros((groups, len(strata[0].weight)))
    with progress_bar(parts, "estimate") as bar:
        for (members, count, weight), tally in zip(strata, tallies, strict=True):
            for group in range(groups):
                if circuits := range(count * group // groups, count * (group + 1) // groups):
                    pieces = chunks(cut(members, circuits), estimator.cost, bar)
                    sums = sum(tally.add(estimator.features(piece)) for piece in pieces)
                    totals[group] += weight * (sums @ weights)
                    shares[group] += weight * len(circuits)

    mean = totals.sum(axis=0) / shares.sum(axis=0)
    variance = _variance(strata, tallies, mean) + _unseen_variance(estimator, strata, tallies)
    means = totals[shares.any(axis=1)] / shares[shares.any(axis=1)]
    value = np.median(means.real, axis=0)
    if np.iscomplexobj(weights):
        value = value + 1j * np.median(means.imag, axis=0)
    if groups > 2:
        # A median of normal means has π/2 of the variance. Skewed ones bias it, but not the mean.
        variance = np.maximum(np.pi / 2 * variance, variance + np.abs(value - mean) ** 2)
    if calibration is not None:
        variance += _calibration_variance(calibration, estimator.pairs, strata, tallies)
    return Estimate(value, np.sqrt(variance))


def _variance(strata: Sequence[Stratum], tallies: Sequence["_Tally"], mean: np.ndarray) -> Any:
    """The variance of the weighted mean, from the circuits' distances to it."""
    if sum(stratum.size for stratum in strata) == 1:
        return np.full(len(mean), np.inf)
    variance = 0.0
    for stratum, tally in zip(strata, tallies, strict=True):
        own = tally.sums @ tally.weights / stratum.size
        scatter = np.maximum(tally.squares - stratum.size * np.abs(own) ** 2, 0)
        variance += stratum.leverage * (scatter + stratum.size * np.abs(own - mean) ** 2)
    return variance


def _unseen_variance(
    estimator: Estimator, strata: Sequence[Stratum], tallies: Sequence["_Tally"]
) -> Any:
    """The data's own spread says nothing of a monomial that they have hardly or never measured.

    If the strata that measured a monomial hold only a quarter of the shots, each other stratum adds
    the variance that it would have at the largest mean which those measurements allow.
    """
    if (chances := estimator.chances) is None:
        return 0.0
    sizes, shots = np.array([(stratum.size, stratum.snapshots) for stratum in strata]).T
    seen = np.array([tally.seen for tally in tallies])
    rare, hardly = 4 * (shots @ seen) <= shots.sum(), sizes.sum() * chances < 1
    hits = np.maximum(sizes @ seen * chances, 1)
    largest = np.minimum(np.abs(sum(t.sums for t in tallies) / hits) + 2 / np.sqrt(hits), 1) ** 2
    variance, squares = 0.0, abs(estimator.weights).power(2)
    for stratum, own in zip(strata, seen, strict=True):
        moment = chances * (largest + (1 - largest) * stratum.size / stratum.snapshots)
        variance += stratum.size * stratum.weight**2 * (((rare & ~own | hardly) * moment) @ squares)
    return variance


class _Tally:
    """Running sums of the features and of the outputs' squares, and which features have come up."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.sums = np.zeros(weights.shape[0], weights.dtype)
        self.squares = np.zeros(weights.shape[1])
        self.seen = np.zeros(weights.shape[0], bool)

    def add(self, features: Any) -> np.ndarray:
        """Count some circuits, and return the sums of their features."""
        if isinstance(features, Sums):
            self.sums += features.values
            self.squares += features.squares
            return features.values
        if sparse.issparse(features):
            self.squares += sum(
                spread(partial(self._squares, features), features.shape[0], 20.0 * features.nnz)
            )
            self.seen[features.indices] = True
        else:
            outputs = features @ self.weights
            self.squares += np.vecdot(outputs.T, outputs.T).real
            self.seen[:] = True
        sums = features.sum(axis=0)
        self.sums += sums
        return sums

    def _squares(self, features: sparse.csr_array, lo: int, hi: int) -> np.ndarray:
        rows = features.indptr[lo : hi + 1], features.indices, features.data
        weights = self.weights.indptr, self.weights.indices, self.weights.data
        return _squared_products(*rows, *weights, len(self.squares))


@kernel
def _squared_products(
    ends: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    weight_ends: np.ndarray,
    outputs: np.ndarray,
    weights: np.ndarray,
    width: int,
) -> np.ndarray:
    """The column sums of ``|A B|²`` for compressed sparse rows, without storing the product."""
    squares, product = np.zeros(width), np.zeros(width, weights.dtype)
    touched = np.empty(len(outputs), np.uint32)
    for row in range(len(ends) - 1):
        used = 0
        for entry in range(ends[row], ends[row + 1]):
            feature, value = features[entry], values[entry]
            for k in range(np.uintp(weight_ends[feature]), np.uintp(weight_ends[feature + 1])):
                touched[used] = output = np.uint32(outputs[k])
                product[output] += value * weights[k]
                used += 1
        for output in touched[:used]:
            squares[output] += product[output].real ** 2 + product[output].imag ** 2
            product[output] = 0
    return squares


def _scale_rows(matrix: sparse.csr_array, factors: np.ndarray) -> sparse.csr_array:
    return matrix.multiply(factors[:, None]).tocsr()


def _check_factors(calibration: Calibration, needed: np.ndarray) -> None:
    """Dividing by a factor that may be zero has no mean and no error bar."""
    errors = np.sqrt(np.diag(calibration.covariance))
    for k in needed:
        if not abs(calibration.factors[k]) > 4 * errors[k]:
            raise ValueError(
                f"The calibration cannot tell the factor for degree {2 * k} from zero: it is "
                f"{calibration.factors[k]:.2g} ± {errors[k]:.2g}. Check that calibration= is a "
                "shadow of the vacuum, and take more snapshots of it."
            )


def _calibration_variance(
    calibration: Calibration,
    pairs: np.ndarray,
    strata: Sequence[Stratum],
    tallies: Sequence[_Tally],
) -> np.ndarray:
    """The variance that each output takes from the factors, to first order."""
    needed = np.unique(pairs)
    slopes = (
        sum(
            stratum.weight * ((tally.sums * (pairs == needed[:, None])) @ tally.weights)
            for stratum, tally in zip(strata, tallies, strict=True)
        )
        / calibration.factors[needed, None]
    )
    covariance = calibration.covariance[np.ix_(needed, needed)]
    return np.maximum(np.vecdot(slopes.T, (covariance @ slopes).T).real, 0)
