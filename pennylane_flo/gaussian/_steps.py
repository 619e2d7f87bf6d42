"""What the engine runs: a list of plain steps, and the states that they act on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

NO_VALUES = np.zeros((1, 0))
"""The ``values`` of a step that has nothing to differentiate."""


class Inexact(Exception):
    """The engine cannot give this result exactly. The message names the cause and the way out."""


@dataclass
class Ensemble:
    """A stack of Gaussian states: a broadcast batch, the branches of one circuit, or its shots.

    Attributes:
        covariances: ``[state, mode, mode]``. An odd size means that the last mode is the border.
        weights: The probability of each state.
        outcomes: ``[state, measurement]``, the mid-circuit results so far.
    """

    covariances: np.ndarray
    weights: np.ndarray
    outcomes: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Ensemble":
        return Ensemble(self.covariances[index], self.weights[index], self.outcomes[index])

    def __len__(self) -> int:
        return len(self.weights)

    def copy(self) -> "Ensemble":
        """An ensemble that shares no memory with this one."""
        return self[np.arange(len(self))]


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a circuit. Its methods may overwrite the ensemble and cotangent that they get.

    Attributes:
        values: All that it can be differentiated by, with a leading batch axis that may be 1.
        condition: If given, maps ``Ensemble.outcomes`` to a mask of the states that it acts on.
    """

    values: Any
    condition: Callable[[np.ndarray], np.ndarray] | None = field(default=None, kw_only=True)

    @property
    def random(self) -> bool:
        """Whether shots must each follow their own trajectory through this step."""
        return False

    def part(self, lo: int, hi: int) -> Self:
        """This step for the circuits from ``lo`` to ``hi`` of the batch."""
        return self if len(self.values) == 1 else replace(self, values=self.values[lo:hi])

    def advance(self, states: Ensemble) -> Ensemble:
        """The states after this step, with exact second moments."""
        raise NotImplementedError

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        """The states after this step, each along one random trajectory.

        A run that fails a postselection gets the weight 0.
        """
        return self.advance(states)

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        """Carry a cotangent back through :meth:`advance`; also return that of ``values``.

        Cotangents of covariances are antisymmetric: ``d loss = sum(bar * d covariances)``.
        """
        raise NotImplementedError

    def _unbroadcast(self, gradient: np.ndarray) -> np.ndarray:
        return gradient.sum(axis=0, keepdims=True) if len(self.values) == 1 else gradient


class Circuit(NamedTuple):
    """Steps that act on the vacuum of ``n`` wires; ``bordered`` if odd words can have a value."""

    n: int
    bordered: bool
    steps: tuple[Step, ...]

    @property
    def size(self) -> int:
        """The number of modes."""
        return 2 * self.n + self.bordered

    @property
    def batch(self) -> int:
        """The length of the steps' broadcast axis."""
        return max((len(step.values) for step in self.steps), default=1)

    def part(self, lo: int, hi: int) -> "Circuit":
        """The circuits from ``lo`` to ``hi`` of the batch."""
        return self._replace(steps=tuple(step.part(lo, hi) for step in self.steps))


def antisymmetric(matrices: np.ndarray) -> np.ndarray:
    """The antisymmetric part of each matrix."""
    return (matrices - matrices.swapaxes(-1, -2)) / 2
