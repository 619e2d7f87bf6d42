"""Says when an operation's decomposition can be trusted, which PennyLane's not always can."""

from copy import deepcopy

import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Operator
from pennylane.ops import Controlled, Pow, SymbolicOp

from pennylane_flo._boxes import boxed, plain
from pennylane_flo._pennylane import (
    decomposes_by_value,
    has_stale_decomposition,
    has_users_decomposition,
    is_trainable,
    known_type,
    may_be_stale,
    with_data,
)
from pennylane_flo._program import MAX_MATRIX_WIRES
from pennylane_flo._reading._matrix_rules import is_product_of
from pennylane_flo._reading._refusals import has_trained_matrix
from pennylane_flo.templates import ArrayTemplate

_SLOW_TO_FAIL = (
    ArrayTemplate,
    Controlled,
    qp.BasisRotation,
    qp.DiagonalQubitUnitary,
    qp.MottonenStatePreparation,
    qp.QFT,
    qp.QubitUnitary,
    qp.StatePrep,
)
"""Where these fail on many wires, so would their decompositions, which take long to build."""


def trusted_parts(op: Operator, repeats: int) -> list[Operator] | None:
    """The decomposition, if it is short and can be trusted."""
    if has_stale_decomposition(op):
        return None
    wide, own = len(op.wires) > MAX_MATRIX_WIRES, has_users_decomposition(op)
    by_value, constant = decomposes_by_value(op), not is_trainable(op)
    if wide and isinstance(op, _SLOW_TO_FAIL) and not own:
        return None
    if not constant and not own and has_trained_matrix(op):
        return None
    if (by_value and (wide or not constant)) or _has_stale_base(op):
        return None
    spare = deepcopy(op) if by_value else op  # PennyLane erases small terms from a sum in place.
    if not spare.has_decomposition:
        return None
    try:
        parts = _decomposition(spare)
    except DecompositionUndefinedError:
        return None
    doubtful = by_value or (isinstance(op, SymbolicOp) and constant and not wide)
    if own and not wide:
        if op.has_matrix and _contradicts_matrix(op, repeats):  # default.qubit goes by the matrix.
            return None
    elif doubtful and op.has_matrix and not is_product_of(op, parts, repeats):
        return None
    return parts


def _contradicts_matrix(op: Operator, repeats: int) -> bool:
    """Whether the user's decomposition does so. Their matrix may take only plain numbers."""
    op = with_data(op, [plain(value)[()] if boxed(value) else value for value in op.data])
    parts = _decomposition(op)
    comparable = all(part.has_matrix and set(part.wires) <= set(op.wires) for part in parts)
    return comparable and not is_product_of(op, parts, repeats)


def _has_stale_base(op: Operator) -> bool:
    """Whether it would be decomposed by a rule for the gate that the user's subclass redefines."""
    if isinstance(op, Pow):
        return may_be_stale(op.base, "pow")
    return (
        isinstance(op, Controlled)
        and may_be_stale(op.base, "compute_decomposition")
        and (has_stale_decomposition(op.base))
    )


def _decomposition(op: Operator) -> list[Operator]:
    parts = op.decomposition()
    if isinstance(parts, Operator):  # The power of an exponential comes without a list.
        return [parts]
    if known_type(op, (qp.ParticleConservingU2,)):  # Each CNOT, CRX, CNOT in it is one IsingXY.
        parts = [part for part in parts if not isinstance(part, qp.CNOT)]
        return [qp.IsingXY(-p.data[0], p.wires) if isinstance(p, qp.CRX) else p for p in parts]
    return parts
