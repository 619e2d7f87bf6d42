"""Which way a circuit is differentiated."""

from typing import Any

import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

from pennylane_flo.device._autodiff._bridge import is_tensor
from pennylane_flo.device._lowering._assemble import describe
from pennylane_flo.templates._base import ArrayTemplate

REVERSE_PASS = ("best", "backprop", "adjoint", "device")

_NOT_LINEAR = (mps.VnEntropyMP, mps.PurityMP, mps.MutualInfoMP)


def resolved_method(method: Any, tape: QuantumScript | None) -> Any:
    """The reverse pass runs as ``"backprop"``, so that tensors reach the device as they are."""
    if method in REVERSE_PASS:
        return "backprop"
    if method is None or tape is None:
        return method
    if (
        method is qp.gradients.param_shift
        and not tape.shots
        and any(isinstance(mp, _NOT_LINEAR) for mp in tape.measurements)
    ):
        raise DeviceError(
            "Parameter-shift is not supported for entropy or purity, which are not linear in the "
            "state. Use the default diff_method, or 'finite-diff'."
        )
    for op in tape.operations:
        if isinstance(op, qp.ops.Evolution) and any(map(_is_traced, op.base.data)):
            raise DeviceError(
                f"{describe(op)} has trainable coefficients, which are supported only by the "
                "default diff_method without shots. With shots, use qp.TrotterProduct."
            )
    # PennyLane would decompose a template whose angles are merely marked as trainable.
    marked = [
        op
        for op in tape.operations
        if isinstance(op, ArrayTemplate) and qp.math.requires_grad(op.data[0])
    ]
    if marked and not any(map(is_tensor, tape.get_parameters(trainable_only=False))):
        return None
    return method


def _is_traced(value: Any) -> bool:
    return is_tensor(value) and qp.math.requires_grad(value)
