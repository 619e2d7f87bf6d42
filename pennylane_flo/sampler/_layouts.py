"""Where the gates of a circuit stand, and the gap that fixes each one's distribution.

A layout on ``d`` lines is a list of positions ``j``, in time order, whose swaps ``(j, j + 1)``
reverse the lines in ``d (d - 1) / 2`` steps. Active circuits have a line per Majorana, and passive
circuits a line per wire. Every array here is cached and read-only, and holds ``int16`` or ``bool``.
"""

from functools import lru_cache

import numpy as np

from pennylane_flo._checks import check_choice
from pennylane_flo._kernels import kernel

ACTIVE_LAYOUTS = ("brickwall", "triangle", "paired")
PASSIVE_LAYOUTS = ("brickwall", "triangle")

PAIRED_BLOCK = np.array([1, 0, 2, 1], dtype=np.int16)
"""The positions, less ``2 q``, of one block of ``paired`` on wires ``q, q + 1``: XX, Z, Z, XX."""

_INTERPRETED_GATES = 20_000
"""Up to here, Python carries the labels sooner than Numba loads the kernel."""

_cached = lru_cache(maxsize=8)


@_cached
def active_positions(n: int, layout: str) -> np.ndarray:
    """The position ``j`` of each Givens rotation, in time order.

    An even ``j`` is ``RZ`` on wire ``j // 2``; an odd one is ``IsingXX`` on that wire and the next.
    """
    check_choice(layout, "layout", ACTIVE_LAYOUTS)
    if layout == "triangle":
        return _frozen(_triangle(2 * n))
    lines = np.arange(2 * n - 1, dtype=np.int16)
    if layout == "paired":
        blocks = 2 * _brickwall(n)[:, None] + PAIRED_BLOCK
        return _frozen(np.concatenate([blocks.ravel(), lines[::2]]))
    # The XX gates of a layer commute, but neighbours share a wire: two half layers do not chain.
    return _frozen(np.tile(np.concatenate([lines[1::4], lines[3::4], lines[::2]]), n))


@_cached
def passive_positions(n: int, layout: str) -> np.ndarray:
    """The first wire of each ``SingleExcitation``, in time order."""
    check_choice(layout, "layout", PASSIVE_LAYOUTS)
    return _frozen(_triangle(n) if layout == "triangle" else _brickwall(n))


@_cached
def passive_gates(n: int, layout: str) -> tuple[np.ndarray, np.ndarray]:
    """``(wire, is_pair)`` per angle: ``RZ`` on ``wire``, or ``SingleExcitation`` from it."""
    wire = np.concatenate([passive_positions(n, layout).repeat(2), np.arange(n, dtype=np.int16)])
    is_pair = np.zeros(n * n, dtype=bool)
    is_pair[1 : n * (n - 1) : 2] = True
    return _frozen(wire), _frozen(is_pair)


@_cached
def active_gaps(n: int, layout: str) -> np.ndarray:
    """The gap of each Givens rotation."""
    return _gaps(active_positions(n, layout), 2 * n)


@_cached
def passive_gaps(n: int, layout: str) -> np.ndarray:
    """The gap of each ``SingleExcitation``."""
    return _gaps(passive_positions(n, layout), n)


def _brickwall(lines: int) -> np.ndarray:
    positions = np.arange(lines - 1, dtype=np.int16)
    two_layers = np.concatenate([positions[1::2], positions[::2]])
    return np.tile(two_layers, (lines + 1) // 2)[: lines * (lines - 1) // 2]


def _triangle(lines: int) -> np.ndarray:
    positions = np.arange(lines - 1, dtype=np.int16)
    return np.concatenate([positions[:length] for length in reversed(range(lines))])


def _gaps(positions: np.ndarray, lines: int) -> np.ndarray:
    """The gap rule: a gate's gap is the difference of the two labels that it swaps."""
    gaps = np.empty_like(positions)
    carry = _carry_labels if positions.size <= _INTERPRETED_GATES else _carry_labels_compiled
    carry(positions, np.arange(lines), gaps)
    return _frozen(gaps)


def _carry_labels(positions: np.ndarray, labels: np.ndarray, gaps: np.ndarray) -> None:
    for gate, j in enumerate(positions):
        gaps[gate] = labels[j + 1] - labels[j]
        labels[j], labels[j + 1] = labels[j + 1], labels[j]


_carry_labels_compiled = kernel(_carry_labels)


def _frozen(array: np.ndarray) -> np.ndarray:
    array.setflags(write=False)
    return array
