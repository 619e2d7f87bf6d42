"""What the lowering needs for ``flo.trajectories``: marks before it, and random ends after it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Channel as ChannelOperation, Operator
from pennylane.ops import Conditional, SymbolicOp

from pennylane_flo._boxes import PAULIS
from pennylane_flo._lowering._decompose import SLOW_TO_FAIL
from pennylane_flo._lowering._inputs import is_pure
from pennylane_flo._lowering._lowered import Lowered, Readout
from pennylane_flo._lowering._marks import OwnOperators
from pennylane_flo._lowering._one_qubit import bloch_map, is_damping, is_noise, transfer_matrices
from pennylane_flo._lowering._pieces import Gate
from pennylane_flo._lowering._refusals import describe, is_mixing
from pennylane_flo._lowering._rules import RULES
from pennylane_flo._pennylane import known_type
from pennylane_flo.gaussian import (
    Channel,
    DrawnProductState,
    GivenState,
    Inexact,
    Kraus,
    ProductState,
)
from pennylane_flo.templates import GaussianState

_REWRITTEN = (qp.PhaseDamping, qp.QubitChannel)
"""Their rules may find other Kraus operators for the same channel, with other trajectories."""

_ZERO = np.array([1.0, 0.0, 0.0, 1.0])
_ROUNDING = 1e-12


def with_own_operators(operations: Iterable[Operator]) -> list[Operator]:
    """The operations, with each channel marked to keep its own Kraus operators."""
    return [marked for op in operations for marked in _marked(op)]


def _marked(op: Any) -> Sequence[Operator]:
    if known_type(op, RULES) in _REWRITTEN:
        return [OwnOperators(op)]
    if not _holds_rewritten(op):
        return [op]
    if type(op) is Conditional:
        return [Conditional(op.meas_val, part) for part in _marked(op.base)]
    return with_own_operators(op.decomposition()) if op.has_decomposition else [op]


def _holds_rewritten(op: Operator) -> bool:
    if (kind := known_type(op, RULES)) is not None or isinstance(op, ChannelOperation):
        return kind in _REWRITTEN
    if isinstance(op, SymbolicOp):
        return _holds_rewritten(op.base)
    may_hold = op.has_decomposition and not (op.has_matrix or isinstance(op, SLOW_TO_FAIL))
    return may_hold and any(map(_holds_rewritten, op.decomposition()))


def can_unravel(lowered: Lowered) -> bool:
    """Whether ``flo.trajectories`` surely takes this circuit's channels, by their own operators."""
    if lowered.chain is not lowered.device and any(map(_holds_rewritten, lowered.operations)):
        return False  # The frame was found for other operators.
    preludes, postludes = lowered.ends
    given = (op for op in lowered.operations if isinstance(op, GaussianState))
    if preludes and any(map(is_mixing, given)):
        return False
    late = (gate for own in postludes.values() for gate in own if is_noise(gate))
    return not any(is_damping(gate) or _holds_rewritten(gate.source) for gate in late)


def unravelled(
    lowered: Lowered, item: int
) -> tuple[Lowered, Callable[[int, np.random.Generator], Lowered] | None]:
    """One circuit of the batch, in which no channel is averaged over.

    Returns:
        That circuit, as measurements see one run. If channels stand among its read-out gates, also
        a function that draws those for a number of runs, and gives read-outs with that batch.
    """
    preludes, postludes = lowered.ends
    circuit = lowered.circuit.part(item, item + 1)
    pure = all(is_pure(step) for step in circuit.steps if isinstance(step, GivenState))
    if preludes:
        product, *others = circuit.steps
        assert isinstance(product, ProductState)
        lengths = np.linalg.norm(product.values[0], axis=1)
        mixed = [p for p in (lengths < 1 - _ROUNDING).nonzero()[0] if p not in preludes]
        if mixed and mixed[0] < max(preludes):
            raise Inexact(
                "a mixed GaussianState before a wire that starts off the Z axis is not supported "
                "under flo.trajectories. Start from a pure state, or use shots."
            )
        pure = pure and not mixed
        if histories := _histories(preludes, item):
            vectors = partial(_draw_vectors, product.values, histories)
            circuit = circuit._replace(steps=(DrawnProductState(product.values, vectors), *others))

    one = replace(lowered.trajectory(item), circuit=circuit, pure=pure)
    for gate in (gate for own in postludes.values() for gate in own if is_noise(gate)):
        if np.abs(_transfers(gate, item)[:, 0, 1:]).max() > _ROUNDING:
            raise Inexact(
                f"{describe(gate.source)} follows a one-qubit gate that is not Gaussian, and so "
                "its trajectories are not supported. Apply it before that gate, or use shots "
                "without flo.trajectories."
            )
    histories = _histories(postludes, item)
    return one, partial(_draw_readouts, one, histories) if histories else None


def _histories(ends: dict[int, list[Gate]], item: int) -> dict[int, list[np.ndarray]]:
    """For each wire with a channel among these gates, the transfer matrices of every gate."""
    noisy = {position: own for position, own in ends.items() if any(map(is_noise, own))}
    return {position: [_transfers(gate, item) for gate in own] for position, own in noisy.items()}


def _transfers(gate: Gate, item: int) -> np.ndarray:
    piece = gate.pieces[0] if gate.pieces else None
    if isinstance(piece, Kraus):
        return transfer_matrices(piece.operators)
    if isinstance(piece, Channel):
        paulis = PAULIS[[error[0][1] if error else 0 for error in piece.errors]]
        return transfer_matrices(paulis) * piece.values[item % len(piece.values), :, None, None]
    rotations, transfer = bloch_map([gate]), np.eye(4)
    transfer[1:, 1:] = rotations[item % len(rotations)]
    return transfer[None]


def _draw_maps(history: Sequence[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """The transfer matrix of each of ``count`` trajectories of one wire that starts at 0."""
    maps = np.broadcast_to(np.eye(4), (count, 4, 4))
    for transfers in history:
        edges = (maps @ _ZERO @ transfers[:, 0].T).clip(0).cumsum(axis=1)
        chosen = (rng.random((count, 1)) * edges[:, -1:] >= edges[:, :-1]).sum(axis=1)
        maps = transfers[chosen] @ maps
        maps /= (maps[:, 0] @ _ZERO)[:, None, None]
    return maps


def _draw_vectors(
    mean: np.ndarray, histories: dict[int, list[np.ndarray]], count: int, rng: np.random.Generator
) -> np.ndarray:
    vectors = mean.repeat(count, axis=0)
    for position, history in histories.items():
        vectors[:, position] = _draw_maps(history, count, rng)[:, 1:] @ _ZERO
    return vectors


def _draw_readouts(
    lowered: Lowered, histories: dict[int, list[np.ndarray]], count: int, rng: np.random.Generator
) -> Lowered:
    """These channels apply unitaries, whose chances do not depend on the state."""
    drawn = {p: Readout(_draw_maps(h, count, rng)[:, 1:, 1:], False) for p, h in histories.items()}
    return replace(lowered, readouts=lowered.readouts | drawn)
