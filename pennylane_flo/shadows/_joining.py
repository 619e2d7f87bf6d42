"""Joins outcomes so that a circuit which was run twice counts once.

As two circuits they would count as independent, and the error bars would be too small. But on few
wires, independent draws often agree by chance. So circuits are the same only within a stretch of
equal ones that is too long for chance.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import ceil, lgamma, log

import numpy as np

from pennylane_flo._protocols import Part
from pennylane_flo.shadows._ensembles import CONTINUOUS

_CHANCE = 1e-4
"""The most probability that any two stretches agree by chance. Pooling those would do no harm."""

_COLUMNS = 64
"""So many of a circuit's numbers tell it from all others."""


def joined(parts: Sequence[Part]) -> list[Part]:
    """The parts, with the shots of each repeated circuit moved to its first appearance."""
    starts = [*accumulate((part.size for part in parts), initial=0)]
    owners = np.repeat(
        _first_appearances(parts, starts),
        np.repeat([part.bits.shape[1] for part in parts], np.diff(starts)),
    )
    n = parts[0].bits.shape[2]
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


def _first_appearances(parts: Sequence[Part], starts: Sequence[int]) -> np.ndarray:
    """For each circuit, counted through all the parts, the index at which it first came up."""
    firsts = np.arange(starts[-1])
    seen: dict[tuple[str, bytes], int] = {}
    for part, start in zip(parts, starts, strict=False):
        heads, length = part.circuits[:, :_COLUMNS], _telling_length(part, starts[-1])
        for row in range(part.size - length + 1):
            key, here = (part.ensemble, heads[row : row + length].tobytes()), start + row
            if (earlier := seen.setdefault(key, here)) < start:
                firsts[here : here + length] = firsts[earlier : earlier + length]
    return firsts


def _telling_length(part: Part, total: int) -> int:
    if part.ensemble in CONTINUOUS:
        return 1
    n = part.bits.shape[2]
    log_circuits = lgamma(2 * n + 1) - lgamma(n + 1) + (2 * n - 1) * log(2)  # At least.
    return ceil(log(total**2 / _CHANCE) / log_circuits)
