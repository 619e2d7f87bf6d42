"""Follows each ring's parity through the gates. Where it is known, the ring is Gaussian."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from pennylane.ops import Conditional

from pennylane_flo._boxes import boxed, plain
from pennylane_flo._expansions._cumulants import BlockState
from pennylane_flo._expansions._expansion import Expansion
from pennylane_flo._expansions._rings import Closing
from pennylane_flo._kernels import Monomials, Z, wick
from pennylane_flo._lowering import Gate, Givens, PauliGate, Piece, Word, is_noise
from pennylane_flo.gaussian import Channel, GivenState, Kraus, Measurement, Unitary

_DEFINITE = 1e-12


def with_parities(
    gates: Sequence[Gate], preludes: Mapping[int, Sequence[Gate]], settle: bool
) -> list[Gate]:
    """The gates, with each closing step told of the flips before it, or made Gaussian.

    ``preludes`` has the gates of the wires that do not start in a basis state. Unless ``settle``,
    the closing steps stay even where the parity is known.
    """
    gates = list(gates)
    for ring in {p.ring for gate in gates for p in gate.pieces or () if isinstance(p, Closing)}:
        known, flip, closings = settle and not any(p in ring for p in preludes), np.ones(1), []
        pure = not any(is_noise(g) for own in preludes.values() for g in own) and not any(
            isinstance(p, GivenState) for gate in gates for p in gate.pieces or ()
        )
        for k, gate in enumerate(gates):
            for j, piece in enumerate(gate.pieces or ()):
                if isinstance(piece, Closing) and piece.ring == ring:
                    values = piece.values * flip[:, None]
                    closings.append(
                        (k, j, replace(piece, values=values, flip=flip, from_product=pure), known)
                    )
                elif (change := _change(piece, gate, ring)) is None:
                    known = False
                elif change is not _SAME:
                    flip = flip * change
        for k, j, piece, known in reversed(closings):
            own = list(gates[k].pieces or ())
            own[j : j + 1] = piece.pieces(1) if known else [piece]
            gates[k] = gates[k]._replace(pieces=own)
    return gates


_SAME = np.ones(1)


def _change(piece: Piece, gate: Gate, ring: range) -> np.ndarray | None:
    """The factor that the ring's parity takes from a piece, or ``None`` if it has no one value."""
    if (
        type(piece) is Givens
        or isinstance(piece, Closing)
        or not any(p in ring for p in gate.positions)
    ):
        return _SAME
    if isinstance(piece, Expansion):
        return None if piece.is_odd_on(ring) else _SAME
    if isinstance(piece, Channel):
        return None if any(_is_odd(word, ring) for word in piece.errors) else _SAME
    if isinstance(piece, Kraus):
        return None if piece.operators[:, [0, 1], [1, 0]].any() else _SAME
    if isinstance(piece, Measurement):
        return None if gate.op.reset else _SAME
    if isinstance(piece, GivenState):
        if not all(position in ring for position in gate.positions):
            return None
        if isinstance(piece, BlockState):
            return None if piece.parity is None else np.array([piece.parity])
        size = piece.values.shape[1]
        parity = wick(plain(piece.values), Monomials(np.array([0, size]), np.arange(size)))[:, 0]
        return (
            None if boxed(piece.values) or np.abs(parity).min() < 1 - _DEFINITE else parity.round()
        )
    if isinstance(piece, PauliGate):
        odd = np.array([_is_odd(piece.word, ring)])
    elif isinstance(piece, Unitary):
        odd = getattr(piece, "odd", np.zeros(1, bool))
    else:
        return None
    if not odd.any():
        return _SAME
    return None if type(gate.source) is Conditional else np.where(odd, -1.0, 1.0)


def _is_odd(word: Word, ring: range) -> bool:
    return sum(position in ring and letter != Z for position, letter in word) % 2 == 1
