"""One call of a function of NumPy arrays, with its reverse pass."""

from collections.abc import Callable, Sequence
from threading import Lock
from typing import Any, NamedTuple, NoReturn

import autograd.builtins
import numpy as np
from autograd.core import make_vjp
from autograd.extend import defvjp, primitive
from pennylane.exceptions import DeviceError

from pennylane_flo._boxes import numeric
from pennylane_flo.gaussian import Pullback

FIRST_ORDER_ONLY = (
    "Second derivatives and forward mode are not supported by the reverse pass of flo.matchgate. "
    "Use reverse mode, or diff_method='parameter-shift' (with max_diff=2 for second derivatives)."
)


class Output(NamedTuple):
    """The shape of one result, and ``float`` or ``complex``."""

    shape: tuple[int, ...]
    kind: type


def refuse_derivative(*_: Any) -> NoReturn:
    """The rule, in any framework, for the derivatives that the reverse pass cannot give."""
    raise DeviceError(FIRST_ORDER_ONLY)


def linearize(
    function: Callable[[Sequence[Any]], Sequence[Any]],
    values: Sequence[np.ndarray],
    wanted: Sequence[int],
) -> tuple[list[np.ndarray], Pullback]:
    """The results, and the function from their cotangents to those of the ``wanted`` values."""
    gradients: dict[int, np.ndarray] = {}
    lock = Lock()

    def traced(root: Any) -> Any:
        leaves = list(values)
        for k in wanted:
            leaves[k] = _leaf(root, numeric(values[k]), gradients, k)
        return autograd.builtins.tuple(function(leaves))

    vjp, results = make_vjp(traced, 0.0)

    def pullback(cotangents: Sequence[np.ndarray]) -> list[np.ndarray]:
        with lock:
            gradients.clear()
            vjp(tuple(map(numeric, cotangents)))
            return [gradients.get(k, np.zeros(np.shape(values[k]))) for k in wanted]

    return [np.asarray(result) for result in results], pullback


class Call:
    """A function with its latest forward pass, which the reverse pass nearly always needs next."""

    def __init__(self, function: Callable[[Sequence[Any]], Sequence[Any]]) -> None:
        self.function = function
        self._latest: tuple[Sequence[np.ndarray], Sequence[int], Pullback] | None = None

    def forward(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The results. The ``values`` are kept, and must not change."""
        self._latest = None
        results, pullback = linearize(self.function, values, wanted)
        self._latest = values, wanted, pullback
        return results

    def pullback(self, wanted: Sequence[int], values: Sequence[np.ndarray]) -> Pullback:
        """The reverse pass at the ``values``."""
        latest = self._latest
        if latest and latest[1] == wanted and all(map(np.array_equal, latest[0], values)):
            return latest[2]
        return linearize(self.function, values, wanted)[1]


@primitive
def _leaf(root: float, value: np.ndarray, gradients: dict, key: int) -> np.ndarray:
    """Hangs ``value`` on the trace of ``root``; a tuple of leaves would cost quadratic time."""
    return value


def _leaf_vjp(_: Any, root: float, value: np.ndarray, gradients: dict, key: int) -> Callable:
    def record(bar: np.ndarray) -> float:
        gradients[key] = np.asarray(bar if np.iscomplexobj(value) else np.real(bar))
        return 0.0

    return record


defvjp(_leaf, _leaf_vjp)
