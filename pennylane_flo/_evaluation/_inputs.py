"""The steps that make the input state, and the random ends of the wires on a single run."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import PAULIS, Array, broadcast
from pennylane_flo._evaluation._pieces import EVEN
from pennylane_flo._passes import parity_of
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    GaussianInput,
    Goal,
    Instruction,
    KrausChannel,
    Noise,
    Obstacle,
    PauliNoise,
    Program,
    Value,
    derived,
    is_open,
    stand_in,
    total_transfer,
    transfer_matrices,
    transfer_of,
    unfit_gate,
)
from pennylane_flo.gaussian import (
    Block,
    DrawnProductState,
    GivenState,
    ProductState,
    Step,
    mirrored,
    normal_form,
)

_PURE = 1e-12
_UP = np.array([[0.0, 0.0, 1.0]])
_ZERO = np.array([1.0, 0.0, 0.0, 1.0])
"""The trace and Bloch vector of the state 0."""

History = list[np.ndarray]
"""For each gate on one wire, the transfer matrices of the operators that it may apply."""


class Inputs(NamedTuple):
    """The input's steps.

    Attributes:
        bordered: Whether some wire starts off its axis, so that odd words have values.
        noise: The origin of the operation that breaks Wick's theorem, if any.
        pure: Whether the state is pure; for the goal ``RUNS``, on each run.
        is_trained: Whether training can make it mixed.
    """

    steps: Sequence[Value[Step]]
    bordered: bool
    noise: int | None
    pure: bool
    is_trained: bool


def is_pure(covariances: np.ndarray) -> bool:
    """Whether all of the states are pure."""
    return bool((covariances**2).sum(axis=2).min() > 1 - _PURE)


def input_steps(program: Program) -> Inputs:
    """Wick's theorem fails if a mixed wire lies left of one that is off its axis."""
    states = [gate for gate in program.instructions if type(gate) is GaussianInput]
    if not states and not program.inputs:
        return Inputs((), False, None, True, False)
    vectors = {wire: derived(_vector, total_transfer(gs)) for wire, gs in program.inputs.items()}
    noisy = {w: g.origin for w, gs in program.inputs.items() for g in gs if isinstance(g, Noise)}
    mixed = {min(state.wires): state.origin for state in states if not _stays_pure(state)}
    is_trained = any(is_open(vectors[wire]) for wire in noisy) or any(
        is_open(state.covariance) and state.parity is None for state in states
    )
    is_drawn = program.goal is Goal.RUNS and bool(noisy)
    tilted = [w for w, v in vectors.items() if np.abs(stand_in(v)[:, :2]).max() > ANGLE_ROUNDING]
    if is_drawn:
        tilted += noisy
    pure, last = not mixed and (is_drawn or not noisy), max(tilted, default=-1)

    if not tilted:
        steps = [derived(partial(_along_z, wire), vector) for wire, vector in vectors.items()]
        return Inputs([*steps, *map(_given, states)], False, None, pure, is_trained)
    steps = [_given(s) if min(s.wires) > last else _crossed(s, vectors) for s in states]
    noise = next((origin for wire, origin in sorted((noisy | mixed).items()) if wire < last), None)
    if program.goal is Goal.RUNS and min(mixed, default=last) < last:
        raise Obstacle(
            "a mixed GaussianState before a wire that starts off the Z axis is not supported "
            "under flo.trajectories. Start from a pure state, or use shots."
        )
    in_order = [vectors.get(wire, _UP) for wire in range(program.n)]
    product = derived(partial(_product_state, noise is not None), *in_order)
    return Inputs([product, *steps], True, noise, pure, is_trained)


def _stays_pure(state: GaussianInput) -> bool:
    if state.parity is not None or state.amplitudes is not None:
        return True
    return not is_open(state.covariance) and is_pure(stand_in(state.covariance))


def _vector(transfers: Array) -> Array:
    return transfers[:, 1:, 0] + transfers[:, 1:, 3]


def _along_z(wire: int, vector: Array) -> Step:
    return GivenState(vector[:, 2, None, None] * np.array([[0.0, 1.0], [-1.0, 0.0]]), 2 * wire)


def _product_state(mixed: bool, *vectors: Array) -> Step:
    batch = max(map(len, vectors))
    return ProductState(anp.stack([broadcast(v, batch) for v in vectors], axis=1), mixed)


def _covariance(state: GaussianInput) -> Value[Array]:
    forwards = state.wires[0] <= state.wires[-1]
    return state.covariance if forwards else derived(mirrored, state.covariance)


def _given(state: GaussianInput) -> Value[Step]:
    return derived(partial(GivenState, start=2 * min(state.wires)), _covariance(state))


def _crossed(state: GaussianInput, vectors: dict[int, Value[Array]]) -> Value[Step]:
    """The step of a state that Z strings cross. Its wires get ``vectors`` with its parity."""
    first = min(state.wires)
    if (parity := parity_of(state)) is not None:
        vectors[first] = parity[:, None] * _UP
        return _given(state)
    if is_open(state.covariance):
        reason = "its derivative is needed while a later wire starts off the Z axis"
        raise unfit_gate(state.origin, reason)
    forms = map(normal_form, stand_in(_covariance(state)))
    matrices, heights = map(np.stack, zip(*forms, strict=True))
    signs = np.linalg.slogdet(matrices).sign
    matrices[:, :, 0] *= signs[:, None]
    heights[:, 0] *= signs
    vectors |= {first + k: height[:, None] * _UP for k, height in enumerate(heights.T)}
    return Block(matrices, 2 * first, EVEN)


def histories_of(ends: Mapping[int, Sequence[Instruction]], item: int) -> dict[int, History]:
    """The history of each wire that has a channel among these gates, in one circuit of a batch."""
    return {
        wire: [_transfers(gate, item) for gate in gates]
        for wire, gates in ends.items()
        if any(isinstance(gate, Noise) for gate in gates)
    }


def _transfers(gate: Instruction, item: int) -> np.ndarray:
    if isinstance(gate, KrausChannel):
        return transfer_matrices(stand_in(gate.operators))
    if isinstance(gate, PauliNoise):
        chances = stand_in(gate.chances)[item % len(stand_in(gate.chances))]
        paulis = PAULIS[[0, *(word[0][1] for word in gate.words)]]
        return transfer_matrices(paulis) * np.append(1 - chances.sum(), chances)[:, None, None]
    transfers = stand_in(transfer_of(gate))
    return transfers[[item % len(transfers)]]


def draw_transfers(history: History, count: int, rng: np.random.Generator) -> np.ndarray:
    """The transfer matrix of each of ``count`` runs of one wire that starts at 0."""
    maps = np.broadcast_to(np.eye(4), (count, 4, 4))
    for transfers in history:
        edges = (maps @ _ZERO @ transfers[:, 0].T).clip(0).cumsum(axis=1)
        chosen = (rng.random((count, 1)) * edges[:, -1:] >= edges[:, :-1]).sum(axis=1)
        maps = transfers[chosen] @ maps
        maps /= (maps[:, 0] @ _ZERO)[:, None, None]
    return maps


def drawn_input(mean: ProductState, histories: Mapping[int, History]) -> DrawnProductState:
    """The product state in which each channel applies one of its operators on each run."""

    def draw(count: int, rng: np.random.Generator) -> np.ndarray:
        vectors = mean.values.repeat(count, axis=0)
        for wire, history in histories.items():
            vectors[:, wire] = draw_transfers(history, count, rng)[:, 1:] @ _ZERO
        return vectors

    return DrawnProductState(mean.values, draw)
