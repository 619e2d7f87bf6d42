"""The error of any function of a shadow, from how it changes when circuits are left out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from tqdm import trange

from pennylane_flo._estimate import Estimate
from pennylane_flo._protocols import PATIENCE
from pennylane_flo.shadows._strata import Block

BLOCKS = 100
"""So many blocks give the error to about 7 % of itself."""


def jackknife(whole: Any, without: Callable[[Block], Any], circuits: int) -> Estimate:
    """The estimate from a function's result for the ``whole``, and ``without`` each block."""
    value, blocks = _numbers(whole), min(circuits, BLOCKS)
    if blocks == 1:
        return _plain(value, np.full(value.shape, np.inf))
    sums, squares = np.zeros(value.shape, complex), np.zeros(value.shape)
    for first in trange(blocks, desc="resample", delay=PATIENCE, disable=None, leave=False):
        rest = _numbers(without(Block(first, blocks)))
        if rest.shape != value.shape:
            raise ValueError(
                f"function must always return one shape, but it gave {value.shape} for the whole "
                f"shadow and {rest.shape} for a part of it."
            )
        sums += rest - value
        squares += np.abs(rest - value) ** 2
    scatter = np.maximum(squares - np.abs(sums) ** 2 / blocks, 0)
    return _plain(value, np.sqrt((blocks - 1) / blocks * scatter))


def _numbers(result: Any) -> np.ndarray:
    """A new array of the function's result, in which an estimate stands for its value."""

    def values(item: Any) -> Any:
        if isinstance(item, Estimate):
            return item.value
        return [*map(values, item)] if isinstance(item, list | tuple) else item

    try:
        array = np.asarray(values(result))
    except ValueError:
        raise ValueError(
            "function must return one array, but its results differ in shape. Flatten and "
            "concatenate them, or resample each by itself."
        ) from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"function must return a number or an array, not {type(result).__name__}.")
    return array.astype(complex if array.dtype.kind == "c" else float)


def _plain(value: np.ndarray, stderr: np.ndarray) -> Estimate:
    return Estimate(value, stderr) if value.ndim else Estimate(value.item(), stderr.item())
