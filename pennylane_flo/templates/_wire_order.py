"""Keeps the order in which a circuit first uses its wires.

On a device without wires, and in an export, that order is the order of the bits.
"""

from collections.abc import Hashable, Iterable, Sequence

import pennylane as qp
from pennylane.operation import Operator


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
