"""Tapes that carry something of ours. Of a tape, PennyLane's copies keep only its class."""

from functools import lru_cache
from typing import Any

from pennylane.tape import QuantumScript


def with_mixin(tape: QuantumScript, mixin: type) -> QuantumScript:
    """A shallow copy of the tape, whose class has the members of ``mixin`` too."""
    if isinstance(tape, mixin):
        return tape
    kind: Any = type(tape)
    copy: Any = object.__new__(_mixed(mixin, kind))
    vars(copy).update(vars(tape))
    vars(copy).pop("hash", None)
    return copy


@lru_cache(maxsize=256)
def _mixed(mixin: type, kind: type) -> type:
    return type(kind.__name__, (mixin, kind), {})
