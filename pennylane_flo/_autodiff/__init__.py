"""Gives autograd, JAX and Torch the gradients of a function that is written for autograd."""

from pennylane_flo._autodiff._bridge import (
    as_constants,
    differentiable,
    is_held,
    with_refusing_arrays,
)
from pennylane_flo._autodiff._linearize import Output
from pennylane_flo.gaussian import CHUNK_ENTRIES, answers, majorana_matrices

__all__ = [
    "CHUNK_ENTRIES",
    "Output",
    "answers",
    "as_constants",
    "differentiable",
    "is_held",
    "majorana_matrices",
    "with_refusing_arrays",
]
