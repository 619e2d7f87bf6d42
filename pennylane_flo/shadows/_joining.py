"""Joins outcomes so that a circuit which was run twice counts once.

As two circuits they would count as independent, and the error bars would be too small. But on few
wires, independent draws often agree by chance. So circuits are the same only within a stretch of
equal ones that is too long for chance. Failed jobs break such stretches up; then single circuits
are the same if far more of them agree than chance allows.
"""

from collections.abc import Sequence
from itertools import accumulate, groupby, pairwise
from math import ceil, exp, inf, lgamma, log

import numpy as np
from scipy.special import gammainc

from pennylane_flo._protocols import Part
from pennylane_flo.shadows._ensembles import CONTINUOUS

_CHANCE = 1e-4
"""The most probability that any two stretches agree by chance. Pooling those would do no harm."""

_EXCESS = 4
"""How many times the chance agreements single circuits must show, so that most are true."""

_COLUMNS = 64
"""So many of a circuit's numbers tell it from all others."""


def joined(shadows: Sequence[Sequence[Part]]) -> list[Part]:
    """All parts, with the shots of each repeated circuit moved to its first appearance."""
    parts = [part for shadow in shadows for part in shadow]
    n = parts[0].bits.shape[2]
    starts = [*accumulate((part.size for part in parts), initial=0)]
    owners = np.repeat(
        _first_appearances(shadows, n),
        np.repeat([part.bits.shape[1] for part in parts], np.diff(starts)),
    )
    bits = np.concatenate([part.bits.reshape(-1, n) for part in parts])
    bits, shots = bits[owners.argsort(kind="stable")], np.bincount(owners, minlength=starts[-1])
    ends = np.append(0, shots.cumsum())

    result = []
    for part, (start, stop) in zip(parts, pairwise(starts), strict=True):
        changes = np.flatnonzero(np.diff(shots[start:stop])) + 1
        for lo, hi in pairwise([0, *changes, part.size]):
            if (own := bits[ends[start + lo] : ends[start + hi]]).size:
                circuits = part.circuits[lo:hi]
                result.append(Part(part.ensemble, circuits, own.reshape(hi - lo, -1, n)))
    return result


def _first_appearances(shadows: Sequence[Sequence[Part]], n: int) -> np.ndarray:
    """For each circuit, counted through all the parts, the index at which it first came up."""
    runs = [
        (ensemble, np.concatenate([part.circuits[:, :_COLUMNS] for part in parts]))
        for shadow in shadows
        for ensemble, parts in groupby(shadow, lambda part: part.ensemble)
    ]
    firsts = np.arange(total := sum(len(heads) for _, heads in runs))
    stretches: dict[tuple[str, bytes], int] = {}
    singles: dict[tuple[str, bytes], int] = {}
    start = 0
    for ensemble, heads in runs:
        rarity = _rarity(ensemble, n)
        length = max(1, ceil(log(total**2 / _CHANCE) / rarity))
        for row in range(len(heads) - length + 1):
            key, here = (ensemble, heads[row : row + length].tobytes()), start + row
            if (earlier := stretches.setdefault(key, here)) < start:
                firsts[here : here + length] = firsts[earlier : earlier + length]

        own = np.arange(start, start + len(heads))
        twins = np.array(
            [singles.setdefault((ensemble, h.tobytes()), k) for k, h in enumerate(heads, start)]
        )
        alone = firsts[own] == own
        repeated = alone & (twins < start)
        expected = alone.sum() * start * exp(-rarity)
        if repeated.sum() > _EXCESS * expected and gammainc(repeated.sum(), expected) < _CHANCE:
            firsts[own[repeated]] = firsts[twins[repeated]]
        start += len(heads)
    return firsts


def _rarity(ensemble: str, n: int) -> float:
    """Two independent circuits are equal with a chance of at most ``exp(-rarity)``."""
    if ensemble in CONTINUOUS:
        return inf
    return lgamma(2 * n + 1) - lgamma(n + 1) + (2 * n - 1) * log(2)
