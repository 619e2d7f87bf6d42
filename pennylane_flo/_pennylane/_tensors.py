"""Reading the arrays of autograd, JAX and Torch, without importing the last two."""

import sys
from numbers import Number
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import getval, isbox
from pennylane.typing import TensorLike

from pennylane_flo._pennylane._queuing import giving_way

_PLAIN = (float, np.ndarray, Number, np.generic, type(None))


def is_held(value: Any) -> bool:
    """Whether a framework holds the value: an autograd box, a JAX array or a Torch tensor."""
    if isinstance(value, _PLAIN):
        return False
    return isbox(value) or qp.math.get_interface(value) in ("jax", "torch")


def is_tensor(array: Any) -> bool:
    """Whether ``array`` belongs to an autodiff framework."""
    return qp.math.get_interface(array) in ("autograd", "jax", "torch")


def concrete(array: TensorLike) -> np.ndarray | None:
    """The numbers in ``array``, or ``None`` while they are unknown, as under ``jax.jit``."""
    interface = qp.math.get_interface(array)
    if interface == "torch":
        return _torch_values(array)
    if interface == "jax":
        return _jax_values(array)
    return np.asarray(getval(array))


def _jax_values(array: Any) -> np.ndarray | None:
    if isinstance(array, sys.modules["jax"].core.Tracer):
        array = array.to_concrete_value()
    if isinstance(array, sys.modules["jax"].Array) and not array.is_ready():
        with giving_way():
            array.block_until_ready()
    return None if array is None else np.asarray(array)


def _torch_values(tensor: Any) -> np.ndarray | None:
    try:
        return tensor.numpy(force=True)
    except RuntimeError:  # Inside torch.func, a tensor has no storage.
        return None


def is_differentiated(array: TensorLike) -> bool:
    """Whether a framework is recording what becomes of ``array``."""
    interface = qp.math.get_interface(array)
    if interface == "torch":
        torch = sys.modules["torch"]
        tangent = torch.autograd.forward_ad.unpack_dual(array).tangent
        return tangent is not None or (array.requires_grad and torch.is_grad_enabled())
    if interface == "jax":
        return isinstance(array, sys.modules["jax"].core.Tracer)
    return isbox(array)


def per_gate(angles: TensorLike) -> list[TensorLike]:
    """Split the last axis: one number, or one batch of numbers, per gate."""
    if qp.math.ndim(angles) == 2:
        angles = qp.math.transpose(angles)
    return list(angles)


def is_trainable(op: qp.operation.Operator) -> bool:
    """Whether PennyLane takes any number in ``op`` for trainable, with a gradient wanted or not."""
    return any(map(qp.math.requires_grad, qp.pytrees.flatten(op)[0]))
