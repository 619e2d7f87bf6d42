"""Hands the last gates that only permute basis states to the view, which applies them to bits."""

import numpy as np

from pennylane_flo._kernels import Z
from pennylane_flo._passes._cliffords import trailing
from pennylane_flo._program import (
    MAX_MATRIX_WIRES,
    NEGLIGIBLE,
    BitGate,
    Goal,
    Instruction,
    Program,
    Rotation,
    WordSum,
    applied,
    stand_in,
    takes_bit_gates,
)


def with_bit_gates(program: Program) -> Program | None:
    """The program without those gates, if its last requests allow that and one of them entangles.

    It preserves what those requests give on every run.
    """
    probe, shots = program.last_probe, program.goal is Goal.SHOTS
    requests = [program.requests[k] for k in probe.requests]
    if not requests or not all(takes_bit_gates(r, program.n, shots) for r in requests):
        return None
    gates = program.instructions
    tables: dict[int, np.ndarray | None] = {}
    last = trailing(program, lambda k: tables.setdefault(k, _table(gates[k])) is not None)

    wires, bit_gates = set(probe.wires), []
    for k in sorted(last, reverse=True):
        table = tables[k]
        if table is not None and len(table) and not wires.isdisjoint(gates[k].wires):
            bit_gates.append(BitGate(gates[k].wires, table))
            wires.update(gates[k].wires)
    if all(len(gate.wires) == 1 for gate in bit_gates):
        return None
    view = probe.view._replace(bit_gates=bit_gates[::-1])
    rest = [gate for k, gate in enumerate(gates[:-1]) if k not in last]
    return program.with_instructions([*rest, probe._replace(view=view, wires=tuple(sorted(wires)))])


def _table(gate: Instruction) -> np.ndarray | None:
    """The basis state that the gate makes of each; an empty list if it only adds phases."""
    if not isinstance(gate, Rotation | WordSum) or gate.condition is not None:
        return None
    if all(letter == Z for word in gate.words for _, letter in word):
        return np.empty(0, int)
    if len(gate.wires) > MAX_MATRIX_WIRES or (isinstance(gate, WordSum) and gate.prepares):
        return None
    size = 2 ** len(gate.wires)
    used = (np.abs(stand_in(applied([gate], gate.wires, np.eye(size)))) > NEGLIGIBLE).any(axis=0)
    return used.argmax(axis=0) if used.sum() == size else None
