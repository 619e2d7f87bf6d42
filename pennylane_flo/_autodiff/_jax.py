"""The rule for JAX: one primitive, which calls back to NumPy.

``jax.custom_vjp`` has no forward mode, which ``jax.hessian`` needs, and a callback within
``jax.custom_jvp`` cannot be transposed. Under ``depth`` levels of ``jax.vmap``, each operand has so
many more leading axes, of length 1 where it is not mapped.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff._derivatives import Derivative
from pennylane_flo._autodiff._linearize import Function, Output

_primitive = Primitive("flo_matchgate")
_primitive.multiple_results = True


def apply(function: Function, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for JAX arrays and tracers."""
    derivative = Derivative.of(function, len(tensors), outputs)
    return _primitive.bind(*tensors, derivative=derivative, depth=0)


def jacobian(function: Function, arguments: Sequence[Any]) -> tuple[Any, Any]:
    """The real arrays ``function(arguments)`` as one vector, and its derivative by all entries."""
    point, unravel = ravel_pytree(list(arguments))
    vector, pullback = jax.vjp(lambda x: _flat(function(unravel(x))), point)
    if len(vector) <= len(point):
        return vector, jax.vmap(pullback)(jax.numpy.eye(len(vector), dtype=vector.dtype))[0]
    push = jax.linear_transpose(lambda cotangent: pullback(cotangent)[0], vector)
    return vector, jax.vmap(push)(jax.numpy.eye(len(point), dtype=point.dtype))[0].T


@jax.jit
def _flat(arrays: Sequence[Any]) -> Any:
    """Compiled, it is one operation for JAX to follow, and not one for each array."""
    return jax.numpy.concatenate([array.ravel() for array in arrays])


def refusing(array: Any, reason: str) -> Any:
    """The same array, whose derivative raises a ``DeviceError``."""
    same = jax.custom_jvp(lambda value: value)

    @same.defjvp
    def _(*_: Any) -> Any:
        raise DeviceError(reason)

    return same(array)


def differentiable_once(arrays: Sequence[Any], reason: str) -> Sequence[Any]:
    """The same arrays, whose second derivative raises a ``DeviceError``."""
    same = jax.custom_jvp(lambda values: values)
    same.defjvp(lambda values, tangents: (refusing(values[0], reason), tangents[0]))
    return same(list(arrays))


def _shapes(*operands: Any, derivative: Derivative, depth: int) -> list[Any]:
    """The shape and type of each result."""
    batch = np.broadcast_shapes(*(operand.shape[:depth] for operand in operands)) if depth else ()
    kinds: Sequence[tuple]
    if derivative.open.of_results:
        kinds = [derivative.outputs[k] for k in derivative.open.indices]
    else:
        kinds = [(operands[k].shape[depth:], operands[k].dtype) for k in derivative.open.indices]
    return [
        jax.core.ShapedArray((*batch, *shape), jax.dtypes.canonicalize_dtype(kind))
        for shape, kind in kinds
    ]


def _on_host(derivative: Derivative, depth: int, shapes: Sequence[Any], *operands: Any) -> list:
    arrays = [np.asarray(operand) for operand in operands]
    if not depth:
        pairs = zip(derivative.evaluate(arrays), shapes, strict=True)
        return [np.asarray(result, shape.dtype) for result, shape in pairs]
    batch = shapes[0].shape[:depth]
    arrays = [np.broadcast_to(array, batch + array.shape[depth:]) for array in arrays]
    results = [np.empty(shape.shape, shape.dtype) for shape in shapes]
    for index in np.ndindex(batch):
        parts = derivative.evaluate([array[*index, ...] for array in arrays])
        for result, part in zip(results, parts, strict=True):
            result[index] = part
    return results


def _now(*operands: Any, derivative: Derivative, depth: int) -> list[Any]:
    """Outside ``jax.jit`` nothing is compiled, and errors reach the caller as they are."""
    shapes = _shapes(*map(jax.typeof, operands), derivative=derivative, depth=depth)
    return [*map(jax.numpy.asarray, _on_host(derivative, depth, shapes, *operands))]


def _later(context: Any, *operands: Any, derivative: Derivative, depth: int) -> list[Any]:
    """The callback. ``jax.pure_callback`` would first copy each operand into a JAX array.

    It has one spare result, so that it is never the last instruction of a compiled function. There
    jaxlib 0.7.1 aborts the process, if the function also stacks some dozens of angles.
    """
    shapes, spare = context.avals_out, np.zeros((), bool)

    def callback(*arrays: np.ndarray) -> list[np.ndarray]:
        return [*_on_host(derivative, depth, shapes, *arrays), spare]

    context = context.replace(avals_out=[*shapes, jax.typeof(spare)])
    results, _, _ = mlir.emit_python_callback(
        context,
        callback,
        None,
        operands,
        context.avals_in,
        context.avals_out,
        has_side_effect=False,
    )
    return list(results)[:-1]


def _jvp(operands: Any, tangents: Any, *, derivative: Derivative, depth: int) -> tuple[list, list]:
    perturbed = [
        k
        for k, tangent in enumerate(tangents)
        if type(tangent) is not ad.Zero and jax.typeof(tangent).dtype != jax.dtypes.float0
    ]
    results = _primitive.bind(*operands, derivative=derivative.training(perturbed), depth=depth)
    parts = [
        _primitive.bind(
            *(operands[k] for k in fixed),
            *(tangents[k] for k in moved),
            derivative=term,
            depth=depth,
        )
        for term, fixed, moved in derivative.terms(set(perturbed))
    ]
    if not parts:
        return results, [*map(jax.numpy.zeros_like, results)]
    return results, [sum(others, first) for first, *others in zip(*parts, strict=True)]


def _transpose(cotangents: Any, *operands: Any, derivative: Derivative, depth: int) -> list[Any]:
    bars = [None] * len(operands)
    present = [k for k, cotangent in enumerate(cotangents) if type(cotangent) is not ad.Zero]
    if not present:
        return bars
    linear = {k for k, operand in enumerate(operands) if ad.is_undefined_primal(operand)}
    [(term, fixed, moved)] = derivative.terms(linear)
    pulled = _primitive.bind(
        *(operands[k] for k in fixed),
        *(cotangents[k] for k in present),
        derivative=term.transposed(present),
        depth=depth,
    )
    for k, bar in zip(moved, pulled, strict=True):
        unmapped = [axis for axis in range(depth) if operands[k].aval.shape[axis] == 1]
        bars[k] = bar.sum(unmapped, keepdims=True) if unmapped else bar
    return bars


def _mapped(operands: Any, axes: Any, *, derivative: Derivative, depth: int) -> tuple[list, list]:
    leading = [
        jax.numpy.expand_dims(operand, 0) if axis is None else jax.numpy.moveaxis(operand, axis, 0)
        for operand, axis in zip(operands, axes, strict=True)
    ]
    results = _primitive.bind(*leading, derivative=derivative, depth=depth + 1)
    return results, [0] * len(results)


_primitive.def_impl(_now)
_primitive.def_abstract_eval(_shapes)
mlir.register_lowering(_primitive, _later, cacheable=False)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.primitive_batchers[_primitive] = _mapped
