"""The rule for autograd."""

from collections.abc import Callable, Sequence
from typing import Any

from autograd.extend import defjvp_argnums, defvjp_argnums, primitive

from pennylane_flo._autodiff._linearize import Output, linearize, refuse_derivative
from pennylane_flo.gaussian import Pullback


def apply(function: Callable, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for boxes."""
    return list(_forward(function, [], *tensors))


@primitive
def _forward(function: Callable, saved: list[Pullback], *values: Any) -> tuple:
    results, pullback = linearize(function, values, range(len(values)))
    saved.append(pullback)
    return tuple(results)


@primitive
def _backward(pullback: Pullback, cotangents: Sequence[Any], *values: Any) -> tuple:
    """It takes the values too, so that a second derivative reaches the refusal."""
    return tuple(pullback(cotangents))


def _forward_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    def vjp(cotangents: Sequence[Any]) -> list[Any]:
        gradients = _backward(args[1][0], cotangents, *args[2:])
        return [gradients[k - 2] for k in argnums]

    return vjp


defvjp_argnums(_forward, _forward_vjp)
defvjp_argnums(_backward, lambda *_: refuse_derivative)
defjvp_argnums(_forward, refuse_derivative)
defjvp_argnums(_backward, refuse_derivative)
