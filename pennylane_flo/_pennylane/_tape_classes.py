"""Tapes that carry something of ours. Of a tape, PennyLane's copies keep only its class."""

from functools import lru_cache
from typing import Any

from pennylane.tape import QuantumScript


class Constant:
    """A tape whose parameters are merely marked as trainable, and so need no decomposition."""

    trainable_params = property(lambda _: [], lambda *_: None)


class Obstructed:
    """A tape whose gradient is refused, but not its value: it may be traced for other ends."""

    obstacle: str


class Rough(Obstructed):
    """A tape of a finite difference that stands in for a shift rule."""

    obstacle = (
        "Second derivatives are not supported with a trained gate that has no shift rule, such as "
        "PhaseDamping or one inside qp.cond. Take differences of the default method's gradients."
    )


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
