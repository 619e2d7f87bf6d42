"""The rule for JAX."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.custom_derivatives import SymbolicZero
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff._linearize import (
    FIRST_ORDER_ONLY,
    Output,
    linearize,
    refuse_derivative,
)
from pennylane_flo.gaussian import Pullback


def apply(function: Callable, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for JAX arrays and tracers."""
    shapes = [jax.ShapeDtypeStruct(o.shape, jax.dtypes.canonicalize_dtype(o.kind)) for o in outputs]
    try:
        return _apply(_JaxCall(function, shapes), *tensors)
    except TypeError as error:
        if "forward-mode" in str(error):
            raise DeviceError(FIRST_ORDER_ONLY) from error
        raise


class _JaxCall:
    """Keeps the latest forward pass, which the backward callback nearly always needs next."""

    def __init__(self, function: Callable, shapes: Sequence[Any]) -> None:
        self.function, self.shapes = function, shapes
        self._latest: tuple[Sequence[np.ndarray], Sequence[int], Pullback] | None = None

    def forward(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> list[np.ndarray]:
        self._latest = None
        values = [value.copy() for value in values]
        results, pullback = linearize(self.function, values, wanted)
        self._latest = values, wanted, pullback
        return results

    def backward(self, wanted: Sequence[int], arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        cotangents, values = arrays[: len(self.shapes)], arrays[len(self.shapes) :]
        latest = self._latest
        if latest and latest[1] == wanted and all(map(np.array_equal, latest[0], values)):
            return latest[2](cotangents)
        return linearize(self.function, values, wanted)[1](cotangents)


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
