"""Runs of Givens rotations, applied to many rows at once, and their reverse pass.

Rows are cut into tiles of ``LANES``. A tile is transposed so that one rotation is a few vector
instructions, and the whole run passes over it while it sits in cache.
"""

from typing import NamedTuple

import numpy as np

from pennylane_flo.gaussian._compiled import kernel, spread
from pennylane_flo.gaussian._lanes import LANES, aligned_zeros, load, store, total

_BAND = 32
"""Layers that sweep a tile together. Their rows, twice over, fit a 32 KiB first-level cache."""

_STRIDE = 16
"""Modes that the sweep advances at once, so that successive rotations do not wait on each other."""


class Plan(NamedTuple):
    """Where a run of rotations acts, in time order.

    Rotation ``k`` is ``[[cos, -sin], [sin, cos]]`` on the modes ``pairs[k]``, by the angle
    ``scale[k] * angles[source[k]]``. All its modes lie below ``width``.
    """

    pairs: np.ndarray
    source: np.ndarray
    scale: np.ndarray
    width: int


def make_plan(pairs: np.ndarray, source: np.ndarray, scale: np.ndarray) -> Plan:
    """A plan with the same product, reordered for the cache if the run is wide and long."""
    pairs = np.ascontiguousarray(pairs, dtype=np.uint16)
    source, scale = source.astype(np.uint32), scale.astype(np.float32)
    width = int(pairs.max()) + 1
    if width > 2 * _BAND and len(pairs) > _BAND * width:
        order = _skewed_order(pairs, width)
        pairs, source, scale = pairs.take(order, axis=0), source[order], scale[order]
    return Plan(pairs, source, scale, width)


