"""Runs of Givens rotations on *duals*: rows, stacked with their derivative along one direction.

Duals are ``[2, batch, row, mode]``. The direction is given by ``speeds[batch, angle]``, the
derivatives of the angles. Rows are cut into tiles, as for the rotations themselves.
"""

import numpy as np

from pennylane_flo._kernels._lanes import LANES, aligned_zeros, load, store, total
from pennylane_flo._kernels._rotations import Schedule, _copy_tile, _tiling
from pennylane_flo._kernels._threads import kernel, spread

_TILE = 32
"""The most rows in a tile. The reverse pass holds four tiles."""


def rotate_duals(
    duals: np.ndarray,
    schedule: Schedule,
    table: np.ndarray,
    speeds: np.ndarray,
    start: int,
    transpose: bool,
) -> None:
    """Multiply the duals in place by the run's matrix, or by its transpose."""
    height, tiles = _tiling(duals[0], _TILE)
    spread(
        lambda lo, hi: _rotate(duals, *schedule, table, speeds, start, transpose, height, lo, hi),
        tiles,
        work=3 * tiles * height * len(schedule.pairs),
    )


def unrotate_duals(
    duals: np.ndarray,
    bar: np.ndarray,
    schedule: Schedule,
    table: np.ndarray,
    speeds: np.ndarray,
    start: int,
    transpose: bool,
) -> np.ndarray:
    """Undo :func:`rotate_duals` on the duals of the rows and on those of their cotangent.

    Returns:
        The derivative of the angles' cotangent along the direction.
    """
    height, tiles = _tiling(duals[0], _TILE)

    def task(lo: int, hi: int) -> np.ndarray:
        curvature = np.zeros(speeds.shape)
        _unrotate(duals, bar, curvature, *schedule, table, speeds, start, transpose, height, lo, hi)
        return curvature

    return np.sum(spread(task, tiles, work=7 * tiles * height * len(schedule.pairs)), axis=0)


@kernel
def _copy_duals(
    flat: np.ndarray, duals: np.ndarray, item: int, first: int, start: int, width: int, back: bool
) -> None:
    tiles = flat.reshape(2, width, -1)
    for order in range(2):
        _copy_tile(tiles[order], duals[order, item], False, first, start, back)


@kernel
def _turn(flat: np.ndarray, p: int, q: int, cos: float, sin: float, speed: float) -> None:
    """Rotate the lanes at ``p`` and ``q``, and their derivatives in the second half of ``flat``."""
    half = len(flat) // 2
    x, y = load(flat, p), load(flat, q)
    dx, dy = load(flat, half + p) + speed * y, load(flat, half + q) - speed * x
    store(flat, p, cos * x + sin * y)
    store(flat, q, cos * y - sin * x)
    store(flat, half + p, cos * dx + sin * dy)
    store(flat, half + q, cos * dy - sin * dx)


@kernel
def _rotate(
    duals: np.ndarray,
    pairs: np.ndarray,
    source: np.ndarray,
    scale: np.ndarray,
    width: int,
    table: np.ndarray,
    speeds: np.ndarray,
    start: int,
    transpose: bool,
    height: int,
    lo: int,
    hi: int,
) -> None:
    flat = aligned_zeros(2 * width * height)
    per_item = -(-duals.shape[2] // height)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * height
        trig, item_speeds = table[item % len(table)], speeds[item % len(speeds)]
        _copy_duals(flat, duals, item, first, start, width, False)
        for turn in range(len(pairs)):
            k = np.uintp(turn if transpose else len(pairs) - 1 - turn)
            a, b = (pairs[k, 1], pairs[k, 0]) if transpose else (pairs[k, 0], pairs[k, 1])
            cos, sin, speed = trig[k, 0], trig[k, 1], scale[k] * item_speeds[source[k]]
            for lane in range(0, height, LANES):
                _turn(flat, a * height + lane, b * height + lane, cos, sin, speed)
        _copy_duals(flat, duals, item, first, start, width, True)


@kernel
def _unrotate(
    duals: np.ndarray,
    bar: np.ndarray,
    curvature: np.ndarray,
    pairs: np.ndarray,
    source: np.ndarray,
    scale: np.ndarray,
    width: int,
    table: np.ndarray,
    speeds: np.ndarray,
    start: int,
    transpose: bool,
    height: int,
    lo: int,
    hi: int,
) -> None:
    half = width * height
    flat, flat_bar = aligned_zeros(2 * half), aligned_zeros(2 * half)
    per_item = -(-duals.shape[2] // height)
    for task in range(lo, hi):
        item, first = task // per_item, task % per_item * height
        trig, item_speeds = table[item % len(table)], speeds[item % len(speeds)]
        sums = curvature[item % len(curvature)]
        _copy_duals(flat, duals, item, first, start, width, False)
        _copy_duals(flat_bar, bar, item, first, start, width, False)
        for turn in range(len(pairs) - 1, -1, -1):
            k = np.uintp(turn if transpose else len(pairs) - 1 - turn)
            a, b = (pairs[k, 1], pairs[k, 0]) if transpose else (pairs[k, 0], pairs[k, 1])
            cos, sin, speed = trig[k, 0], trig[k, 1], scale[k] * item_speeds[source[k]]
            change = 0.0
            for lane in range(0, height, LANES):
                p, q = a * height + lane, b * height + lane
                change += total(  # The product rule, for the slope bar[p] y - bar[q] x.
                    load(flat_bar, half + p) * load(flat, q)
                    + load(flat_bar, p) * load(flat, half + q)
                    - load(flat_bar, half + q) * load(flat, p)
                    - load(flat_bar, q) * load(flat, half + p)
                )
                _turn(flat, q, p, cos, sin, speed)
                _turn(flat_bar, q, p, cos, sin, speed)
            sums[source[k]] += scale[k] * change
        _copy_duals(flat, duals, item, first, start, width, True)
        _copy_duals(flat_bar, bar, item, first, start, width, True)


@kernel
def record_planes(
    matrix: np.ndarray, pairs: np.ndarray, trig: np.ndarray, places: np.ndarray, planes: np.ndarray
) -> None:
    """Multiply ``matrix`` from the left by each rotation in turn, and keep the rows that it turns.

    Those of rotation ``k`` go to ``planes[:, places[k]]``, unless ``places[k]`` is negative.
    """
    for k in range(len(pairs)):
        u, v, cos, sin = matrix[pairs[k, 0]], matrix[pairs[k, 1]], trig[k, 0], trig[k, 1]
        for mode in range(len(u)):
            u[mode], v[mode] = cos * u[mode] - sin * v[mode], cos * v[mode] + sin * u[mode]
        if places[k] >= 0:
            for mode in range(len(u)):
                planes[0, places[k], mode], planes[1, places[k], mode] = u[mode], v[mode]
