"""Prints a program, one instruction on each line."""

from collections.abc import Sequence

import numpy as np

from pennylane_flo._program._instructions import (
    Block,
    Expansion,
    GaussianInput,
    Instruction,
    KrausChannel,
    Lindbladian,
    Measurement,
    Probe,
    RingEvolution,
    Rotation,
    Turn,
)
from pennylane_flo._program._paulis import Word
from pennylane_flo._program._programs import Program
from pennylane_flo._program._values import Open, Slot

_LISTED = 6


def printed(program: Program) -> str:
    """The text of a program."""
    lines = [f"ring {ring.start}..{ring.stop - 1}" for ring in program.rings]
    *gates, probe = (_line(gate, program) for gate in program.instructions)
    inputs, outputs = (_ends(name, program) for name in ("input", "output"))
    return "\n".join([*lines, *inputs, *gates, *outputs, probe])


def _ends(name: str, program: Program) -> list[str]:
    ends = program.inputs if name == "input" else program.outputs
    return [
        f"{name} {wire}: {', '.join(_line(gate, program) for gate in gates)}"
        for wire, gates in sorted(ends.items())
    ]


def _line(gate: Instruction, program: Program) -> str:
    name, wires = type(gate).__name__, " ".join(map(str, gate.wires))
    if isinstance(gate, Rotation):
        text = f"{name}({_value(gate.angle)}) {_sum(gate.words, gate.weights)}"
    elif isinstance(gate, Measurement):
        text = f"{name} {_sum(gate.words, gate.weights)}"
    elif isinstance(gate, Turn):
        text = f"{name}({_turn(gate.matrix)}) {wires}"
    elif isinstance(gate, Expansion):
        text = f"{name}({len(gate.products)} terms) {wires}"
    elif isinstance(gate, KrausChannel):
        text = f"{name}{'(at an end)' if gate.end else ''} {wires}"
    elif isinstance(gate, Probe):
        text = _probe(gate, program)
    elif not isinstance(gate, Block | GaussianInput | Lindbladian):
        words = [_word(word) for word in gate.words[:_LISTED]]
        ring = f"({gate.ring.start}..{gate.ring[-1]})" if isinstance(gate, RingEvolution) else ""
        text = f"{name}{ring} {', '.join(words)}{', ...' if len(gate.words) > _LISTED else ''}"
    else:
        text = f"{name} {wires}"
    return text if gate.condition is None else f"{text} if {list(gate.condition.columns)}"


def _probe(probe: Probe, program: Program) -> str:
    view = probe.view
    parts = [", ".join(type(program.requests[k]).__name__ for k in probe.requests) or "everything"]
    parts.append("of " + " ".join(str(place) for _, place in sorted(view.places.items())))
    if view.bit_gates:
        parts.append(f"after {len(view.bit_gates)} bit gates")
    if view.cliffords is not None:
        parts.append("after Clifford gates")
    if view.readouts:
        parts.append("after read-outs on " + " ".join(map(str, sorted(view.readouts))))
    return "Probe " + " ".join(parts)


def _word(word: Word) -> str:
    return " ".join(f"{'IXYZ'[letter]}{wire}" for wire, letter in word) or "I"


def _sum(words: Sequence[Word], weights: Sequence[float]) -> str:
    factors = ({1.0: "", -1.0: "-"}.get(weight, f"{weight:g} ") for weight in weights)
    return " + ".join(
        factor + _word(word) for factor, word in zip(factors, words, strict=True)
    ).replace("+ -", "- ")


def _value(value: float | np.ndarray | Open) -> str:
    if isinstance(value, Slot):
        return f"slot {value.index}"
    if isinstance(value, Open):
        return "open"
    return f"batch of {len(value)}" if isinstance(value, np.ndarray) else f"{value:.4g}"


def _turn(matrix: np.ndarray) -> str:
    """Which direction becomes Z."""
    axis = int(np.abs(matrix[2]).argmax())
    if abs(matrix[2, axis]) < 1 - 1e-9:
        return "tilted"
    return f"{'-' if matrix[2, axis] < 0 else ''}{'XYZ'[axis]} to Z"