@kernel
def _skewed_order(pairs: np.ndarray, width: int) -> np.ndarray:
    """Sort by band of layers, then by a front that moves across the modes within the band.

    A rotation's key is at least that of every earlier one on its modes, and the sort is stable.
    """
    depth = np.zeros(width, np.int64)
    front = np.zeros(width, np.int64)
    keys = np.empty(len(pairs), np.int64)
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        layer = max(depth[a], depth[b])
        keys[k] = max(layer // _BAND * width + max(a, b), front[a], front[b])
        depth[a] = depth[b] = layer + 1
        front[a] = front[b] = keys[k]
    keys //= _STRIDE
    slots = np.zeros(front.max() // _STRIDE + 2, np.int64)
    for key in keys:
        slots[key + 1] += 1
    slots = np.cumsum(slots)
    order = np.empty(len(pairs), np.uint32)
    for k, key in enumerate(keys):
        order[slots[key]] = k
        slots[key] += 1
    return order


def trigonometry(plan: Plan, angles: np.ndarray) -> np.ndarray:
    """The cosine and sine of each rotation, as ``[batch, rotation, 2]``."""
    angles = np.ascontiguousarray(angles, dtype=float)
    count = len(plan.source)
    table = np.empty((len(angles), count, 2))
    spread(
        lambda lo, hi: _fill_table(table, angles, plan.source, plan.scale, lo, hi),
        count,
        work=50 * table.size,
    )
    return table


@kernel
def _fill_table(
    table: np.ndarray, angles: np.ndarray, source: np.ndarray, scale: np.ndarray, lo: int, hi: int
) -> None:
    for item in range(len(table)):
        for k in range(lo, hi):
            angle = scale[k] * angles[item, source[k]]
            table[item, k, 0] = np.cos(angle)
            table[item, k, 1] = np.sin(angle)


def rotate(rows: np.ndarray, plan: Plan, table: np.ndarray, start: int, transpose: bool) -> None:
    """Multiply ``rows[batch, row, mode]`` in place by the run's matrix, or by its transpose.

    The run's mode 0 is mode ``start`` of the rows. ``rows`` is contiguous, or is a contiguous array
    with its last two axes swapped.
    """
    swapped = not rows.flags.c_contiguous
    data = rows.swapaxes(1, 2) if swapped else rows
    tiles = len(rows) * -(-rows.shape[1] // LANES)
    spread(
        lambda lo, hi: _rotate(
            data, swapped, plan.pairs, table, start, plan.width, transpose, lo, hi
        ),
        tiles,
        work=tiles * LANES * (len(plan.pairs) + 4 * plan.width),
    )


def unrotate(
    rows: np.ndarray,
    bar: np.ndarray,
    plan: Plan,
    table: np.ndarray,
    start: int,
    transpose: bool,
    origin: np.ndarray | None,
) -> np.ndarray:
    """Undo :func:`rotate` on ``rows`` and their cotangent ``bar``; return the angles' cotangent.

    If the rows began as the unit vectors of the modes ``origin``, only their light cone is
    visited, and ``bar`` is not meaningful afterwards.
    """
    tiles = len(rows) * -(-rows.shape[1] // LANES)
    known = np.empty(0, np.int64) if origin is None else origin - start
    angles = int(plan.source.max()) + 1

    def task(lo: int, hi: int) -> np.ndarray:
        gradient = np.zeros((len(table), angles))
        _unrotate(rows, bar, gradient, *plan, table, start, transpose, known, lo, hi)
        return gradient

    first, *others = spread(task, tiles, work=3 * tiles * LANES * len(plan.pairs))
    for other in others:
        first += other
    return first


@kernel
def _copy_tile(
    tile: np.ndarray, matrix: np.ndarray, swapped: bool, first: int, start: int, back: bool
) -> None:
    """Fill ``tile[mode, lane]`` from row ``first`` of ``matrix`` on, or write it ``back``."""
    width = len(tile)
    lanes = min(LANES, matrix.shape[1 if swapped else 0] - first)
    part = (matrix if swapped else matrix.T)[start : start + width, first : first + lanes]
    for block in range(0, width, 8):
        for lane in range(lanes):
            for mode in range(block, min(block + 8, width)):
                if back:
                    part[mode, lane] = tile[mode, lane]
                else:
                    tile[mode, lane] = part[mode, lane]
    if lanes < LANES:
        tile[:, lanes:] = 0.0


@kernel
def _rotate(
    data: np.ndarray,
    swapped: bool,
    pairs: np.ndarray,
    table: np.ndarray,
    start: int,
    width: int,
    transpose: bool,
    lo: int,
    hi: int,
) -> None:
    flat = aligned_zeros(width * LANES)
    tile = flat.reshape(width, LANES)
    live = np.empty(width, np.bool_)  # Modes still outside the light cone are skipped.
    per_item = -(-data.shape[2 if swapped else 1] // LANES)
    count = len(pairs)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * LANES
        trig = table[item % len(table)]
        _copy_tile(tile, data[item], swapped, first, start, False)
        for mode in range(width):
            x = load(flat, mode * LANES)
            live[mode] = total(x * x) != 0.0
        for turn in range(count):
            k = np.uintp(turn if transpose else count - 1 - turn)
            a, b = pairs[k, 0], pairs[k, 1]
            if live[a] | live[b]:
                live[a] = live[b] = True
                if transpose:
                    a, b = b, a
                cos, sin = trig[k, 0], trig[k, 1]
                x, y = load(flat, a * LANES), load(flat, b * LANES)
                store(flat, a * LANES, cos * x + sin * y)
                store(flat, b * LANES, cos * y - sin * x)
        _copy_tile(tile, data[item], swapped, first, start, True)


@kernel
def _first_turns(born: np.ndarray, pairs: np.ndarray, transpose: bool, origin: np.ndarray) -> None:
    """Fill ``born`` with the turn at which each mode enters the light cone of ``origin``."""
    count = len(pairs)
    born[:] = count
    for mode in origin:
        if 0 <= mode < len(born):
            born[mode] = -1
    for turn in range(count):
        k = np.uintp(turn if transpose else count - 1 - turn)
        a, b = pairs[k, 0], pairs[k, 1]
        if (born[a] < count) != (born[b] < count):
            born[a if born[a] == count else b] = turn


@kernel
def _unrotate(
    rows: np.ndarray,
    bar: np.ndarray,
    gradient: np.ndarray,
    pairs: np.ndarray,
    source: np.ndarray,
    scale: np.ndarray,
    width: int,
    table: np.ndarray,
    start: int,
    transpose: bool,
    origin: np.ndarray,
    lo: int,
    hi: int,
) -> None:
    flat, flat_bar = aligned_zeros(width * LANES), aligned_zeros(width * LANES)
    tile, tile_bar = flat.reshape(width, LANES), flat_bar.reshape(width, LANES)
    born = np.full(width, -1)
    per_item = -(-rows.shape[1] // LANES)
    count = len(pairs)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * LANES
        trig, sums = table[item % len(table)], gradient[item % len(table)]
        _copy_tile(tile, rows[item], False, first, start, False)
        _copy_tile(tile_bar, bar[item], False, first, start, False)
        if len(origin):
            _first_turns(born, pairs, transpose, origin[first : first + LANES])
        for turn in range(count - 1, -1, -1):
            k = np.uintp(turn if transpose else count - 1 - turn)
            a, b = pairs[k, 0], pairs[k, 1]
            if born[a] <= turn:
                if transpose:
                    a, b = b, a
                cos, sin = trig[k, 0], trig[k, 1]
                x, y = load(flat, a * LANES), load(flat, b * LANES)
                u, v = load(flat_bar, a * LANES), load(flat_bar, b * LANES)
                store(flat, a * LANES, cos * x - sin * y)
                store(flat, b * LANES, cos * y + sin * x)
                store(flat_bar, a * LANES, cos * u - sin * v)
                store(flat_bar, b * LANES, cos * v + sin * u)
                sums[source[k]] += scale[k] * total(u * y - v * x)
        if not len(origin):
            _copy_tile(tile, rows[item], False, first, start, True)
            _copy_tile(tile_bar, bar[item], False, first, start, True)
