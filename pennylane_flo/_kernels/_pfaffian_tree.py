"""A sum of principal Pfaffians of one matrix, depth first, with its derivatives.

The rows are cut into levels. Each level has terms, and a term is a weight with an even number of
that level's rows. The sum runs over every choice of one term from each level. A choice eliminates
its rows and hands the Schur complement to the next level, so that the work above is shared. Rows
that have no good pivot yet stay in the matrix, until a later level brings them a partner.

Matrices are upper triangles inside one flat array, each given by a ``base`` and a ``stride``.
"""

from typing import Any, NamedTuple

import numpy as np

from pennylane_flo._kernels._duals import constant, get, inverse, put, square
from pennylane_flo._kernels._threads import kernel

_GOOD_PIVOT = 0.05**2
"""The least squared ratio of a pivot to the largest entry of its row."""

_NUDGE = 1e-30
"""Stands in for a pivot of zero, whose derivative need not be zero."""


class Tree(NamedTuple):
    """The levels of a sum.

    Attributes:
        starts: Level ``l`` owns the rows from ``starts[l]`` to ``starts[l + 1]``.
        firsts: It has the terms from ``firsts[l]`` to ``firsts[l + 1]``.
        offsets: Term ``t`` takes ``rows[offsets[t] : offsets[t + 1]]``, which ascend.
        rows: Counted from the start of their level.
        spaces: Where in the flat array each level keeps its matrix, which follows the given one.
    """

    starts: np.ndarray
    firsts: np.ndarray
    offsets: np.ndarray
    rows: np.ndarray
    spaces: np.ndarray


