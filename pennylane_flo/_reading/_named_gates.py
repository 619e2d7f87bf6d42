"""PennyLane's named gates as rotations about Pauli words, each up to a global phase."""

from collections.abc import Mapping
from functools import lru_cache
from math import pi
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._program import (
    Instruction,
    Rotation,
    Word,
    batch_rotation,
    quarter_turns,
    support,
    word_on,
)
from pennylane_flo._reading._slots import Place


class Turning(NamedTuple):
    """``exp(-i angle/2 Σ weight word)``; an angle of ``None`` is the gate's own parameter."""

    words: tuple[str, ...]
    weights: tuple[float, ...]
    angle: float | None


def _by(generator: Mapping[str, float], angle: float | None = None) -> tuple[Turning, ...]:
    return (Turning(tuple(generator), tuple(map(float, generator.values())), angle),)


def _controlled(
    letter: str, angle: float | None = None, control: int = -1, target: int = -1
) -> tuple[Turning, ...]:
    """A phase on the states in which Z of the first wire and the letter have the given values."""
    return _by(
        {"ZI": -control / 2, f"I{letter}": -target / 2, f"Z{letter}": -control * target / 2}, angle
    )


_HOPPING = {"XX": -0.5, "YY": -0.5}
_EXCITATION = {"XY": -0.5, "YX": 0.5}

NAMED: dict[type, tuple[Turning, ...]] = {
    qp.X: _by({"X": 1}, pi),
    qp.Y: _by({"Y": 1}, pi),
    qp.Z: _by({"Z": 1}, pi),
    qp.RX: _by({"X": 1}),
    qp.RY: _by({"Y": 1}),
    qp.RZ: _by({"Z": 1}),
    qp.PhaseShift: _by({"Z": 1}),
    qp.U1: _by({"Z": 1}),
    qp.S: _by({"Z": 1}, pi / 2),
    qp.T: _by({"Z": 1}, pi / 4),
    qp.SX: _by({"X": 1}, pi / 2),
    qp.Hadamard: _by({"Z": 1}, pi) + _by({"Y": 1}, pi / 2),
    qp.IsingXX: _by({"XX": 1}),
    qp.IsingYY: _by({"YY": 1}),
    qp.IsingZZ: _by({"ZZ": 1}),
    qp.IsingXY: _by(_HOPPING),
    qp.ISWAP: _by(_HOPPING, pi),
    qp.SISWAP: _by(_HOPPING, pi / 2),
    qp.SingleExcitation: _by(_EXCITATION),
    qp.SingleExcitationPlus: _by(_EXCITATION | {"ZZ": -0.5}),
    qp.SingleExcitationMinus: _by(_EXCITATION | {"ZZ": 0.5}),
    qp.FermionicSWAP: _by(dict.fromkeys(["ZI", "IZ", "XX", "YY"], 0.5)),
    qp.SWAP: _by(dict.fromkeys(["XX", "YY", "ZZ"], 1), pi / 2),
    qp.PSWAP: _by({"XX": 1, "YY": 1}, pi / 2) + _by({"ZZ": 1}, pi / 2) + _by({"ZZ": 1}),
    qp.ECR: _by({"ZX": 1}, pi / 2) + _by({"XI": 1}, pi),
    qp.CNOT: _controlled("X", pi),
    qp.CY: _controlled("Y", pi),
    qp.CZ: _controlled("Z", pi),
    qp.ControlledPhaseShift: _controlled("Z"),
    qp.CPhaseShift00: _controlled("Z", None, 1, 1),
    qp.CPhaseShift01: _controlled("Z", None, 1, -1),
    qp.CPhaseShift10: _controlled("Z", None, -1, 1),
    qp.CRX: _by({"IX": 0.5, "ZX": -0.5}),
    qp.CRY: _by({"IY": 0.5, "ZY": -0.5}),
    qp.CRZ: _by({"IZ": 0.5, "ZZ": -0.5}),
}


Spelling = tuple[tuple[Word, ...], tuple[float, ...], float | None, tuple[int, ...]]
"""The words, weights, fixed angle and wires of one rotation."""


@lru_cache(maxsize=2**14)
def spelled(kind: type, wires: tuple[int, ...]) -> list[Spelling]:
    """The rotations of a named gate on some wires."""
    rotations = []
    for letters, weights, angle in NAMED[kind]:
        words = tuple(word_on(wires, word) for word in letters)
        rotations.append((words, weights, angle, support(words)))
    return rotations


def by_name(kind: type, parameter: Any, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """The instructions of a named gate."""
    return [
        gate for spelling in spelled(kind, wires) for gate in _rotation(spelling, parameter, at)
    ]


def by_word(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``PauliRot``, ``MultiRZ`` and ``FermionicSingleExcitation``. Their wires suggest a chain."""
    generator = {op.hyperparameters.get("pauli_word", "Z" * len(wires)): 1.0}
    if isinstance(op, qp.FermionicSingleExcitation):
        string = "Z" * (len(wires) - 2)
        generator = {f"Y{string}X": -0.5, f"X{string}Y": 0.5}
    words = tuple(word_on(wires, letters) for letters in generator)
    path = tuple(w for w, letter in zip(wires, [*generator][0], strict=True) if letter != "I")
    return _rotation((words, tuple(generator.values()), None, path), op.data[0], at) if path else []


def _rotation(spelling: Spelling, parameter: Any, at: Place) -> list[Instruction]:
    words, weights, fixed, wires = spelling
    if fixed is not None:
        return [Rotation(words, weights, fixed, wires, at.origin, quarter_turns(fixed, weights))]
    angle = at.slots.number(parameter, at.name)
    if isinstance(angle, np.ndarray) and at.repeats == 1:
        gates = batch_rotation(words, weights, angle, at.origin)
        return [g._replace(wires=wires) if {*g.wires} == {*wires} else g for g in gates]
    turns = quarter_turns(angle, weights, at.rounding)
    return [Rotation(words, weights, angle, wires, at.origin, turns)]
