"""One call of a function of NumPy arrays, with its first and second derivatives."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from autograd.core import VJPNode, add_outgrads
from autograd.tracer import isbox, new_box, notrace_primitives
from autograd.util import toposort
from pennylane.exceptions import DeviceError

from pennylane_flo._boxes import TWICE_DIFFERENTIABLE, Array, FirstOrderOnly, numeric, plain
from pennylane_flo.gaussian import Pullback

Function = Callable[[Sequence[Array]], Sequence[Array]]
"""A function of NumPy arrays that autograd can follow."""

HessianProduct = Callable[[Sequence[np.ndarray]], tuple[list[np.ndarray], list[np.ndarray]]]
"""From a direction of the wanted values to the derivatives of the results and of the gradient."""

_OUTER, _INNER = 0, 1
"""The levels of the two traces. Autograd's own count of levels is not safe under threads."""


class Output(NamedTuple):
    """The shape of one result, and ``float`` or ``complex``."""

    shape: tuple[int, ...]
    kind: type


def linearize(
    function: Function, values: Sequence[np.ndarray], wanted: Sequence[int]
) -> tuple[list[np.ndarray], Pullback]:
    """The results, and the function from their cotangents to those of the ``wanted`` values."""
    inputs = [new_box(numeric(values[k]), _OUTER, VJPNode.new_root()) for k in wanted]
    results = function(_replaced(values, wanted, inputs))
    return [*map(plain, results)], lambda bars: pull_back(results, [*map(numeric, bars)], inputs)


def hessian_product(
    function: Function,
    values: Sequence[np.ndarray],
    wanted: Sequence[int],
    cotangents: Sequence[np.ndarray],
) -> HessianProduct:
    """The reverse pass of the reverse pass with these ``cotangents``.

    A gradient ``J^T w`` is linear in ``w`` and its Hessian is symmetric. So pulling a direction
    ``v`` back through it gives the tangent ``J v`` in the place of ``w``, and ``H v`` in the place
    of the values.
    """
    outer = [
        new_box(numeric(value), _OUTER, VJPNode.new_root())
        for value in (*cotangents, *(values[k] for k in wanted))
    ]
    count = len(cotangents)
    inner = [new_box(box, _INNER, _CheckedNode.new_root()) for box in outer[count:]]
    with _naming_the_way_out():
        gradients = pull_back(function(_replaced(values, wanted, inner)), outer[:count], inner)

    def product(direction: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        with _naming_the_way_out():
            pulled = pull_back(gradients, [*map(numeric, direction)], outer)
        return pulled[:count], pulled[count:]

    return product


def tangent_map(
    function: Function, values: Sequence[np.ndarray]
) -> Callable[[Sequence[np.ndarray]], list[np.ndarray]]:
    """Forward mode, for a function that only has to be right to first order."""
    inputs = [new_box(value, _OUTER, _CheckedNode.new_root()) for value in values]
    results = function(inputs)
    bars = [new_box(np.zeros(result.shape), _OUTER, VJPNode.new_root()) for result in results]
    gradients = pull_back(results, bars, inputs)
    return lambda direction: pull_back(gradients, direction, bars)


class Call:
    """A function with its latest passes, which the next derivative nearly always needs again."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self._first: tuple[_Point, Pullback] | None = None
        self._second: tuple[_Point, HessianProduct] | None = None

    def forward(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The results. The reverse pass is kept, with a copy of the ``values``."""
        self._first, values = None, [*map(np.array, values)]
        results, pullback = linearize(self.function, values, wanted)
        self._first = _Point(wanted, values), pullback
        return results

    def pullback(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> Pullback:
        """The reverse pass at the ``values``."""
        latest = self._first
        if latest and latest[0].matches(wanted, values):
            return latest[1]
        return linearize(self.function, values, wanted)[1]

    def hessian_product(
        self, wanted: Sequence[int], values: Sequence[np.ndarray], cotangents: Sequence[np.ndarray]
    ) -> HessianProduct:
        """The second-order pass at the ``values``, for the gradient with these ``cotangents``."""
        latest = self._second
        if latest and latest[0].matches(wanted, [*values, *cotangents]):
            return latest[1]
        values, cotangents = [*map(np.array, values)], [*map(np.array, cotangents)]
        product = hessian_product(self.function, values, wanted, cotangents)
        self._second = _Point(wanted, values + cotangents), product
        return product


class _Point(NamedTuple):
    """Where a pass was made."""

    wanted: Sequence[int]
    arrays: Sequence[np.ndarray]

    def matches(self, wanted: Sequence[int], arrays: Sequence[np.ndarray]) -> bool:
        return self.wanted == wanted and all(map(np.array_equal, self.arrays, arrays))


class _CheckedNode(VJPNode):
    """A node of a trace whose reverse pass will be differentiated in turn.

    A reverse pass that works on plain numbers would give a wrong second derivative in silence, so
    a primitive that is not autograd's own must be marked as ``twice_differentiable``.
    """

    __slots__ = ()

    def __init__(self, value: Any, function: Any, *arguments: Any) -> None:
        package = getattr(function.fun, "__module__", "numpy").partition(".")[0]
        if package not in ("numpy", "autograd") and function not in TWICE_DIFFERENTIABLE:
            raise FirstOrderOnly("a part of this computation has only a gradient")
        super().__init__(value, function, *arguments)


notrace_primitives[_CheckedNode] = notrace_primitives[VJPNode]


def first_order_refusal(cause: str) -> str:
    """The message for a second derivative that would not be exact."""
    return (
        "Second derivatives and forward mode are not supported here by the default diff_method of "
        f"flo.matchgate: {cause}. Use reverse mode for the gradient, and take finite differences "
        "of that. If each trained gate has a shift rule, you may instead set "
        "diff_method='parameter-shift' and max_diff=2."
    )


@contextmanager
def _naming_the_way_out() -> Iterator[None]:
    try:
        yield
    except FirstOrderOnly as cause:
        raise DeviceError(first_order_refusal(str(cause))) from None


def _replaced(
    values: Sequence[Array], places: Sequence[int], boxes: Sequence[Array]
) -> list[Array]:
    leaves = list(values)
    for k, box in zip(places, boxes, strict=True):
        leaves[k] = box
    return leaves


def pull_back(
    outputs: Sequence[Array], bars: Sequence[Array], inputs: Sequence[Array]
) -> list[Array]:
    """Autograd's reverse pass, for many outputs and inputs: its tuples take quadratic time."""
    traced = [k for k, output in enumerate(outputs) if isbox(output)]
    end = VJPNode.new_root()
    end.parents, end.vjp = [outputs[k]._node for k in traced], lambda _: [bars[k] for k in traced]
    sums: dict[VJPNode, tuple[Array, bool]] = {end: (None, False)}
    for node in toposort(end):
        if node.parents:
            for parent, bar in zip(node.parents, node.vjp(sums.pop(node)[0]), strict=True):
                sums[parent] = add_outgrads(sums.get(parent), bar)
    return [_like(box, sums[box._node][0] if box._node in sums else None) for box in inputs]


def _like(value: Array, bar: Array | None) -> Array:
    """The cotangent ``bar`` as an array of the value's kind."""
    if bar is None:
        return np.zeros(value.shape, value.dtype)
    bar = numeric(bar)
    return anp.real(bar) if bar.dtype.kind == "c" and value.dtype.kind != "c" else bar
