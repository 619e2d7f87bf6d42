"""The rule for autograd."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd.builtins
from autograd.extend import defjvp_argnums, defvjp_argnums, primitive

from pennylane_flo._autodiff._derivatives import Derivative
from pennylane_flo._autodiff._linearize import Function, Output
from pennylane_flo._boxes import Array


def apply(function: Function, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for boxes."""
    derivative = Derivative.of(function, len(tensors), outputs).training(range(len(tensors)))
    return list(_evaluate(*tensors, derivative=derivative))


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
