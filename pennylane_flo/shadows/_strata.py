"""How much each circuit counts when circuits have unlike numbers of shots.

The mean of a circuit's ``s`` shots has a variance in proportion to ``ρ + (1 - ρ) / s``, where ``ρ``
is the share of one shot's variance that comes from the choice of circuit. The best weight is the
inverse of that. But ``ρ`` can be anything from 0 to 1, depending on the state and the observable,
and weights that are fitted to the very numbers that they weigh give a biased mean. So the circuits
are dealt into two halves, and each half gets its weights from the other.
"""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pennylane_flo._protocols import Part, merged

Moments = Callable[[Sequence[Part]], tuple[np.ndarray, np.ndarray]]
"""Gives the sums, over some circuits, of each output and of its squared modulus."""


class Stratum(NamedTuple):
    """``size`` circuits that each have the same ``weight``: one number, or one for each output.

    The weights of all circuits of all strata add up to 1, unless a block is omitted.
    """

    parts: Sequence[Part]
    size: int
    weight: np.ndarray

    @property
    def snapshots(self) -> int:
        """The shots of all its circuits."""
        return sum(part.size * part.shots for part in self.parts)

    @property
    def leverage(self) -> np.ndarray:
        """What a circuit's squared distance from the mean adds to the variance of the mean."""
        return self.weight**2 / np.where(self.weight < 1, 1 - self.weight, 1)


class Block(NamedTuple):
    """Each ``step``-th circuit from ``first`` on, counted through the strata: a share of each."""

    first: int
    step: int

    def removed_from(self, levels: Sequence[Sequence[Part]]) -> list[list[Part]]:
        """The parts of each stratum without this block."""
        rests: list[list[Part]] = []
        start = 0
        for level in levels:
            rests.append([])
            for part in level:
                stays = np.arange(start, start + part.size) % self.step != self.first
                rests[-1] += [part.cut(stays)] if stays.any() else []
                start += part.size
        return rests


def stratified(parts: Sequence[Part], moments: Moments, omitted: Block | None) -> list[Stratum]:
    """The circuits in strata.

    An omitted block leaves the others in their strata and with their weights, for a jackknife
    would take any change in those for a spread between the circuits.
    """
    halves = dealt_into_halves(parts)
    if len(halves) == 1:
        weights = [np.full(1, 1 / _size(parts))]
    else:
        weights = []
        for half, other in (halves, halves[::-1]):
            share = _circuits_share(other, moments)
            precisions = [1 / (share + (1 - share) * _mean_inverse_shots(level)) for level in half]
            total = 2 * sum(p * _size(level) for p, level in zip(precisions, half, strict=True))
            weights += [precision / total for precision in precisions]
    levels = [level for half in halves for level in half]
    if omitted is not None:
        levels = omitted.removed_from(levels)
    return [Stratum(l, _size(l), weight) for l, weight in zip(levels, weights, strict=True) if l]


def dealt_into_halves(parts: Sequence[Part]) -> Sequence[list[list[Part]]]:
    """The parts of each stratum of each half, or of one whole if all circuits are alike.

    Numbers of shots within a factor of two count as alike.
    """
    most = max(part.shots for part in parts)
    if len(parts) > 1:  # Jobs of unequal length leave many small parts, which are slow to work on.
        parts = merged(sorted(parts, key=lambda part: part.shots))
    if all(2 * part.shots > most for part in parts):
        return [[list(parts)]]

    halves: tuple[list[list[Part]], ...] = ([], [])
    dealt = 0
    for _, level in groupby(parts, lambda part: (most // part.shots).bit_length()):
        hands: tuple[list[Part], ...] = ([], [])
        for part in level:
            for first in range(min(2, part.size)):
                hands[(dealt + first) % 2].append(part.cut(slice(first, None, 2)))
            dealt += part.size
        for half, hand in zip(halves, hands, strict=True):
            if hand:
                half.append([_contiguous(part) for part in hand])
    return halves


def resampled(parts: Sequence[Part], shots: int) -> list[Part]:
    """The circuits with so many shots each, picked at random, since counts list theirs sorted."""
    rng, picked = np.random.default_rng(0), []
    for part in parts:
        picks = rng.integers(part.shots, size=(part.size, shots, 1))
        picked.append(part._replace(bits=np.take_along_axis(part.bits, picks, axis=1)))
    return merged(picked)


def _circuits_share(levels: Sequence[Sequence[Part]], moments: Moments) -> np.ndarray:
    """``ρ`` of each output, from the spread of the circuits' means beside that of single shots."""
    sizes, inverses = [_size(level) for level in levels], [*map(_mean_inverse_shots, levels)]
    whole = [moments(level) for level in levels]
    single = [
        own if inverse == 1 else moments(resampled(level, 1))
        for level, inverse, own in zip(levels, inverses, whole, strict=True)
    ]
    sums, squares = (sum(column) for column in zip(*whole, strict=True))
    # A mean that may be noise would pass for a spread between circuits that measured nothing.
    is_clear = np.abs(sums) ** 2 * (1 + 9 / sum(sizes)) > 9 * squares
    mean = np.where(is_clear, sums / sum(sizes), 0)

    def spread(size: int, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
        return squares - 2 * (sums * mean.conj()).real + size * np.abs(mean) ** 2

    between, total = np.zeros((2, len(mean)))
    for size, inverse, means, shots in zip(sizes, inverses, whole, single, strict=True):
        between += spread(size, *means) - inverse * spread(size, *shots)
        total += (1 - inverse) * spread(size, *shots)
    return np.divide(between, total, out=1.0 * (between > 0), where=total > 0).clip(0, 1)


def _size(parts: Sequence[Part]) -> int:
    return sum(part.size for part in parts)


def _mean_inverse_shots(parts: Sequence[Part]) -> float:
    return sum(part.size / part.shots for part in parts) / _size(parts)


def _contiguous(part: Part) -> Part:
    return Part(part.ensemble, np.ascontiguousarray(part.circuits), np.ascontiguousarray(part.bits))
