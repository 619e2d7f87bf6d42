"""Runs a NumPy function of matrices on the arrays of autograd, JAX and Torch.

The frameworks' own rules for eigenvalues and determinants fail at pure, degenerate and orthogonal
states, so each function brings its own gradient. That gradient is again such a function, but one
without a gradient, so a second derivative is refused.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pennylane as qp
from autograd.extend import defvjp_argnum, primitive
from autograd.numpy.numpy_vjps import unbroadcast_f
from autograd.tracer import isbox
from pennylane.typing import TensorLike


@dataclass(frozen=True)
class MatrixFunction:
    """A real function of batches of matrices.

    Attributes:
        name: What to call it when its derivative is refused.
        values: Computes it in NumPy.
        shape: The shape of the result.
        gradient: For a function with one number for each member of the batch, its derivative by
            each entry of one argument. It takes that argument's index, then the matrices.
    """

    name: str
    values: Callable[..., np.ndarray]
    shape: tuple[int, ...]
    gradient: Callable[..., np.ndarray] | None = None

    def __call__(self, *matrices: TensorLike) -> TensorLike:
        frameworks = {qp.math.get_interface(matrix) for matrix in matrices} & {"jax", "torch"}
        if any(map(isbox, matrices)):
            frameworks.add("autograd")
        if len(frameworks) > 1:
            raise ValueError(
                f"{self.name} got arrays of {' and '.join(sorted(frameworks))}. Use one framework."
            )
        if "jax" in frameworks:
            return _jax_rule()(self, *matrices)
        if "torch" in frameworks:
            return _torch_rule()(self, *matrices)
        return _autograd_rule(self, *matrices)

    def derivative(self, index: int, matrices: Sequence[TensorLike]) -> TensorLike:
        """The gradient by one of the ``matrices``, for each member of the batch."""
        if self.gradient is None:
            raise ValueError(
                f"{self.name} cannot be differentiated. In flo.states, entropy and fidelity have "
                "first derivatives, and rdm has all. For the value alone, pass "
                "qp.math.detach(gamma)."
            )
        shape = self.shape + tuple(matrices[index].shape[-2:])
        name = f"The gradient of {self.name}"
        return MatrixFunction(name, partial(self.gradient, index), shape)(*matrices)


@primitive
def _autograd_rule(function: MatrixFunction, *matrices: np.ndarray) -> np.ndarray:
    return function.values(*map(np.asarray, matrices))[()]


def _autograd_pullback(argnum: int, _: object, arguments: Sequence, __: object) -> Callable:
    function, *matrices = arguments
    # Only on demand, since a value that is merely printed needs no derivative.
    gradient = cache(lambda: function.derivative(argnum - 1, matrices))
    shape = (*function.shape, 1, 1)
    return unbroadcast_f(arguments[argnum], lambda bar: gradient() * qp.math.reshape(bar, shape))


defvjp_argnum(_autograd_rule, _autograd_pullback)


@cache
def _jax_rule() -> Callable:
    import jax

    @partial(jax.custom_jvp, nondiff_argnums=(0,))
    def rule(function: MatrixFunction, *matrices: TensorLike) -> TensorLike:
        dtype = jax.dtypes.canonicalize_dtype(float)

        def on_host(*values: TensorLike) -> np.ndarray:
            return np.asarray(function.values(*map(np.asarray, values)), dtype)

        if not any(isinstance(matrix, jax.core.Tracer) for matrix in matrices):
            return jax.numpy.asarray(on_host(*matrices))
        result = jax.ShapeDtypeStruct(function.shape, dtype)
        return jax.pure_callback(on_host, result, *matrices, vmap_method="sequential")

    def push_forward(function: MatrixFunction, matrices: Sequence, tangents: Sequence) -> tuple:
        change = sum(
            (function.derivative(index, matrices) * tangent).sum(axis=(-2, -1))
            for index, tangent in enumerate(tangents)
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
        )
        return rule(function, *matrices), change

    rule.defjvp(push_forward, symbolic_zeros=True)
    return rule


@cache
def _torch_rule() -> Callable:
    import torch

    class Rule(torch.autograd.Function):
        @staticmethod
        def forward(function: MatrixFunction, *matrices: torch.Tensor) -> torch.Tensor:
            values = function.values(*(matrix.numpy(force=True) for matrix in matrices))
            return torch.tensor(values, device=matrices[0].device)

        @staticmethod
        def setup_context(context: Any, inputs: tuple, _: object) -> None:
            context.function = inputs[0]
            context.save_for_backward(*inputs[1:])

        @staticmethod
        def backward(context: Any, bar: torch.Tensor) -> tuple:
            matrices = context.saved_tensors
            bars: list[torch.Tensor | None] = [None] * len(matrices)
            for index, matrix in enumerate(matrices):
                if context.needs_input_grad[index + 1]:
                    gradient = context.function.derivative(index, matrices)
                    bars[index] = (bar[..., None, None] * gradient).sum_to_size(matrix.shape)
            return None, *bars

        @staticmethod
        def vmap(info: Any, axes: Sequence[int | None], *arguments: Any) -> tuple:
            pairs = list(zip(arguments, axes, strict=True))
            results = [
                Rule.apply(*(own if axis is None else own.select(axis, k) for own, axis in pairs))
                for k in range(info.batch_size)
            ]
            return torch.stack(results), 0

    def rule(function: MatrixFunction, *matrices: TensorLike) -> torch.Tensor:
        tensors = [m if torch.is_tensor(m) else torch.tensor(np.array(m)) for m in matrices]
        return Rule.apply(function, *tensors)

    return rule
