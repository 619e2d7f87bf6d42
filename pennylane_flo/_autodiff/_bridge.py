"""Takes the tensors out of operations and measurements, and hands them to their framework."""

import importlib
from collections.abc import Callable, Sequence
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import isbox
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff._linearize import Output, first_order_refusal
from pennylane_flo._boxes import Array, columns, numeric
from pennylane_flo._pennylane import (
    concrete,
    holds_no_tensor,
    is_held,
    parameters,
    taken_apart,
    unrecorded,
)


class Split:
    """A list of items with their tensors taken out. ``owners`` has each tensor's item, by index."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.tensors: list[Any] = []
        self.owners: list[int] = []
        self.marked = False
        self.fixed = list(items)
        self._trees = []
        for k, item in enumerate(items):
            if holds_no_tensor(item):
                continue
            own = [*parameters(item)]
            self.marked = self.marked or any(isinstance(v, qp.numpy.tensor) for v in own)
            if any(map(is_held, own)):
                leaves, rebuild = taken_apart(item)
                slots = [i for i, leaf in enumerate(leaves) if is_held(leaf)]
                if not slots:
                    raise DeviceError(
                        f"{item} holds a tensor that is no parameter, which is not supported on "
                        "flo.matchgate. Pass a NumPy number there."
                    )
                self.tensors += [leaves[i] for i in slots]
                self.owners += [k] * len(slots)
                for i in slots:
                    leaves[i] = qp.math.requires_grad(leaves[i])
                self._trees.append((k, rebuild, leaves, slots))
                self.fixed[k] = None

    def take_tensors(self) -> list[Any]:
        """The tensors. They are not kept, so that no tracer outlives its trace."""
        tensors, self.tensors = self.tensors, []
        return tensors

    def joined(self, values: Sequence[Any]) -> list[Any]:
        """The items, with NumPy values or boxes where the tensors were."""
        items, supply = list(self.fixed), iter(values)
        with unrecorded():
            for k, rebuild, leaves, slots in self._trees:
                leaves = list(leaves)
                for i in slots:
                    leaves[i] = _restored(next(supply), trainable=leaves[i])
                items[k] = rebuild(leaves)
        return items


def _restored(value: Any, trainable: bool) -> Any:
    """Some of PennyLane's conventions depend on whether a parameter is trainable."""
    if isbox(value):
        return value
    value = np.asarray(value)
    value = value if value.dtype.kind in "biu" else numeric(value)
    return qp.numpy.tensor(value, requires_grad=True) if trainable else value


def as_constants(items: Sequence[Any], even_boxed: bool = False) -> list[Any]:
    """The items with NumPy arrays in place of tensors, none of which may be traced.

    With ``even_boxed``, derivatives are dropped instead.
    """
    split = Split(items)
    tensors = split.take_tensors()
    values = [
        None if (isbox(t) and not even_boxed) or qp.math.is_abstract(t) else concrete(t)
        for t in tensors
    ]
    if any(value is None for value in values):
        raise DeviceError(
            "With shots, a traced value that is not a gate's own parameter is not supported on "
            "flo.matchgate. Run without shots."
        )
    return split.joined(values)


def with_refusing_arrays(tape: qp.tape.QuantumScript, reason: str) -> qp.tape.QuantumScript:
    """The tape, whose traced arrays refuse their derivative as JAX traces it.

    Under ``jax.jit`` PennyLane would fail on their shapes before it asks for a gradient.
    """
    rule, values = importlib.import_module(f"{__package__}._jax"), tape.data
    places = [k for k, own in enumerate(values) if qp.math.is_abstract(own) and own.ndim]
    return tape.bind_new_parameters([rule.refusing(values[k], reason) for k in places], places)


def differentiable(
    function: Callable[[Sequence[Any]], Sequence[Any]],
    items: Sequence[Any],
    outputs: Sequence[Output],
    check: Callable[[Sequence[Any]], Any],
) -> Sequence[Any]:
    """``function(items)``, as tensors of the items' framework that it can differentiate.

    Args:
        function: Sees NumPy arrays and autograd boxes only, and returns a list of arrays.
        items: Operations and measurements.
        outputs: What ``function`` returns.
        check: Called at once, with ``None`` for the items that hold tensors, where ``function``
            may only run later. It raises the errors that it can already see.
    """
    split = Split(items)
    tensors = split.take_tensors()
    if not tensors:
        results = function(items)
        return [qp.numpy.tensor(result) for result in results] if split.marked else results

    framework = framework_of(tensors)
    if framework == "jax" and any(map(qp.math.requires_grad, tensors)):
        check(split.fixed)
    rule = importlib.import_module(f"{__package__}._{framework}")
    return rule.apply(lambda values: function(split.joined(values)), tensors, outputs)


def framework_of(tensors: Sequence[Any]) -> str:
    """The name of the one framework that holds all the tensors."""
    examples = {type(tensor): tensor for tensor in tensors}.values()
    frameworks = {qp.math.get_interface(tensor) for tensor in examples}
    if len(frameworks) > 1:
        raise DeviceError(
            f"Tensors of {' and '.join(sorted(frameworks))} in one circuit are not supported on "
            "flo.matchgate. Use one framework."
        )
    return frameworks.pop()


def rule_for(tensors: Sequence[Any]) -> ModuleType:
    """The module of the tensors' framework. Plain NumPy arrays go with autograd."""
    framework = framework_of(tensors)
    return importlib.import_module(f"{__package__}._{framework.replace('numpy', 'autograd')}")


def on_slots(
    function: Callable[[Array, Sequence[Array]], Sequence[Array]],
    numbers: Sequence[Any],
    arrays: Sequence[Any],
    outputs: Sequence[Output],
    first_order_cause: str | None,
) -> Sequence[Any]:
    """``function(vector, arrays)`` in the tensors' framework. The vector holds the ``numbers``.

    If there is a cause for it to have no second derivative, JAX learns that as it traces.
    """
    framework = framework_of([*numbers, *arrays])
    rule = importlib.import_module(f"{__package__}._{framework}")
    tensors = [_vector(numbers, framework), *arrays] if numbers else arrays
    if framework == "jax" and first_order_cause:
        tensors = rule.differentiable_once(tensors, first_order_refusal(first_order_cause))
    if not numbers:
        return rule.apply(lambda values: function(np.empty(0), values), tensors, outputs)
    return rule.apply(lambda values: function(values[0], values[1:]), tensors, outputs)


def _vector(numbers: Sequence[Any], framework: str) -> Any:
    if framework == "autograd":
        return columns(numbers)[0]
    if framework == "torch":
        return importlib.import_module("torch").stack(numbers)
    return _jax_stack()(numbers)


@cache
def _jax_stack() -> Callable:
    """Compiled, it is one operation for JAX to follow, and not one for each number."""
    jax = importlib.import_module("jax")
    return jax.jit(jax.numpy.stack)
