"""Lowers a list of operations to one circuit of steps."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel as ChannelOperation
from pennylane.operation import Operator
from pennylane.ops import Conditional, MeasurementValue, MidMeasure

from pennylane_flo._checks import checked_array
from pennylane_flo.device._arrays import Array, boxed, plain
from pennylane_flo.device._chain import Chain, abbreviated
from pennylane_flo.device._lowering._expand import expand
from pennylane_flo.device._lowering._local import (
    bloch_map,
    input_steps,
    is_noise,
    is_pure,
    preparing_gate,
)
from pennylane_flo.device._lowering._pieces import (
    Flip,
    Gate,
    NotGaussian,
    Piece,
    merged,
    unitary_pieces,
)
from pennylane_flo.gaussian._events import Measurement
from pennylane_flo.gaussian._monomials import X
from pennylane_flo.gaussian._preparations import GivenState
from pennylane_flo.gaussian._steps import Circuit, Step


class Readout(NamedTuple):
    """Pauli ``i`` of a wire after its last gates is ``sum(matrix[:, i, j] * Pauli j)`` before."""

    matrix: Array
    noisy: bool


@dataclass(frozen=True)
class Lowered:
    """A circuit as the engine takes it, and what measurements need to know about it.

    Attributes:
        chain: The wires.
        circuit: The steps.
        readouts: The one-qubit gates that follow the steps, by position.
        columns: Each mid-circuit measurement's column among the outcomes.
        noise: The first operation after which Wick's theorem fails, if any.
        measured_after_noise: Whether even the second moments then need trajectories.
        pure: Whether the state on all wires is pure, in each branch.
    """

    chain: Chain
    circuit: Circuit
    readouts: dict[int, Readout]
    columns: dict[MidMeasure, int]
    noise: Operator | None
    measured_after_noise: bool
    pure: bool


def describe(op: Operator) -> str:
    """How errors name the user's operation."""
    return f"{op.name} on wires {abbreviated(op.wires)}"


def outcome_of(
    value: MeasurementValue, columns: dict[MidMeasure, int], outcomes: np.ndarray
) -> np.ndarray:
    """The value of an expression in mid-circuit measurements, for each row of ``outcomes``."""
    own = outcomes[:, [columns[m] for m in value.measurements]]
    rows, places = np.unique(own, axis=0, return_inverse=True)
    # Row by row, on Python's integers: NumPy's booleans would add as a logical OR.
    return np.array([value.processing_fn(*row) for row in rows.tolist()])[places.ravel()]


def lower(operations: Sequence[Operator], chain: Chain) -> Lowered:
    """Lower the operations, or raise a ``DeviceError`` that names one that has no lowering."""
    sources: list[Operator] = []
    gates: list[Gate] = []
    for op in operations:
        base = op.base if type(op) is Conditional else op
        if isinstance(op, qp.StatePrep) and len(op.wires) == 1 and boxed(*op.data):
            position = chain.positions(op.wires)[0]
            base = op if any(position in gate.positions for gate in gates) else preparing_gate(op)
        own = _gates_of(op, base, chain)
        gates += own
        sources += [op] * len(own)

    preludes, postludes, middle = _sort_local_gates(gates, sources)
    steps, given, columns = _sequence(gates, sources, middle)
    prelude_gates = {p: [gates[k] for k in indices] for p, indices in preludes.items()}
    try:
        inputs, culprit = input_steps(chain.n, prelude_gates, given)
    except NotGaussian as error:
        reason, position = error.args
        raise _refusal(_first_on(position, gates, sources), reason) from None
    if trained := any(boxed(state.values) for state in given):  # It may move off the pure states.
        steps = [replace(s, complete=True) if isinstance(s, Measurement) else s for s in steps]
    readouts = {
        p: Readout(bloch_map([gates[k] for k in ks]), any(is_noise(gates[k]) for k in ks))
        for p, ks in postludes.items()
    }

    noise = None
    if culprit is not None:
        noisy = [k for k in preludes.get(culprit, ()) if is_noise(gates[k])]
        noise = sources[noisy[0]] if noisy else _first_on(culprit, gates, sources)
    measured_after_noise = False
    if noise is not None or any(step.random for step in steps):
        for k in middle:
            noise = sources[k] if noise is None and is_noise(gates[k]) else noise
            measured_after_noise |= noise is not None and isinstance(gates[k].op, MidMeasure)
    noisy_input = any(is_noise(gate) for own in prelude_gates.values() for gate in own)
    pure = noise is None and not (noisy_input or trained) and all(map(is_pure, given))

    arrays = [step.values for step in inputs + steps] + [r.matrix for r in readouts.values()]
    _check_arrays(arrays, operations)
    circuit = Circuit(chain.n, bool(preludes), (*inputs, *steps))
    return Lowered(chain, circuit, readouts, columns, noise, measured_after_noise, pure)


def lower_unitary(operations: Sequence[Operator], chain: Chain) -> Circuit:
    """Lower operations that must all be Gaussian unitaries."""
    pieces: list[Piece] = []
    for op in operations:
        try:
            if isinstance(op, Conditional):
                raise NotGaussian("it has no Majorana matrix, as it depends on a measurement")
            pieces += [p for gate in _gates_of(op, op, chain) for p in unitary_pieces(gate)]
        except NotGaussian as error:
            raise _refusal(op, *error.args) from None
    steps = merged(pieces)
    _check_arrays([step.values for step in steps], operations)
    return Circuit(chain.n, False, tuple(steps))


