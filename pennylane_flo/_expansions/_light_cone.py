"""Which branching steps can change the value of which Pauli words at the end of a circuit.

A set of letters on wires is a mask, with the bit ``4 * position + letter`` for each. Bit 0 stands
for the mid-circuit measurements, which every result depends on.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from pennylane_flo._expansions._expansion import Branching
from pennylane_flo._expansions._islands import islands_of, letters_of
from pennylane_flo._expansions._rings import Closing
from pennylane_flo._kernels import Monomials, X, Y, Z
from pennylane_flo._lowering import Gate
from pennylane_flo.gaussian import Circuit, Kraus, Measurement


def mask_of(positions: Iterable[int], letters: Sequence[int] = (X, Y, Z)) -> int:
    """The mask of these letters on all of these wires."""
    own = sum(1 << letter for letter in letters)
    return sum(own << 4 * position for position in set(positions)) | 1


def masks_of(monomials: Monomials, n: int) -> list[int]:
    """The mask of each monomial's Pauli word."""
    nibbles = np.zeros((len(monomials.degrees), n + n % 2), np.uint8)
    nibbles[:, :n] = np.array([0, 1 << X, 1 << Y, 1 << Z], np.uint8)[letters_of(monomials, n)]
    return [int.from_bytes(row, "little") | 1 for row in nibbles[:, ::2] + 16 * nibbles[:, 1::2]]


def seen_by(circuit: Circuit, mask: int) -> tuple[int, ...]:
    """The indices of the branching steps that words within the mask depend on."""
    steps = enumerate(circuit.steps)
    return tuple(k for k, step in steps if isinstance(step, Branching) and step.reach & mask)


def with_reach(
    gates: Sequence[Gate], axes: Sequence[dict[int, int]], n: int, one_run: bool
) -> list[Gate]:
    """The gates, with the ``reach`` and ``island`` of their branching steps filled in.

    Going back from the end, a gate counts for a word once it fails to commute with a letter that
    the word may have grown. ``axes`` has, for each gate, the wires on which it has one letter.
    In ``one_run``, a Kraus operator is a measurement.
    """
    grown = [[0, *(1 << 4 * position + letter for letter in (X, Y, Z))] for position in range(n)]
    reaches, measuring = [], (Measurement, Kraus) if one_run else (Measurement,)
    rings: dict[range, int] = {}
    for gate, own in zip(reversed(gates), reversed(axes), strict=True):
        reach = -1 if gate.pieces and isinstance(gate.pieces[0], measuring) else 0
        for position in gate.positions:
            letters, axis = grown[position], own.get(position)
            for letter in (X, Y, Z):
                reach |= letters[letter] if letter != axis else 0
        for position in gate.positions if reach else ():
            letters, axis = grown[position], own.get(position)
            anew = [reach if axis in (None, letter) else 0 for letter in range(4)]
            for letter in (X, Y, Z):  # The axis turns either other letter into the third.
                anew[letter] |= letters[6 - axis - letter] if axis and axis != letter else 0
            grown[position] = [old | new for old, new in zip(letters, anew, strict=True)]
        reaches.append(reach)
        for piece in gate.pieces or ():
            if isinstance(piece, Closing):  # A ring counts as a whole, or not at all.
                rings[piece.ring] = rings.get(piece.ring, 0) | reach

    islands = islands_of(gates, n)

    def filled(gate: Gate, reach: int) -> Gate:
        pieces, island = list(gate.pieces or ()), islands[gate.positions[0]]
        for k, piece in enumerate(pieces):
            if isinstance(piece, Branching):
                own = rings[piece.ring] if isinstance(piece, Closing) else reach
                pieces[k] = replace(piece, reach=own, island=island)
        return gate._replace(pieces=pieces)

    return [
        filled(gate, reach) if any(isinstance(p, Branching) for p in gate.pieces or ()) else gate
        for gate, reach in zip(gates, reversed(reaches), strict=True)
    ]
