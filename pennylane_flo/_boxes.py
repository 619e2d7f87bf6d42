"""Differentiable array helpers.

Parameters reach the device as NumPy arrays, boxed by autograd where a gradient is wanted, whatever
the user's framework. So the code between parameters, engine and results uses ``autograd.numpy``.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, defvjp_argnums, primitive
from autograd.tracer import getval, isbox

Array = Any
"""A NumPy array, or autograd's box around one."""

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

TWICE_DIFFERENTIABLE: set[Callable] = set()
"""The primitives of this package that may lie on the way to a second derivative."""

_Primitive = TypeVar("_Primitive", bound=Callable)


class FirstOrderOnly(Exception):
    """A second derivative would not be exact. The message says why."""


def twice_differentiable(function: _Primitive) -> _Primitive:
    """Mark a primitive whose reverse pass autograd can follow, through arguments and cotangent."""
    TWICE_DIFFERENTIABLE.add(function)
    return function


@twice_differentiable
@primitive
def first_order_only(value: Array, cause: str) -> Array:
    """``value`` itself, on its way into code that is right only to first order.

    A second derivative raises :class:`FirstOrderOnly` with the ``cause``, before that code runs.
    """
    return value


def _first_order_vjp(_: Any, value: Array, cause: str) -> Callable:
    if isbox(value):  # One box is already off, so this is a second one.
        raise FirstOrderOnly(cause)
    return lambda bar: bar


defvjp(first_order_only, _first_order_vjp)


def boxed(*values: Any) -> bool:
    """Whether a gradient is wanted for any of the values."""
    return any(map(isbox, values))


def plain(value: Any) -> np.ndarray:
    """The numbers alone."""
    return np.asarray(getval(value))


def numeric(value: Any) -> Array:
    """``value`` as a plain double-precision array, or as the box that it is."""
    if isbox(value):
        return value
    array = np.asarray(value)
    return array.astype(complex if array.dtype.kind == "c" else float, copy=False)


def batched(value: Any, ndim: int) -> Array:
    """``value``, which has ``ndim`` axes of its own, with a leading batch axis."""
    value = numeric(value)
    return value.reshape((-1, *value.shape[value.ndim - ndim :]))


def broadcast(value: Array, batch: int) -> Array:
    """``value`` with a leading axis of length ``batch``."""
    return value if len(value) == batch else anp.repeat(value, batch, axis=0)


def corrected(value: Array, exact: np.ndarray) -> Array:
    """The numbers ``exact``, with the derivatives of ``value``, their rounded form."""
    return value + (exact - plain(value)) if isbox(value) else exact


def dot(first: Array, second: Array) -> Array:
    """``anp.dot``, whose reverse pass warns if a real array meets a complex one."""
    if not boxed(first, second):
        return np.dot(first, second)
    if first.dtype.kind != second.dtype.kind:
        first, second = first + 0j, second + 0j
    return anp.dot(first, second)


def columns(values: Sequence[Any]) -> Array:
    """Numbers and batches of numbers, side by side as ``[batch, value]``."""
    if {float, np.float64}.issuperset(map(type, values)):
        return np.array(values, float)[None]
    return _columns(*values)


@twice_differentiable
@primitive
def _columns(*values: Any) -> np.ndarray:
    arrays = [numeric(value) for value in values]
    result = np.empty(
        (max(a.size for a in arrays), len(arrays)), np.result_type(*{a.dtype for a in arrays})
    )
    for k, array in enumerate(arrays):
        result[:, k] = array
    return result


def _columns_vjp(argnums: Sequence[int], _: Any, values: Any, __: Any) -> Callable:
    def cotangent(bar: np.ndarray, value: Any) -> np.ndarray:
        value = getval(value)
        if bar.dtype.kind == "c" and not np.iscomplexobj(value):
            bar = anp.real(bar)
        return bar if np.size(value) > 1 else bar.sum().reshape(np.shape(value))

    return lambda bar: [cotangent(bar[:, k], values[k]) for k in argnums]


defvjp_argnums(_columns, _columns_vjp)


@twice_differentiable
@primitive
def placed(values: np.ndarray, indices: np.ndarray, size: int) -> np.ndarray:
    """``[batch, size]`` zeros, with each ``values[:, k]`` added at ``indices[k]``."""
    result = np.zeros((len(values), size), values.dtype)
    flat = np.add.outer(size * np.arange(len(values)), indices)  # add.at is fast on one axis only.
    np.add.at(result.reshape(-1), flat.ravel(), values.ravel())
    return result


defvjp(placed, lambda _, values, indices, size: lambda bar: bar[:, indices])
