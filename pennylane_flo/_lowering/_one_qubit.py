"""One-qubit gates that are not Gaussian: they belong to the input state or to the read-out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import dropwhile

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator
from pennylane.ops import Conditional, MidMeasure

from pennylane_flo._boxes import PAULIS, Array
from pennylane_flo._lowering._marks import Watch
from pennylane_flo._lowering._pieces import Gate
from pennylane_flo._lowering._refusals import refusal
from pennylane_flo._lowering._sequence import NOT_FIRST
from pennylane_flo._pennylane import matrix_of
from pennylane_flo.gaussian import Channel, GivenState, Kraus

_IN_THE_MIDDLE = (
    "it is not Gaussian, and a one-qubit gate that is not may only come before the first or after "
    "the last entangling gate, measurement or condition on its wire"
)


def is_noise(gate: Gate) -> bool:
    """Whether the gate is a channel."""
    return bool(gate.pieces and isinstance(gate.pieces[0], Channel | Kraus))


def is_damping(gate: Gate) -> bool:
    """Whether the gate is a channel that is not a Pauli channel."""
    return bool(gate.pieces and isinstance(gate.pieces[0], Kraus))


def transfer_matrices(operators: np.ndarray) -> np.ndarray:
    """The 4 x 4 matrix by which each Kraus operator acts on a wire's trace and Bloch vector."""
    return np.einsum("iab,kbc,jcd,kad->kij", PAULIS, operators, PAULIS, operators.conj()).real / 2


def bloch_shift(gates: Sequence[Gate]) -> Array:
    """The ``[batch, 3]`` vectors that damping adds to the image under :func:`bloch_map`."""
    shift = np.zeros((1, 3))
    for gate in dropwhile(lambda gate: not is_damping(gate), gates):
        shift = anp.matmul(bloch_map([gate]), shift[:, :, None])[:, :, 0]
        if gate.pieces and isinstance(kraus := gate.pieces[0], Kraus):
            shift = shift + transfer_matrices(kraus.operators).sum(axis=0)[1:, 0]
    return shift


def bloch_rotation(unitaries: Array) -> Array:
    """The ``[batch, 3, 3]`` rotations of the Bloch vector by ``[batch, 2, 2]`` unitaries."""
    unitary = unitaries[:, None] + 0j
    images = anp.matmul(anp.matmul(unitary, PAULIS[1:]), anp.conj(anp.swapaxes(unitary, 2, 3)))
    return anp.real(anp.einsum("ikl,bjlk->bij", PAULIS[1:], images)) / 2


def bloch_map(gates: Sequence[Gate]) -> Array:
    """The ``[batch, 3, 3]`` matrices by which gates on one wire act on its Bloch vector."""
    total = np.eye(3)[None]
    for gate in gates:
        if gate.pieces and isinstance(channel := gate.pieces[0], Channel):
            step = channel.bloch_map()
        elif gate.pieces and isinstance(kraus := gate.pieces[0], Kraus):
            step = transfer_matrices(kraus.operators).sum(axis=0)[None, 1:, 1:]
        elif isinstance(gate.op, Operator):
            step = bloch_rotation(matrix_of(gate.op, gate.op.wires))
        else:
            step = gate.op.bloch_map()
        total = anp.matmul(step, total)
    return total


def split_ends(
    gates: Sequence[Gate],
) -> tuple[dict[int, list[Gate]], Sequence[Gate], dict[int, list[Gate]]]:
    """The gates that prepare each wire, those in the middle, and those that read each wire out.

    Only the gates that are not Gaussian move, and with them those between them and the wire's end.
    """
    if not (movers := {k for k, gate in enumerate(gates) if gate.pieces is None}):
        return {}, gates, {}
    local = {gates[k].positions[0] for k in movers}
    heads, first_pins = _until_pinned(gates, range(len(gates)), local, movers)
    tails, _ = _until_pinned(gates, reversed(range(len(gates))), set(first_pins), movers)
    moved = {k for own in (*heads.values(), *tails.values()) for k in own}
    for source in (gates[k].source for k in sorted(movers - moved)):
        raise refusal(source, _IN_THE_MIDDLE if len(source.wires) == 1 else "")
    for gate in (first_pins[position] for position in heads if position in first_pins):
        if _is_given(gate):
            raise refusal(gate.source, NOT_FIRST)
    return (
        {position: [gates[k] for k in own] for position, own in heads.items()},
        [gate for k, gate in enumerate(gates) if k not in moved],
        {position: [gates[k] for k in reversed(own)] for position, own in tails.items()},
    )


def _until_pinned(
    gates: Sequence[Gate], order: Iterable[int], positions: set[int], movers: set[int]
) -> tuple[dict[int, list[int]], dict[int, Gate]]:
    """In this order, each wire's gates up to the last mover before its first pin, and that pin."""
    free, first_pins = set(positions), {}
    passed: dict[int, list[int]] = defaultdict(list)
    chosen: dict[int, list[int]] = defaultdict(list)
    for k in order:
        if not free:
            break
        for position in free.intersection(gates[k].positions):
            if pins(gates[k]):
                first_pins[position] = gates[k]
                free.remove(position)
            elif k in movers:
                chosen[position] += [*passed.pop(position, ()), k]
            else:
                passed[position].append(k)
    return chosen, first_pins


def pins(gate: Gate) -> bool:
    """Whether one-qubit gates cannot be moved past the gate, to an end of their wire."""
    if len(gate.positions) > 1 or type(gate.source) is Conditional:
        return True
    return isinstance(gate.op, MidMeasure | Watch) or _is_given(gate)


def _is_given(gate: Gate) -> bool:
    return bool(gate.pieces and isinstance(gate.pieces[0], GivenState))
