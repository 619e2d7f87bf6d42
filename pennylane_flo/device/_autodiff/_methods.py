"""Which way a circuit is differentiated, and where PennyLane's own methods would be wrong."""

from collections.abc import Iterator
from typing import Any

import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Evolution, MidMeasure, SymbolicOp
from pennylane.tape import QuantumScript

from pennylane_flo.device._autodiff._bridge import is_tensor, parameters
from pennylane_flo.device._lowering._assemble import describe
from pennylane_flo.templates._base import ArrayTemplate

REVERSE_PASS = ("best", "backprop", "adjoint", "device")

_NOT_LINEAR = (mps.VnEntropyMP, mps.PurityMP, mps.MutualInfoMP)
_ONLY_DEFAULT = "is supported only by the default diff_method without shots"


def resolved_method(method: Any, tape: QuantumScript | None) -> Any:
    """The reverse pass runs as ``"backprop"``, so that tensors reach the device as they are."""
    if method in REVERSE_PASS:
        return "backprop"
    if method is None or tape is None:
        return method
    shifts = method is qp.gradients.param_shift
    if shifts and not tape.shots and any(isinstance(mp, _NOT_LINEAR) for mp in tape.measurements):
        raise DeviceError(
            "Parameter-shift is not supported for entropy or purity, which are not linear in the "
            "state. Use the default diff_method, or 'finite-diff'."
        )
    traced = None
    for op in tape.operations:
        if any(map(_is_traced, parameters(op))):
            traced = op
            for part in _parts(op):
                _check_part(part, op, shifts and bool(tape.shots))
        elif shifts and traced and isinstance(op, MidMeasure) and op.postselect is not None:
            raise DeviceError(
                f"Parameter-shift is not supported for {describe(traced)} before a postselection, "
                "which is not linear in the state. Use the default diff_method without shots."
            )
    # PennyLane would take these apart, or fail on them, though they are merely marked as trainable.
    marked = any(
        isinstance(part, ArrayTemplate | Evolution) and qp.math.requires_grad(part.data[0])
        for op in tape.operations
        for part in _parts(op)
    )
    if marked and not any(map(is_tensor, tape.get_parameters(trainable_only=False))):
        return None
    return method


def _check_part(part: Operator, op: Operator, shifts_with_shots: bool) -> None:
    """Refuse a ``part`` of the user's ``op`` whose gradient would be zero, noise or a crash."""
    if not any(map(_is_traced, parameters(part))):
        return
    if isinstance(part, Evolution) and part.base.data:
        raise DeviceError(
            f"Training the time or the coefficients of {describe(op)} {_ONLY_DEFAULT}. Otherwise "
            "use qp.TrotterProduct."
        )
    if isinstance(part, qp.BasisRotation):
        raise DeviceError(
            f"Training the matrix of {describe(op)} {_ONLY_DEFAULT}. Otherwise train the angles "
            "of flo.HaarPassiveFLO."
        )
    if shifts_with_shots and not isinstance(part, SymbolicOp) and part.grad_method == "F":
        raise DeviceError(
            f"{describe(op)} has no shift rule, and with shots PennyLane's fallback gives noise. "
            "Train it without shots, or use diff_method='finite-diff' with a large step h."
        )


def _parts(op: Operator) -> Iterator[Operator]:
    yield op
    if isinstance(op, CompositeOp):
        for operand in op.operands:
            yield from _parts(operand)
    elif isinstance(op, SymbolicOp) and not isinstance(op, qp.ops.Exp):
        yield from _parts(op.base)


def _is_traced(value: Any) -> bool:
    return is_tensor(value) and qp.math.requires_grad(value)
