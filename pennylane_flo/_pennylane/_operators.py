"""Where PennyLane's operators do not do what their interface says."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Exp, SymbolicOp
from pennylane.ops.op_math.adjoint import AdjointOperation

from pennylane_flo._boxes import plain
from pennylane_flo._pennylane._subclasses import has_users_decomposition, known_type

DECOMPOSED_BY_VALUE = (Exp, qp.BasisRotation, qp.DiagonalQubitUnitary, qp.QubitUnitary)
"""Their decompositions hold at one value of the parameters, so they would lose derivatives."""


_LEAVES: set[type] = set()
"""Types that hold all their numbers in ``data``; asking ``isinstance`` each time is slow."""

FIXED_CONTROLLED = frozenset([qp.CNOT, qp.CZ, qp.CY])
"""Compiled circuits are full of these, and each property of theirs is slow to ask their base."""

_PLAIN = frozenset([float, int, complex, np.float64, np.complex128, np.ndarray, type(None)])


def parameters(item: Any) -> Iterable[Any]:
    """Every number in an operation or measurement; ``Evolution.data`` leaves some out."""
    if type(item) in _LEAVES:
        return item.data
    if type(item) in FIXED_CONTROLLED:
        return ()
    if type(item) is AdjointOperation:
        return parameters(item.base)
    if isinstance(item, MeasurementProcess):
        if item.obs is None:
            return ()
        sentence = item.obs.pauli_rep
        return parameters(item.obs) if sentence is None else sentence.values()
    if isinstance(item, SymbolicOp):
        own = item.data[:1], [item.hyperparameters.get("z")]
        return [*own[0], *own[1], *parameters(item.base)]
    if isinstance(item, CompositeOp):
        sentence = item.pauli_rep
        if sentence is not None:
            return sentence.values()
        return [value for operand in item.operands for value in parameters(operand)]
    _LEAVES.add(type(item))
    return item.data


def holds_no_tensor(item: Any) -> bool:
    """Whether every parameter of an operation or measurement is Python's or NumPy's own."""
    return _PLAIN.issuperset(map(type, parameters(item)))


def labels_of(op: Operator) -> tuple[Hashable, ...]:
    """``op.wires.labels``."""
    if type(op) in FIXED_CONTROLLED:
        parts = op.hyperparameters
        return parts["control_wires"].labels + parts["base"].wires.labels
    return op.wires.labels


def parts_of(op: Operator) -> Iterator[Operator]:
    """``op`` and the operations within it, such as factors and bases, but no generators."""
    yield op
    if isinstance(op, CompositeOp):
        for operand in op.operands:
            yield from parts_of(operand)
    elif isinstance(op, SymbolicOp) and not isinstance(op, Exp):
        yield from parts_of(op.base)


def decomposes_by_value(op: Any) -> bool:
    """Whether PennyLane's decomposition of ``op`` may drop small terms, and their derivatives."""
    if has_users_decomposition(op) or isinstance(op, CompositeOp):
        return False
    return any(isinstance(part, DECOMPOSED_BY_VALUE) for part in parts_of(op))


def is_mistyped(op: Operator) -> bool:
    """Whether ``op`` is a ``BasisRotation`` of a real matrix in a complex type.

    PennyLane drops the phases of such a matrix, so only its own decomposition gives its result.
    """
    if not (isinstance(op, qp.BasisRotation) and known_type(op, (qp.BasisRotation,))):
        return False
    matrix = plain(op.data[0])
    return np.iscomplexobj(matrix) and qp.math.is_real_obj_or_close(matrix)
