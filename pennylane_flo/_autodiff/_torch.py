"""The rule for Torch."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import torch

from pennylane_flo._autodiff._derivatives import Derivative, refuse_third_derivative
from pennylane_flo._autodiff._linearize import Function, Output


def apply(function: Function, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for Torch tensors."""
    trained = [k for k, t in enumerate(tensors) if t.requires_grad and torch.is_grad_enabled()]
    return _evaluate(Derivative.of(function, len(tensors), outputs).training(trained), *tensors)


def jacobian(function: Function, arguments: Sequence[Any]) -> tuple[Any, Any]:
    """The real arrays ``function(arguments)`` as one vector, and its derivative by all entries.

    Each array is pulled back by itself, since most depend on a small part of the graph.
    """
    with torch.enable_grad():
        inputs = [argument.clone().requires_grad_() for argument in arguments]
        outputs = function(inputs)
        width = sum(tensor.numel() for tensor in inputs)
        blocks = {}
        for key, flat in {id(output): output.reshape(-1) for output in outputs}.items():
            if len(flat) <= width:
                blocks[key] = _rows(flat, inputs)
            else:  # The reverse pass of the reverse pass is forward mode.
                cotangent = torch.zeros_like(flat, requires_grad=True)
                blocks[key] = _rows(_gradient(flat @ cotangent, inputs), [cotangent]).T
        vector = torch.cat([output.reshape(-1) for output in outputs])
        return vector, torch.cat([blocks[id(output)] for output in outputs])


def _rows(output: Any, inputs: Sequence[Any]) -> Any:
    return torch.stack([_gradient(output[k], inputs) for k in range(len(output))])


def _gradient(number: Any, inputs: Sequence[Any]) -> Any:
    if not number.requires_grad:
        return torch.cat([torch.zeros_like(tensor).reshape(-1) for tensor in inputs])
    parts = torch.autograd.grad(number, inputs, create_graph=True, materialize_grads=True)
    return torch.cat([part.reshape(-1) for part in parts])


def _evaluate(derivative: Derivative, *operands: Any) -> tuple:
    """Torch's ``hvp`` differentiates a Hessian-vector product by its vector, and by nothing else.

    A reverse pass is not told that. So the other operands pass through a node that refuses, which
    Torch visits only if a third derivative is really wanted.
    """
    if derivative.order < 2:
        return _Evaluate.apply(derivative, *operands)
    start = _last_slot(derivative, operands)
    return _Evaluate.apply(derivative, *_NoThird.apply(*operands[:start]), *operands[start:])


def _last_slot(derivative: Derivative, operands: Sequence[Any]) -> int:
    """The first operand of the slot that was given last."""
    return len(operands) - len(derivative.given[-1].indices)


class _NoThird(torch.autograd.Function):
    jvp = backward = staticmethod(refuse_third_derivative)
    generate_vmap_rule = True

    @staticmethod
    def forward(*tensors: Any) -> tuple:
        return tuple(tensor.clone() for tensor in tensors)

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        pass


class _Evaluate(torch.autograd.Function):
    @staticmethod
    def forward(derivative: Derivative, *operands: Any) -> tuple:
        try:
            arrays = [*map(_to_numpy, operands)]
        except RuntimeError:  # The batched tensors of vectorize=True have no storage.
            if not derivative.order:
                raise
            return _by_unit_vectors(derivative, operands)
        return _to_torch(derivative, derivative.evaluate(arrays), operands)

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        context.derivative = inputs[0]
        context.set_materialize_grads(False)
        context.save_for_backward(*inputs[1:])
        context.save_for_forward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> tuple:
        """Torch's complex cotangents are the conjugates of autograd's."""
        derivative, operands = context.derivative, context.saved_tensors
        needed = {k for k, is_needed in enumerate(context.needs_input_grad[1:]) if is_needed}
        present = [k for k, cotangent in enumerate(cotangents) if cotangent is not None]
        bars = {}
        if derivative.order == 2:  # These go to _NoThird.
            start = _last_slot(derivative, operands)
            bars = {k: torch.zeros_like(operands[k]) for k in needed if k < start}
        for term, fixed, moved in derivative.terms(needed - bars.keys()) if present else ():
            pulled = _evaluate(
                term.transposed(present),
                *(operands[k] for k in fixed),
                *(_conjugate(cotangents[k]) for k in present),
            )
            bars.update(zip(moved, map(_conjugate, pulled), strict=True))
        return None, *map(bars.get, range(len(operands)))

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Any) -> tuple:
        operands = context.saved_tensors
        perturbed = {k for k, tangent in enumerate(tangents) if tangent is not None}
        parts = [
            _evaluate(term, *(operands[k] for k in fixed), *(tangents[k] for k in moved))
            for term, fixed, moved in context.derivative.terms(perturbed)
        ]
        return tuple(sum(others, first) for first, *others in zip(*parts, strict=True))

    @staticmethod
    def vmap(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple:
        pairs = list(zip(arguments, axes, strict=True))
        runs = [
            _Evaluate.apply(*(x if axis is None else x.select(axis, k) for x, axis in pairs))
            for k in range(info.batch_size)
        ]
        results = tuple(map(torch.stack, zip(*runs, strict=True)))
        return results, (0,) * len(results)


def _conjugate(tensor: Any) -> Any:
    return tensor.conj() if tensor.is_complex() else tensor


def _to_numpy(tensor: Any) -> np.ndarray:
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _to_torch(derivative: Derivative, arrays: Sequence[Any], values: Sequence[Any]) -> tuple:
    """Results are in double precision, and each gradient is of its value's type."""
    if derivative.open.of_results:
        return tuple(torch.tensor(array, device=values[0].device) for array in arrays)
    return tuple(
        torch.as_tensor(np.array(array), dtype=values[k].dtype, device=values[k].device)
        for array, k in zip(arrays, derivative.open.indices, strict=True)
    )


def _by_unit_vectors(derivative: Derivative, operands: Sequence[Any]) -> tuple:
    """Put each unit vector in the last slot, and leave the sum with its tensors to Torch."""
    start = _last_slot(derivative, operands)
    fixed, tensors = [*map(_to_numpy, operands[:start])], operands[start:]
    units = [
        np.zeros(tensor.shape, complex if tensor.is_complex() else float) for tensor in tensors
    ]
    totals = _to_torch(derivative, derivative.evaluate(fixed + units), operands)
    for array, tensor in zip(units, tensors, strict=True):
        parts = {1: tensor.real, 1j: tensor.imag} if tensor.is_complex() else {1: tensor}
        for (unit, part), k in product(parts.items(), range(array.size)):
            array.flat[k] = unit
            rows = _to_torch(derivative, derivative.evaluate(fixed + units), operands)
            weight = part.reshape(-1)[k]
            totals = tuple(t + (weight * r).to(t.dtype) for t, r in zip(totals, rows, strict=True))
            array.flat[k] = 0
    return totals
