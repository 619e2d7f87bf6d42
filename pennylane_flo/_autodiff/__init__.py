"""Gives autograd, JAX and Torch the gradients of a function that is written for autograd."""

from pennylane_flo._autodiff._bridge import (
    as_constants,
    differentiable,
    on_slots,
    with_refusing_arrays,
)
from pennylane_flo._autodiff._linearize import Output

__all__ = ["Output", "as_constants", "differentiable", "on_slots", "with_refusing_arrays"]
