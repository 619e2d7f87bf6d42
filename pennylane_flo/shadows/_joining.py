"""Joins outcomes so that a circuit which was run twice counts once."""

from collections.abc import Sequence

import numpy as np

from pennylane_flo._protocols._archive import Part

_TELLING = 32
"""Stretches that agree in this many numbers do not do so by chance, even on one wire."""


def joined(parts: Sequence[Part], new: Part) -> list[Part]:
    """Append ``new``; where it repeats a stretch of circuits, add its shots to theirs instead.

    As separate circuits they would count as independent, and the error bars would be too small.
    """
    result, waiting = [], [new]
    for old in parts:
        pieces = [old]
        for k, piece in enumerate(waiting):
            if (overlap := _overlap(old.circuits, piece.circuits)) is not None:
                here, there = overlap
                bits = np.concatenate([old.bits[here], piece.bits[there]], axis=1)
                pieces = _replaced(old, here, Part(old.ensemble, old.circuits[here], bits))
                waiting[k : k + 1] = _replaced(piece, there)
                break
        result += pieces
    return result + waiting


def _replaced(part: Part, stretch: slice, *middle: Part) -> list[Part]:
    pieces = part.cut(slice(stretch.start)), *middle, part.cut(slice(stretch.stop, None))
    return [piece for piece in pieces if piece.size]


def _overlap(old: np.ndarray, new: np.ndarray) -> tuple[slice, slice] | None:
    """Where two stretches of one list of circuits coincide, in each of them."""
    if old.shape[1:] != new.shape[1:]:
        return None
    starts = [(i, 0) for i in np.flatnonzero((old == new[0]).all(axis=1)).tolist()]
    starts += [(0, j) for j in np.flatnonzero((new == old[0]).all(axis=1)).tolist()]
    for i, j in starts:
        size = min(len(old) - i, len(new) - j)
        telling = i == j or size * old.shape[1] >= _TELLING
        lengths = min(size, _TELLING), size  # A glance first, as few wires have few circuits.
        if telling and all(np.array_equal(old[i : i + m], new[j : j + m]) for m in lengths):
            return slice(i, i + size), slice(j, j + size)
    return None
