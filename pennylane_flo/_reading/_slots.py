"""Gives each trained number a slot, and says where in the tape a rule is."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from pennylane.ops import MidMeasure
from pennylane.typing import TensorLike

from pennylane_flo._boxes import Array, columns, numeric, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._pennylane import is_held
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    NOTHING_TRAINED,
    Angle,
    ArraySlot,
    Goal,
    Slot,
    Value,
    Values,
    derived,
)
from pennylane_flo._reading._wires import Chain, Name

Draw = Callable[[np.random.Generator], np.ndarray]

_MOST_DRAWN = 10**4
"""A larger array is never taken apart, so its stand-in needs only its shape."""


class Unreadable(Exception):
    """An operation has no instructions. The message, if there is one, says why."""


class SlotTable:
    """The trained tensors of one tape. A number that many gates share takes one slot."""

    def __init__(self) -> None:
        self.numbers: list[TensorLike] = []
        self.arrays: list[TensorLike] = []
        self._slots: dict[int, Slot] = {}
        self._number_names: list[Name] = []
        self._array_names: list[Name] = []

    def number(self, value: Any, name: Name) -> Angle:
        """A real number, or a batch of them, that the operation ``name`` was given."""
        if isinstance(value, float) and isfinite(value):
            return float(value)
        if (slot := self._slots.get(id(value))) is not None:
            return slot
        if not is_held(value):
            array = _real(numeric(value), name)
            return array if array.ndim else float(array)
        if getattr(value, "ndim", 0):  # Autograd may box a Python float.
            return self.reals(value, name)
        slot = self._slots[id(value)] = Slot(len(self.numbers))
        self.numbers.append(value)
        self._number_names.append(name)
        return slot

    def reals(self, value: Any, name: Name) -> Value[Array]:
        """An array of real numbers."""
        if not is_held(value):
            return _real(numeric(value), name)
        shape = tuple(getattr(value, "shape", ()))

        def draw(rng: np.random.Generator) -> np.ndarray:
            if np.prod(shape) > _MOST_DRAWN:
                return np.broadcast_to(0.7, shape)
            return rng.uniform(0.3, 0.9, shape)

        return derived(lambda array: _real(array, name), self.array(value, name, draw))

    def array(self, value: Any, name: Name, draw: Draw | None = None) -> Value[Array]:
        """Any array. Without ``draw``, its present numbers serve as its stand-in."""
        if not is_held(value):
            return value
        if draw is None:
            present = plain(value)
            draw = lambda rng: present  # noqa: E731
        self.arrays.append(value)
        self._array_names.append(name)
        return ArraySlot(len(self.arrays) - 1, draw)

    def take_tensors(self) -> tuple[list[TensorLike], list[TensorLike]]:
        """The numbers and the arrays. They are not kept, so that no tracer outlives its trace."""
        tensors, self.numbers, self.arrays = (self.numbers, self.arrays), [], []
        return tensors

    def values(self, numbers: Array, arrays: Sequence[Array]) -> Values:
        """The checked values, from the vector of the numbers and the arrays."""
        given = plain(numbers)
        if given.dtype.kind == "c" or not np.isfinite(given).all():
            for number, name in zip(given, self._number_names, strict=True):
                _real(number, name)
        return Values(
            anp.real(numbers) if given.dtype.kind == "c" else numeric(numbers),
            [*map(numeric, arrays)],
        )

    def boxed_values(self) -> Values:
        """The values, where the tensors are already autograd's boxes around NumPy arrays."""
        if not self.numbers and not self.arrays:
            return NOTHING_TRAINED
        return self.values(columns(self.numbers)[0] if self.numbers else np.empty(0), self.arrays)


def _real(array: Array, name: Name) -> Array:
    given = plain(array)
    if given.dtype.kind != "c" and np.count_nonzero(np.isfinite(given)) == given.size:
        return array
    checked_array(given, f"The parameter of {name}")
    return anp.real(array)


class Place(NamedTuple):
    """Where a rule is applied.

    Attributes:
        origin: The index of the user's operation that is being read.
        name: How errors name that operation.
        columns: The column of each ``qp.measure`` so far.
        depth: How many decompositions lie between. Some of PennyLane's go round in a circle.
        repeats: The product of the enclosing exponents. Tolerances shrink with it, because each
            repeat adds the error again.
        is_wrapped: Whether an adjoint or a power encloses it, which makes a state a unitary.
    """

    chain: Chain
    slots: SlotTable
    goal: Goal
    columns: dict[MidMeasure, int]
    origin: int
    name: Name
    depth: int = 0
    repeats: int = 1
    is_wrapped: bool = False

    @property
    def rounding(self) -> float:
        """How far from a multiple of π/2 an angle may be, and still count as one."""
        return min(ANGLE_ROUNDING, 1e-9 / self.repeats)
