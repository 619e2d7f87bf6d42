"""The steps that apply Pauli errors at random."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from pennylane_flo._kernels import PauliErrors, apply_errors, dephase, draw_errors
from pennylane_flo.gaussian._pauli_products import flip_signs, pauli_product
from pennylane_flo.gaussian._steps import NO_VALUES, Ensemble, Step
from pennylane_flo.gaussian._unitaries import Unitary


@dataclass(frozen=True, eq=False)
class PauliNoise(Step):
    """Independent Pauli channels. Their mean multiplies each entry of a covariance by a factor."""

    @property
    def random(self) -> bool:
        return True

    @cached_property
    def _flat(self) -> PauliErrors:
        """The channels of one circuit of the batch."""
        raise NotImplementedError

    def _draw_errors(self, count: int, rng: np.random.Generator) -> np.ndarray:
        channels, chances, _, _ = self._flat
        return draw_errors(rng.random((count, len(channels) - 1)), channels, chances)

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        errors = self._draw_errors(len(states), rng)
        apply_errors(states.covariances, errors, self._flat.words, self._flat.letters)
        return states

    def drawn(self, rng: np.random.Generator) -> list[Unitary]:
        """One random draw of the errors, as plain unitary steps. The step must have no batch."""
        _, _, words, letters = self._flat
        hit = np.zeros(len(words) - 1, bool)
        hit[self._draw_errors(1, rng)] = True
        pairs = letters[hit.repeat(np.diff(words))].tolist()
        return [replace(pauli_product(pairs), condition=self.condition)] if pairs else []


@dataclass(frozen=True, eq=False)
class Channel(PauliNoise):
    """With probability ``values[batch, k]``, the Pauli word ``errors[k]``.

    A word is a tuple of positions, each with its letter. The first word is the identity.
    """

    errors: tuple[tuple[tuple[int, int], ...], ...]

    @cached_property
    def _flat(self) -> PauliErrors:
        return _flattened([self])

    def _signs(self, states: Ensemble) -> np.ndarray:
        size = states.covariances.shape[1]
        signs = np.ones((len(self.errors), size))
        signs[:, : size // 2 * 2] = [flip_signs(error, 0, size // 2) for error in self.errors]
        return signs

    def advance(self, states: Ensemble) -> Ensemble:
        signs = self._signs(states)
        states.covariances *= (signs.T * self.values[:, None]) @ signs
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        signs = self._signs(before)
        gradient = ((signs @ (before.covariances * bar.covariances)) * signs).sum(axis=2)
        return self.advance(bar), self._unbroadcast(gradient)


@dataclass(frozen=True, eq=False)
class PauliLayer(PauliNoise):
    """Channels whose probabilities are constants, taken in one pass. It has no ``values``."""

    channels: Sequence[Channel]

    @classmethod
    def of(cls, channels: Sequence[Channel]) -> "PauliLayer":
        """The layer of channels that have no batch, and each some error other than the identity."""
        return cls(NO_VALUES, channels)

    @cached_property
    def _flat(self) -> PauliErrors:
        return _flattened(self.channels)

    def advance(self, states: Ensemble) -> Ensemble:
        dephase(states.covariances, *self._flat)
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        return self.advance(bar), np.zeros(self.values.shape)


def _flattened(channels: Sequence[Channel]) -> PauliErrors:
    errors = [error for channel in channels for error in channel.errors]
    letters = np.fromiter(chain.from_iterable(chain.from_iterable(errors)), np.int64)
    [chances] = np.concatenate([channel.values for channel in channels], axis=1)
    sizes = [len(channel.errors) for channel in channels]
    return PauliErrors(
        np.cumsum([0, *sizes]), chances, np.cumsum([0, *map(len, errors)]), letters.reshape(-1, 2)
    )
