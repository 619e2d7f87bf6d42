"""The rule for autograd."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd.builtins
import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode
from autograd.extend import defjvp_argnums, defvjp_argnums, primitive
from autograd.tracer import isbox, new_box, trace_stack

from pennylane_flo._autodiff._derivatives import Derivative
from pennylane_flo._autodiff._linearize import Function, Output, pull_back
from pennylane_flo._boxes import Array, plain


def apply(function: Function, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for boxes."""
    derivative = Derivative.of(function, len(tensors), outputs).training(range(len(tensors)))
    return list(_evaluate(*tensors, derivative=derivative))


def jacobian(function: Function, arguments: Sequence[Any]) -> tuple[Array, Array]:
    """The real arrays ``function(arguments)`` as one vector, and its derivative by all entries.

    Each array is pulled back by itself, since most depend on a small part of the graph.
    """
    with trace_stack.new_trace() as level:
        inputs = [new_box(argument, level, VJPNode.new_root()) for argument in arguments]
        outputs = function(inputs)
    width = sum(box.size for box in inputs)

    def is_traced(output: Array) -> bool:
        return isbox(output) and output._trace == level

    blocks = {}
    for key, output in {id(output): output for output in outputs}.items():
        if not is_traced(output):
            blocks[key] = np.zeros((plain(output).size, width))
        else:
            blocks[key] = (
                _rows(output, inputs) if output.size <= width else _columns(output, inputs)
            )
    values = [output._value if is_traced(output) else output for output in outputs]
    return _flat(values), anp.concatenate([blocks[id(output)] for output in outputs])


def _rows(output: Array, inputs: Sequence[Array]) -> Array:
    units = np.eye(output.size).reshape(-1, *output.shape)
    return anp.stack([_flat(pull_back([output], [unit], inputs)) for unit in units])


def _columns(output: Array, inputs: Sequence[Array]) -> Array:
    """The reverse pass is linear in its cotangent, so its own reverse pass is forward mode."""
    with trace_stack.new_trace() as level:
        cotangent = new_box(np.zeros(output.shape), level, VJPNode.new_root())
        gradient = _flat(pull_back([output], [cotangent], inputs))
    units = np.eye(gradient.size)
    return anp.stack([_flat(pull_back([gradient], [unit], [cotangent])) for unit in units]).T


def _flat(arrays: Sequence[Array]) -> Array:
    return anp.concatenate([anp.ravel(array) for array in arrays])


@primitive
def _evaluate(*operands: Array, derivative: Derivative) -> tuple:
    return tuple(derivative.evaluate(operands))


def _vjp(argnums: Sequence[int], _: Any, operands: Sequence[Array], options: dict) -> Callable:
    def vjp(cotangents: Sequence[Array]) -> list[Array]:
        bars: list[Array] = []
        for derivative, fixed, _ in options["derivative"].terms(set(argnums)):
            transposed = derivative.transposed(range(len(cotangents)))
            bars.extend(
                _evaluate(*(operands[k] for k in fixed), *cotangents, derivative=transposed)
            )
        return bars

    return vjp


def _jvp(
    argnums: Sequence[int], tangents: Sequence[Array], _: Any, operands: Any, options: dict
) -> Any:
    by_operand = dict(zip(argnums, tangents, strict=True))
    parts = [
        _evaluate(*(operands[k] for k in fixed), *map(by_operand.get, moved), derivative=derivative)
        for derivative, fixed, moved in options["derivative"].terms(by_operand)
    ]
    return autograd.builtins.tuple([sum(column) for column in zip(*parts, strict=True)])


defvjp_argnums(_evaluate, _vjp)
defjvp_argnums(_evaluate, _jvp)
