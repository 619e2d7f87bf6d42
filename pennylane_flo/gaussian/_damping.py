"""The steps of one-wire channels whose Kraus operators are diagonal or anti-diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import draw_kraus
from pennylane_flo.gaussian._steps import NO_VALUES, Ensemble, Inexact, Step

_QUARTER = np.array([[0.0, -1.0], [1.0, 0.0]])


class Kraus(NamedTuple):
    """A channel on one wire. Each of ``operators[k, 2, 2]`` is diagonal or anti-diagonal."""

    position: int
    operators: np.ndarray


@dataclass(frozen=True, eq=False)
class KrausLayer(Step):
    """Such channels, one after another, in flat arrays. It has no ``values``.

    Each trajectory stays Gaussian, but the second moments of their mean have no closed form.
    """

    wires: np.ndarray
    offsets: np.ndarray
    operators: np.ndarray

    @classmethod
    def of(cls, channels: Sequence[Kraus]) -> "KrausLayer":
        """The layer of the channels, in time order."""
        wires, operators = zip(*channels, strict=True)
        offsets = np.cumsum([0, *map(len, operators)])
        return cls(NO_VALUES, np.array(wires), offsets, np.concatenate(operators))

    @property
    def random(self) -> bool:
        return True

    def advance(self, states: Ensemble) -> Ensemble:
        raise Inexact("damping is supported only with shots, or under flo.trajectories.")

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        uniforms = rng.random((len(states), len(self.wires)))
        draw_kraus(states.covariances, self.wires, self.offsets, self.operators, uniforms)
        return states


@dataclass(frozen=True, eq=False)
class EndChannel(Step):
    """The mean of such a channel on a ``wire`` that no correlation passes through.

    ``values[batch]`` is its 4 x 4 action on the wire's trace and Bloch vector.
    """

    wire: int

    def _parts(self, size: int) -> list[tuple[slice, np.ndarray]]:
        """The other modes, each with the map of the wire's two rows in their columns.

        The wire is the right end of a word that starts to its left or at the border. Where it is
        the left end, its two modes stand for -Y and X.
        """
        a, plane = 2 * self.wire, self.values[:, 1:3, 1:3]
        turned, border = _QUARTER @ plane @ _QUARTER.T, size // 2 * 2
        return [(slice(a), plane), (slice(a + 2, border), turned), (slice(border, size), plane)]

    def _apply(self, matrices: np.ndarray, transpose: bool, shift: np.ndarray | float) -> None:
        a = 2 * self.wire
        for others, plane in self._parts(matrices.shape[1]):
            rows = (plane.mT if transpose else plane) @ matrices[:, a : a + 2, others]
            matrices[:, a : a + 2, others], matrices[:, others, a : a + 2] = rows, -rows.mT
        z = self.values[:, 3, 3] * matrices[:, a, a + 1] + shift
        matrices[:, a, a + 1], matrices[:, a + 1, a] = z, -z

    def advance(self, states: Ensemble) -> Ensemble:
        self._apply(states.covariances, False, self.values[:, 3, 0])
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        a, gradient = 2 * self.wire, np.zeros((len(bar), 4, 4))
        rows, rows_bar = before.covariances[:, a : a + 2], 2 * bar.covariances[:, a : a + 2]
        left, right, border = (
            rows_bar[:, :, others] @ rows[:, :, others].mT
            for others, _ in self._parts(rows.shape[2])
        )
        gradient[:, 1:3, 1:3] = left + border + _QUARTER.T @ right @ _QUARTER
        gradient[:, 3, 0] = rows_bar[:, 0, a + 1]
        gradient[:, 3, 3] = rows_bar[:, 0, a + 1] * rows[:, 0, a + 1]
        self._apply(bar.covariances, True, 0.0)
        return bar, self._unbroadcast(gradient)
