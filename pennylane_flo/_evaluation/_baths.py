"""Where on its chain a Lindblad equation is one Gaussian step.

A jump is a Majorana times the parity of all wires on one side of the equation's own. That parity
must be a constant of the state: no gate has yet joined the two parts, and those wires did not
start off their axis.
"""

from collections.abc import Collection
from functools import partial

import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._program import (
    End,
    Lindbladian,
    Obstacle,
    Probe,
    Program,
    Value,
    derived,
    unfit_gate,
)
from pennylane_flo.gaussian import Dissipation, Step

_JOINED = (
    "the Z strings of its jumps end inside a chain that earlier gates have joined, so the jumps "
    "are not linear in that chain's fermions (give it all wires of the chain, and Fermi operators)"
)
_TILTED = (
    "the Z strings of its jumps end before a wire that starts off the Z axis, so the jumps are not "
    "linear in the fermions (give it that wire too, and Fermi operators)"
)


def dissipation(program: Program, index: int, bordered: bool) -> tuple[Value[Step], bool]:
    """The step of the ``Lindbladian`` at that index, and whether it spoils the odd words."""
    gate = program.instructions[index]
    assert isinstance(gate, Lindbladian)
    tilted = program.inputs if bordered else ()
    obstacle = partial(_obstacle, program, index, tilted)
    if len(gate.wires) == 1:  # It reads alike in both directions.
        backwards = obstacle(End.LAST) is None
    else:
        backwards = gate.wires[0] > gate.wires[-1]
    ends = [end for end in End if (_opposite(end) if backwards else end) in gate.ends]
    for found in filter(None, map(obstacle, ends)):
        raise found

    start, modes, maps = 2 * min(gate.wires), gate.modes, gate.maps
    if backwards:
        maps = derived(partial(_mirrored, modes), maps)
        modes = 2 * len(gate.wires) - 1 - modes
    step = partial(Dissipation, modes=start + modes, roundings=gate.roundings)
    return derived(step, maps), End.FIRST in ends


def _opposite(end: End) -> End:
    return End.LAST if end is End.FIRST else End.FIRST


def _mirrored(modes: np.ndarray, maps: Array) -> Array:
    signs = 1 - 2 * (modes % 2)
    return maps * np.outer(signs, signs)


def _obstacle(program: Program, index: int, tilted: Collection[int], end: End) -> Obstacle | None:
    """What keeps the wires of the instruction at the index from being that end of a chain."""
    gate = program.instructions[index]
    cut = min(gate.wires) if end is End.FIRST else max(gate.wires) + 1
    if cut in (0, program.n):
        return None
    earlier = {other.wires for other in program.instructions[:index] if type(other) is not Probe}
    if any(min(wires) < cut <= max(wires) for wires in earlier if wires):
        return unfit_gate(gate.origin, _JOINED)
    if any((wire < cut) == (end is End.FIRST) for wire in tilted):
        return unfit_gate(gate.origin, _TILTED)
    return None
