"""What lies between the simulated state and a request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program._paulis import NEGLIGIBLE, SignedWord, Word, multiply
from pennylane_flo._program._values import Value, is_open, stand_in


@dataclass(frozen=True, eq=False)
class Readout:
    """Pauli ``i`` of a wire after its last gates is ``Σ matrix[:, i, j] Pauli j`` before them.

    Damping among those gates adds the constant ``shift[:, i]``.
    """

    matrix: Value[Array]
    noisy: bool = False
    shift: Value[Array] | None = None

    @property
    def is_open(self) -> bool:
        """Whether it depends on a trained number."""
        return is_open(self.matrix, self.shift)

    @cached_property
    def exchanges(self) -> dict[int, tuple[float, int]]:
        """For each letter that is a multiple of one letter before: the factor, and that letter."""
        if self.is_open or len(matrices := stand_in(self.matrix)) > 1:
            return {}
        found = {}
        shifts = [0.0] * 3 if self.shift is None else stand_in(self.shift)[0].tolist()
        for letter, row, shift in zip((X, Y, Z), matrices[0].tolist(), shifts, strict=True):
            factor, total = max(row, key=abs), sum(map(abs, row)) + abs(shift)
            if total <= NEGLIGIBLE:
                found[letter] = 0.0, letter
            elif total - abs(factor) <= NEGLIGIBLE:
                found[letter] = factor, row.index(factor) + 1
        return found

    def part(self, item: int) -> "Readout":
        """That of one circuit of a batch of constants."""
        if not self.is_open and len(stand_in(self.matrix)) == 1:
            return self
        shift = None if self.shift is None else _member(stand_in(self.shift), item)
        return Readout(_member(stand_in(self.matrix), item), self.noisy, shift)


def _member(batch: np.ndarray, item: int) -> np.ndarray:
    return batch[[item % len(batch)]]


class BitGate(NamedTuple):
    """A gate that makes the basis state ``table[k]`` of the ``k``-th."""

    wires: Sequence[int]
    table: np.ndarray


class View(NamedTuple):
    """The way from a request back to the state, in that order.

    Attributes:
        places: For each wire of the device that is read, its wire in the program.
        bit_gates: Gates that only permute basis states, in time order.
        cliffords: If entangling Clifford gates ``C`` come before those: ``C† X C`` and ``C† Z C``.
        readouts: The one-qubit gates and channels before those, by wire.
    """

    places: Mapping[int, int]
    bit_gates: Sequence[BitGate] = ()
    cliffords: Mapping[int, tuple[SignedWord, SignedWord]] | None = None
    readouts: Mapping[int, Readout] = {}

    def pulled_back(self, word: Word) -> SignedWord:
        """Map a measured word ``P`` to ``C† P C``."""
        if self.cliffords is None:
            return 1.0, word
        phase: complex = 1.0
        image: Word = ()
        for wire, letter in word:
            x, z = self.cliffords[wire]
            phase *= 1j if letter == Y else 1  # Y is i X Z.
            for sign, factor in {X: [x], Y: [x, z], Z: [z]}[letter]:
                factor_phase, image = multiply(image, factor)
                phase *= sign * factor_phase
        return phase.real, image

    def renumbered(self, numbers: Mapping[int, int] | Sequence[int]) -> "View":
        """The same view of a program in which wire ``w`` has become ``numbers[w]``."""

        def moved(image: SignedWord) -> SignedWord:
            return image[0], tuple(sorted((numbers[wire], letter) for wire, letter in image[1]))

        cliffords = None
        if self.cliffords is not None:
            cliffords = {numbers[w]: (moved(x), moved(z)) for w, (x, z) in self.cliffords.items()}
        return View(
            {wire: numbers[place] for wire, place in self.places.items()},
            [BitGate([numbers[w] for w in gate.wires], gate.table) for gate in self.bit_gates],
            cliffords,
            {numbers[wire]: readout for wire, readout in self.readouts.items()},
        )

    def through_bit_gates(
        self, bits: np.ndarray, wires: Sequence[int], back: bool = False
    ) -> np.ndarray:
        """Rows of bits on the ascending ``wires``, after the bit gates or, ``back``, before."""
        bits = bits.copy() if self.bit_gates else bits
        for gate in reversed(self.bit_gates) if back else self.bit_gates:
            columns, shifts = np.searchsorted(wires, gate.wires), np.arange(len(gate.wires))[::-1]
            table = gate.table.argsort() if back else gate.table
            bits[:, columns] = table[bits[:, columns] @ (1 << shifts)][:, None] >> shifts & 1
        return bits
