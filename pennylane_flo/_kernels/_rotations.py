"""Runs of Givens rotations, applied to many rows at once, and their reverse pass.

Rows are cut into tiles. A tile is transposed so that one rotation is a few vector
instructions, and the whole run passes over it while it sits in cache.
"""

from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels._lanes import LANES, aligned_zeros, load, store, total
from pennylane_flo._kernels._threads import kernel, spread

_SWEEPS = ((16, 8), (128, 128))
"""For a first-level cache of 32 KiB and a second of 512 KiB: the layers that sweep a tile together,
and the modes that they advance at once."""

_TILE = 128
"""The most rows in a tile. The reverse pass holds two tiles, of half as many."""


class Schedule(NamedTuple):
    """Where a run of rotations acts, in time order.

    Rotation ``k`` is ``[[cos, -sin], [sin, cos]]`` on the modes ``pairs[k]``, by the angle
    ``scale[k] * angles[source[k]]``. All its modes lie below ``width``.
    """

    pairs: np.ndarray
    source: np.ndarray
    scale: np.ndarray
    width: int


def make_schedule(pairs: np.ndarray, source: np.ndarray, scale: np.ndarray) -> Schedule:
    """A schedule with the same product, reordered for the cache if the run is wide and long."""
    pairs = np.ascontiguousarray(pairs, dtype=np.uint16)
    source, scale = source.astype(np.uint32), scale.astype(np.float32)
    width = int(pairs.max()) + 1
    for band, stride in _SWEEPS:
        if width > 2 * (band + stride) and len(pairs) > band * width:
            order = _skewed_order(pairs, width, band, stride)
            pairs, source, scale = pairs.take(order, axis=0), source[order], scale[order]
    return Schedule(pairs, source, scale, width)


