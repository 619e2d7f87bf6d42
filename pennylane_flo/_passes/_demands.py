"""What each instruction asks of the axes of its wires, for the plane rule."""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes._arrangement import Arrangement
from pennylane_flo._program import (
    MAX_MATRIX_WIRES,
    Evolution,
    Flip,
    Goal,
    Instruction,
    KrausChannel,
    Measurement,
    PauliNoise,
    Probe,
    Rotation,
    Word,
    WordSum,
    axes_of,
    single_letters,
    stand_in,
    support,
    turning_words,
)

FREE, ALL = 0, 4
"""Beside X, Y and Z: no letter, or every letter."""

MISFIT = 0.9
"""The cost of a gate that is not Gaussian. It may serve two wires, so it is below that of a cut."""

_PREFERENCE, _REFUSAL = 0.3, 1e3
_ANY = (X, Y, Z)


class Demand(NamedTuple):
    """What an instruction asks of one wire.

    Attributes:
        letter: Its letter that must lie along the axis or across it, so as to stay a letter.
        axes: The letters that the axis may be at no cost.
        penalty: The cost of another.
        angle: The size of its angle, up to 1. The smaller it is, the less a tilt matters.
    """

    letter: int
    axes: Sequence[int] = _ANY
    penalty: float = 0.0
    angle: float = 1.0


def demands_of(gate: Instruction, order: Arrangement, goal: Goal) -> dict[int, Demand]:
    """The demand on each wire that has one. ``order`` says where the ends of a long word are."""
    if isinstance(gate, Rotation):
        angle = 1.0
        if isinstance(gate.angle, float) and len(gate.words) == 1:
            angle = min(1.0, abs(gate.angle * gate.weights[0]))
        return _of_generator(gate.words, turning_words(gate), order, MISFIT, angle)
    if isinstance(gate, Evolution):
        penalty = _REFUSAL if len(gate.wires) > MAX_MATRIX_WIRES else MISFIT
        return _of_generator(gate.words, gate.words, order, penalty, 1.0)
    if isinstance(gate, PauliNoise) and goal is not Goal.RUNS:
        return _of_errors(gate.words, np.asarray(stand_in(gate.chances), float).tobytes())
    if isinstance(gate, PauliNoise | Flip):
        return _of_generator(gate.words, (), order, 0.0, 1.0)
    if isinstance(gate, WordSum):  # Its expansion is shortest where its projectors are on the axis.
        letters = single_letters(gate.words)
        return {
            w: Demand(letters.get(w, ALL), [letters.get(w, Z)], _PREFERENCE) for w in gate.wires
        }
    if isinstance(gate, Measurement):
        [(wire, letter)] = gate.words[0]
        return {wire: Demand(letter, [letter], _REFUSAL)}
    if isinstance(gate, KrausChannel):
        return {gate.wires[0]: Demand(ALL, axes_of(gate) or _ANY, _REFUSAL)}
    if isinstance(gate, Probe):
        return dict.fromkeys(gate.wires, Demand(FREE))
    return dict.fromkeys(gate.wires, Demand(ALL, [Z], np.inf))


def _of_generator(
    words: tuple[Word, ...],
    turning: Sequence[Word],
    order: Arrangement,
    penalty: float,
    angle: float,
) -> dict[int, Demand]:
    """The axis is across the two end letters of a quadratic word, and along all its others."""
    allowed = {wire: set(_ANY) for wire in support(words)}
    for word in turning:
        ends = _ends(word, order)
        if ends is None and len(word) > 2:
            continue
        if ends is None:
            penalty = min(penalty, _PREFERENCE) if penalty < _REFUSAL else penalty
        for wire, letter in word:
            is_end = ends is None or wire in ends
            allowed[wire] &= set(_ANY) - {letter} if is_end else {letter}
    letters = single_letters(words)
    demands = {}
    for wire, axes in allowed.items():
        letter = letters.get(wire, ALL)
        if axes:
            demands[wire] = Demand(letter, tuple(axes), penalty, angle)
        else:  # It is Gaussian for no axis, like CZ or SWAP.
            demands[wire] = Demand(letter, _ANY if letter == ALL else [letter], _PREFERENCE)
    return demands


def _ends(word: Word, order: Arrangement) -> Sequence[int] | None:
    """The word's first and last wire along its chain or ring, if it has no gap."""
    if len(word) == 1:
        return ()
    wires = sorted((wire for wire, _ in word), key=order.places.__getitem__)
    places = [order.places[wire] for wire in wires]
    gaps = [k for k in range(1, len(places)) if places[k] > places[k - 1] + 1]
    if not gaps:
        return wires[0], wires[-1]
    if len(gaps) == 1 and range(places[0], places[-1] + 1) in order.rings:
        return wires[gaps[0] - 1], wires[gaps[0]]
    return None


@lru_cache(maxsize=2**12)
def _of_errors(errors: tuple[Word, ...], data: bytes) -> dict[int, Demand]:
    """The mean of a Pauli channel stays the same under a turn that mixes equally likely errors."""
    chances = np.frombuffer(data).reshape(-1, len(errors))
    demands = {}
    for wire in support(errors):
        tables: dict[Word, np.ndarray] = defaultdict(lambda: np.zeros((4, len(chances))))
        for error, chance in zip(errors, chances.T, strict=True):
            rest = tuple(pair for pair in error if pair[0] != wire)
            tables[rest][dict(error).get(wire, 0)] += chance
        table = np.array([*tables.values()])
        gaps = {l: np.abs(table[:, l % 3 + 1] - table[:, (l + 1) % 3 + 1]).max() for l in _ANY}
        symmetries = [letter for letter, gap in gaps.items() if gap < 1e-15]
        if len(symmetries) < 2:
            demands[wire] = Demand(symmetries[0] if symmetries else ALL)
    return demands
