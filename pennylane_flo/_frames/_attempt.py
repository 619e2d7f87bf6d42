"""Lowers a circuit in one frame."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops import MidMeasure

from pennylane_flo._boxes import boxed
from pennylane_flo._expansions import Blocks, Branching, gaussian_part, with_parities, with_reach
from pennylane_flo._frames._chain_gates import bloch_gate, chain_gates, exchange_matrix
from pennylane_flo._frames._clifford_frame import CliffordFrame
from pennylane_flo._frames._elements import Element, pauli, single_letters
from pennylane_flo._frames._fusion import fused
from pennylane_flo._frames._input_blocks import InputBlock, input_blocks, is_gaussian, with_inputs
from pennylane_flo._frames._order_and_axes import Arrangement
from pennylane_flo._frames._read_out import Image, gaussian_read_out, local_read_out
from pennylane_flo._kernels import X, Z
from pennylane_flo._lowering import (
    NEGLIGIBLE,
    BitGate,
    Chain,
    Gate,
    Lowered,
    PauliGate,
    Readout,
    Watch,
    Word,
    assembled,
    bloch_map,
    is_noise,
    split_ends,
)


class Frame(NamedTuple):
    """A circuit without the Clifford gates that one choice absorbs.

    Attributes:
        elements: What is left, on the device's wires.
        cliffords: Those gates, which now come last.
        misfits: Roughly how many of its words are not quadratic in the ``arrangement``.
        bit_gates: Gates after all others that permute basis states, on the device's wires.
    """

    elements: Sequence[Element]
    cliffords: CliffordFrame
    arrangement: Arrangement
    misfits: float
    bit_gates: Sequence[BitGate] = ()


def lowered_in(
    frame: Frame,
    device: Chain,
    measured: Sequence[int],
    exact: bool,
    one_run: bool,
    operations: Sequence[Operator],
) -> Lowered:
    """Lower the circuit; the ``measured`` wires are read in random runs, unless ``exact``."""
    arrangement = frame.arrangement
    chain = Chain(device.labels[wire] for wire in np.argsort(arrangement.places))
    elements = arrangement.elements(frame.elements)
    gates = chain_gates(elements, arrangement, chain)

    def image(word: Word) -> tuple[float, Word]:
        sign, own = frame.cliffords.image(word)
        return sign, arrangement.word(own)

    places, last, residue = _read_out(image, measured, gates, arrangement, chain)
    starts = [Z] * chain.n
    for wire in range(chain.n):
        [(position, starts[position])] = arrangement.word(((wire, Z),))
    expanded = any(isinstance(piece, Branching) for gate in gates for piece in gate.pieces or ())
    blocks = []
    if expanded:
        gates = fused(gates, chain)
        blocks = input_blocks(gates, starts)

    def assemble(given: Callable[[InputBlock], bool]) -> Lowered:
        return _assembled(
            with_inputs(gates, starts, blocks, given, chain.n) + last,
            chain,
            expanded,
            exact,
            one_run,
            operations,
        )

    try:
        lowered = assemble(lambda block: bool(block.parity) and is_gaussian(block.state))
    except DeviceError:  # A trained covariance matrix cannot stand beside every other input.
        lowered = assemble(lambda block: not boxed(block.state) and is_gaussian(block.state))

    @cache
    def by_covariances() -> Blocks | None:
        if any(
            boxed(v) or np.abs(v).min(axis=1).max() > NEGLIGIBLE or len(v) > 1
            for b in blocks
            for v in b.free.values()
        ):
            return None
        states = [(b.wires[0], b.state) for b in blocks if b.is_definite]
        even_only = any(block.parity is None for block in blocks if block.is_definite)
        if even_only and arrangement.rings:
            return None
        return Blocks(gaussian_part(assemble(lambda block: True).circuit), states, even_only)

    simple = not (lowered.circuit.bordered or lowered.columns)
    wires = np.argsort(places).tolist()
    return replace(
        lowered,
        chain=Chain(device.labels[wire] for wire in wires),
        device=device,
        residue=residue and (lambda word: residue(tuple((wires[p], l) for p, l in word))),
        bit_gates=[
            BitGate([places[wire] for wire in gate.positions], gate.table)
            for gate in frame.bit_gates
        ],
        watched=[_watched(e, places, device) for e in elements if isinstance(e.data, Watch)],
        blocks=by_covariances if blocks and simple else None,
    )


def _watched(element: Element, places: Sequence[int], device: Chain) -> dict[int, Readout]:
    """The read-outs that give a snapshot the user's own letters."""
    images, readouts = list(zip(element.weights, element.words, strict=True)), {}
    for wire, x, z in zip(
        device.positions(element.data.wires), images[::2], images[1::2], strict=True
    ):
        if z[1][0][0] != places[wire]:
            raise DeviceError(
                "Snapshot is not supported under flo.trajectories before gates that exchange "
                "wires. Take it after them, or use qp.FermionicSWAP."
            )
        if not np.array_equal(matrix := exchange_matrix(x, z), [np.eye(3)]):
            readouts[places[wire]] = Readout(matrix, False)
    return readouts


def _read_out(
    image: Image,
    measured: Sequence[int],
    before: Sequence[Gate],
    arrangement: Arrangement,
    chain: Chain,
) -> tuple[Sequence[int], list[Gate], Image | None]:
    """Each wire's place at the end, the gates that end the circuit, and what is left for words."""
    if local := local_read_out(image, measured, arrangement, chain):
        known, gates = local
        spare = iter(sorted(set(range(chain.n)).difference(known.values())))
        wires = np.argsort(arrangement.places).tolist()
        known |= {wire: next(spare) for wire in wires if wire not in known}
        return [known[wire] for wire in range(chain.n)], gates, None
    free = not (arrangement.rings or split_ends(before)[2])
    if free and (ending := gaussian_read_out(image, arrangement, chain)):
        return arrangement.places, ending, None
    return arrangement.places, [], image


def _assembled(
    gates: list[Gate],
    chain: Chain,
    expanded: bool,
    exact: bool,
    one_run: bool,
    operations: Sequence[Operator],
) -> Lowered:
    preludes, middle, postludes = split_ends(gates)
    flips = []
    for position, own in list(preludes.items()):
        if any(map(is_noise, own)):
            continue
        matrix = bloch_map(own)
        preludes[position] = [bloch_gate(matrix, position, own[-1].source)]
        if not boxed(matrix) and len(matrix) == 1 and np.abs(matrix[0, :2, 2]).max() <= NEGLIGIBLE:
            del preludes[position]  # It is a basis state, which needs no border.
            flip = pauli(((position, X),), own[-1].source)
            flips += [Gate(flip, (position,), [PauliGate(flip.words[0])], flip.source)] * bool(
                matrix[0, 2, 2] < 0
            )
    middle = [*flips, *middle]
    if expanded:
        # The mean under noise of a word across a ring's last bond needs that ring's closing steps.
        averaged = (
            exact
            and any(map(is_noise, middle))
            and not any(isinstance(g.op, MidMeasure) for g in middle)
        )
        middle = with_parities(middle, preludes, not averaged)
        middle = with_reach(middle, [_axes(gate) for gate in middle], chain.n, one_run)
    return assembled(preludes, middle, postludes, chain, operations)


def _axes(gate: Gate) -> dict[int, int]:
    return single_letters(gate.op.words) if isinstance(gate.op, Element) else {}
