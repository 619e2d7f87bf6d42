"""What can be asked of a final state, each with its reverse pass."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pennylane_flo._kernels import (
    Monomials,
    all_probabilities,
    probability,
    pull_probabilities,
    pull_wick,
    wick,
)
from pennylane_flo.gaussian._steps import Ensemble


@dataclass(frozen=True, eq=False)
class Query:
    """The block of the covariance matrix on ``modes``. Subclasses give functions of that block."""

    modes: np.ndarray

    def renumbered(self, numbers: np.ndarray) -> Self:
        """The same query of a matrix in which mode ``m`` has the row ``numbers[m]``."""
        return replace(self, modes=numbers[self.modes])

    @property
    def width(self) -> int:
        """Roughly how many numbers the answer for one state takes."""
        return len(self.modes) ** 2

    def value(self, states: Ensemble) -> np.ndarray:
        """The answer for each state."""
        return states.covariances[:, self.modes[:, None], self.modes]

    def pull(self, states: Ensemble, weights: np.ndarray, bar: np.ndarray) -> None:
        """Add to ``bar`` the derivative of ``sum(weights * value)`` by each entry."""
        bar[:, self.modes[:, None], self.modes] += weights


@dataclass(frozen=True, eq=False)
class Moments(Query):
    """The values of the monomials that ``offsets`` cuts ``modes`` into."""

    offsets: np.ndarray

    @property
    def width(self) -> int:
        return len(self.offsets)

    def value(self, states: Ensemble) -> np.ndarray:
        return wick(states.covariances, Monomials(self.offsets, self.modes))

    def pull(self, states: Ensemble, weights: np.ndarray, bar: np.ndarray) -> None:
        pull_wick(states.covariances, self.offsets, self.modes, np.ascontiguousarray(weights), bar)


@dataclass(frozen=True, eq=False)
class Probabilities(Query):
    """The probabilities of all bit strings on the wires of ``modes``, or of ``bits`` alone."""

    bits: np.ndarray | None = None

    @property
    def width(self) -> int:
        return super().width + (2 ** (len(self.modes) // 2) if self.bits is None else 1)

    def _block(self, states: Ensemble) -> np.ndarray:
        return np.ascontiguousarray(super().value(states))

    def value(self, states: Ensemble) -> np.ndarray:
        if self.bits is None:
            return all_probabilities(self._block(states))
        return probability(self._block(states), self.bits)

    def pull(self, states: Ensemble, weights: np.ndarray, bar: np.ndarray) -> None:
        wanted = np.flatnonzero(weights.any(axis=0))
        if self.bits is None:
            shifts = np.arange(len(self.modes) // 2)[::-1]
            strings = np.stack([(wanted >> shift & 1).astype(np.uint8) for shift in shifts], 1)
        else:
            strings = self.bits[None][wanted]
        weights = np.ascontiguousarray(weights[:, wanted])
        super().pull(states, pull_probabilities(self._block(states), strings, weights), bar)


@dataclass(frozen=True, eq=False)
class Outcomes(Query):
    """A function of the mid-circuit outcomes. It has no ``modes``."""

    function: Callable[[np.ndarray], np.ndarray]

    def value(self, states: Ensemble) -> np.ndarray:
        return self.function(states.outcomes)

    def pull(self, states: Ensemble, weights: np.ndarray, bar: np.ndarray) -> None:
        """Outcomes depend on the parameters only through the weights of the branches."""
