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
from pennylane_flo.shadows._sources import Jobs, repeated_jobs

_CHANCE = 1e-4
"""The most probability that any two stretches agree by chance. Pooling those would do no harm."""

_EXCESS = 4
"""How many times the chance agreements single circuits must show, so that most are true."""

_COLUMNS = 64
"""So many of a circuit's numbers tell it from all others."""


def joined(
    shadows: Sequence[Sequence[Part]], their_jobs: Sequence[Jobs]
) -> tuple[list[Part], Jobs]:
    """All parts, with the shots of each repeated circuit moved to its first appearance.

    A job that is there twice is kept once.
    """
    parts = [part for shadow in shadows for part in shadow]
    jobs = Jobs(*map(np.concatenate, zip(*their_jobs, strict=True)))
    n = parts[0].bits.shape[2]
    starts = [*accumulate((part.size for part in parts), initial=0)]
    circuits, firsts = jobs.circuits(parts), _first_appearances(shadows, n)
    # A circuit that has a job of an earlier one is that circuit, whatever chance would allow.
    _, earliest, name = np.unique(jobs.names, return_index=True, return_inverse=True)
    again = (originals := circuits[earliest][name]) < circuits
    firsts[circuits[again]] = originals[again]
    while (firsts[firsts] != firsts).any():
        firsts = firsts[firsts]

    bits = np.concatenate([part.bits.reshape(-1, n) for part in parts])
    is_new = ~repeated_jobs(jobs, firsts[circuits], bits)
    bits, jobs, owners = (
        bits[is_new.repeat(jobs.shots)],
        jobs.picked(is_new),
        firsts[circuits[is_new]],
    )
    bits = bits[owners.repeat(jobs.shots).argsort(kind="stable")]
    shots = np.bincount(owners, jobs.shots, starts[-1]).astype(int)
    ends = np.append(0, shots.cumsum())

    result = []
    for part, (start, stop) in zip(parts, pairwise(starts), strict=True):
        changes = np.flatnonzero(np.diff(shots[start:stop])) + 1
        for lo, hi in pairwise([0, *changes, part.size]):
            if (own := bits[ends[start + lo] : ends[start + hi]]).size:
                rows = part.circuits[lo:hi]
                result.append(Part(part.ensemble, rows, own.reshape(hi - lo, -1, n)))
    return result, jobs.picked(owners.argsort(kind="stable"))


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
