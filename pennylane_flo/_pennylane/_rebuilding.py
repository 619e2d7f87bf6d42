"""Making an operator again with other parameters, where PennyLane's ways fail."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache
from math import log2
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Conditional, Evolution, Exp, SymbolicOp
from pennylane.ops.functions import bind_new_parameters

from pennylane_flo._pennylane._subclasses import is_users, known_type
from pennylane_flo._pennylane._tensors import concrete, is_tensor

_USUAL_SCALES = 0.25, 64
"""PennyLane rounds a generator's spectrum to a fixed number of decimals, which suits these."""


class _Exp(Exp):
    """Asked for a decomposition, PennyLane's class erases the small terms of the user's sum."""

    has_decomposition = False


class _Evolution(Evolution):
    """An evolution that has a rule of ours. One for PennyLane's class would reach every device."""

    has_decomposition = False  # As for _Exp.

    @property
    def has_generator(self) -> bool:
        """PennyLane's test needs the value of the time, which ``jax.jit`` does not give."""
        return qp.math.is_abstract(self.data[0]) or super().has_generator

    def generator(self) -> Operator:
        return -1 * self.base if qp.math.is_abstract(self.data[0]) else super().generator()

    def __deepcopy__(self, memo: dict) -> Operator:
        """The time is shared, as a deep copy of a tensor leaves its trace."""
        return copy(self)

    def pow(self, z: float) -> list[Operator]:
        """PennyLane's class returns no list."""
        return [_Evolution(self.base, self.data[0] * z)]


@bind_new_parameters.register
def _rebind(op: _Evolution, params: Sequence[Any]) -> Evolution:
    """PennyLane's rule expects the coefficients among the parameters, and fails without them."""
    return _Evolution(op.base, params[0])


def _in_usual_units(base: Operator, time: Any) -> Evolution:
    """If the time may be trained, a power of two moves between it and the coefficients."""
    terms = (base.pauli_rep or {}).items() if is_tensor(time) else ()
    values = [concrete(value) for word, value in terms if word]
    scale = max((np.abs(value).max() for value in values if value is not None), default=1)
    if not 0 < scale < np.inf or _USUAL_SCALES[0] <= scale <= _USUAL_SCALES[1]:
        return _Evolution(base, time)
    unit = 2.0 ** round(log2(scale))
    return _Evolution(qp.s_prod(1 / unit, base), time * unit)


def rebindable(op: Any) -> Operator:
    """``op``, or a copy whose exponentials PennyLane's gradient methods handle without harm."""
    if (base := getattr(op, "base", None)) is not None:
        if isinstance(op, _Evolution | _Exp):
            return op
        if known_type(op, (Evolution,)):
            return _in_usual_units(base, op.data[0])
        if known_type(op, (Exp,)):
            return _Exp(base, op.coeff)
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
    shells = [with_data(n, [None] * len(n.data)) if _is_copied(n) else None for n in nodes]

    def rebuild(values: Sequence[Any]) -> Any:
        supply = iter(values)
        own = [
            next(supply) if shell is None else with_data(shell, [next(supply) for _ in shell.data])
            for shell in shells
        ]
        made = qp.pytrees.unflatten(own, tree)
        return made if condition is None else Conditional(condition, made)

    return leaves, rebuild


def with_data(op: Operator, data: Sequence[Any]) -> Operator:
    """A copy with other parameters, made without the constructor."""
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
