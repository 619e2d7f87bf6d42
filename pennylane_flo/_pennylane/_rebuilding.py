"""Making an operator again with other parameters, where PennyLane's ways fail."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache
from typing import Any

import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Conditional, Evolution, SymbolicOp
from pennylane.ops.functions import bind_new_parameters

from pennylane_flo._pennylane._subclasses import is_users, known_type


class _Evolution(Evolution):
    """An evolution that has a rule of ours. One for PennyLane's class would reach every device."""


@bind_new_parameters.register
def _rebind(op: _Evolution, params: Sequence[Any]) -> Evolution:
    """PennyLane's rule expects the coefficients among the parameters, and fails without them."""
    return _Evolution(op.base, params[0])


def rebindable(op: Any) -> Operator:
    """``op``, or a copy in which ``bind_new_parameters`` can change the time of each evolution."""
    if (base := getattr(op, "base", None)) is not None:
        if known_type(op, (Evolution,)) and type(op) is not _Evolution:
            return _Evolution(base, op.data[0])
        if isinstance(op, SymbolicOp) and (new := rebindable(base)) is not base:
            op = copy(op)
            op.hyperparameters["base"] = new
    elif operands := getattr(op, "operands", None):
        parts = tuple(map(rebindable, operands))
        if any(new is not old for new, old in zip(parts, operands, strict=True)):
            op = copy(op)
            op.operands = parts
    return op


def taken_apart(item: Any) -> tuple[list[Any], Callable[[Sequence[Any]], Any]]:
    """The numbers in an operation or measurement, and a function that makes it from others.

    PennyLane cannot unflatten a ``Conditional``. It would also pass the parameters through the
    constructor of a user's class again, which may change them or take other arguments.
    """
    condition = item.meas_val if isinstance(item, Conditional) else None
    nodes, tree = qp.pytrees.flatten(item if condition is None else item.base, is_leaf=_is_copied)
    leaves = [leaf for node in nodes for leaf in (node.data if _is_copied(node) else [node])]
    shells = [_with_data(n, [None] * len(n.data)) if _is_copied(n) else None for n in nodes]

    def rebuild(values: Sequence[Any]) -> Any:
        supply = iter(values)
        own = [
            next(supply) if shell is None else _with_data(shell, [next(supply) for _ in shell.data])
            for shell in shells
        ]
        made = qp.pytrees.unflatten(own, tree)
        return made if condition is None else Conditional(condition, made)

    return leaves, rebuild


def _with_data(op: Operator, data: Sequence[Any]) -> Operator:
    op = copy(op)
    op.data = tuple(data)
    return op


def _is_copied(node: Any) -> bool:
    kind: type = type(node)
    return _has_users_constructor(kind)


@lru_cache(maxsize=1024)
def _has_users_constructor(kind: Any) -> bool:
    if not issubclass(kind, Operator) or issubclass(kind, SymbolicOp | CompositeOp):
        return False
    own = {name for base in filter(is_users, kind.__mro__[:-1]) for name in vars(base)}
    return "__init__" in own and "_flatten" not in own
