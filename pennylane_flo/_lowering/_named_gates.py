"""PennyLane's named gates as rotations about Pauli words, each up to a global phase."""

from collections.abc import Mapping
from math import pi
from typing import NamedTuple

import pennylane as qp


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
