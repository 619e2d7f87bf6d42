"""Which way a circuit is differentiated, and where PennyLane's own methods would be wrong."""

from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter
from typing import Any

import pennylane as qp
from pennylane import measurements as mps
from pennylane.devices import ExecutionConfig
from pennylane.exceptions import DeviceError, OperatorPropertyUndefined, QuantumFunctionError
from pennylane.math import Interface
from pennylane.operation import Operator
from pennylane.ops import CompositeOp, Conditional, Evolution, MidMeasure, Pow, SymbolicOp
from pennylane.tape import QuantumScript
from pennylane.transforms.core import Transform

from pennylane_flo._autodiff import with_refusing_arrays
from pennylane_flo._pennylane import (
    DECOMPOSED_BY_VALUE,
    Constant,
    Obstructed,
    Rough,
    expanded,
    gradient_tapes,
    has_stale_shift_rule,
    holds_no_tensor,
    is_differentiated,
    is_held,
    parameters,
    parts_of,
    unrecorded,
    with_data,
    with_mixin,
    with_rebindable_gates,
)
from pennylane_flo._reading import ProbsOfMP, describe
from pennylane_flo.templates import ArrayTemplate, Lindblad

REVERSE_PASS = ("best", "backprop", "adjoint", "device")

_DIFFERENCES = (qp.gradients.finite_diff, qp.gradients.spsa_grad)
_NOT_LINEAR = (mps.VnEntropyMP, mps.PurityMP, mps.MutualInfoMP)
_MOST_SHIFTED_WIRES = 6
"""PennyLane finds the shift rule of an evolution from its dense matrix."""

_DEFAULT = "Use the default diff_method without shots"


def resolved_method(config: ExecutionConfig) -> Any:
    """The reverse pass runs as ``"backprop"``, so that tensors reach the device as they are.

    A device is shown only the first tape of a batch here, so any other method gets a wrapper that
    looks at each tape.
    """
    method = config.gradient_method
    if method in REVERSE_PASS:
        return "backprop"
    if method is None and config.interface in (Interface.NUMPY, Interface.AUTO):
        return None
    if method is None or type(method) is Transform:
        return _guarded(method, config.interface, config.derivative_order)
    return method


def needs_shift_rules(tape: QuantumScript, config: ExecutionConfig) -> bool:
    """Whether a tape with shots is to be differentiated in a batch that began without them."""
    mixed = bool(tape.shots) and config.gradient_method == "backprop"
    return mixed and any(map(_is_traced, tape.circuit))


class _Guarded(Transform):
    """One of PennyLane's gradient methods, which refuses the tapes that it would get wrong."""


@lru_cache(maxsize=64)
def _guarded(method: Any, interface: Interface, order: int) -> Transform:
    def prepare(tape: QuantumScript, **options: Any) -> Any:
        if isinstance(tape, Constant | Obstructed):
            return [tape], itemgetter(0)
        with unrecorded():
            tape = with_rebindable_gates(tape)
            if method is None or all(map(holds_no_tensor, tape.circuit)):
                return [tape], itemgetter(0)
            if (kind := _kind_of(method, tape)) is None:
                return expanded(method, _with_plain_equations(tape), **options)
            if interface == Interface.JAX_JIT and issubclass(kind, Obstructed):
                tape = with_refusing_arrays(tape, kind.obstacle)
            return [with_mixin(tape, kind)], itemgetter(0)

    def differentiate(tape: QuantumScript, **options: Any) -> Any:
        if method is None:
            raise QuantumFunctionError("Derivatives cannot be calculated with diff_method=None")
        if isinstance(tape, Obstructed):
            raise DeviceError(tape.obstacle)
        try:
            tapes, finish = gradient_tapes(method, tape, interface == Interface.JAX_JIT, **options)
        except OperatorPropertyUndefined as error:
            raise DeviceError(f"{str(error).rstrip('.')}. {_DEFAULT}.") from error
        if order > 1 and method is qp.gradients.param_shift and any(map(_is_rough, tape)):
            if interface == Interface.TORCH and any(map(is_differentiated, tape.get_parameters())):
                raise DeviceError(Rough.obstacle)  # Torch would lose the trace, and ask no more.
            tapes = [with_mixin(own, Rough) for own in tapes]
        return tapes, finish

    return _Guarded(differentiate, expand_transform=prepare, final_transform=True)


def _with_plain_equations(tape: QuantumScript) -> QuantumScript:
    """PennyLane would decompose a ``Lindblad`` whose constants come from its own NumPy."""
    if not any(map(_only_seems_trained, tape.operations)):
        return tape
    operations = [
        with_data(op, qp.math.unwrap(op.data)) if _only_seems_trained(op) else op
        for op in tape.operations
    ]
    tape = tape.copy(operations=operations)
    tape.trainable_params = qp.math.get_trainable_indices(tape.get_parameters(trainable_only=False))
    return tape


def _only_seems_trained(op: Operator) -> bool:
    if type(op) is not Lindblad or any(map(is_held, op.data)):
        return False
    return any(map(qp.math.requires_grad, op.data))


