"""Means and standard errors over circuits. Every estimator of a shadow ends here.

A circuit's shots are averaged first, since circuits are independent where shots are not. The
estimate is a weighted mean of those averages, and its error comes from their spread.
"""

from collections.abc import Callable, Iterator, Sequence
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from tqdm import tqdm

from pennylane_flo._protocols import CHUNK, PATIENCE, Part
from pennylane_flo.shadows._few_circuits import Tails
from pennylane_flo.shadows._selection import EVERY_SHOT, Selection
from pennylane_flo.shadows._strata import Block, Stratum, stratified
from pennylane_flo.shadows._tally import Sums, Tally


class Sample(NamedTuple):
    """The shots of ``parts`` that pass ``selection``.

    In a jackknife it ``is_resampled``, and is either whole or has one block ``omitted``.
    """

    parts: Sequence[Part]
    selection: Selection = EVERY_SHOT
    omitted: Block | None = None
    is_resampled: bool = False


class Estimator(NamedTuple):
    """Outputs that are linear in some features of each circuit's outcomes.

    Attributes:
        features: Gives ``[circuit, feature]``, dense or sparse, for a few circuits. If the
            features are the outputs themselves, it may give just their :class:`Sums`.
        cost: The numbers that this takes for one circuit of the given part.
        pairs: Half the Majorana degree of each feature.
        weights: ``[feature, output]``.
        chances: For monomials, the chance that a Clifford circuit measures each.
        tails: Says how many circuits the outputs' error bars need.
    """

    features: Callable[[Part], Any]
    cost: Callable[[Part], int]
    pairs: np.ndarray
    weights: sparse.csr_array
    chances: np.ndarray | None = None
    tails: Callable[[], Tails] = Tails


class Calibration(NamedTuple):
    """The factor by which noise scales each degree 0, 2, ..., 2n, and the factors' covariance.

    Attributes:
        moves: If the factors come from the very circuits that they correct, this gives
            ``[circuit, degree]``: how far each of some circuits, of the stratum with the given
            number, moves the factor of each degree that the estimator has.
        cost: The numbers that this takes for one circuit of the given part.
    """

    factors: np.ndarray
    covariance: np.ndarray
    moves: Callable[[Part, int], np.ndarray] | None = None
    cost: Callable[[Part], int] | None = None


class Means(NamedTuple):
    """The outputs' estimates and standard errors.

    Attributes:
        wobble: The largest relative error of a noise factor, times that factor's share in the
            error of an output. The errors are to first order in it.
    """

    value: np.ndarray
    stderr: np.ndarray
    wobble: float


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


def strata_for(estimator: Estimator, sample: Sample) -> list[Stratum]:
    """The circuits, with the weight that each has in each of the estimator's outputs."""

    def moments(parts: Sequence[Part]) -> Sums:
        tally = Tally(estimator.weights)
        for chunk in chunks(parts, estimator.cost):
            tally.add(estimator.features(chunk), chunk.size)
        return tally.moments()

    return stratified(sample.parts, moments, sample.omitted)


def leverages(strata: Sequence[Stratum], mass: np.ndarray, kept: int) -> list[np.ndarray]:
    """The strata's leverages, if ``kept`` circuits keep shots, whose weight is ``mass`` in all."""
    # A stratum's own allows for a mean that is fitted to all circuits, and not only to these.
    widening = (1 - 1 / sum(s.size for s in strata)) / (1 - 1 / kept) if kept > 1 else 1
    return [widening * stratum.leverage / mass**2 for stratum in strata]


