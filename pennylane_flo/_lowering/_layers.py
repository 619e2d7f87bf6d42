"""Sorts the gates and channels of a noisy circuit into few layers, each of one kind."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

Span = tuple[int, int]
"""The first and the last position that a piece acts on, Z strings included."""


def in_layers(pieces: Iterable[Any], span_of: Callable[[Any], Span | None]) -> list[list]:
    """Runs of pieces of one type, with the same product.

    Pieces on different wires commute, so each joins the earliest run of its type that it can reach.
    Gates that alternate with channels then take as many runs as the circuit is deep. A piece
    without a span is a run of its own, which no other passes.
    """
    runs: list[list] = []
    by_type: dict[type, list[int]] = defaultdict(list)
    latest: list[int] = []  # For each position, the last run that acts on it.
    for piece in pieces:
        if (span := span_of(piece)) is None:
            runs.append([piece])
            by_type.clear()
            continue
        start, stop, own = span[0], span[1] + 1, by_type[type(piece)]
        if stop > len(latest):
            latest += [0] * (stop - len(latest))
        if (k := bisect_left(own, max(latest[start:stop]))) == len(own):
            own.append(len(runs))
            runs.append([])
        runs[own[k]].append(piece)
        latest[start:stop] = [own[k]] * (stop - start)
    return runs
