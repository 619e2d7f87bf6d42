"""The result of every statistical estimator."""

import operator
import re
from collections.abc import Callable
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

_SIGN_OPTION = re.compile(r"^((?:.?[<>=^])?+)[+ ]")


class _Pair(NamedTuple):
    value: Any
    stderr: Any


def _with_arrays(name: str, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    """The operator ``name`` of a plain tuple, which NumPy would treat as an array of two rows."""

    def method(pair: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray | np.generic):
            operands = (other, np.asarray(pair)) if reflected else (np.asarray(pair), other)
            return getattr(operator, name)(*operands)
        return NotImplemented if reflected else getattr(tuple, f"__{name}__")(pair, other)

    return method


def _numeric(entry: Any) -> Any:
    """``entry`` as a Python number or a plain NumPy array."""
    return entry if isinstance(entry, Number) else np.asarray(entry)


def _is_constant(other: Any) -> bool:
    """Whether ``other`` is a number, or an array of numbers, that has no error of its own."""
    if isinstance(other, Estimate):
        raise TypeError(
            "Two estimates cannot be combined, because their errors may be correlated. Estimate "
            "the combination itself, as in shadow.expval(a + b). If they come from independent "
            "data, their sum is Estimate(x.value + y.value, numpy.hypot(x.stderr, y.stderr))."
        )
    if isinstance(other, Number):
        return True
    return hasattr(other, "__array__") and np.asarray(other).dtype.kind in "biufc"


class Estimate(_Pair):
    """A statistical estimate with its standard error.

    It is a named tuple, so it unpacks and indexes as ``(value, stderr)``, and NumPy's functions
    see that pair. Multiplying or dividing by a number or an array scales both entries. Adding or
    subtracting a number, or an array with no more axes than ``value``, shifts the value alone.
    Arithmetic on two estimates raises a ``TypeError``, because their errors may be correlated.

    Attributes:
        value: The estimate: a number or an array.
        stderr: Its standard error, real and of the same shape.

    Example:
        >>> import pennylane_flo as flo
        >>> estimate = flo.Estimate(0.5, 0.01)
        >>> f"{estimate:.2f}"
        '0.50 ± 0.01'
        >>> 3 - 2 * estimate
        Estimate(value=2.0, stderr=0.02)
    """

    __slots__ = ()

    # This makes NumPy leave `array * estimate` to us, and with it every other operator, so those
    # are handed back. `__array_ufunc__` would be narrower, but PennyLane's tensors mishandle it.
    __array_priority__ = 100
    __eq__, __ne__, __lt__ = _with_arrays("eq"), _with_arrays("ne"), _with_arrays("lt")
    __le__, __gt__, __ge__ = _with_arrays("le"), _with_arrays("gt"), _with_arrays("ge")
    __hash__ = tuple.__hash__
    __rtruediv__ = _with_arrays("truediv", reflected=True)
    __rfloordiv__ = _with_arrays("floordiv", reflected=True)
    __rmod__ = _with_arrays("mod", reflected=True)
    __rpow__ = _with_arrays("pow", reflected=True)
    __rmatmul__ = _with_arrays("matmul", reflected=True)

    def _scaled(self, operation: Callable[[Any, Any], Any], factor: Any) -> Any:
        if not _is_constant(factor):
            return NotImplemented
        value, stderr, factor = map(_numeric, (*self, factor))
        return Estimate(operation(value, factor), operation(stderr, abs(factor)))

    def _shifted(self, operation: Callable[[Any, Any], Any], constant: Any) -> Any:
        if not _is_constant(constant):
            return NotImplemented
        value, stderr, constant = map(_numeric, (*self, constant))
        if np.ndim(constant) > np.ndim(value):  # Such as another pair, held in an array.
            return operation(np.asarray(self), constant)
        value = operation(value, constant)
        return Estimate(value, stderr + np.zeros(value.shape) if np.ndim(value) else stderr)

    def __mul__(self, factor: Any) -> Any:
        return self._scaled(operator.mul, factor)

    def __rmul__(self, factor: Any) -> Any:
        return self._scaled(operator.mul, factor)

    def __truediv__(self, divisor: Any) -> Any:
        return self._scaled(operator.truediv, divisor)

    def __neg__(self) -> Any:
        return self * -1

    def __add__(self, other: Any) -> Any:
        if isinstance(other, tuple) and not isinstance(other, Estimate):
            return (*self, *other)
        return self._shifted(operator.add, other)

    def __radd__(self, other: Any) -> Any:
        return self._shifted(operator.add, other)

    def __sub__(self, other: Any) -> Any:
        return self._shifted(operator.sub, other)

    def __rsub__(self, other: Any) -> Any:
        return self._shifted(lambda value, constant: constant - value, other)

    def __format__(self, spec: str) -> str:
        """``value ± stderr`` in the format ``spec``, entry by entry for an array."""
        if not spec:
            return str(self)
        unsigned = _SIGN_OPTION.sub(r"\1", spec)
        value, stderr = np.broadcast_arrays(*self)

        def entry(i: Any) -> str:
            return f"{value.flat[i]:{spec}} ± {stderr.flat[i]:{unsigned}}"

        # NumPy lays out the places, so that a large array is abbreviated as usual.
        places = np.arange(value.size).reshape(value.shape)
        return np.array2string(places, separator=", ", formatter={"int": entry})
