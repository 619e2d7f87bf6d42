"""Keeps the order in which a circuit first uses its wires.

On a device without wires, and in an export, that order is the order of the bits.
"""

from collections.abc import Hashable, Iterable, Sequence

import pennylane as qp
from pennylane.operation import Operator, StatePrepBase
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pennylane_flo._pennylane._queuing import unrecorded


def in_order(gates: Sequence[Operator], wires: Iterable[Hashable]) -> list[Operator]:
    """``gates``, with an ``Identity`` wherever one of ``wires`` would be used late or never."""
    wires = list(wires)
    ranks = {wire: rank for rank, wire in enumerate(wires)}
    result: list[Operator] = []
    used = done = 0
    while used < len(wires) and done < len(gates):
        new = [ranks[wire] for wire in gates[done].wires if ranks.get(wire, -1) >= used]
        if new == [*range(used, used + len(new))]:
            result.append(gates[done])
            used, done = used + len(new), done + 1
        else:
            result.append(qp.Identity([wires[used]]))
            used += 1
    result += [*gates[done:], *(qp.Identity([wire]) for wire in wires[used:])]
    if len(result) > len(gates) and qp.QueuingManager.recording():
        for gate in result:  # A decomposition rule is read from the queue.
            qp.QueuingManager.remove(gate)
            qp.QueuingManager.append(gate)
    return result


def reported_order(tape: QuantumScript, decomposed: bool) -> Wires | None:
    """The order in which ``default.qubit``, given no wires, reports "all wires", unless sorted.

    It goes by first use after its own decomposition, which is followed only if ``decomposed``.
    """
    used = Wires.all_wires([op.wires for op in tape.operations])
    if set(used) == set(range(len(used))) and set(tape.wires) == set(range(len(tape.wires))):
        return None
    if decomposed:
        with unrecorded():
            leaves = [_leaf_wires(op, k == 0) for k, op in enumerate(tape.operations)]
        used = Wires.all_wires([wires for own in leaves for wires in own])
    return used + tape.wires


def _leaf_wires(op: Operator, first: bool = False) -> list[Wires]:
    if op.has_matrix or not op.has_decomposition or (first and isinstance(op, StatePrepBase)):
        return [op.wires]
    return [wires for part in op.decomposition() for wires in _leaf_wires(part)]
