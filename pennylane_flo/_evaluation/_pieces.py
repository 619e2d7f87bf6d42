"""Pieces are light records, of which each whole run merges into one step of the engine."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, boxed, broadcast, columns, plain
from pennylane_flo._kernels import Schedule, make_schedule
from pennylane_flo._program import (
    Angle,
    Slot,
    Slots,
    Value,
    Word,
    derived,
    monomials_of,
    quadratic_form,
)
from pennylane_flo.gaussian import (
    Channel,
    Evolution,
    Kraus,
    KrausLayer,
    PauliLayer,
    Rotations,
    Spectrum,
    Step,
    TimeSeries,
    Unitary,
    pauli_product,
)

EVEN = np.zeros(1, bool)

Planes = tuple[tuple[int, int, float], ...]
Span = tuple[int, int]
"""The first and the last position that a piece acts on, Z strings included."""


class Givens(NamedTuple):
    """Commuting Givens rotations: ``(a, b, scale)`` turns modes a and b by ``scale * angle``."""

    angle: Angle
    planes: Planes


class PauliGate(NamedTuple):
    """A Pauli word, as a gate."""

    word: Word


Piece = Givens | PauliGate | Kraus | Value[Step]


def merged(pieces: Sequence[Piece]) -> list[Value[Step]]:
    """Steps, with each run of rotations, of Pauli gates or of channels made into one."""
    if {Channel, Kraus}.isdisjoint(map(type, pieces)):
        runs = [list(run) for _, run in groupby(pieces, type)]
    else:
        runs = _in_layers(pieces)
    return [step for run in runs for step in _steps(run)]


def _steps(run: list[Any]) -> list[Value[Step]]:
    """The steps of pieces that have one type."""
    if type(first := run[0]) is Givens:
        return [_rotations(run)]
    if type(first) is PauliGate:
        return [pauli_product(pair for gate in run for pair in gate.word)]
    if type(first) is Kraus:
        return [KrausLayer.of(run)]
    return [PauliLayer.of(run)] if _is_single_channel(first) else run


def _is_single_channel(piece: Piece) -> bool:
    return type(piece) is Channel and len(piece.values) == 1


def _in_layers(pieces: Sequence[Piece]) -> list[list[Piece]]:
    """Runs of pieces of one type, with the same product.

    Pieces on different wires commute, so each joins the earliest run of its type that it can reach.
    Gates that alternate with channels then take as many runs as the circuit is deep. A piece
    without a span is a run of its own, which no other passes.
    """
    runs: list[list[Piece]] = []
    by_type: dict[type, list[int]] = defaultdict(list)
    latest: list[int] = []  # For each position, the last run that acts on it.
    for piece in pieces:
        if (span := _span(piece)) is None:
            runs.append([piece])
            by_type.clear()
            continue
        start, stop, alike = span[0], span[1] + 1, by_type[type(piece)]
        if stop > len(latest):
            latest += [0] * (stop - len(latest))
        if (k := bisect_left(alike, max(latest[start:stop]))) == len(alike):
            alike.append(len(runs))
            runs.append([])
        runs[alike[k]].append(piece)
        latest[start:stop] = [alike[k]] * (stop - start)
    return runs


def _span(piece: Any) -> Span | None:
    """Where a piece acts, if it can be merged with others."""
    if type(piece) is Givens:
        return _span_of_planes(piece.planes)
    if type(piece) is Kraus:
        return piece.position, piece.position
    if type(piece) is PauliGate:
        return _span_of_words((piece.word,))
    return _span_of_words(piece.errors) if _is_single_channel(piece) else None


@lru_cache(maxsize=2**14)
def _span_of_planes(planes: Planes) -> Span:
    modes = [mode for a, b, _ in planes for mode in (a, b)]
    return min(modes) // 2, max(modes) // 2


@lru_cache(maxsize=2**14)
def _span_of_words(words: tuple[Word, ...]) -> Span:
    positions = [position for word in words for position, _ in word]
    return min(positions, default=0), max(positions, default=0)


def _rotations(run: Sequence[Givens]) -> Value[Step]:
    """The step gets its trained angles from their vector at once, with no work for each gate."""
    angles: list[Any] = [angle for angle, _ in run]
    planes = tuple(planes for _, planes in run)
    start, schedule = (_short_schedule if len(run) <= _SHORT_RUN else _schedule)(planes)
    if set(map(type, angles)) == {float}:
        return Rotations(np.array([angles]), start, schedule)
    places = [k for k, angle in enumerate(angles) if type(angle) is Slot]
    indices = [angles[k].index for k in places]
    for k in places:
        angles[k] = 0.0
    values = (
        columns(angles) if set(map(type, angles)) == {float} else derived(_side_by_side, *angles)
    )
    if places:
        values = derived(anp.add, values, Slots(len(angles), places, indices))
    return derived(partial(Rotations, start=start, schedule=schedule), values)


def _schedule(run: tuple[Planes, ...]) -> tuple[int, Schedule]:
    """The lowest mode of some rotations, and their schedule from there."""
    table = np.array([x for planes in run for triple in planes for x in triple], float)
    pairs, scales = table.reshape(-1, 3)[:, :2], table[2::3]
    sources = np.arange(len(run)).repeat([*map(len, run)])
    start = int(pairs.min())
    return start, make_schedule(pairs - start, sources, scales)


_SHORT_RUN = 256
_short_schedule = lru_cache(maxsize=2**10)(_schedule)


def _side_by_side(*angles: Array) -> Array:
    return columns(angles)


def evolution_step(words: Sequence[Word], n: int, times: Array, coefficients: Array) -> Unitary:
    """The step of ``exp(-i time Σ coefficient word)``, for bilinear words."""
    monomials, signs = monomials_of(words, n)
    pairs, rates = monomials.modes.reshape(-1, 2), 2 * coefficients * signs
    start = int(pairs.min())
    if len(pairs) == 1:
        schedule = make_schedule(pairs - start, np.zeros(1), np.ones(1))
        return Rotations(times[:, None] * rates, start, schedule)
    if len(times) > len(rates):  # The times share one diagonalisation.
        start, values = start // 2 * 2, -times[:, None]
        if boxed(rates):
            values = anp.concatenate([values, broadcast(rates, len(times))], axis=1)
        return TimeSeries(values, start, Spectrum(pairs - start, plain(rates)[0]))
    size = int(pairs.max()) - start + 1
    return Evolution(quadratic_form(pairs - start, -times[:, None] * rates, size), start, EVEN)
