"""A value of ``LANES`` doubles for kernels, which LLVM maps onto the machine's vector registers.

Inside a kernel, ``load`` and ``store`` move such values to and from a flat array, ``+``, ``-`` and
``*`` combine them with each other or with a float, and ``total`` adds up the lanes. Loops written
this way carry no aliasing checks and keep their sums in registers.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from pennylane_flo._kernels._threads import kernel

LANES = 16
"""Two such values and their temporaries fit the registers of AVX2 and of NEON."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(single, single, zeros)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array[index : index + LANES]`` of a contiguous float64 array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write ``value`` to ``array[index : index + LANES]``, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, signature, args), align=8)

    return types.void(array, types.intp, _lanes), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        reduce = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(double, [double, _VECTOR]),
            f"llvm.vector.reduce.fadd.v{LANES}f64",
        )
        return builder.call(reduce, [double(-0.0), args[0]], fastmath=("reassoc",))

    return types.float64(_lanes), generate


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def combine(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            operands = (_widened(builder, arg) for arg in args)
            return getattr(builder, instruction)(*operands, flags=("contract",))

        return _lanes(left, right), generate

    @overload(python_operator, strict=False, jit_options={"forceinline": True})
    def choose(left: Any, right: Any) -> Any:
        if {left, right} in ({_lanes}, {_lanes, types.float64}):
            return lambda left, right: combine(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@kernel
def aligned_zeros(size: int) -> np.ndarray:
    """A flat array that starts on a cache line, so that no vector straddles two."""
    buffer = np.zeros(size + 8)
    skip = (8 - np.intp(buffer.ctypes.data) // 8 % 8) % 8
    return buffer[skip : skip + size]
