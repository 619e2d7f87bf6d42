"""Which of the things that a subclass of an operator inherits still describe it."""

from collections.abc import Container
from functools import lru_cache

from pennylane.operation import Operation, Operator
from pennylane.ops import MidMeasure

_MATRIX = ("matrix", "compute_matrix", "kraus_matrices", "compute_kraus_matrices")
_DECOMPOSITION = ("decomposition", "compute_decomposition")
_BASIS = ("diagonalizing_gates", "compute_diagonalizing_gates")


def known_type(op: Operator, table: Container[type]) -> type | None:
    """The class in ``table`` by whose rule ``op`` is read, if there is one.

    That is its own class, or a base class whose matrix and decomposition it keeps.
    """
    kind: type = type(op)
    if kind in table:
        return kind
    for base in _faithful_bases(kind):
        if base in table:
            return base
    return None


@lru_cache(maxsize=1024)
def _faithful_bases(kind: type) -> tuple[type, ...]:
    names = _MATRIX + _DECOMPOSITION + (_BASIS if issubclass(kind, MidMeasure) else ())
    return tuple(
        base
        for base in kind.__mro__[1:]
        if all(_owner(base, name) is _owner(kind, name) for name in names)
    )


def _owner(kind: type, name: str) -> type:
    return next((base for base in kind.__mro__ if name in vars(base)), Operator)


def is_users(kind: type) -> bool:
    """Whether the class comes neither from PennyLane nor from this package."""
    return kind.__module__.partition(".")[0] not in ("pennylane", "pennylane_flo")


def has_users_decomposition(op: Operator) -> bool:
    """Whether a class of the user's gives the decomposition."""
    return any(is_users(_owner(type(op), name)) for name in _DECOMPOSITION)


def has_stale_decomposition(op: Operator) -> bool:
    """Whether a class of the user's changes the matrix, and inherits the old decomposition."""
    for base in filter(is_users, type(op).__mro__):
        if not vars(base).keys().isdisjoint(_DECOMPOSITION):
            return False
        if not vars(base).keys().isdisjoint(_MATRIX):
            return True
    return False


def _has_inherited_matrix(op: Operator) -> bool:
    return op.has_matrix and not any(is_users(_owner(type(op), name)) for name in _MATRIX)


def may_be_stale(op: Operator, *names: str) -> bool:
    """Whether a class of the user's redefines a gate, and keeps one of that gate's ``names``."""
    if not is_users(type(op)) or _has_inherited_matrix(op):
        return False
    owners = {_owner(type(op), name) for name in names} - {Operator, Operation}
    return (op.has_matrix or has_users_decomposition(op)) and not all(map(is_users, owners))
