"""Light cones: which instructions can change which Pauli words that are read later."""

from collections.abc import Callable, Iterable
from functools import partial

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import (
    Flip,
    Goal,
    Instruction,
    KrausChannel,
    Measurement,
    PauliNoise,
    Probe,
    Program,
    Rotation,
    commuting_letters,
)

Seeds = Callable[[Probe], Iterable[tuple[int, int, int]]]
"""Gives the letters that a probe reads, each as a wire, a letter and the mask that it starts."""


def pruned(program: Program) -> Program:
    """The program without the instructions that nothing can see. It preserves every run."""
    if program.goal is Goal.UNITARY:
        return program
    seen = reaches(program, partial(_letters_read, program), 1)
    if all(seen):
        return program
    pairs = zip(program.instructions, seen, strict=True)
    return program.with_instructions([gate for gate, reach in pairs if reach])


def _letters_read(program: Program, probe: Probe) -> Iterable[tuple[int, int, int]]:
    if probe.view.cliffords is not None:
        letters = (Z,) if probe.diagonal else (X, Y, Z)
        words = (
            probe.view.pulled_back(((w, l),))[1] for w in probe.view.cliffords for l in letters
        )
        return ((wire, letter, 1) for word in words for wire, letter in word)
    seeds = [(wire, Z, 1) for wire in probe.wires]
    if probe.diagonal:
        return seeds
    # On a wire that stays in a basis state, X and Y are 0 whatever the other gates do.
    still = _still(program, probe.wires) if probe is program.last_probe else ()
    return seeds + [(w, letter, 1) for w in probe.wires if w not in still for letter in (X, Y)]


def _still(program: Program, wires: Iterable[int]) -> set[int]:
    """Those of the wires whose Z commutes with every gate."""
    still = set(wires)
    for gate in program.instructions:
        if type(gate) is not Probe and not still.isdisjoint(gate.wires):
            axes = commuting_letters(gate)
            still.difference_update([wire for wire in gate.wires if axes.get(wire) != Z])
            if not still:
                break
    return still


def reaches(program: Program, seeds: Seeds, always: int) -> list[int]:
    """For each instruction, the union of the masks of the seeds that it can change.

    Carried back from its probe, a word grows new letters at each gate that fails to commute with
    one that it has. An outcome is seen by all, with the mask ``always``. So is the choice of a
    Kraus operator on a single run, where it is a measurement too.
    """
    gates, runs = program.instructions, program.goal is Goal.RUNS
    grown: dict[int, list[int]] = {}  # For each wire, the masks that have grown each letter.
    full: set[int] = set()  # The wires on which every mask has grown every letter.
    found = [always] * len(gates)
    for k in reversed(range(len(gates))):
        gate = gates[k]
        if isinstance(gate, Probe):
            for wire, letter, mask in seeds(gate):
                masks = grown.setdefault(wire, [0, 0, 0, 0])
                masks[letter] |= mask
                if masks[X] == masks[Y] == masks[Z] == always:
                    full.add(wire)
            continue
        if len(full) == program.n:
            break
        if full.issuperset(gate.wires):
            continue
        is_outcome = type(gate) is Measurement or (runs and type(gate) is KrausChannel)
        if not is_outcome and grown.keys().isdisjoint(gate.wires):
            found[k] = 0
            continue
        axes = commuting_letters(gate)
        reach = found[k] = always if is_outcome else _seen_by(gate.wires, axes, grown)
        if reach and not _only_signs(gate):
            for wire in gate.wires:
                masks = grown[wire] = _spread(grown.get(wire, [0, 0, 0, 0]), axes.get(wire), reach)
                if masks[X] == masks[Y] == masks[Z] == always:
                    full.add(wire)
    return found


def _seen_by(wires: tuple[int, ...], axes: dict[int, int], grown: dict[int, list[int]]) -> int:
    reach = 0
    for wire in wires:
        if (masks := grown.get(wire)) is not None:
            for letter in (X, Y, Z):
                if letter != axes.get(wire):
                    reach |= masks[letter]
    return reach


def _spread(masks: list[int], axis: int | None, reach: int) -> list[int]:
    """A gate with one letter on the wire adds that one, and turns either other into the third."""
    if axis is None:
        return [mask | reach for mask in masks]
    across = masks[axis % 3 + 1] | masks[(axis + 1) % 3 + 1]
    spread = [across] * 4
    spread[axis] = masks[axis] | reach
    return spread


def _only_signs(gate: Instruction) -> bool:
    """Whether it multiplies each word by a number, and so grows no letter."""
    if isinstance(gate, Rotation):
        return gate.turns is not None and all(count % 2 == 0 for count in gate.turns)
    return isinstance(gate, PauliNoise | Flip)
