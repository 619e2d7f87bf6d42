"""Gives autograd, JAX and Torch the derivatives of a function that is written for autograd."""

from pennylane_flo._autodiff._bridge import (
    Split,
    as_constants,
    differentiable,
    on_slots,
    rule_for,
    with_refusing_arrays,
)
from pennylane_flo._autodiff._linearize import Output
from pennylane_flo._autodiff._metrics import Binding, grouped_metric

__all__ = [
    "Binding",
    "Output",
    "Split",
    "as_constants",
    "differentiable",
    "grouped_metric",
    "on_slots",
    "rule_for",
    "with_refusing_arrays",
]