def estimate(
    estimator: Estimator, sample: Sample, groups: int = 1, calibration: Calibration | None = None
) -> Means:
    """The mean of each output, or the median of its means over ``groups`` runs of circuits."""
    if calibration is not None:
        scales = 1 / calibration.factors[estimator.pairs]
        estimator = estimator._replace(weights=estimator.weights.multiply(scales[:, None]).tocsr())
    strata, weights = strata_for(estimator, sample), estimator.weights
    moves = calibration.moves if calibration else None

    def cost(part: Part) -> int:
        return estimator.cost(part) + (
            calibration.cost(part) if calibration and calibration.cost else 0
        )

    tallies, kept = [Tally(weights) for _ in strata], 0
    totals = np.zeros((groups, weights.shape[1]), weights.dtype)
    masses = np.zeros((groups, len(strata[0].weight)))
    with progress_bar(sample.parts, "estimate") as bar:
        for number, ((members, count, weight), tally) in enumerate(
            zip(strata, tallies, strict=True)
        ):
            for group in range(groups):
                circuits = range(count * group // groups, count * (group + 1) // groups)
                sums = np.zeros_like(tally.sums)
                for chunk in chunks(cut(members, circuits), cost, bar):
                    for piece, share in sample.selection.split(chunk):
                        companions = moves(piece, number) if moves else None
                        sums += tally.add(estimator.features(piece), piece.size, share, companions)
                        masses[group] += weight * share * piece.size
                        kept += piece.size
                totals[group] += weight * (sums @ weights)

    # From here on the weights, times the circuits' shares, add up to 1.
    mass = masses.sum(axis=0)
    levers = leverages(strata, mass, kept)
    tallied = [
        _Tallied(stratum, tally, stratum.weight / mass, leverage)
        for stratum, tally, leverage in zip(strata, tallies, levers, strict=True)
        if tally.mass
    ]
    mean = totals.sum(axis=0) / mass
    variance = _variance(tallied, mean, kept) + _unseen_variance(estimator, tallied)
    means = totals[masses.any(axis=1)] / masses[masses.any(axis=1)]
    value = np.median(means.real, axis=0)
    if np.iscomplexobj(weights):
        value = value + 1j * np.median(means.imag, axis=0)
    if groups > 2:
        # A median of normal means has π/2 of the variance. Skewed ones bias it, but not the mean.
        variance = np.maximum(np.pi / 2 * variance, variance + np.abs(value - mean) ** 2)
    if calibration is None:
        return Means(value, np.sqrt(variance), 0.0)
    needed = np.unique(estimator.pairs)
    factors, covariance = (
        calibration.factors[needed],
        calibration.covariance[np.ix_(needed, needed)],
    )
    slopes = _parts_by_degree(estimator.pairs, tallied) / factors[:, None]
    variance += np.maximum(np.vecdot(slopes.T, (covariance @ slopes).T).real, 0)
    if moves is not None:  # The factors share the circuits' scatter, and so cancel some of it.
        shared = sum(np.sqrt(own.leverage) * own.tally.covariation(mean) for own in tallied)
        variance -= 2 * np.vecdot(slopes.T, np.transpose(shared)).real
    stderr, errors = np.sqrt(np.maximum(variance, 0)), np.sqrt(np.diag(covariance))[:, None]
    moved = np.abs(slopes) * errors
    # An output that the factors fix, as they do the particle number, has no error to get wrong.
    shares = np.divide(moved, stderr, out=np.zeros_like(moved), where=stderr > 1e-6 * moved).clip(
        max=1
    )
    return Means(value, stderr, np.max(shares * errors / np.abs(factors[:, None]), initial=0))


class _Tallied(NamedTuple):
    """A stratum that kept some shots, with its weight and leverage among all kept shots."""

    stratum: Stratum
    tally: Tally
    weight: np.ndarray
    leverage: np.ndarray


def _variance(tallied: Sequence[_Tallied], mean: np.ndarray, kept: int) -> Any:
    """The variance of the weighted mean, from the distances of the ``kept`` circuits to it."""
    if kept == 1:
        return np.full(len(mean), np.inf)
    return sum(own.leverage * own.tally.scatter(mean) for own in tallied)


def _unseen_variance(estimator: Estimator, tallied: Sequence[_Tallied]) -> Any:
    """The data's own spread says nothing of a monomial that they have hardly or never measured.

    If the strata that measured a monomial hold only a quarter of the shots, each other stratum adds
    the variance that it would have at the largest mean which those measurements allow.
    """
    if (chances := estimator.chances) is None:
        return 0.0
    sizes, shots = np.array([(own.tally.mass, own.stratum.snapshots) for own in tallied]).T
    seen = np.array([own.tally.seen for own in tallied])
    rare, hardly = 4 * (shots @ seen) <= shots.sum(), sizes.sum() * chances < 1
    hits = np.maximum(sizes @ seen * chances, 1)
    sums = sum(own.tally.sums for own in tallied)
    largest = np.minimum(np.abs(sums / hits) + 2 / np.sqrt(hits), 1) ** 2
    variance, squares = 0.0, abs(estimator.weights).power(2)
    for stratum, tally, weight, _ in tallied:
        moment = chances * (largest + (1 - largest) * stratum.size / stratum.snapshots)
        variance += tally.mass * weight**2 * (((rare & ~tally.seen | hardly) * moment) @ squares)
    return variance


def _parts_by_degree(pairs: np.ndarray, tallied: Sequence[_Tallied]) -> Any:
    """``[degree, output]``: what the mean has from each degree that occurs."""
    is_of_degree = pairs == np.unique(pairs)[:, None]
    return sum(
        own.weight * ((own.tally.sums * is_of_degree) @ own.tally.weights) for own in tallied
    )
