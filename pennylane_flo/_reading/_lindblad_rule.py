"""The rule of ``Lindblad``: its words become Majoranas, and its equation is solved at once."""

from collections.abc import Hashable, Sequence
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import autograd.numpy as anp
import numpy as np
from pennylane.exceptions import DeviceError

from pennylane_flo._boxes import batched, boxed, numeric, placed, plain
from pennylane_flo._checks import check_entries
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    End,
    Goal,
    Instruction,
    Lindbladian,
    Word,
    plane_of,
    quadratic_form,
    rotations_of,
)
from pennylane_flo._reading._refusals import unsupported
from pennylane_flo._reading._slots import Place, SlotTable
from pennylane_flo.gaussian import Inexact, lindblad_maps
from pennylane_flo.templates import Lindblad

_SOLVED: WeakKeyDictionary[SlotTable, dict[Hashable, Lindbladian]] = WeakKeyDictionary()
"""The constant equations of each tape that is being read. A loop of short steps repeats one."""


class _Majorana(NamedTuple):
    """A jump's word: ``sign`` times that ``mode``, and times the parity unless ``end`` is first."""

    mode: int
    sign: float
    end: End


def lindblad(op: Lindblad, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``Lindblad``, between the changes of basis that make its axis Z."""
    words, jumps, axis = (op.hyperparameters[key] for key in ("words", "jumps", "axis"))
    _check(op, at)
    if not (spans := [(word[0][0], word[-1][0]) for word in chain(words, *jumps)]):
        return []
    positions = range(min(spans)[0], max(last for _, last in spans) + 1)
    wires = wires[positions.start : positions.stop]

    if boxed(*op.data):
        gate = _solved(op, positions, at)
    else:
        known = _SOLVED.setdefault(at.slots, {})
        key = words, jumps, *(numeric(array).tobytes() for array in op.data)
        gate = known[key] = known.get(key) or _solved(op, positions, at)
    gate = gate._replace(wires=wires, origin=at.origin)
    if axis == Z:
        return [gate]
    turn = np.roll(np.eye(3), -axis, axis=0)
    before, after = (
        [part for wire in wires for part in rotations_of(matrix, wire, at.origin, ANGLE_ROUNDING)]
        for matrix in (turn, turn.T)
    )
    return [*before, gate, *after]


def _check(op: Lindblad, at: Place) -> None:
    """Traced numbers have escaped the constructor's checks."""
    time, *coefficients = map(plain, op.data)
    if not (time >= 0).all():
        raise ValueError(f"The time of {at.name} must be from 0 to np.inf; got {time}.")
    if not all(np.isfinite(array).all() for array in coefficients):
        raise ValueError(
            f"The coefficients of {at.name} must be finite, and its Hamiltonian Hermitian."
        )
    if at.goal is Goal.RUNS and op.hyperparameters["jumps"]:
        raise unsupported(
            at.name,
            "it gives the mean over all jumps, where flo.trajectories needs those of each run",
            "Use the plain QNode, or short steps of qp.evolve and qp.AmplitudeDamping.",
        )


def _solved(op: Lindblad, positions: range, at: Place) -> Lindbladian:
    """The instruction on these of the operation's positions, but for its wires and origin."""
    words, jumps, axis = (op.hyperparameters[key] for key in ("words", "jumps", "axis"))
    times, coefficients, parts = batched(op.data[0], 0), numeric(op.data[1]), numeric(op.data[2])
    planes = [plane_of(_tips(word, positions, axis)) for word in words]
    majoranas = [_majorana(word, positions, axis) for word in chain(*jumps)]
    pairs = np.array([plane[:2] for plane in planes], int).reshape(-1, 2)
    singles = np.array([majorana.mode for majorana in majoranas], int)

    # Modes that no word names stay out, so they do not count as undamped.
    modes = np.union1d(pairs, singles)
    size = len(modes)
    check_entries(4 * len(times) * size**2, f"{at.name} at {len(times)} times", DeviceError)
    weights = coefficients * np.array([sign for _, _, sign in planes])
    form = quadratic_form(modes.searchsorted(pairs), weights[None], size)[0]
    entries = size * np.arange(len(jumps)).repeat([*map(len, jumps)]) + modes.searchsorted(singles)
    amplitudes = parts.T * np.array([majorana.sign for majorana in majoranas])
    vectors = anp.reshape(placed(amplitudes, entries, len(jumps) * size), (2, len(jumps), size))
    try:
        maps, roundings = lindblad_maps(form, vectors, times)
    except Inexact as error:
        raise unsupported(at.name, str(error).rstrip(".")) from None
    ends = frozenset(majorana.end for majorana in majoranas)
    return Lindbladian(at.slots.array(maps, at.name), modes, ends, roundings, (), at.origin)


def _tips(word: Word, positions: range, axis: int) -> Word:
    """The word's first and last letter, with the axis as Z and the ``positions`` counted from 0."""
    tips: Sequence[tuple[int, int]] = word[0], word[-1]
    return tuple((place - positions.start, (letter - axis - 1) % 3 + 1) for place, letter in tips)


def _majorana(word: Word, positions: range, axis: int) -> _Majorana:
    (first, left), (last, right) = _tips(word, positions, axis)
    if first == 0 and right != Z:
        return _Majorana(2 * last + (right == Y), 1.0, End.FIRST)
    return _Majorana(2 * first + (left == X), 1.0 if left == X else -1.0, End.LAST)
