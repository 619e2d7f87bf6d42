"""The step that applies Pauli errors at random."""

from dataclasses import dataclass, replace

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo.gaussian._pauli_products import flip_signs, pauli_product
from pennylane_flo.gaussian._steps import Ensemble, Step
from pennylane_flo.gaussian._unitaries import Unitary


@dataclass(frozen=True, eq=False)
class Channel(Step):
    """With probability ``values[batch, k]``, the Pauli word ``errors[k]``.

    A word is a tuple of positions, each with its letter. The first word is the identity.
    """

    errors: tuple[tuple[tuple[int, int], ...], ...]

    @property
    def random(self) -> bool:
        return True

    def _signs(self, states: Ensemble) -> np.ndarray:
        size = states.covariances.shape[1]
        signs = np.ones((len(self.errors), size))
        signs[:, : size // 2 * 2] = [flip_signs(error, 0, size // 2) for error in self.errors]
        return signs

    def bloch_map(self) -> np.ndarray:
        """The ``[batch, 3, 3]`` matrices by which it acts on the Bloch vector of its one wire."""
        letters = np.array([[error[0][1] if error else 0] for error in self.errors])
        signs = np.where((letters == 0) | (letters == [X, Y, Z]), 1.0, -1.0)
        return (self.values[:, :, None] * signs).sum(axis=1)[:, None] * np.eye(3)

    def drawn(self, rng: np.random.Generator) -> list[Unitary]:
        """One random draw of the errors, as plain unitary steps. The step must have no batch."""
        [chances] = self.values
        error = self.errors[(rng.random() >= chances.cumsum()[:-1]).sum()]
        return [replace(pauli_product(error), condition=self.condition)] if error else []

    def advance(self, states: Ensemble) -> Ensemble:
        signs = self._signs(states)
        states.covariances *= (signs.T * self.values[:, None]) @ signs
        return states

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        words = (rng.random((len(states), 1)) >= self.values.cumsum(axis=1)[:, :-1]).sum(axis=1)
        if (hit := words.nonzero()[0]).size:
            signs = self._signs(states)[words[hit]]
            states.covariances[hit] *= signs[:, :, None] * signs[:, None, :]
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        signs = self._signs(before)
        gradient = ((signs @ (before.covariances * bar.covariances)) * signs).sum(axis=2)
        return self.advance(bar), self._unbroadcast(gradient)
