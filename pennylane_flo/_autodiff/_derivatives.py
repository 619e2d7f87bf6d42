"""A function and its derivatives as one family, which each framework's rule walks through.

For a function ``f`` of the values ``x``, the number ``Re w · D^k f(x)[v_1, ..., v_k]`` is linear in
the cotangent ``w`` and in each direction ``v``. These are its *slots*. Give all slots but one, and
the coefficients of the open one are what a framework asks for:

======== ====== ==================================
Given    Open   Result
======== ====== ==================================
nothing  ``w``  ``f(x)`` itself
``v``    ``w``  the tangent, in forward mode
``w``    ``v``  the gradient, in reverse mode
``w, v`` ``u``  a Hessian-vector product
``v, u`` ``w``  a second tangent, in forward mode
======== ====== ==================================

Differentiating by ``x`` adds a slot, and transposing exchanges a given slot with the open one.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np
from pennylane.exceptions import DeviceError

from pennylane_flo._autodiff._linearize import Call, Function, Output


class Slot(NamedTuple):
    """A cotangent of the results ``indices``, or a direction of those values. Others are zero."""

    of_results: bool
    indices: tuple[int, ...]


class Term(NamedTuple):
    """A derivative that takes the operands ``fixed`` of another, then one array for each ``moved``.

    It is linear in those last arrays.
    """

    derivative: "Derivative"
    fixed: list[int]
    moved: list[int]


@dataclass(frozen=True, eq=False)
class Derivative:
    """One member of the family. Its *operands* are the values, then the arrays of each given slot.

    Attributes:
        count: The number of values.
        trained: The values whose gradient will be asked for next, so that ``f(x)`` prepares it.
    """

    call: Call
    outputs: Sequence[Output]
    count: int
    given: tuple[Slot, ...]
    open: Slot
    trained: tuple[int, ...] = ()

    @classmethod
    def of(cls, function: Function, count: int, outputs: Sequence[Output]) -> "Derivative":
        """The function itself, of ``count`` values."""
        return cls(Call(function), outputs, count, (), Slot(True, tuple(range(len(outputs)))))

    @property
    def order(self) -> int:
        """How often the function has been differentiated."""
        return len(self.given)

    def training(self, values: Sequence[int]) -> "Derivative":
        """The same numbers, with the reverse pass to these values prepared if none is yet."""
        return self if self.order or self.trained else replace(self, trained=tuple(values))

    def terms(self, moved: Collection[int]) -> list[Term]:
        """The terms of the product rule, when the operands ``moved`` change."""
        places = self._places()
        operands = [*range(places[-1].stop if places else self.count)]
        terms = []
        if values := sorted(k for k in moved if k < self.count):
            if self.order == 2:
                refuse_third_derivative()
            given = (*self.given, Slot(False, tuple(values)))
            terms.append(Term(replace(self, given=given), operands, values))
        for k, (slot, place) in enumerate(zip(self.given, places, strict=True)):
            if changed := [operand for operand in place if operand in moved]:
                indices = tuple(slot.indices[operand - place.start] for operand in changed)
                given = (*self.given[:k], *self.given[k + 1 :], Slot(slot.of_results, indices))
                fixed = [operand for operand in operands if operand not in place]
                terms.append(Term(replace(self, given=given), fixed, changed))
        return terms

    def transposed(self, present: Sequence[int]) -> "Derivative":
        """The last given slot opened, and the entries ``present`` of the open one given instead."""
        last = Slot(self.open.of_results, tuple(self.open.indices[k] for k in present))
        return replace(self, given=(*self.given[:-1], last), open=self.given[-1])

    def evaluate(self, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
        """One array for each index of the open slot."""
        values = operands[: self.count]
        if not self.order:
            if self.trained:
                return self.call.forward(self.trained, values)
            return list(self.call.function(values))

        cotangents: dict[int, np.ndarray] = {}
        directions: list[dict[int, np.ndarray]] = []
        for slot, place in zip(self.given, self._places(), strict=True):
            arrays = dict(zip(slot.indices, operands[place.start : place.stop], strict=True))
            if slot.of_results:
                cotangents = arrays
            else:
                directions.append(arrays)
        if not directions:
            return self.call.pullback(self.open.indices, values)(self._filled(cotangents))
        if len(directions) == 2:
            first, second = directions
            return [self._second_tangent(values, first, second, k) for k in self.open.indices]
        if self.open.of_results:
            changes = self._along(values, {}, directions[0], ())[0]
            return [changes[k] for k in self.open.indices]
        return self._along(values, cotangents, directions[0], self.open.indices)[1]

    def _places(self) -> list[range]:
        """The operands of each given slot."""
        places, start = [], self.count
        for slot in self.given:
            places.append(range(start, start + len(slot.indices)))
            start += len(slot.indices)
        return places

    def _filled(self, cotangents: dict[int, np.ndarray]) -> list[np.ndarray]:
        return [
            cotangents[k] if k in cotangents else np.zeros(*output)
            for k, output in enumerate(self.outputs)
        ]

    def _along(
        self,
        values: Sequence[np.ndarray],
        cotangents: dict[int, np.ndarray],
        direction: dict[int, np.ndarray],
        asked: Sequence[int],
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The derivatives of all results, and of the gradient by the values ``asked``."""
        wanted = sorted({*direction, *asked})
        product = self.call.hessian_product(wanted, values, self._filled(cotangents))
        changes, curvatures = product(
            [direction[k] if k in direction else np.zeros_like(values[k]) for k in wanted]
        )
        by_value = dict(zip(wanted, curvatures, strict=True))
        return changes, [by_value[k] for k in asked]

    def _second_tangent(
        self,
        values: Sequence[np.ndarray],
        first: dict[int, np.ndarray],
        second: dict[int, np.ndarray],
        index: int,
    ) -> np.ndarray:
        """The second derivative of one result, from a Hessian-vector product for each entry."""
        shape, kind = self.outputs[index]
        tangent: np.ndarray = np.zeros(shape, kind)
        for entry in np.ndindex(shape):
            for unit in (1, 1j) if kind is complex else (1,):
                cotangent = np.zeros_like(tangent)
                cotangent[entry] = np.conj(unit)
                curvatures = self._along(values, {index: cotangent}, first, [*second])[1]
                pairs = zip(curvatures, second.values(), strict=True)
                tangent[entry] += unit * sum(np.sum(a * b).real for a, b in pairs)
        return tangent


def refuse_third_derivative(*_: object) -> NoReturn:
    """The rule, in any framework, for a derivative of a second derivative."""
    raise DeviceError(
        "Third derivatives are not supported by the default diff_method of flo.matchgate. Use "
        "diff_method='parameter-shift' with max_diff=3."
    )
