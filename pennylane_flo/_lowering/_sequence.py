"""Puts the gates between input and read-out in a row of steps, with their conditions."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from pennylane.ops import Conditional, MidMeasure

from pennylane_flo._kernels import X
from pennylane_flo._lowering._lowered import outcome_of
from pennylane_flo._lowering._pieces import Gate, PauliGate, Piece, merged
from pennylane_flo._lowering._refusals import refusal
from pennylane_flo.gaussian import GivenState, Measurement, Step

NOT_FIRST = "it must be the first operation on its wires, and have no condition"


def sequenced(gates: Sequence[Gate]) -> tuple[list[Step], list[GivenState], dict[MidMeasure, int]]:
    """The steps of the gates, the states given among them, and the outcome columns."""
    pieces: list[Piece] = []
    given: list[GivenState] = []
    columns: dict[MidMeasure, int] = {}
    touched: set[int] = set()
    for gate in gates:
        own, source = gate.pieces or (), gate.source
        conditional = type(source) is Conditional
        if isinstance(own[0], GivenState):
            if conditional or touched.intersection(gate.positions):
                raise refusal(source, NOT_FIRST)
            given.append(own[0])
            pieces += own[1:]
        elif isinstance(own[0], Measurement):
            if conditional:
                raise refusal(source, "a measurement cannot depend on another")
            column = columns[gate.op] = max(columns.values(), default=-1) + 1
            pieces += own
            if gate.op.reset:
                pieces += merged([PauliGate(((gate.positions[0], X),))], partial(_is_one, column))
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
        raise refusal(op, "its condition is not on an earlier qp.measure of this circuit")
    own = {m: columns[m] for m in op.meas_val.measurements}
    return lambda outcomes: outcome_of(op.meas_val, own, outcomes).astype(bool)