@kernel
def _skewed_order(pairs: np.ndarray, width: int, band: int, stride: int) -> np.ndarray:
    """Sort by band of layers, then by a front that moves across the modes within the band.

    A rotation's key is at least that of every earlier one on its modes, and the sort is stable.
    """
    depth = np.zeros(width, np.int64)
    front = np.zeros(width, np.int64)
    keys = np.empty(len(pairs), np.int64)
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        layer = max(depth[a], depth[b])
        keys[k] = max(layer // band * width + max(a, b), front[a], front[b])
        depth[a] = depth[b] = layer + 1
        front[a] = front[b] = keys[k]
    keys //= stride
    slots = np.zeros(front.max() // stride + 2, np.int64)
    for key in keys:
        slots[key + 1] += 1
    slots = np.cumsum(slots)
    order = np.empty(len(pairs), np.uint32)
    for k, key in enumerate(keys):
        order[slots[key]] = k
        slots[key] += 1
    return order


def trigonometry(schedule: Schedule, angles: np.ndarray) -> np.ndarray:
    """The cosine and sine of each rotation, as ``[batch, rotation, 2]``."""
    angles = np.ascontiguousarray(angles, dtype=float)
    count = len(schedule.source)
    table = np.empty((len(angles), count, 2))
    spread(
        lambda lo, hi: _fill_table(table, angles, schedule.source, schedule.scale, lo, hi),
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


def rotate(
    rows: np.ndarray, schedule: Schedule, table: np.ndarray, start: int, transpose: bool
) -> None:
    """Multiply ``rows[batch, row, mode]`` in place by the run's matrix, or by its transpose.

    The run's mode 0 is mode ``start`` of the rows. ``rows`` is contiguous, or is a contiguous array
    with its last two axes swapped.
    """
    swapped = not rows.flags.c_contiguous
    data = rows.swapaxes(1, 2) if swapped else rows
    height, tiles = _tiling(rows, _TILE)
    spread(
        lambda lo, hi: _rotate(
            data, swapped, schedule.pairs, table, start, schedule.width, transpose, height, lo, hi
        ),
        tiles,
        work=tiles * height * (len(schedule.pairs) + 4 * schedule.width),
        shares=8,
    )


def unrotate(
    rows: np.ndarray,
    bar: np.ndarray,
    schedule: Schedule,
    table: np.ndarray,
    start: int,
    transpose: bool,
    origin: np.ndarray | None,
) -> np.ndarray:
    """Undo :func:`rotate` on ``rows`` and their cotangent ``bar``; return the angles' cotangent.

    If the rows began as the unit vectors of the modes ``origin``, only their light cone is
    visited, and ``bar`` is not meaningful afterwards.
    """
    height, tiles = _tiling(rows, _TILE // 2)
    known = np.empty(0, np.int64) if origin is None else origin - start
    angles = int(schedule.source.max()) + 1

    def task(lo: int, hi: int) -> np.ndarray:
        gradient = np.zeros((len(table), angles))
        _unrotate(rows, bar, gradient, *schedule, table, start, transpose, known, height, lo, hi)
        return gradient

    first, *others = spread(task, tiles, work=3 * tiles * height * len(schedule.pairs))
    for other in others:
        first += other
    return first


def _tiling(rows: np.ndarray, most: int) -> tuple[int, int]:
    """The rows in a tile, a multiple of ``LANES``, and the number of tiles in the batch."""
    height = LANES * max(1, min(most // LANES, -(-rows.shape[1] // LANES)))
    return height, len(rows) * -(-rows.shape[1] // height)


@kernel
def _copy_tile(
    tile: np.ndarray, matrix: np.ndarray, swapped: bool, first: int, start: int, back: bool
) -> None:
    """Fill ``tile[mode, lane]`` from row ``first`` of ``matrix`` on, or write it ``back``."""
    width, height = tile.shape
    lanes = min(height, matrix.shape[1 if swapped else 0] - first)
    part = (matrix if swapped else matrix.T)[start : start + width, first : first + lanes]
    for block in range(0, width, 8):
        for lane in range(lanes):
            for mode in range(block, min(block + 8, width)):
                if back:
                    part[mode, lane] = tile[mode, lane]
                else:
                    tile[mode, lane] = part[mode, lane]
    if lanes < height:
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
    height: int,
    lo: int,
    hi: int,
) -> None:
    flat = aligned_zeros(width * height)
    tile = flat.reshape(width, height)
    live = np.empty(width, np.bool_)  # Modes still outside the light cone are skipped.
    per_item = -(-data.shape[2 if swapped else 1] // height)
    count = len(pairs)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * height
        trig = table[item % len(table)]
        _copy_tile(tile, data[item], swapped, first, start, False)
        for mode in range(width):
            live[mode] = False
            for at in range(mode * height, (mode + 1) * height, LANES):
                live[mode] |= total(load(flat, at) * load(flat, at)) != 0.0
        for turn in range(count):
            k = np.uintp(turn if transpose else count - 1 - turn)
            a, b = pairs[k, 0], pairs[k, 1]
            if live[a] | live[b]:
                live[a] = live[b] = True
                cos, sin = trig[k, 0], -trig[k, 1] if transpose else trig[k, 1]
                p, q = a * height, b * height
                for lane in range(0, height, LANES):
                    x, y = load(flat, p + lane), load(flat, q + lane)
                    store(flat, p + lane, cos * x + sin * y)
                    store(flat, q + lane, cos * y - sin * x)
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
    height: int,
    lo: int,
    hi: int,
) -> None:
    flat, flat_bar = aligned_zeros(width * height), aligned_zeros(width * height)
    tile, tile_bar = flat.reshape(width, height), flat_bar.reshape(width, height)
    born = np.full(width, -1)
    per_item = -(-rows.shape[1] // height)
    count = len(pairs)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * height
        trig, sums = table[item % len(table)], gradient[item % len(table)]
        _copy_tile(tile, rows[item], False, first, start, False)
        _copy_tile(tile_bar, bar[item], False, first, start, False)
        if len(origin):
            _first_turns(born, pairs, transpose, origin[first : first + height])
        for turn in range(count - 1, -1, -1):
            k = np.uintp(turn if transpose else count - 1 - turn)
            a, b = pairs[k, 0], pairs[k, 1]
            if born[a] <= turn:
                if transpose:
                    a, b = b, a
                cos, sin, slope = trig[k, 0], trig[k, 1], 0.0
                for lane in range(0, height, LANES):
                    p, q = a * height + lane, b * height + lane
                    x, y = load(flat, p), load(flat, q)
                    slope += total(load(flat_bar, p) * y - load(flat_bar, q) * x)
                    store(flat, p, cos * x - sin * y)
                    store(flat, q, cos * y + sin * x)
                    u, v = load(flat_bar, p), load(flat_bar, q)
                    store(flat_bar, p, cos * u - sin * v)
                    store(flat_bar, q, cos * v + sin * u)
                sums[source[k]] += scale[k] * slope
        if not len(origin):
            _copy_tile(tile, rows[item], False, first, start, True)
            _copy_tile(tile_bar, bar[item], False, first, start, True)