def _gates_of(source: Operator, op: Operator, chain: Chain) -> list[Gate]:
    try:
        return expand(op, chain)
    except NotGaussian as error:
        _check_finite([source])
        raise _refusal(source, *error.args) from None
    except (TypeError, NotImplementedError) as error:
        if not boxed(*qp.pytrees.flatten(op)[0]):
            raise
        raise _refusal(
            source,
            "the reverse pass cannot follow its own matrix or decomposition (write those with "
            "qp.math, or apply qp.transforms.decompose first)",
        ) from error


def _check_arrays(arrays: Sequence[Array], operations: Sequence[Operator]) -> None:
    if not all(np.isfinite(plain(array)).all() for array in arrays):
        _check_finite(operations)
        raise ValueError("The parameters of this circuit are too large: they overflow.")


def _refusal(op: Operator, reason: str = "") -> DeviceError:
    if not reason:
        reason = "it is not a Gaussian (matchgate) operation there"
        if boxed(*qp.pytrees.flatten(op)[0]):
            reason += ", or only at this value of a parameter that is being differentiated"
    other = "default.mixed" if isinstance(op, ChannelOperation) else "lightning.qubit"
    return DeviceError(
        f"{describe(op)} is not supported on flo.matchgate: {reason}. "
        f"Run this circuit on {other}, or see docs/reference/gates.md for what it takes."
    )


def _first_on(position: int, gates: Sequence[Gate], sources: Sequence[Operator]) -> Operator:
    return next(op for gate, op in zip(gates, sources, strict=True) if position in gate.positions)


def _check_finite(operations: Sequence[Operator]) -> None:
    for op in operations:
        for leaf in map(plain, qp.pytrees.flatten(op)[0]):
            if leaf.dtype.kind in "fc":
                checked_array(leaf, f"The parameter of {describe(op)}", complex)


def _sort_local_gates(
    gates: Sequence[Gate], sources: Sequence[Operator]
) -> tuple[dict[int, list[int]], dict[int, list[int]], Sequence[int]]:
    """The gates that prepare each wire, those that read it out, and the rest, all by index.

    Only the gates that are not Gaussian move, and with them those between them and the wire's end.
    """
    local = {gate.positions[0] for gate in gates if gate.pieces is None}
    histories = defaultdict(list)
    for k, gate in enumerate(gates if local else ()):
        for position in local.intersection(gate.positions):
            histories[position].append(k)

    def pins(k: int) -> bool:
        fixed = isinstance(gates[k].op, MidMeasure) or _is_given(gates[k])
        return fixed or len(gates[k].positions) > 1 or isinstance(sources[k], Conditional)

    preludes, postludes = {}, {}
    for position, history in histories.items():
        pinned = [k for k in history if pins(k)] or [len(gates)]
        movers = [k for k in history if gates[k].pieces is None]
        for k in movers:
            if pinned[0] <= k <= pinned[-1]:
                raise _refusal(
                    sources[k],
                    "it is not Gaussian, and a one-qubit gate that is not may only come before the "
                    "first or after the last entangling gate, measurement or condition on its wire"
                    if len(sources[k].wires) == 1
                    else "",
                )
        if early := [k for k in movers if k < pinned[0]]:
            preludes[position] = [k for k in history if k <= early[-1]]
        if late := [k for k in movers if k > pinned[-1]]:
            postludes[position] = [k for k in history if k >= late[0]]
    moved = {k for part in (preludes, postludes) for own in part.values() for k in own}
    for k, gate in enumerate(gates if local else ()):
        if _is_given(gate) and any(p in preludes for p in gate.positions):
            raise _refusal(sources[k], _NOT_FIRST)
    return preludes, postludes, [k for k in range(len(gates)) if k not in moved]


_NOT_FIRST = "it must be the first operation on its wires, and have no condition"


def _is_given(gate: Gate) -> bool:
    return bool(gate.pieces and isinstance(gate.pieces[0], GivenState))


def _sequence(
    gates: Sequence[Gate], sources: Sequence[Operator], middle: Sequence[int]
) -> tuple[list[Step], list[GivenState], dict[MidMeasure, int]]:
    """The steps of the ``middle`` gates, the states given among them, and the outcome columns."""
    pieces: list[Piece] = []
    given: list[GivenState] = []
    columns: dict[MidMeasure, int] = {}
    touched: set[int] = set()
    for k in middle:
        gate, source = gates[k], sources[k]
        own = gate.pieces or ()
        conditional = type(source) is Conditional
        if isinstance(own[0], GivenState):
            if conditional or touched.intersection(gate.positions):
                raise _refusal(source, _NOT_FIRST)
            given.append(own[0])
        elif isinstance(own[0], Measurement):
            if conditional:
                raise _refusal(source, "a measurement cannot depend on another")
            column = columns[gate.op] = max(columns.values(), default=-1) + 1
            pieces += own
            if gate.op.reset:
                pieces += merged([Flip(((gate.positions[0], X),))], partial(_is_one, column))
        elif conditional:
            pieces += merged(own, _condition(source, columns))
        else:
            pieces += own
        touched.update(gate.positions)
    return merged(pieces), given, columns


def _is_one(column: int, outcomes: np.ndarray) -> np.ndarray:
    return outcomes[:, column] == 1


def _condition(op: Conditional, columns: dict[MidMeasure, int]) -> Callable:
    if not all(m in columns for m in op.meas_val.measurements):
        raise _refusal(op, "its condition is not on an earlier qp.measure of this circuit")
    own = {m: columns[m] for m in op.meas_val.measurements}
    return lambda outcomes: outcome_of(op.meas_val, own, outcomes).astype(bool)
