"""Means and standard errors over circuits. Every estimator of a shadow ends here.

A circuit's shots are averaged first, and each circuit then counts once. Circuits are independent
where shots are not, so this is right for any number of shots, and for a mixture of numbers.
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


class Estimator(NamedTuple):
    """Outputs that are linear in some features of each circuit's outcomes.

    Attributes:
        features: Gives ``[circuit, feature]``, dense or sparse, for a few circuits.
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


def chunks(parts: Sequence[Part], cost: Callable[[Part], int], bar: tqdm) -> Iterator[Part]:
    """All circuits, in pieces small enough to work on."""
    for part in parts:
        step = max(1, CHUNK // cost(part))
        for start in range(0, part.size, step):
            yield (chunk := part.cut(slice(start, start + step)))
            bar.update(chunk.size)


def progress_bar(parts: Sequence[Part], name: str) -> tqdm:
    """A bar over the circuits that shows on a terminal when the work is long, and then clears."""
    total = sum(part.size for part in parts)
    return tqdm(total=total, desc=name, unit="circuit", delay=PATIENCE, disable=None, leave=False)


def estimate(
    estimator: Estimator, parts: Sequence[Part], groups: int, calibration: Calibration | None
) -> Estimate:
    """The mean of each output, or the median of its means over ``groups`` runs of circuits."""
    count, weights = sum(part.size for part in parts), estimator.weights
    if calibration is not None:
        _check_factors(calibration, np.unique(estimator.pairs))
        weights = _scale_rows(weights, 1 / calibration.factors[estimator.pairs])

    tally, means = _Tally(weights), []
    with progress_bar(parts, "estimate") as bar:
        for group in range(groups):
            circuits = range(count * group // groups, count * (group + 1) // groups)
            pieces = chunks(cut(parts, circuits), estimator.cost, bar)
            sums = sum(tally.add(estimator.features(piece)) for piece in pieces)
            means.append(sums @ weights / len(circuits))

    scatter = np.maximum(tally.squares - np.abs(tally.sums @ weights) ** 2 / count, 0)
    variance = scatter / (count * (count - 1)) if count > 1 else np.full(len(scatter), np.inf)
    if estimator.chances is not None:
        # The data's own spread says nothing of a monomial that they have hardly or never measured.
        unseen = ~tally.seen | (count * estimator.chances < 1)
        variance += (unseen * estimator.chances / count) @ abs(weights).power(2)
    value = np.median(np.real(means), axis=0)
    if np.iscomplexobj(weights):
        value = value + 1j * np.median(np.imag(means), axis=0)
    if groups > 2:
        # A median of normal means has π/2 of the variance. Skewed ones bias it, but not the mean.
        bias = np.abs(value - tally.sums @ weights / count)
        variance = np.maximum(np.pi / 2 * variance, variance + bias**2)
    if calibration is not None:
        variance += _calibration_variance(calibration, estimator.pairs, tally.sums / count, weights)
    return Estimate(value, np.sqrt(variance))


class _Tally:
    """Running sums of the features and of the outputs' squares, and which features have come up."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.sums = np.zeros(weights.shape[0], weights.dtype)
        self.squares = np.zeros(weights.shape[1])
        self.seen = np.zeros(weights.shape[0], bool)

    def add(self, features: Any) -> np.ndarray:
        """Count some circuits, and return the sums of their features."""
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
    calibration: Calibration, pairs: np.ndarray, means: np.ndarray, weights: sparse.csr_array
) -> np.ndarray:
    """The variance that each output takes from the factors, to first order."""
    needed = np.unique(pairs)
    slopes = (means * (pairs == needed[:, None])) @ weights / calibration.factors[needed, None]
    covariance = calibration.covariance[np.ix_(needed, needed)]
    return np.maximum(np.vecdot(slopes.T, (covariance @ slopes).T).real, 0)
