"""The rule for JAX."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff._linearize import FIRST_ORDER_ONLY, Call, Output, refuse_derivative


def apply(function: Callable, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for JAX arrays and tracers."""
    shapes = [jax.ShapeDtypeStruct(o.shape, jax.dtypes.canonicalize_dtype(o.kind)) for o in outputs]
    try:
        return _apply(_JaxCall(function, shapes), *tensors)
    except TypeError as error:
        if "forward-mode" in str(error):
            raise DeviceError(FIRST_ORDER_ONLY) from error
        raise


def refusing(array: Any, reason: str) -> Any:
    """The same array, whose derivative raises a ``DeviceError``."""
    same = jax.custom_jvp(lambda value: value)

    @same.defjvp
    def _(*_: Any) -> Any:
        raise DeviceError(reason)

    return same(array)


class _JaxCall(Call):
    """The two callbacks, and the shapes of the results."""

    def __init__(self, function: Callable, shapes: Sequence[Any]) -> None:
        super().__init__(function)
        self.shapes = shapes

    def forward(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> list[np.ndarray]:
        return super().forward(wanted, [value.copy() for value in values])

    def backward(self, wanted: Sequence[int], arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        count = len(self.shapes)
        return self.pullback(wanted, arrays[count:])(arrays[:count])


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _on_host(function: Callable, shapes: Sequence[Any], *arrays: Any) -> list[Any]:
    """Call a NumPy function: now if the arrays are known, else when they are."""

    def typed(*values: Any) -> list[np.ndarray]:
        results = function([np.asarray(value) for value in values])
        return [np.asarray(r, shape.dtype) for r, shape in zip(results, shapes, strict=True)]

    if any(isinstance(array, jax.core.Tracer) for array in arrays):
        return jax.pure_callback(typed, list(shapes), *arrays, vmap_method="sequential")
    return [jax.numpy.asarray(result) for result in typed(*arrays)]


_on_host.defjvp(refuse_derivative)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _apply(call: _JaxCall, *tensors: Any) -> list[Any]:
    return _on_host(call.function, call.shapes, *tensors)


def _forward(call: _JaxCall, *primals: Any) -> tuple[list[Any], Any]:
    tensors = [primal.value for primal in primals]
    wanted = tuple(
        k
        for k, primal in enumerate(primals)
        if primal.perturbed and jax.numpy.issubdtype(jax.numpy.result_type(tensors[k]), np.inexact)
    )
    results = _on_host(partial(call.forward, wanted), call.shapes, *tensors)
    return results, (tensors, jax.tree_util.Partial(lambda: wanted))


def _backward(call: _JaxCall, saved: Any, cotangents: Sequence[Any]) -> tuple:
    tensors, wanted = saved[0], saved[1]()
    cotangents = [
        np.zeros(bar.shape, bar.dtype) if isinstance(bar, SymbolicZero) else bar
        for bar in cotangents
    ]
    shapes = [
        jax.ShapeDtypeStruct(np.shape(tensors[k]), jax.numpy.result_type(tensors[k]))
        for k in wanted
    ]
    own = _on_host(partial(call.backward, wanted), shapes, *cotangents, *tensors)
    return tuple(map(dict(zip(wanted, own, strict=True)).get, range(len(tensors))))


_apply.defvjp(_forward, _backward, symbolic_zeros=True)
