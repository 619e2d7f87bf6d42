"""Which way a circuit is differentiated, and where PennyLane's own methods would be wrong."""

from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

import pennylane as qp
from pennylane import measurements as mps
from pennylane.exceptions import DeviceError
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Conditional, Evolution, Exp, MidMeasure, Pow, SymbolicOp
from pennylane.ops.functions import bind_new_parameters
from pennylane.tape import QuantumScript

from pennylane_flo._autodiff import is_held
from pennylane_flo._lowering import describe
from pennylane_flo._pennylane import DECOMPOSED_BY_VALUE, parameters, unrecorded
from pennylane_flo.templates import ArrayTemplate

REVERSE_PASS = ("best", "backprop", "adjoint", "device")

_DIFFERENCES = (qp.gradients.finite_diff, qp.gradients.spsa_grad)
_NOT_LINEAR = (mps.VnEntropyMP, mps.PurityMP, mps.MutualInfoMP)
_MOST_SHIFTED_WIRES = 6
"""PennyLane finds the shift rule of an evolution from its dense matrix."""

_DEFAULT = "Use the default diff_method without shots"


def resolved_method(method: Any, tape: QuantumScript | None) -> Any:
    """The reverse pass runs as ``"backprop"``, so that tensors reach the device as they are."""
    if method in REVERSE_PASS:
        return "backprop"
    if method is None or tape is None:
        return method
    for part in (part for op in tape.operations for part in _parts(op)):
        if isinstance(part, Evolution) and _is_traced(part.base):  # No method would see them.
            raise DeviceError(
                f"{describe(part)} has trainable coefficients. {_DEFAULT}, or "
                "qp.ApproxTimeEvolution."
            )
    with unrecorded():
        if obstacle := next(_obstacles(method, tape), None):
            return _refusing(obstacle)
    # PennyLane would decompose gates whose parameters are merely marked as trainable.
    values = tape.get_parameters(trainable_only=False)
    marked = any(isinstance(value, qp.numpy.tensor) for value in values)
    return None if marked and not any(map(is_held, values)) else method


@bind_new_parameters.register
def _rebind(op: Evolution, params: Sequence[Any]) -> Evolution:
    """PennyLane's rule expects the coefficients among the parameters, and fails without them."""
    return Evolution(op.base, params[0])


def _refusing(message: str) -> Any:
    """A gradient method that fails only if it is used: a tensor may be traced for other ends."""

    @qp.transform
    def refuse(tape: QuantumScript, **_: Any) -> NoReturn:
        raise DeviceError(message)

    return refuse


def _obstacles(method: Any, tape: QuantumScript) -> Iterator[str]:
    """The reasons why ``method`` would give zero, noise or another wrong gradient."""
    linear, first = method not in _DIFFERENCES, None
    for op in tape.operations:
        if _is_traced(op):
            first = op if first is None else first
            for reason in _gate_obstacles(op, linear and bool(tape.shots)):
                yield f"This gradient of {describe(op)} is not supported: {reason}."
        elif linear and first and isinstance(op, MidMeasure) and op.postselect is not None:
            yield (
                f"Shift rules are not supported for {describe(first)} before a postselection, "
                f"which is not linear in the state. {_DEFAULT}."
            )
    for mp in tape.measurements:
        if linear and first and isinstance(mp, _NOT_LINEAR):
            yield (
                "Shift rules are not supported for entropy or purity, which are not linear in the "
                "state. Use the default diff_method, or 'finite-diff'."
            )
        if any(_is_trained(value) and qp.math.ndim(value) for value in parameters(mp)):
            yield f"This gradient by the matrix of {mp.obs.name} is not supported. {_DEFAULT}."


def _gate_obstacles(op: Any, needs_shift_rule: bool) -> Iterator[str]:
    if not _is_traced(op):
        return
    if isinstance(op, Evolution):
        if len(op.wires) > _MOST_SHIFTED_WIRES:
            yield f"it is too wide for a shift rule. {_DEFAULT}, or qp.ApproxTimeEvolution"
    elif isinstance(op, DECOMPOSED_BY_VALUE):
        yield f"PennyLane's decomposition of {op.name} loses derivatives. {_DEFAULT}"
    elif isinstance(op, ArrayTemplate):
        return
    elif isinstance(op, Pow) and isinstance(op.base, Evolution):
        yield "PennyLane cannot decompose it. Multiply the time instead"
    elif not hasattr(op, "grad_method") and not isinstance(op, CompositeOp):
        yield f"PennyLane has no rule for it. {_DEFAULT}, or qp.simplify"
    elif isinstance(op, CompositeOp) or (isinstance(op, SymbolicOp) and op.grad_method is None):
        for part in op.operands if isinstance(op, CompositeOp) else [op.base]:
            yield from _gate_obstacles(part, needs_shift_rule)
    elif op.grad_method is None:
        for part in op.decomposition() if op.has_decomposition else ():
            yield from _gate_obstacles(part, needs_shift_rule)
    elif any(qp.math.ndim(value) > (op.batch_size is not None) for value in op.data):
        yield f"PennyLane would shift its whole array as one number. {_DEFAULT}"
    elif op.grad_method == "F" and needs_shift_rule:
        ways = "" if isinstance(op, Conditional) else "qp.transforms.decompose, or "
        yield (
            f"{op.name} has no shift rule, and with shots PennyLane's fallback gives noise. Train "
            f"it without shots, or use {ways}diff_method='finite-diff' with a large step h"
        )
    elif isinstance(op, SymbolicOp):
        yield from _gate_obstacles(op.base, needs_shift_rule)


def _parts(op: Operator) -> Iterator[Operator]:
    yield op
    if isinstance(op, CompositeOp):
        for operand in op.operands:
            yield from _parts(operand)
    elif isinstance(op, SymbolicOp) and not isinstance(op, Exp):
        yield from _parts(op.base)


def _is_traced(op: Operator) -> bool:
    return any(map(_is_trained, parameters(op)))


def _is_trained(value: Any) -> bool:
    return is_held(value) and qp.math.requires_grad(value)
