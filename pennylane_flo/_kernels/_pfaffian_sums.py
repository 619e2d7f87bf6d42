"""Runs a tree of Pfaffians: its cost, its division into tasks, and threads with a progress bar."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, product
from math import prod
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels._pfaffian_tree import Tree, walk_tree
from pennylane_flo._kernels._threads import thread_count

_TASK = 0.02
"""Roughly the seconds of one task, after which Ctrl-C is heard."""

_PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""


class Terms(NamedTuple):
    """The terms of one level, which has ``width`` rows: term ``t`` takes ``rows[offsets[t]:…]``."""

    width: int
    offsets: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, width: int, terms: Sequence[Sequence[int]]) -> "Terms":
        """From a list of rows for each term."""
        rows = np.fromiter((row for term in terms for row in term), np.int64)
        return cls(width, np.cumsum([0, *map(len, terms)]), rows)

    @property
    def size(self) -> int:
        """The number of terms."""
        return len(self.offsets) - 1

    def mirrored(self) -> "Terms":
        """The same terms, with the level's rows in the opposite order."""
        sizes = np.diff(self.offsets)
        places = (self.offsets[:-1] + self.offsets[1:] - 1).repeat(sizes) - np.arange(sizes.sum())
        return Terms(self.width, self.offsets, self.width - 1 - self.rows[places])


class Sum(NamedTuple):
    """A sum of Pfaffians. Along a direction, the first three have a last axis: value, derivative.

    Attributes:
        value: The sum.
        slopes: Its derivative by each weight.
        gradient: Its derivative by the matrix's upper triangle, if that was asked for.
        heights: For each watched term, the largest logarithm of a product of its pivots.
        masses: For each watched term, the sum of ``|weights| |Pfaffian|²``.
        moduli: For each watched term, the sum of ``|weights Pfaffian|``: its size if none cancels.
    """

    value: np.ndarray
    slopes: np.ndarray
    gradient: np.ndarray
    heights: np.ndarray
    masses: np.ndarray
    moduli: np.ndarray


def _visits(levels: Sequence[Terms]) -> list[float]:
    """Roughly the seconds that one visit to each level takes, for all of its terms."""
    seconds, rest = [], sum(level.width for level in levels)
    for level in levels:
        rest -= level.width
        own = np.diff(level.offsets).astype(float)
        entries = ((own + rest) ** 3 - rest**3) / 6 + (own > 0) * (own + rest) ** 2
        seconds.append(float((6e-8 + 4e-8 * own + 6e-10 * entries).sum()))
    return seconds


def seconds_for(levels: Sequence[Terms]) -> float:
    """Roughly the time that one core takes for the sum."""
    total = 0.0
    for level, visit in zip(reversed(levels), reversed(_visits(levels)), strict=True):
        total = min(visit + level.size * total, 1e300)
    return total


def pfaffian_sum(
    matrix: np.ndarray,
    levels: Sequence[Terms],
    weights: np.ndarray,
    *,
    gradient: bool = False,
    direction: np.ndarray | None = None,
    watched: int = -1,
    shifts: np.ndarray | None = None,
) -> Sum:
    """Sum, over all choices of one term per level, the weights times the Pfaffian of their rows.

    Args:
        matrix: Complex and antisymmetric; only its upper triangle is read.
        levels: In the order of the matrix's rows.
        weights: One for each term of each level.
        gradient: Whether to find the derivative by the matrix.
        direction: A change of the matrix along which all results are differentiated once more.
        watched: The level that ``shifts``, and the result's heights and masses, belong to.
        shifts: Logarithms of factors for the watched terms, which keep them from underflowing.
    """
    tree, size = _tree(levels), len(matrix)
    weights = np.asarray(weights, complex)
    if direction is not None:
        matrix, weights = np.stack([matrix, direction], 2), np.stack([weights, 0 * weights], 1)
    tail = weights.shape[1:]
    blank = np.zeros((levels[watched].size if watched >= 0 else 0, 4))
    blank[:, 0], blank[:, 1] = 0.0 if shifts is None else shifts, -np.inf

    def task(span: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, ...]:
        flat = np.empty((tree.spaces[-1], *tail), complex)
        flat[: size**2] = matrix.reshape(-1, *tail)
        bar = np.empty_like(flat if gradient else flat[:0])
        bar[: size**2] = 0.0
        slopes, notes = np.zeros((len(weights) + 1, *tail), complex), blank.copy()
        walk_tree(tree, *span, flat, bar, weights, slopes, watched, notes)
        return slopes, bar[: size**2].copy(), notes

    results = _run(task, *_spans(levels, tree))
    slopes, bar, notes = next(results)
    for more in results:
        slopes, bar = slopes + more[0], bar + more[1]
        notes[:, 2:] += more[2][:, 2:]
        notes[:, 1] = np.maximum(notes[:, 1], more[2][:, 1])
    bar = bar.reshape(matrix.shape) if gradient else bar
    return Sum(slopes[-1], slopes[:-1], bar, notes[:, 1], notes[:, 2], notes[:, 3])


def _tree(levels: Sequence[Terms]) -> Tree:
    starts = np.cumsum([0, *(level.width for level in levels)])
    sizes = [np.diff(level.offsets) for level in levels]
    largest = np.cumsum([own.max() for own in sizes]) + starts[-1] - starts[1:]
    return Tree(
        starts,
        np.cumsum([0, *map(len, sizes)]),
        np.append(0, np.concatenate(sizes).cumsum()),
        np.concatenate([level.rows for level in levels]).astype(np.int64),
        np.cumsum([starts[-1] ** 2, *largest**2]),
    )


def _spans(levels: Sequence[Terms], tree: Tree) -> tuple[int, Iterator]:
    """The number of tasks, and the first and last terms of each on every level.

    A task has one term of each of the first levels, eliminated afresh, and some of the next.
    """
    visits, path, depth = _visits(levels), 4e-9 * float(tree.spaces[0]), 0
    while depth + 1 < len(levels):
        longer = path + visits[depth] / levels[depth].size
        if seconds_for(levels[depth + 1 :]) < max(_TASK, 8 * longer):
            break
        path, depth = longer, depth + 1
    size = levels[depth].size
    step = max(1, int(size * max(_TASK, 8 * path) / seconds_for(levels[depth:])))
    choices = [range(level.size) for level in levels[:depth]] + [range(0, size, step)]

    def span(choice: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        lo, hi = tree.firsts[:-1].copy(), tree.firsts[1:].copy()
        lo[: depth + 1] += choice
        hi[:depth], hi[depth] = lo[:depth] + 1, min(lo[depth] + step, hi[depth])
        return lo, hi

    return prod(map(len, choices)), map(span, product(*choices))


def _run(task: Callable, count: int, spans: Iterator) -> Iterator[tuple[np.ndarray, ...]]:
    """The tasks' results in order, with few of them waiting at any time."""
    if count == 1:
        yield task(next(spans))
        return
    from tqdm import tqdm

    threads = thread_count()
    with (
        ThreadPoolExecutor(threads) as pool,
        tqdm(
            total=count, desc="Pfaffians", unit="part", delay=_PATIENCE, mininterval=1, leave=False
        ) as bar,
    ):
        waiting = deque(pool.submit(task, span) for span in islice(spans, threads + 1))
        while waiting:
            yield waiting.popleft().result()
            waiting.extend(pool.submit(task, span) for span in islice(spans, 1))
            bar.update()
