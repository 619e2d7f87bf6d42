"""Circuits for Clifford FLO: quarter turns that sort the Majoranas, then one layer of Paulis.

A quarter turn ``G_j(π/2)`` swaps lines ``j`` and ``j + 1``, and negates the Majorana that moves to
``j``. Within a wire it is an ``S`` gate. Between wires it is an *exchange*, one two-qubit gate.
"""

from typing import NamedTuple

import numpy as np

from pennylane_flo.sampler._layouts import active_positions

CLIFFORD_LAYOUTS = ("compact", "triangle")


class CliffordCircuit(NamedTuple):
    """The circuits of a batch of signed permutations, on one list of gates."""

    positions: np.ndarray
    """The position of each quarter turn that any circuit uses, in time order."""
    used: np.ndarray
    """Shape ``(batch, turns)``: whether a circuit uses that turn."""
    x: np.ndarray
    """Shape ``(batch, n)``: whether ``X`` follows the turns on that wire."""
    z: np.ndarray
    """Shape ``(batch, n)``: whether ``Z`` follows that."""


def clifford_circuit(permutations: np.ndarray, layout: str) -> CliffordCircuit:
    """Synthesise signed permutations of determinant +1 and shape ``(batch, 2n)``.

    Besides the ``CLIFFORD_LAYOUTS`` there is ``"paired"``, for machines on which two exchanges on
    one pair of wires cost no more than one. It has at most ``n (n - 1) / 2`` such blocks.
    """
    goals = np.argsort(np.abs(permutations), axis=1)
    negated = np.take_along_axis(permutations < 0, goals, axis=1)
    # A mark is twice the line that its Majorana must reach, plus 1 while its sign is wrong.
    marks = 2 * goals + negated
    if layout == "triangle":
        positions, used = _sort_triangle(marks)
    else:
        positions, used = _sort_compact(marks, exchanges=2 if layout == "paired" else 1)
    needed = used.any(axis=0)

    # An even number of signs are wrong, and the product of those Majoranas flips just them.
    wrong = marks % 2 == 1
    x = wrong[:, ::2] ^ wrong[:, 1::2]
    strings_of_later_wires = np.logical_xor.accumulate(x, axis=1)
    return CliffordCircuit(
        positions[needed], used[:, needed], x, wrong[:, 1::2] ^ strings_of_later_wires
    )


def _sort_compact(marks: np.ndarray, exchanges: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort in rounds on even and odd wire pairs, which takes about n rounds.

    A pair exchanges the left wire's larger mark with the right wire's smaller one, if that brings
    them towards their wires. It does so up to ``exchanges`` times in a round.
    """
    n = marks.shape[1] // 2
    positions, used = [], []

    def turn(lines: np.ndarray, allowed: np.ndarray | bool) -> None:
        low, high = marks[:, lines], marks[:, lines + 1]
        swap = allowed & (low > high)
        marks[:, lines] = np.where(swap, high ^ 1, low)
        marks[:, lines + 1] = np.where(swap, low, high)
        positions.append(lines)
        used.append(swap)

    first = 0
    while (marks // 4 != np.arange(2 * n) // 2).any():
        left = 2 * np.arange(first, n - 1, 2)
        for _ in range(exchanges):
            larger = np.maximum(marks[:, left], marks[:, left + 1])
            smaller = np.minimum(marks[:, left + 2], marks[:, left + 3])
            exchange = larger // 4 > smaller // 4
            for lines in (left, left + 2, left + 1):
                turn(lines, exchange)
        first = 1 - first
    turn(2 * np.arange(n), True)
    return np.concatenate(positions), np.concatenate(used, axis=1)


def _sort_triangle(marks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort as Algorithm 1 of arXiv:2505.24212: each ladder carries one Majorana to its end."""
    modes = marks.shape[1]
    used = []
    for last in reversed(range(1, modes)):
        live = marks[:, : last + 1]
        carried = live.max(axis=1)
        ladder = np.arange(last) >= live.argmax(axis=1)[:, None]
        live[:, :-1] = np.where(ladder, live[:, 1:] ^ 1, live[:, :-1])
        live[:, -1] = carried
        used.append(ladder)
    return active_positions(modes // 2, "triangle"), np.concatenate(used, axis=1)
