"""The rule for Torch."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from pennylane_flo._autodiff._linearize import Output, linearize, refuse_derivative


def apply(function: Callable, tensors: Sequence[Any], outputs: Sequence[Output]) -> Sequence[Any]:
    """``function(tensors)``, for Torch tensors."""
    wanted = [k for k, t in enumerate(tensors) if t.requires_grad and torch.is_grad_enabled()]
    return _Forward.apply(_TorchCall(function, wanted), *tensors)


class _TorchCall:
    """Carries the reverse pass from the forward call to the backward one."""

    def __init__(self, function: Callable, wanted: list[int]) -> None:
        self.function, self.wanted = function, wanted
        self.pullback: Any = None


def _to_numpy(tensor: Any) -> np.ndarray:
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


class _Forward(torch.autograd.Function):
    jvp = staticmethod(refuse_derivative)

    @staticmethod
    def forward(call: _TorchCall, *tensors: Any) -> tuple:
        values = [_to_numpy(tensor) for tensor in tensors]
        if call.wanted:
            results, call.pullback = linearize(call.function, values, call.wanted)
        else:
            results = call.function(values)
        return tuple(torch.tensor(result, device=tensors[0].device) for result in results)

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        context.call = inputs[0]
        context.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> tuple:
        call, tensors = context.call, context.saved_tensors
        own = _Backward.apply(call, len(cotangents), *cotangents, *tensors)
        gradients = dict(zip(call.wanted, own, strict=True))
        return None, *map(gradients.get, range(len(tensors)))


class _Backward(torch.autograd.Function):
    """It takes the inputs too, so that a second derivative reaches the refusal."""

    jvp = backward = staticmethod(refuse_derivative)

    @staticmethod
    def forward(call: _TorchCall, count: int, *tensors: Any) -> tuple:
        # Torch's complex cotangents are the conjugates of autograd's.
        gradients = call.pullback([_to_numpy(bar).conj() for bar in tensors[:count]])
        inputs = [tensors[count + k] for k in call.wanted]
        return tuple(
            torch.as_tensor(np.array(np.conj(gradient)), dtype=like.dtype, device=like.device)
            for gradient, like in zip(gradients, inputs, strict=True)
        )

    @staticmethod
    def setup_context(context: Any, inputs: tuple, _: Any) -> None:
        pass
