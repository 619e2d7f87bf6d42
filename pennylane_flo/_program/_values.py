"""Trained numbers, which a program names but does not hold.

A value is a constant, or else it is *open*: a rule that makes it from the numbers that arrive
later. To learn what is zero by structure, passes look at an open value's *stand-in*, which is the
same rule applied to arbitrary numbers.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat
from random import Random
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar, overload

import numpy as np

from pennylane_flo._boxes import Array

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Values(NamedTuple):
    """The trained numbers of one call: all single ones in one vector, and the arrays."""

    numbers: Array
    arrays: Sequence[Array]


NOTHING_TRAINED = Values(np.empty(0), ())


class Open(Generic[T_co]):
    """A value that depends on trained numbers."""

    def at(self, values: Values | int) -> T_co:
        """The value for these numbers, or for the arbitrary ones that a seed stands for."""
        raise NotImplementedError

    @cached_property
    def stand_in(self) -> T_co:
        """The value at arbitrary numbers."""
        return self.at(0)


class Slot(Open[Array]):
    """One entry of the vector of trained numbers."""

    def __init__(self, index: int) -> None:
        self.index = index

    def at(self, values: Values | int) -> Array:
        if isinstance(values, int):  # It must also pass for a probability.
            return np.float64(Random(f"{self.index} {values}").uniform(0.3, 0.9))
        return values.numbers[self.index]


class Slots(Open[Array]):
    """A ``[1, size]`` row of zeros, with the slots ``indices`` at some ``places``."""

    def __init__(self, size: int, places: Sequence[int], indices: Sequence[int]) -> None:
        self._indices, self._is_slot = np.zeros(size, int), np.zeros((1, size))
        self._indices[places], self._is_slot[0, places] = indices, 1.0

    def at(self, values: Values | int) -> Array:
        numbers = 0.7 if isinstance(values, int) else values.numbers[self._indices]
        return numbers * self._is_slot


class ArraySlot(Open[Array]):
    """One of the trained arrays. ``draw`` makes a stand-in from a random generator."""

    def __init__(self, index: int, draw: Callable[[np.random.Generator], np.ndarray]) -> None:
        self.index, self._draw = index, draw

    def at(self, values: Values | int) -> Array:
        if isinstance(values, int):
            return self._draw(np.random.default_rng([self.index, values]))
        return values.arrays[self.index]


class _Derived(Open[T]):
    def __init__(self, function: Callable[..., T], inputs: Sequence[object]) -> None:
        self._function, self._inputs = function, inputs

    def at(self, values: Values | int) -> T:
        if isinstance(values, int) and values == 0:
            return self._function(*map(stand_in, self._inputs))
        return self._function(*(bound(value, values) for value in self._inputs))


Value: TypeAlias = T | Open[T]


def derived(function: Callable[..., T], *inputs: Any) -> T | Open[T]:
    """``function(*inputs)``: now if all of them are constants, or else once they are known."""
    return _Derived(function, inputs) if is_open(*inputs) else function(*inputs)


def is_open(*inputs: object) -> bool:
    """Whether any of the values depends on a trained number."""
    return any(map(isinstance, inputs, repeat(Open)))


@overload
def bound(value: Open[T], values: Values | int) -> T: ...
@overload
def bound(value: T, values: Values | int) -> T: ...
def bound(value: T | Open[T], values: Values | int) -> T:
    """The value, once the trained numbers are known."""
    return value.at(values) if isinstance(value, Open) else value


@overload
def stand_in(value: Open[T]) -> T: ...
@overload
def stand_in(value: T) -> T: ...
def stand_in(value: T | Open[T]) -> T:
    """A constant itself, or the stand-in of an open value."""
    return value.stand_in if isinstance(value, Open) else value
