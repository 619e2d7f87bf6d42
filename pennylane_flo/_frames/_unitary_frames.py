"""Frames that keep a circuit's whole unitary, where the device needs only the state it makes."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops import Conditional

from pennylane_flo._frames._attempt import Frame
from pennylane_flo._frames._chain_gates import bloch_gate, chain_gates, exchange_matrix, misfit
from pennylane_flo._frames._clifford_frame import cliffords, matched, pulled_back
from pennylane_flo._frames._commuting import merged_back, towards_ends
from pennylane_flo._frames._elements import EVOLUTION, WHOLE, Element, mapped
from pennylane_flo._frames._order_and_axes import Arrangement, arranged
from pennylane_flo._frames._read_out import gaussian_read_out, local_read_out
from pennylane_flo._frames._reader import Reader
from pennylane_flo._kernels import X, Z
from pennylane_flo._lowering import (
    Chain,
    Gate,
    Givens,
    PauliGate,
    Word,
    bloch_map,
    merged,
    split_ends,
    unitary_pieces,
)
from pennylane_flo.gaussian import Circuit, Unitary


class Framed(NamedTuple):
    """A Gaussian circuit on a chain, between two layers of one-qubit gates.

    Attributes:
        before: By position, the ``[batch, 3, 3]`` map of the Bloch vector that comes first.
        after: The same for the maps that come last.
    """

    chain: Chain
    before: dict[int, np.ndarray]
    circuit: Circuit
    after: dict[int, np.ndarray]


def compiled_unitary(operations: Sequence[Operator], chain: Chain) -> Circuit | None:
    """The steps of gates whose product is Gaussian along the chain, though some of them are not."""
    elements, unreadable = _read(operations, chain)
    own = Arrangement(range(chain.n), [Z] * chain.n)
    for frame in () if unreadable else _frames(elements, chain.n, own):
        gates, misfits = _on_chain(frame, chain)
        ending = None if misfits else _ending(frame, gates, chain)
        if ending is not None and all(gate.pieces is not None for gate in gates + ending):
            return _circuit(gates + ending, chain.n)
    return None


def framed_unitary(
    operations: Sequence[Operator], wires: Chain
) -> tuple[Framed | None, list[Operator]]:
    """Constant gates as one unitary in some frame, or else the fewest found to be in the way."""
    elements, unreadable = _read(operations, wires)
    if unreadable:
        return None, unreadable
    obstacles: list[list[Operator]] = []
    for frame in _frames(elements, wires.n):
        chain = Chain(wires.labels[wire] for wire in np.argsort(frame.arrangement.places))
        if frame.misfits > len(elements) / 2 and obstacles:
            continue
        gates, misfits = _on_chain(frame, chain)
        if misfits:
            obstacles.append(misfits)
        elif (ending := _ending(frame, gates, chain)) is not None:
            return _framed(gates + ending, frame.arrangement, chain), []
    return None, min(obstacles, key=len, default=[])


def _read(operations: Sequence[Operator], chain: Chain) -> tuple[list[Element], list[Operator]]:
    """The elements, and the operations that have none that are unitary."""
    reader, elements, unreadable = Reader(chain), [], []
    for op in operations:
        # Of a state preparation, the reader keeps only the state.
        if isinstance(op, Conditional | qp.StatePrep | qp.MottonenStatePreparation):
            unreadable.append(op)
            continue
        try:
            elements += reader.read([op])
        except DeviceError:
            unreadable.append(op)
    return elements, unreadable


def _frames(
    elements: Sequence[Element], n: int, given: Arrangement | None = None
) -> Iterator[Frame]:
    """The frames to try, the likeliest first. None has a ring, which is no Gaussian unitary."""
    everything = cliffords(elements)

    def choices() -> Iterator:
        yield everything, pulled_back(elements, everything, n)
        yield (), merged_back(elements, (), 0, False, n)
        yield everything, merged_back(elements, everything, n, False, n)
        if everything:
            yield everything, merged_back(elements, everything, n, True, n)
            brackets = matched(elements, everything)
            yield brackets, merged_back(elements, brackets, 1, False, n)

    for absorbed, (rest, frame) in choices():
        rest = towards_ends(rest)
        pairs = (elements[k].positions for k in absorbed if len(elements[k].positions) == 2)
        arrangement, misfits = (given, 0.0) if given else arranged(rest, n, pairs)
        yield Frame(rest, frame, arrangement._replace(rings=()), misfits)


def _on_chain(frame: Frame, chain: Chain) -> tuple[list[Gate], list[Operator]]:
    """The frame's gates, and the operations that are neither Gaussian nor at the end of a wire."""
    arrangement = frame.arrangement
    if misfits := [element.source for element in frame.elements if misfit(element, arrangement)]:
        return [], misfits
    image = cache(lambda word: (1.0, arrangement.word(word)))
    elements = [mapped(element, image) for element in frame.elements]
    try:
        gates = chain_gates(elements, arrangement, chain)
    except DeviceError:  # Only these kinds have rules of their own, which may refuse them.
        return [], [element.source for element in elements if element.kind in (WHOLE, EVOLUTION)]
    return gates, [
        gate.source
        for gate in gates
        if not all(isinstance(piece, Givens | PauliGate | Unitary) for piece in gate.pieces or ())
    ]


def _ending(frame: Frame, gates: Sequence[Gate], chain: Chain) -> list[Gate] | None:
    """The absorbed Clifford gates and the way back to the user's axes, if they fit the chain."""
    arrangement = frame.arrangement

    def image(word: Word) -> tuple[float, Word]:
        sign, own = frame.cliffords.image(word)
        return sign, arrangement.word(own)

    local = local_read_out(image, range(chain.n), arrangement, chain)
    if local and local[0] == dict(enumerate(arrangement.places)):
        return local[1]
    return None if split_ends(gates)[2] else gaussian_read_out(image, arrangement, chain)


def _framed(gates: Sequence[Gate], arrangement: Arrangement, chain: Chain) -> Framed:
    preludes, middle, postludes = split_ends(gates)
    before = {}
    for wire, position in enumerate(arrangement.places):
        x, z = ((1.0, arrangement.word(((wire, letter),))) for letter in (X, Z))
        to_chain = bloch_gate(exchange_matrix(x, z).mT, position, None)
        before[position] = bloch_map([to_chain, *preludes.get(position, ())])
    after = {position: bloch_map(own) for position, own in postludes.items()}
    return Framed(chain, before, _circuit(middle, chain.n), after)


def _circuit(gates: Sequence[Gate], n: int) -> Circuit:
    return Circuit(n, False, tuple(merged(p for gate in gates for p in unitary_pieces(gate))))