@kernel
def walk_tree(
    tree: Tree,
    lo: np.ndarray,
    hi: np.ndarray,
    flat: np.ndarray,
    bar: np.ndarray,
    weights: np.ndarray,
    slopes: np.ndarray,
    watched: int,
    notes: np.ndarray,
) -> None:
    """Sum over the terms from ``lo`` to ``hi`` of each level.

    Args:
        flat: The matrix, followed by work space.
        bar: If not empty, its start gains the sum's derivative by the matrix.
        slopes: Gains the derivative by each weight, and in its last entry the sum.
        watched: A level, or -1, whose terms each have a row of ``notes``. Their Pfaffians are
            multiplied by the exponential of the first entry. The second entry rises to the largest
            logarithm of a product of their pivots. The third gains the sum of ``|weights| |Pf|²``,
            and the fourth that of ``|weights Pf|``.
    """
    starts, firsts, offsets, rows, spaces = tree
    depth, total, reverse = len(lo), starts[-1], len(bar) > 0
    zero, one = constant(flat, 0.0), constant(flat, 1.0)
    # For each level: its matrix, the rows left over in it, its term, and the rows eliminated.
    base, stride = np.zeros(depth + 1, np.int64), np.full(depth + 1, total)
    left, term, done = np.zeros(depth + 1, np.int64), lo.copy(), np.zeros(depth, np.int64)
    picks, swaps = np.empty((depth, total), np.int64), np.empty((depth, total), np.int64)
    shape = flat.shape[1:]
    above, factors = (
        np.empty((depth + 1, *shape), flat.dtype),
        np.empty((depth, *shape), flat.dtype),
    )
    sums, lines = (
        np.empty((depth + 1, *shape), flat.dtype),
        np.empty((5 * total, *shape), flat.dtype),
    )
    masses, gains = np.ones(depth + 1), np.ones(depth)

    put(above, 0, one)
    put(sums, 0, zero)
    level, rising = 0, False
    while level >= 0:
        t, space = term[level], spaces[level]
        held, rest = left[level], total - starts[level + 1]
        size, width = held + offsets[t + 1] - offsets[t] + rest, starts[level + 1] - starts[level]
        if not rising:
            factor, done[level], gains[level] = one, 0, 1.0
            if size == rest:  # The next level's matrix is a corner of this one.
                base[level + 1] = base[level] + width * (stride[level] + 1)
                stride[level + 1] = stride[level]
            else:
                for i in range(held):
                    picks[level, i] = i
                for i in range(held, size - rest):
                    picks[level, i] = held + rows[offsets[t] + i - held]
                for i in range(rest):
                    picks[level, size - rest + i] = held + width + i
                for i in range(size):
                    row = base[level] + picks[level, i] * stride[level]
                    for j in range(i + 1, size):
                        put(flat, space + i * size + j, get(flat, row + picks[level, j]))
                done[level], sign = _eliminate(
                    flat, space, size, size - rest, swaps, level, reverse
                )
                factor = constant(flat, sign)
                base[level + 1], stride[level + 1] = space + done[level] * (size + 1), size
                for i in range(size if reverse else 0):
                    for j in range(i + 1, size):
                        put(bar, space + i * size + j, zero)
            if level == watched:
                own, height = t - firsts[level], 0.0
                for k in range(0, done[level], 2):
                    height += np.log(square(get(flat, space + k * size + k + 1))) / 2
                notes[own, 1] = max(notes[own, 1], height if square(factor) else -np.inf)
                gains[level] = np.exp(notes[own, 0] / max(done[level] // 2, 1))
                factor = factor * constant(flat, 1.0 if done[level] else gains[level])
            for k in range(0, done[level], 2):
                factor = factor * (
                    get(flat, space + k * size + k + 1) * constant(flat, gains[level])
                )
            put(factors, level, factor)
            put(above, level + 1, get(above, level) * get(weights, t) * factor)
            if watched >= 0:
                masses[level + 1] = (
                    masses[level] * square(factor) * np.sqrt(square(get(weights, t)))
                )
            left[level + 1] = size - rest - done[level]
            if level + 1 < depth and (reverse or square(factor) > 0):
                level += 1
                term[level] = lo[level]
                put(sums, level, zero)
                continue
            put(sums, level + 1, one)
            if watched >= 0 and level + 1 == depth:
                notes[term[watched] - firsts[watched], 2] += masses[depth]
                notes[term[watched] - firsts[watched], 3] += np.sqrt(square(get(above, depth)))

        below = get(sums, level + 1)
        value = get(factors, level) * below
        put(slopes, t, get(slopes, t) + get(above, level) * value)
        put(sums, level, get(sums, level) + get(weights, t) * value)
        if reverse and size > rest:
            seed = get(above, level) * get(weights, t) * below
            _retrace(flat, bar, space, size, done[level], swaps, level, seed, gains[level], lines)
            for i in range(size):
                row = base[level] + picks[level, i] * stride[level]
                for j in range(i + 1, size):
                    at = row + picks[level, j]
                    put(bar, at, get(bar, at) + get(bar, space + i * size + j))
        rising = t + 1 == hi[level]
        if rising:
            level -= 1
        else:
            term[level] += 1
    put(slopes, len(slopes) - 1, get(sums, 0))


@kernel
def _eliminate(
    flat: np.ndarray, base: int, size: int, active: int, swaps: np.ndarray, level: int, nudge: bool
) -> tuple[int, float]:
    """Eliminate pairs among the first ``active`` rows; return how many rows went, and the sign.

    The sign is zero where a row of zeros makes the Pfaffian vanish, unless pivots are nudged.
    """
    sign = 1.0
    for k in range(0, active, 2):
        first = second = -1
        for row in range(k, active):
            partner, pivot, largest = _scan(flat, base, size, active, k, row)
            if largest <= _NUDGE**2 and not nudge:
                return k, 0.0
            if flat.ndim == 2:  # A second derivative is stable only if both rows are tame.
                largest = max(largest, _scan(flat, base, size, active, k, partner)[2])
            if pivot >= _GOOD_PIVOT * largest:
                first, second = min(row, partner), max(row, partner)
                break
        if first < 0:
            return k, sign
        swaps[level, k], swaps[level, k + 1] = first, second
        for home in range(k, k + 2):
            if swaps[level, home] != home:
                _swap(flat, base, size, k, home, swaps[level, home])
                sign = -sign
        u, v = base + k * size, base + (k + 1) * size
        if square(get(flat, u + k + 1)) < _NUDGE**2:
            put(flat, u + k + 1, get(flat, u + k + 1) + constant(flat, 2 * _NUDGE))
        scale = inverse(get(flat, u + k + 1))
        for i in range(k + 2, size - 1):
            a, b, at = get(flat, u + i) * scale, get(flat, v + i) * scale, base + i * size
            for j in range(i + 1, size):
                put(flat, at + j, get(flat, at + j) + (b * get(flat, u + j) - a * get(flat, v + j)))
    return active, sign


@kernel
def _scan(
    flat: np.ndarray, base: int, size: int, active: int, k: int, row: int
) -> tuple[int, float, float]:
    """A row's best partner from ``k`` to ``active``, their squared entry, and its largest."""
    partner, pivot = row, -1.0
    for j in range(k, active):
        entry = square(get(flat, base + min(row, j) * size + max(row, j))) if j != row else -1.0
        if not entry <= pivot:
            partner, pivot = j, entry
    largest = pivot
    for j in range(active, size):
        largest = max(largest, square(get(flat, base + row * size + j)))
    return partner, pivot, largest


@kernel
def _swap(flat: np.ndarray, base: int, size: int, k: int, i: int, j: int) -> None:
    """Exchange the modes ``i < j`` among those from ``k`` on."""
    for m in range(k, size):
        if m != i and m != j:
            p, q = base + min(m, i) * size + max(m, i), base + min(m, j) * size + max(m, j)
            x, y = get(flat, p), get(flat, q)
            put(flat, p, -y if i < m < j else y)
            put(flat, q, -x if i < m < j else x)
    put(flat, base + i * size + j, -get(flat, base + i * size + j))


@kernel
def _retrace(
    flat: np.ndarray,
    bar: np.ndarray,
    base: int,
    size: int,
    done: int,
    swaps: np.ndarray,
    level: int,
    seed: Any,
    gain: float,
    lines: np.ndarray,
) -> None:
    """The reverse pass of :func:`_eliminate`; ``seed`` is the cotangent of the pivots' product.

    A pivot's own share is the product of the others, found without dividing by it.
    """
    scaled = constant(flat, gain)
    for k in range(0, done, 2):
        seed = seed if (swaps[level, k] == k) == (swaps[level, k + 1] == k + 1) else -seed
        put(lines, 2 * size + k, seed * scaled)
        seed = seed * (get(flat, base + k * size + k + 1) * scaled)
    later = constant(flat, 1.0)
    for k in range(done - 2, -1, -2):
        u, v = base + k * size, base + (k + 1) * size
        scale, pivot_bar = inverse(get(flat, u + k + 1)), get(lines, 2 * size + k) * later
        later = later * (get(flat, u + k + 1) * scaled)
        later = later if (swaps[level, k] == k) == (swaps[level, k + 1] == k + 1) else -later
        for i in range(k + 2, size):
            put(lines, i, get(flat, u + i) * scale)
            put(lines, size + i, get(flat, v + i) * scale)
            put(bar, u + i, constant(flat, 0.0))
            put(bar, v + i, constant(flat, 0.0))
        for i in range(k + 2, size):
            a, b, at = get(lines, i), get(lines, size + i), base + i * size
            u_bar, v_bar = get(bar, u + i), get(bar, v + i)
            for j in range(i + 1, size):
                entry = get(bar, at + j)
                u_bar, v_bar = u_bar - entry * get(lines, size + j), v_bar + entry * get(lines, j)
                put(bar, u + j, get(bar, u + j) + entry * b)
                put(bar, v + j, get(bar, v + j) - entry * a)
            put(bar, u + i, u_bar)
            put(bar, v + i, v_bar)
            pivot_bar = pivot_bar - u_bar * a
        put(bar, u + k + 1, pivot_bar)
        for home in range(k + 1, k - 1, -1):
            if swaps[level, home] != home:
                _swap(bar, base, size, k, home, swaps[level, home])
