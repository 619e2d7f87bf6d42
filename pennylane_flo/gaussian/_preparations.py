"""The steps that replace the vacuum by another input state."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pennylane_flo.gaussian._normal_form import paired_covariance
from pennylane_flo.gaussian._steps import Ensemble, Step, antisymmetric


@dataclass(frozen=True, eq=False)
class ProductState(Step):
    """The product state of Bloch vectors ``values[batch, wire]``, in a bordered covariance.

    Between wires ``p < q`` the entries are ``(-y_p, x_p)``, times the ``z`` of every wire between,
    times ``(x_q, y_q)``. The border acts as one more wire on the far left. Higher moments obey
    Wick's theorem unless a mixed wire lies left of one that is off the Z axis; ``mixed`` says so.
    """

    mixed: bool

    @property
    def random(self) -> bool:
        return self.mixed

    def advance(self, states: Ensemble) -> Ensemble:
        states.covariances[...] = _product_covariance(self.values)
        return states

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        """A mixed wire is a mixture of the two pure states on its axis."""
        length = np.linalg.norm(self.values, axis=2, keepdims=True)
        axes = np.where(length > 0, self.values, [0.0, 0.0, 1.0]) / np.where(length > 0, length, 1)
        along = 2 * rng.random((len(states), *length.shape[1:])) < 1 + length
        states.covariances[...] = _product_covariance(np.where(along, axes, -axes))
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        left, strings, right = _factors(self.values)
        count, n = len(bar), right.shape[1]
        upper = np.zeros((count, 2 * n + 2, 2 * n))
        upper[:, 0], upper[:, 2:] = bar.covariances[:, -1, :-1], bar.covariances[:, :-1, :-1]
        upper = 2 * upper.reshape(count, n + 1, 2, n, 2)

        left_bar = np.einsum("...piqj,...pq,...qj->...pi", upper, strings, right)[:, 1:]
        right_bar = np.einsum("...piqj,...pq,...pi->...qj", upper, strings, left)
        strings_bar = np.einsum("...piqj,...pi,...qj->...pq", upper, left, right)
        z_bar = ((strings.swapaxes(1, 2) @ strings_bar) * strings[:, 1:]).sum(axis=2)
        z_bar += 2 * np.diagonal(bar.covariances[:, :-1:2, 1::2], axis1=1, axis2=2)
        x_bar, y_bar = right_bar[..., 0] + left_bar[..., 1], right_bar[..., 1] - left_bar[..., 0]
        return bar, self._unbroadcast(np.stack([x_bar, y_bar, z_bar], axis=2))


@dataclass(frozen=True, eq=False)
class DrawnProductState(Step):
    """A product state for trajectories alone: ``vectors(count, rng)`` draws its Bloch vectors."""

    vectors: Callable[[int, np.random.Generator], np.ndarray]

    @property
    def random(self) -> bool:
        return True

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        states.covariances[...] = _product_covariance(self.vectors(len(states), rng))
        return states


def _factors(bloch: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Left ends, Z strings and right ends of the entries. Row 0 is the border's."""
    count, n, _ = bloch.shape
    left = np.zeros((count, n + 1, 2))
    left[:, 0, 0], left[:, 1:, 0], left[:, 1:, 1] = -1.0, -bloch[..., 1], bloch[..., 0]
    beyond = np.arange(n) >= np.arange(n + 1)[:, None]
    strings = np.ones((count, n + 1, n))
    strings[..., 1:] = np.where(beyond, bloch[:, None, :, 2], 1.0).cumprod(axis=2)[..., :-1]
    return left, strings * beyond, bloch[..., :2]


def _product_covariance(bloch: np.ndarray) -> np.ndarray:
    count, n, _ = bloch.shape
    entries = np.einsum("bpi,bpq,bqj->bpiqj", *_factors(bloch)).reshape(count, 2 * n + 2, 2 * n)
    half = np.zeros((count, 2 * n + 1, 2 * n + 1))
    half[:, -1, :-1], half[:, :-1, :-1] = entries[:, 0], entries[:, 2:]
    covariances = half - half.swapaxes(1, 2)
    covariances[:, :-1, :-1] += paired_covariance(bloch[..., 2])
    return covariances


@dataclass(frozen=True, eq=False)
class GivenState(Step):
    """The covariances ``values`` on the modes from ``start``, which are still in the vacuum."""

    start: int

    @property
    def _block(self) -> tuple[slice, slice, slice]:
        span = slice(self.start, self.start + self.values.shape[1])
        return slice(None), span, span

    def advance(self, states: Ensemble) -> Ensemble:
        states.covariances[self._block] = self.values
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        gradient = self._unbroadcast(antisymmetric(bar.covariances[self._block]))
        bar.covariances[self._block] = 0.0
        return bar, gradient
