"""The ends of the wires, where any one-qubit gate is free: it makes the input or the read-out."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import X, Z
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    End,
    Flip,
    Goal,
    Instruction,
    KrausChannel,
    Noise,
    PauliNoise,
    Program,
    Rotation,
    Turn,
    WordSum,
    axes_of,
    flips,
    is_open,
    is_unitary_mixture,
    keeps_gaussian,
    rotations_of,
    stand_in,
    tilt_of,
    total_transfer,
    turning_words,
)

_MOVABLE = frozenset([Rotation, Turn, Flip, WordSum, PauliNoise, KrausChannel])


class Pins(NamedTuple):
    """For each wire, the indices of the first and last instruction that no gate can move past.

    Those are the instructions on several wires or with a condition, measurements, templates and
    probes before the end. On a single run, a Kraus operator is a measurement too, so it cannot
    become part of the read-out.
    """

    first: list[int]
    last: list[int]

    @classmethod
    def of(cls, program: Program) -> "Pins":
        """Those of a program."""
        gates, runs = program.instructions, program.goal is Goal.RUNS
        end = len(gates) - 1
        first, last = [end] * program.n, [-1] * program.n
        for k in range(end):
            gate = gates[k]
            if len(gate.wires) != 1 or gate.condition is not None or type(gate) not in _MOVABLE:
                for wire in gate.wires:
                    if last[wire] < 0:
                        first[wire] = k
                    last[wire] = k
            elif runs and last[gate.wires[0]] >= 0 and _is_drawn_in_place(gate):
                last[gate.wires[0]] = k
        return cls(first, last)

    def holds(self, k: int, wire: int) -> bool:
        """Whether the instruction ``k`` cannot reach an end of this wire."""
        return self.first[wire] <= k <= self.last[wire]


def _is_drawn_in_place(gate: Instruction) -> bool:
    return isinstance(gate, KrausChannel) and (Z in axes_of(gate) or not is_unitary_mixture(gate))


def tilts(gate: Instruction) -> bool:
    """Whether it is a unitary on one wire that moves Z off its axis."""
    if type(gate) is Rotation:
        return len(gate.wires) == 1 and gate.words[0][0][1] != Z and bool(turning_words(gate))
    if type(gate) is Turn:
        return tilt_of(gate.matrix) > ANGLE_ROUNDING
    return type(gate) is WordSum and len(gate.wires) == 1


def peeled(program: Program, has_sums: bool = False) -> Program:
    """The program with its ``inputs`` and ``outputs``. It preserves every run.

    Only what is not Gaussian moves, and with it all that lies between it and the end of its wire.
    ``has_sums`` says that gates which are not Gaussian will be left.
    """
    gates, pins = program.instructions, Pins.of(program)
    heads: dict[int, list[int]] = defaultdict(list)
    tails: dict[int, list[int]] = defaultdict(list)
    for k in range(len(gates) - 1):
        if len(wires := gates[k].wires) == 1:
            if k < pins.first[wires[0]]:
                heads[wires[0]].append(k)
            elif k > pins.last[wires[0]]:
                tails[wires[0]].append(k)

    replaced: dict[int, Sequence[Instruction]] = {}
    inputs, outputs = {}, {}
    for wire, indices in heads.items():
        count = _through_last([_starts_input(gates[k], program) for k in indices])
        if pins.last[wire] < 0:
            tails[wire] = indices[count:]
        if moved := [gates[k] for k in indices[:count]]:
            replaced |= dict.fromkeys(indices[:count], ())
            if (gaussian := _gaussian_input(moved, program.goal)) is None:
                inputs[wire] = moved
            else:
                replaced[indices[0]] = gaussian

    gates = _with_ends_marked(program, inputs)
    is_plain = not (inputs or has_sums or program.rings)
    for wire, indices in tails.items():
        ends = [_ends_output(gates[k], program.goal, is_plain) for k in reversed(indices)]
        if moved_indices := indices[len(indices) - _through_last(ends) :]:
            moved = [gates[k] for k in moved_indices]
            replaced |= dict.fromkeys(moved_indices, ())
            if (gaussian := _gaussian_product(moved)) is not None:
                replaced[moved_indices[-1]] = gaussian
            elif has_sums:
                replaced[moved_indices[0]], outputs[wire] = _first_turn_about_z(moved)
            else:
                outputs[wire] = moved
    if replaced:
        gates = [new for k, gate in enumerate(gates) for new in replaced.get(k, (gate,))]
    return program._replace(instructions=gates, inputs=inputs, outputs=outputs)


def _first_turn_about_z(gates: list[Instruction]) -> tuple[list[Instruction], list[Instruction]]:
    """The rotation about Z that a read-out begins with, and the rest.

    Left in the read-out, it would make two words of a measured letter, and each costs a whole sum.
    """
    first = gates[0]
    if type(first) is not Turn:
        return [], gates
    turn, *rest = rotations_of(first.matrix, first.wires[0], first.origin, ANGLE_ROUNDING)
    if turn.turns is not None or tilts(turn):
        return [], gates
    return [turn], [*rest, *gates[1:]]


def _through_last(flags: Sequence[bool]) -> int:
    """The length of the shortest start of the list that holds every true flag."""
    return max((k + 1 for k, flag in enumerate(flags) if flag), default=0)


def _starts_input(gate: Instruction, program: Program) -> bool:
    """A mixed input is Gaussian where noise is not. Only a ring's means are easier under noise."""
    if isinstance(gate, KrausChannel):
        return program.goal is not Goal.RUNS or Z not in axes_of(gate)
    if isinstance(gate, PauliNoise):
        return program.goal is Goal.MEANS and not program.rings
    return tilts(gate)


