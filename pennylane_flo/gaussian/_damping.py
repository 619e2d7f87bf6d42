"""The step of one-wire channels whose Kraus operators are diagonal or anti-diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import draw_kraus
from pennylane_flo.gaussian._steps import NO_VALUES, Ensemble, Inexact, Step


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