def _kind_of(method: Any, tape: QuantumScript) -> type | None:
    """The class that marks the tape, if the method is not to be applied to it."""
    values = [value for item in tape.circuit for value in parameters(item)]
    if not any(map(is_held, values)):
        return Constant if any(isinstance(value, qp.numpy.tensor) for value in values) else None
    for part in (part for op in tape.operations for part in parts_of(op)):
        if isinstance(part, Evolution) and _is_traced(part.base):  # No method would see them.
            raise DeviceError(
                f"{describe(part)} has trainable coefficients, which this diff_method does not "
                f"support. {_DEFAULT}, or qp.ApproxTimeEvolution."
            )
    obstacle = next(_obstacles(method, tape), None)
    return None if obstacle is None else type("Obstructed", (Obstructed,), {"obstacle": obstacle})


def _obstacles(method: Any, tape: QuantumScript) -> Iterator[str]:
    """The reasons why ``method`` would give zero, noise or another wrong gradient."""
    linear, first = method not in _DIFFERENCES, None
    for op in tape.operations:
        if _is_traced(op):
            first = op if first is None else first
            for reason in _gate_obstacles(op, linear, bool(tape.shots)):
                yield f"This gradient of {describe(op)} is not supported: {reason}."
        elif linear and first and isinstance(op, MidMeasure) and op.postselect is not None:
            yield (
                f"Shift rules are not supported for {describe(first)} before a postselection, "
                f"which is not linear in the state. {_DEFAULT}."
            )
    for mp in tape.measurements:
        if linear and first and isinstance(mp, _NOT_LINEAR) and not isinstance(mp, ProbsOfMP):
            yield (
                "Shift rules are not supported for entropy or purity, which are not linear in the "
                "state. Use the default diff_method, or 'finite-diff'."
            )
        if linear and first and isinstance(mp, ProbsOfMP) and mp.log:
            yield (
                "Shift rules are not supported for probs_of with log=True, which is not linear in "
                "the state. Use the default diff_method, or take the logarithm outside the QNode."
            )
        if isinstance(mp, mps.VarianceMP) and _is_traced(mp):
            yield f"This gradient by the observable of a variance is not supported. {_DEFAULT}."
        if any(_is_trained(value) and qp.math.ndim(value) for value in parameters(mp)):
            yield f"This gradient by the matrix of {mp.obs.name} is not supported. {_DEFAULT}."


def _gate_obstacles(op: Any, linear: bool, shots: bool) -> Iterator[str]:
    if not _is_traced(op):
        return
    if isinstance(op, Evolution):
        if len(op.wires) > _MOST_SHIFTED_WIRES:
            yield f"it is too wide for a shift rule. {_DEFAULT}, or qp.ApproxTimeEvolution"
    elif isinstance(op, DECOMPOSED_BY_VALUE):
        yield f"PennyLane's decomposition of {op.name} loses derivatives. {_DEFAULT}"
    elif isinstance(op, Lindblad):
        yield f"it has no shift rule, and its coefficients are arrays. {_DEFAULT}"
    elif isinstance(op, ArrayTemplate):
        return
    elif isinstance(op, Pow) and isinstance(op.base, Evolution):
        yield "PennyLane cannot decompose it. Multiply the time instead"
    elif isinstance(op, Pow) and not (getattr(op, "grad_method", None) or op.has_decomposition):
        yield f"PennyLane cannot decompose it. {_DEFAULT}, with a whole exponent"
    elif not hasattr(op, "grad_method") and not isinstance(op, CompositeOp):
        yield f"PennyLane has no rule for it. {_DEFAULT}, or qp.simplify"
    elif isinstance(op, CompositeOp) or (isinstance(op, SymbolicOp) and op.grad_method is None):
        for part in op.operands if isinstance(op, CompositeOp) else [op.base]:
            yield from _gate_obstacles(part, linear, shots)
    elif op.grad_method is None:
        for part in op.decomposition() if op.has_decomposition else ():
            yield from _gate_obstacles(part, linear, shots)
    elif any(qp.math.ndim(value) > (op.batch_size is not None) for value in op.data):
        yield f"PennyLane would shift its whole array as one number. {_DEFAULT}"
    elif op.grad_method == "F" and linear and shots:
        channel = isinstance(op, qp.operation.Channel)
        ways = "" if channel or isinstance(op, Conditional) else "qp.transforms.decompose, or "
        where = " on default.mixed" if channel and not isinstance(op, qp.PhaseDamping) else ""
        yield (
            f"{op.name} has no shift rule, and with shots PennyLane's fallback gives noise. Train "
            f"it without shots{where}, or use {ways}diff_method='finite-diff' with a large step h"
        )
    elif linear and has_stale_shift_rule(op):
        yield f"the shift rule that it inherits does not fit it. {_DEFAULT}"
    elif isinstance(op, SymbolicOp):
        yield from _gate_obstacles(op.base, linear, shots)


def _is_rough(op: Any) -> bool:
    return isinstance(op, Operator) and _is_traced(op) and getattr(op, "grad_method", None) == "F"


def _is_traced(op: Operator | mps.MeasurementProcess) -> bool:
    return any(map(_is_trained, parameters(op)))


def _is_trained(value: Any) -> bool:
    return is_held(value) and qp.math.requires_grad(value)
