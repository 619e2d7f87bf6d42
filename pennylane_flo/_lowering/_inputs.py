"""The steps that make the input state."""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._boxes import boxed, broadcast, plain
from pennylane_flo._lowering._one_qubit import bloch_map, bloch_shift, is_noise
from pennylane_flo._lowering._pieces import EVEN, Gate
from pennylane_flo._lowering._refusals import refusal
from pennylane_flo.gaussian import Block, GivenState, ProductState, Step, normal_form

_PURE = 1e-12


def preparing_gate(op: qp.StatePrep) -> qp.QubitUnitary:
    """A gate that takes one wire from 0 to the state. PennyLane's has no derivative at 0 and 1."""
    state = op.data[0] + 0j
    other = anp.conj(state[..., ::-1]) * np.array([-1, 1])
    return qp.QubitUnitary(anp.stack([state, other], axis=-1), op.wires)


def is_pure(state: GivenState) -> bool:
    """Whether all of the step's states are pure."""
    values = plain(state.values)
    return bool((values**2).sum(axis=2).min() > 1 - _PURE)


def input_state(
    n: int, preludes: dict[int, list[Gate]], given: Sequence[GivenState], gates: Sequence[Gate]
) -> tuple[list[Step], Operator | None, bool]:
    """The input's steps, the operation that breaks Wick's theorem if any, and whether it is pure.

    A given state that Z strings must cross, to reach a wire that is off the Z axis, becomes wires
    on the Z axis and a unitary. If it is mixed, or a noisy wire lies there, the theorem fails.
    """
    pure = all(is_pure(state) and not boxed(state.values) for state in given)
    if not preludes:
        return list(given), None, pure
    vectors = [np.array([[0.0, 0.0, 1.0]])] * n
    for position, own in preludes.items():
        vectors[position] = bloch_map(own)[:, :, 2] + bloch_shift(own)
    mixed = [position for position, own in preludes.items() if any(map(is_noise, own))]

    steps: list[Step] = []
    for state in given:
        first = state.start // 2
        if first > max(preludes):
            steps.append(state)
            continue
        if boxed(state.values):
            reason = "its derivative is needed while a later wire starts off the Z axis"
            raise refusal(_first_on(first, gates), reason)
        rotations, heights = map(np.stack, zip(*map(normal_form, state.values), strict=True))
        parity = np.linalg.slogdet(rotations)[0]
        rotations[:, :, 0] *= parity[:, None]
        heights[:, 0] *= parity
        for k, height in enumerate(heights.T):
            vectors[first + k] = np.outer(height, [0.0, 0.0, 1.0])
        steps.append(Block(rotations, state.start, EVEN))
        mixed += [] if is_pure(state) else [first]

    noise = None
    if (culprit := min(mixed, default=n)) < max(preludes):
        noise = _first_on(culprit, [*filter(is_noise, preludes.get(culprit, ())), *gates])
    batch = max(map(len, vectors))
    bloch = anp.stack([broadcast(vector, batch) for vector in vectors], axis=1)
    return [ProductState(bloch, noise is not None), *steps], noise, pure and not mixed


def _first_on(position: int, gates: Sequence[Gate]) -> Operator:
    return next(gate.source for gate in gates if position in gate.positions)
