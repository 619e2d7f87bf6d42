"""What a lowering rule returns, and how neighbouring pieces merge into steps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, boxed, columns, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._kernels import make_schedule
from pennylane_flo._lowering._layers import Span, in_layers
from pennylane_flo._lowering._pauli_words import Word
from pennylane_flo.gaussian import (
    Channel,
    Kraus,
    KrausLayer,
    PauliLayer,
    Rotations,
    Step,
    Unitary,
    pauli_product,
)

EVEN = np.zeros(1, bool)


class NotGaussian(Exception):
    """A gate has no lowering. The message, if there is one, says why."""


class Givens(NamedTuple):
    """Commuting Givens rotations: ``(a, b, scale)`` turns modes a and b by ``scale * angle``."""

    angle: Array
    planes: tuple[tuple[int, int, float], ...]

    def inverse(self) -> "Givens":
        """The adjoint."""
        return Givens(self.angle, tuple((a, b, -scale) for a, b, scale in self.planes))


class PauliGate(NamedTuple):
    """A Pauli word, as a gate."""

    word: Word

    def inverse(self) -> "PauliGate":
        """The adjoint."""
        return self


Piece = Givens | PauliGate | Kraus | Step


class Gate(NamedTuple):
    """An operation that has been broken down as far as it needs to be.

    Attributes:
        op: The operation or, in a frame, the element that stands for it.
        positions: Where its wires are.
        pieces: Its lowering, or ``None`` for a one-qubit gate that is not Gaussian.
        source: The user's own operation that it is part of.
    """

    op: Any
    positions: tuple[int, ...]
    pieces: Sequence[Piece] | None
    source: Any = None


def unitary_pieces(gate: Gate) -> list[Givens | PauliGate | Unitary]:
    """The gate's pieces, if it is a Gaussian unitary."""
    pieces = [p for p in gate.pieces or () if isinstance(p, Givens | PauliGate | Unitary)]
    if gate.pieces is None or len(pieces) < len(gate.pieces):
        raise NotGaussian("it is not a Gaussian unitary")
    return pieces


def merged(
    pieces: Iterable[Piece], condition: Callable[[np.ndarray], np.ndarray] | None = None
) -> list[Step]:
    """Steps, with each run of rotations, of Pauli gates or of channels made into one."""
    pieces = list(pieces)
    if {Channel, Kraus}.isdisjoint(map(type, pieces)):
        runs = [list(run) for _, run in groupby(pieces, type)]
    else:
        runs = in_layers(pieces, _span)
    steps = [step for run in runs for step in _steps(run)]
    return steps if condition is None else [replace(s, condition=condition) for s in steps]


def _steps(run: list) -> list[Step]:
    """The steps of pieces that have one type."""
    if type(first := run[0]) is Givens:
        return [_rotations(run)]
    if type(first) is PauliGate:
        return [pauli_product(pair for gate in run for pair in gate.word)]
    if type(first) is Kraus:
        return [KrausLayer.of(run)]
    return [PauliLayer.of(run)] if _is_constant_channel(first) else run


def _is_constant_channel(piece: Piece) -> bool:
    return type(piece) is Channel and not boxed(piece.values) and len(piece.values) == 1


def _span(piece: Any) -> Span | None:
    """Where a piece acts, if it can be merged with others."""
    if type(piece) is Givens:
        return _span_of_planes(piece.planes)
    if type(piece) is Kraus:
        return piece.position, piece.position
    if type(piece) is PauliGate:
        return _span_of_words((piece.word,))
    return _span_of_words(piece.errors) if _is_constant_channel(piece) else None


@lru_cache(maxsize=2**14)
def _span_of_planes(planes: tuple[tuple[int, int, float], ...]) -> Span:
    modes = [mode for a, b, _ in planes for mode in (a, b)]
    return min(modes) // 2, max(modes) // 2


@lru_cache(maxsize=2**14)
def _span_of_words(words: tuple[Word, ...]) -> Span:
    positions = [position for word in words for position, _ in word]
    return min(positions, default=0), max(positions, default=0)


def _rotations(turns: Sequence[Givens]) -> Rotations:
    givens = np.array([x for turn in turns for triple in turn.planes for x in triple], float)
    pairs, scale = givens.reshape(-1, 3)[:, :2], givens[2::3]
    source = np.arange(len(turns)).repeat([len(turn.planes) for turn in turns])
    start = int(pairs.min())
    angles = columns([turn.angle for turn in turns])
    if angles.dtype.kind == "c":  # As the coefficients of a fermionic Hamiltonian are typed.
        checked_array(plain(angles), "A rotation angle")
        angles = anp.real(angles)
    return Rotations(angles, start, make_schedule(pairs - start, source, scale))
