"""One-qubit gates that are not Gaussian: they belong to the input state or to the read-out."""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np
import pennylane as qp

from pennylane_flo.device._arrays import PAULIS, Array, boxed, broadcast, plain
from pennylane_flo.device._lowering._pieces import EVEN, Gate, NotGaussian
from pennylane_flo.device._matrices import matrix_of
from pennylane_flo.gaussian._events import Channel
from pennylane_flo.gaussian._normal_form import normal_form
from pennylane_flo.gaussian._preparations import GivenState, ProductState
from pennylane_flo.gaussian._steps import Step
from pennylane_flo.gaussian._unitaries import Block

_PURE = 1e-12


def is_noise(gate: Gate) -> bool:
    """Whether the gate is a channel."""
    return bool(gate.pieces and isinstance(gate.pieces[0], Channel))


def bloch_map(gates: Sequence[Gate]) -> Array:
    """The ``[batch, 3, 3]`` matrices by which gates on one wire act on its Bloch vector."""
    total = np.eye(3)[None]
    for gate in gates:
        if gate.pieces and isinstance(channel := gate.pieces[0], Channel):
            modes = channel.signs[:, : 2 * gate.positions[0] + 2]
            x, y = modes[:, -2], modes[:, -1]
            step = anp.dot(channel.values, np.stack([x, y, x * y], axis=1))[:, None] * np.eye(3)
        else:
            unitary = matrix_of(gate.op, gate.op.wires)[:, None] + 0j
            images = anp.matmul(
                anp.matmul(unitary, PAULIS[1:]), anp.conj(anp.swapaxes(unitary, 2, 3))
            )
            step = anp.real(anp.einsum("ikl,bjlk->bij", PAULIS[1:], images)) / 2
        total = anp.matmul(step, total)
    return total


def preparing_gate(op: qp.StatePrep) -> qp.QubitUnitary:
    """A gate that takes one wire from 0 to the state. PennyLane's has no derivative at 0 and 1."""
    state = op.data[0] + 0j
    other = anp.conj(state[..., ::-1]) * np.array([-1, 1])
    return qp.QubitUnitary(anp.stack([state, other], axis=-1), op.wires)


def is_pure(state: GivenState) -> bool:
    """Whether all of the step's states are pure."""
    values = plain(state.values)
    return bool((values**2).sum(axis=2).min() > 1 - _PURE)


def input_steps(
    n: int, preludes: dict[int, list[Gate]], given: Sequence[GivenState]
) -> tuple[list[Step], int | None]:
    """The steps that make the input state, and the position that breaks Wick's theorem, if any.

    A given state that Z strings must cross, to reach a wire that is off the Z axis, becomes wires
    on the Z axis and a unitary. If it is mixed, or a noisy wire lies there, the theorem fails.
    """
    if not preludes:
        return list(given), None
    vectors = [np.array([[0.0, 0.0, 1.0]])] * n
    for position, gates in preludes.items():
        vectors[position] = bloch_map(gates)[:, :, 2]
    mixed = [position for position, gates in preludes.items() if any(map(is_noise, gates))]

    steps: list[Step] = []
    for state in given:
        first = state.start // 2
        if first > max(preludes):
            steps.append(state)
            continue
        if boxed(state.values):
            raise NotGaussian(
                "its derivative is needed while a later wire starts off the Z axis", first
            )
        rotations, heights = map(np.stack, zip(*map(normal_form, state.values), strict=True))
        parity = np.linalg.slogdet(rotations)[0]
        rotations[:, :, 0] *= parity[:, None]
        heights[:, 0] *= parity
        for k, height in enumerate(heights.T):
            vectors[first + k] = np.outer(height, [0.0, 0.0, 1.0])
        steps.append(Block(rotations, state.start, EVEN))
        mixed += [] if is_pure(state) else [first]

    culprit = min((position for position in mixed if position < max(preludes)), default=None)
    batch = max(map(len, vectors))
    bloch = anp.stack([broadcast(vector, batch) for vector in vectors], axis=1)
    return [ProductState(bloch, culprit is not None), *steps], culprit
