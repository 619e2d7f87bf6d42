"""Checks of covariance matrices and of lists of modes."""

import math
from collections.abc import Iterable

import numpy as np
import pennylane as qp
from pennylane.typing import TensorLike

from pennylane_flo._checks import check_entries, checked_array, checked_integer, checked_width
from pennylane_flo._estimate import Estimate
from pennylane_flo._pennylane import is_tensor


def shaped_covariance(gamma: TensorLike, name: str = "gamma") -> tuple[TensorLike, int]:
    """An array of the right shape, and its number of modes. Its values may not be known yet."""
    if isinstance(gamma, Estimate):
        raise ValueError(
            f"{name} is an Estimate. Take its value, and clip that matrix's singular values to 1."
        )
    if isinstance(gamma, list | tuple) and any(map(is_tensor, gamma)):
        gamma = qp.math.stack(gamma)
    if not is_tensor(gamma) and not isinstance(gamma, np.ndarray):
        gamma = checked_array(gamma, name)
    shape = tuple(gamma.shape)
    if len(shape) < 2 or shape[-2] != shape[-1] or shape[-1] % 2:
        raise ValueError(f"{name} must have shape (..., 2n, 2n); got {shape}.")
    check_entries(math.prod(shape), name)
    return gamma, checked_width(shape[-1] // 2, f"n, the number of modes of {name},")


def checked_modes(modes: Iterable[int] | None, n: int, name: str = "modes") -> list[int]:
    """The distinct indices that ``modes`` lists, or all ``n`` for ``None``."""
    if modes is None:
        return list(range(n))
    if hasattr(modes, "tolist"):
        modes = modes.tolist()
    if not isinstance(modes, Iterable) or isinstance(modes, str):
        raise ValueError(f"{name} must list indices, as in [0] or range({n}); got {modes!r}.")
    chosen: set[int] = set()
    for mode in modes:
        index = checked_integer(mode, f"Each of {name}, a position and not a wire label,", 0)
        if index >= n:
            raise ValueError(f"{name} must be indices from 0 to {n - 1}; got {index}.")
        if index in chosen:
            raise ValueError(f"{name} must be distinct; got {index} twice.")
        chosen.add(index)
    return sorted(chosen)


def block_of(modes: list[int]) -> tuple:
    """The index of these modes' rows and columns in a batch of covariance matrices."""
    lines = (2 * np.array(modes, int)[:, None] + [0, 1]).ravel()
    return (..., lines[:, None], lines)


def purity_tolerance(n: int) -> float:
    """How far below 1 rounding may take the singular value of a pure mode, among ``n`` modes."""
    return 1e-13 + 1e-15 * n
