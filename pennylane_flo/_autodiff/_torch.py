"""The rule for Torch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch

from pennylane_flo._autodiff._linearize import Call, Output, refuse_derivative
from pennylane_flo.gaussian import Pullback


def apply(function: Callable, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for Torch tensors."""
    wanted = [k for k, t in enumerate(tensors) if t.requires_grad and torch.is_grad_enabled()]
    return _Forward.apply(_TorchCall(Call(function), wanted), *tensors)


@dataclass
class _TorchCall:
    """A call and the tensors that need a gradient, in an object that Torch does not look into."""

    call: Call
    wanted: list[int]


def _to_numpy(tensor: Any) -> np.ndarray:
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _one_by_one(function: Callable, info: Any, axes: Sequence[Any], *arguments: Any) -> tuple:
    """The rule for ``torch.vmap``."""
    pairs = list(zip(arguments, axes, strict=True))
    runs = [
        function(*(value if axis is None else value.select(axis, k) for value, axis in pairs))
        for k in range(info.batch_size)
    ]
    results = tuple(map(torch.stack, zip(*runs, strict=True)))
    return results, (0,) * len(results)


class _Forward(torch.autograd.Function):
    jvp = staticmethod(refuse_derivative)

    @staticmethod
    def forward(own: _TorchCall, *tensors: Any) -> tuple:
        values = [_to_numpy(tensor) for tensor in tensors]
        results = own.call.forward(own.wanted, values) if own.wanted else own.call.function(values)
        return tuple(torch.tensor(result, device=tensors[0].device) for result in results)

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        context.call = inputs[0].call
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> tuple:
        tensors = context.saved_tensors
        wanted = [k for k, needed in enumerate(context.needs_input_grad[1:]) if needed]
        own = _Backward.apply(
            _TorchCall(context.call, wanted), len(cotangents), *cotangents, *tensors
        )
        return None, *map(dict(zip(wanted, own, strict=True)).get, range(len(tensors)))

    @staticmethod
    def vmap(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple:
        return _one_by_one(_Forward.apply, info, axes, *arguments)


class _Backward(torch.autograd.Function):
    """It takes the inputs too, so that a second derivative reaches the refusal."""

    jvp = backward = staticmethod(refuse_derivative)

    @staticmethod
    def forward(own: _TorchCall, count: int, *tensors: Any) -> tuple:
        cotangents, inputs = tensors[:count], [tensors[count + k] for k in own.wanted]
        pullback = own.call.pullback(own.wanted, [*map(_to_numpy, tensors[count:])])
        try:
            bars = [*map(_to_numpy, cotangents)]
        except RuntimeError:  # The batched cotangents of vectorize=True have no storage.
            return _by_jacobian(pullback, cotangents, inputs)
        return _pulled(pullback, bars, inputs)

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        pass

    @staticmethod
    def vmap(info: Any, axes: Sequence[Any], *arguments: Any) -> tuple:
        return _one_by_one(_Backward.apply, info, axes, *arguments)


def _pulled(pullback: Pullback, bars: Sequence[np.ndarray], inputs: Sequence[Any]) -> tuple:
    """Torch's complex cotangents are the conjugates of autograd's."""
    return tuple(
        torch.as_tensor(np.array(np.conj(gradient)), dtype=like.dtype, device=like.device)
        for gradient, like in zip(pullback([bar.conj() for bar in bars]), inputs, strict=True)
    )


def _by_jacobian(pullback: Pullback, cotangents: Sequence[Any], inputs: Sequence[Any]) -> tuple:
    """Pull back each unit vector, and leave the sum with the cotangents to Torch."""
    totals = [torch.zeros_like(like) for like in inputs]
    bars = [np.zeros(bar.shape, complex if bar.is_complex() else float) for bar in cotangents]
    for bar, cotangent in zip(bars, cotangents, strict=True):
        parts = (
            {1: cotangent.real, 1j: cotangent.imag} if cotangent.is_complex() else {1: cotangent}
        )
        for (unit, part), k in product(parts.items(), range(bar.size)):
            bar.flat[k] = unit
            rows, weight = _pulled(pullback, bars, inputs), part.reshape(-1)[k]
            totals = [t + (weight * row).to(t.dtype) for t, row in zip(totals, rows, strict=True)]
            bar.flat[k] = 0
    return tuple(totals)
