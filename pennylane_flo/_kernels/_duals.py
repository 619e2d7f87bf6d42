"""Dual numbers for kernels: a complex value with its derivative along one direction.

A kernel that reads its numbers with ``get`` and writes them with ``put`` serves both a flat complex
array and one of shape ``[size, 2]``, whose second column holds the derivatives.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

_INLINE = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


class Dual(NamedTuple):
    """``value + slope ε``, with ``ε² = 0``."""

    value: complex
    slope: complex


def _is_dual(kind: Any) -> bool:
    return getattr(kind, "instance_class", None) is Dual


def _either(plain: Callable, dual: Callable) -> Callable:
    """A function for kernels, chosen by whether its first argument holds dual numbers."""

    @overload(plain, strict=False, jit_options=_INLINE)
    def choose(first: Any, *_: Any) -> Callable:
        return dual if _is_dual(first) or getattr(first, "ndim", 1) == 2 else plain

    return plain


def _put(array: np.ndarray, index: int, number: Any) -> None:
    array[np.uintp(index)] = number


def _put_dual(array: np.ndarray, index: int, number: Any) -> None:
    array[np.uintp(index), 0], array[np.uintp(index), 1] = number


put = _either(_put, _put_dual)
get = _either(
    lambda array, index: array[np.uintp(index)],
    lambda array, index: Dual(array[np.uintp(index), 0], array[np.uintp(index), 1]),
)
constant = _either(lambda array, value: value + 0j, lambda array, value: Dual(value + 0j, 0j))
"""``value`` as a number of the kind that the array holds."""

square = _either(lambda x: x.real**2 + x.imag**2, lambda x: x.value.real**2 + x.value.imag**2)
"""The squared modulus of the value."""

inverse = _either(
    lambda x: x.conjugate() * (1 / (x.real**2 + x.imag**2)),
    lambda x: Dual(1 / x.value, -x.slope / (x.value * x.value)),
)


def _define(python_operator: Callable, rule: Callable) -> None:
    @overload(python_operator, strict=False, jit_options=_INLINE)
    def choose(*operands: Any) -> Callable | None:
        return rule if all(map(_is_dual, operands)) else None


_define(operator.neg, lambda x: Dual(-x.value, -x.slope))
_define(operator.add, lambda x, y: Dual(x.value + y.value, x.slope + y.slope))
_define(operator.sub, lambda x, y: Dual(x.value - y.value, x.slope - y.slope))
_define(operator.mul, lambda x, y: Dual(x.value * y.value, x.value * y.slope + x.slope * y.value))
