"""Writes each gate that is not Gaussian on the chain as a short sum. This preserves every run."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod

import numpy as np

from pennylane_flo._boxes import dot
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes._arrangement import Arrangement
from pennylane_flo._passes._chain import has_matrix, small_gates
from pennylane_flo._passes._ends import Pins, tilts
from pennylane_flo._passes._light_cone import reaches
from pennylane_flo._passes._shortest import shortest
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    Cone,
    Expansion,
    GaussianInput,
    Instruction,
    KrausChannel,
    Measurement,
    Obstacle,
    Probe,
    Program,
    RingEvolution,
    Rotation,
    SmallGate,
    Turn,
    Word,
    WordSum,
    applied,
    as_sum,
    axes_of,
    derived,
    gate_of,
    product_error,
    rotations_of,
    single_letters,
    stand_in,
    support,
    turning_words,
    unfit_gate,
)

_WIDEST_RUN = 4
_OFF_AXIS = "it does not act along the axis that the other gates give its wire"


def terms_of_gates(program: Program) -> dict[int, int]:
    """The number of terms of each gate that is not Gaussian and cannot reach an end, by index."""
    chain, pins = Arrangement.as_written(program.n, program.rings), Pins.of(program)
    found = {}
    for k, gate in enumerate(program.instructions):
        if len(gate.wires) == 1 and not pins.holds(k, gate.wires[0]):
            continue
        if isinstance(gate, Rotation):
            if count := len(_misfits(gate, chain)):
                found[k] = 2 if count == 1 else min(2**count, len(_whole(gate).products))
        elif isinstance(gate, WordSum):
            found[k] = len(_whole(gate).products)
        elif tilts(gate):
            found[k] = 2
    return found


def _misfits(gate: Rotation, chain: Arrangement) -> list[Word]:
    return [word for word in turning_words(gate) if not chain.fits(word)]


def _whole(gate: SmallGate) -> Expansion:
    """The shortest expansion of all of a gate."""
    words, coefficients = as_sum(gate)
    products, matrix = shortest(words, stand_in(coefficients))
    letters = single_letters(tuple(words))
    weights = derived(partial(dot, second=matrix), coefficients)
    return Expansion(products, weights, letters, gate.wires, gate.origin, gate.condition)


def expanded_gate(gate: Instruction, chain: Arrangement) -> Sequence[Instruction]:
    """The gate as Gaussian ones and expansions."""
    if isinstance(gate, WordSum):
        return [_whole(gate)]
    if isinstance(gate, Turn):
        parts = rotations_of(gate.matrix, gate.wires[0], gate.origin, ANGLE_ROUNDING)
        return [new for part in parts for new in expanded_gate(part, chain)]
    if not isinstance(gate, Rotation) or not (misfits := _misfits(gate, chain)):
        return [gate]
    if len(gate.words) == 1:
        return [_whole(gate)]
    if len(misfits) > 1 and len((whole := _whole(gate)).products) < 2 ** len(misfits):
        return [whole]
    return [_whole(part) if part.words[0] in misfits else part for part in by_word(gate)]


def by_word(gate: Rotation) -> list[Rotation]:
    """One rotation for each word."""
    return [
        gate._replace(
            words=(word,),
            weights=(gate.weights[k],),
            wires=support((word,)),
            turns=gate.turns and (gate.turns[k],),
        )
        for k, word in enumerate(gate.words)
    ]


def expanded(program: Program) -> Program | Obstacle:
    """The peeled program with only Gaussian gates and expansions, each with its light cone."""
    chain = Arrangement.as_written(program.n, program.rings)
    gates: list[Instruction] = []
    for gate in program.instructions:
        if isinstance(gate, WordSum) and gate.prepares:  # It is in no input block, and no unitary.
            return unfit_gate(gate.origin, "it must come before any snapshot of its wires")
        if isinstance(gate, Measurement) and gate.words[0][0][1] != Z:
            return unfit_gate(gate.origin, _OFF_AXIS)
        if isinstance(gate, KrausChannel) and Z not in axes_of(gate):
            has_axis = bool(axes_of(gate))
            return unfit_gate(gate.origin, _OFF_AXIS if has_axis else _NO_AXIS)
        gates += expanded_gate(gate, chain)
    return program.with_instructions(gates)


_NO_AXIS = (
    "its Kraus operators are not all diagonal or anti-diagonal, and such a channel may only act on "
    "the input or, in a mixture, on the read-out"
)


def mask_of(wires: Iterable[int], letters: Sequence[int] = (X, Y, Z)) -> int:
    """The mask of these letters on all of these wires, with the bit ``4 wire + letter`` for each.

    Bit 0 stands for the mid-circuit outcomes, which every result depends on.
    """
    nibble = sum(1 << letter for letter in letters)
    return sum(nibble << 4 * wire for wire in set(wires)) | 1


def branches(gate: Instruction) -> bool:
    """Whether it makes a sum of Gaussian circuits."""
    return type(gate) is Expansion or (type(gate) is RingEvolution and not gate.settled)


def with_cones(program: Program) -> Program:
    """The program with the ``cone`` of each gate that branches."""
    gates = list(program.instructions)
    if not (indices := [k for k, gate in enumerate(gates) if branches(gate)]):
        return program

    def seeds(probe: Probe) -> Iterable[tuple[int, int, int]]:
        return ((w, l, 1 << 4 * w + l) for w in range(program.n) for l in (X, Y, Z))

    found, islands = reaches(program, seeds, -1), islands_of(g.wires for g in gates[:-1])
    rings: dict[range, int] = {}  # A ring counts as a whole, or not at all.
    for k in indices:
        if isinstance(gate := gates[k], RingEvolution):
            rings[gate.ring] = rings.get(gate.ring, 0) | found[k]
    for k in indices:
        gate = gates[k]
        assert isinstance(gate, Expansion | RingEvolution)
        reach = rings[gate.ring] if isinstance(gate, RingEvolution) else found[k]
        gates[k] = gate._replace(cone=Cone(reach, islands[gate.wires[0]]))
    return program.with_instructions(gates)


def islands_of(joined: Iterable[Sequence[int]]) -> dict[int, frozenset[int]]:
    """For each wire in these groups, all the wires that the groups join it to."""
    islands: dict[int, set[int]] = {}
    for wires in set(map(tuple, joined)):
        parts = sorted((islands.setdefault(wire, {wire}) for wire in wires), key=len)
        for part in parts[:-1]:
            if part is not parts[-1]:
                parts[-1] |= part
                islands |= dict.fromkeys(part, parts[-1])
    frozen = {id(island): island for island in islands.values()}
    return {wire: island for island in map(frozenset, frozen.values()) for wire in island}


def fused(program: Program) -> Program:
    """Multiply out each run of gates on a few wires, if any one gate on them has fewer terms."""
    gates, terms, pins = program.instructions, terms_of_gates(program), Pins.of(program)
    replaced: dict[int, list[Instruction]] = {}
    stop, slack = 0, program.slack
    for start in terms:
        if start >= stop and (run := _costliest_run(gates, terms, pins, start)):
            members = [gates[k] for k in run]
            factors = small_gates(members)
            slack = max(slack, product_error(factors))
            wires = tuple(sorted({wire for gate in members for wire in gate.wires}))
            matrices = applied(factors, wires, np.eye(2 ** len(wires)))
            replaced |= {k: [] for k in run}
            replaced[run[-1]], stop = gate_of(matrices, wires, members[0].origin), run[-1] + 1
    if not replaced:
        return program
    gates = [new for k, gate in enumerate(gates) for new in replaced.get(k, (gate,))]
    return program._replace(instructions=gates, slack=slack)


def _costliest_run(
    gates: Sequence[Instruction], terms: dict[int, int], pins: Pins, start: int
) -> list[int]:
    """The indices of the run from ``start`` whose terms most exceed the words on its wires."""
    wires: set[int] = set()
    run: list[int] = []
    excess, length = 1, 0
    for k in range(start, len(gates)):
        gate = gates[k]
        if len(gate.wires) == 1 and gate.wires[0] not in wires and k not in terms:
            continue  # It commutes with the run so far.
        wires.update(gate.wires)
        is_output = tilts(gate) and not pins.holds(k, gate.wires[0])
        if len(wires) > _WIDEST_RUN or is_output or not _is_unitary(gate):
            break
        run.append(k)
        if k in terms and (total := prod(terms.get(j, 1) for j in run)) > excess * 4 ** len(wires):
            excess, length = total // 4 ** len(wires), len(run)
    return run[:length]


def _is_unitary(gate: Instruction) -> bool:
    prepares = isinstance(gate, GaussianInput) or (isinstance(gate, WordSum) and gate.prepares)
    return not prepares and has_matrix(gate)