def _ends_output(gate: Instruction, goal: Goal, is_plain: bool) -> bool:
    """A read-out takes a channel's mean, but in a plain circuit a step serves more requests."""
    if not isinstance(gate, Noise):
        return tilts(gate)
    if isinstance(gate, PauliNoise):
        return goal is not Goal.RUNS
    if goal is Goal.RUNS:  # A read-out cannot draw an operator whose chance depends on the state.
        return not _is_drawn_in_place(gate)
    return not (is_plain and gate.end and keeps_gaussian(gate))


def _gaussian_input(gates: Sequence[Instruction], goal: Goal) -> Sequence[Instruction] | None:
    """Gaussian gates in the place of a wire's first gates, if those make a basis state."""
    if goal is Goal.UNITARY or any(isinstance(gate, Noise) for gate in gates):
        return _gaussian_product(gates)
    vectors = stand_in(total_transfer(gates))[:, 1:, 3]
    if np.abs(vectors[:, :2]).max() > ANGLE_ROUNDING:
        return None
    return flips(((gates[0].wires[0], X),), vectors[:, 2] < 0, gates[-1].origin)


def _gaussian_product(gates: Sequence[Instruction]) -> Sequence[Instruction] | None:
    """Gaussian gates with the product of some on one wire, if that is one constant along Z."""
    if any(isinstance(gate, Noise) for gate in gates):
        return None
    transfers = total_transfer(gates)
    if is_open(transfers) or len(stand_in(transfers)) > 1:
        return None
    turn = stand_in(transfers)[0, 1:, 1:]
    if tilt_of(turn) > ANGLE_ROUNDING:
        return None
    return rotations_of(turn, gates[0].wires[0], gates[-1].origin, ANGLE_ROUNDING)


def _with_ends_marked(
    program: Program, inputs: dict[int, list[Instruction]]
) -> Sequence[Instruction]:
    """The instructions, with ``end`` set on each channel that no correlation passes through.

    Damping turns a Z inside a string into the identity. No string passes the first or last wire of
    a chain, unless tilted inputs on its far side are correlated with the chain.
    """
    gates = program.instructions
    if program.goal is Goal.RUNS or KrausChannel not in map(type, gates):
        return gates
    joined = np.zeros(program.n + 1, bool)  # Entry k stands between the wires k - 1 and k.
    for wires in {gate.wires for gate in gates[:-1] if len(gate.wires) > 1}:
        joined[min(wires) + 1 : max(wires) + 1] = True
    tilted = [wire for wire, first in inputs.items() if any(map(tilts, first))]
    lowest, highest = min(tilted, default=program.n), max(tilted, default=-1)

    def marked(gate: Instruction) -> Instruction:
        if not isinstance(gate, KrausChannel) or Z not in axes_of(gate):
            return gate
        [wire] = gate.wires
        if not joined[wire + 1] and wire >= highest:
            return gate._replace(end=End.LAST)
        return gate._replace(end=End.FIRST) if not joined[wire] and wire <= lowest else gate

    return [*map(marked, gates)]
