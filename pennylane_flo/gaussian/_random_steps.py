"""The step that measures a wire in the middle of a circuit."""

from dataclasses import dataclass

import numpy as np

from pennylane_flo._kernels import draw_kraus
from pennylane_flo.gaussian._steps import Ensemble, Inexact, Step, antisymmetric

MAX_BRANCHES = 4096
MAX_BRANCH_ENTRIES = 2**27

_IMPOSSIBLE = 1e-15
"""An outcome this unlikely is rounding error, and gets no branch."""

_RAREST_POSTSELECTION = 1e-7
"""The state after an outcome of probability ``p`` is good to about ``1e-16 / p``."""

_PROJECTORS = np.array([np.diag([1, 0]), np.diag([0, 1])], complex)


@dataclass(frozen=True, eq=False)
class Measurement(Step):
    """A measurement of Z on ``wire``, which adds a column to the outcomes. It has no ``values``.

    Attributes:
        postselect: The only outcome to keep, if any.
        name: How errors call it.
        complete: Give an impossible outcome a branch of weight zero. A derivative needs it where
            the state can become mixed, as the weight then grows in first order.
        imposed: All runs come here in one state, so each is given the postselected outcome.
    """

    wire: int
    postselect: int | None
    name: str
    complete: bool = False
    imposed: bool = False

    @property
    def random(self) -> bool:
        return True

    def advance(self, states: Ensemble) -> Ensemble:
        after = self._collapse(states, *self._branches(states))
        after.weights /= after.weights.sum()  # Or many postselections would underflow.
        return after

    def draw(self, states: Ensemble, rng: np.random.Generator) -> Ensemble:
        uniforms = rng.random((len(states), 1))
        if self.imposed:
            self._check_postselection(self._chances(states)[0, self.postselect].item())
            uniforms[:] = self.postselect
        wires, offsets = np.array([self.wire]), np.array([0, 2])
        bits = draw_kraus(states.covariances, wires, offsets, _PROJECTORS, uniforms)
        weights = (
            states.weights if self.postselect is None else 1.0 * (bits[:, 0] == self.postselect)
        )
        return Ensemble(
            states.covariances, weights, np.concatenate([states.outcomes, bits], axis=1)
        )

    def _check_postselection(self, chance: float) -> None:
        if chance < _RAREST_POSTSELECTION:
            raise Inexact(
                f"{self.name} postselects an outcome of probability {chance:.1e}; below "
                f"{_RAREST_POSTSELECTION:g} that is not supported. Postselect the other one."
            )

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        a, b = 2 * self.wire, 2 * self.wire + 1
        parents, bits = self._branches(before)
        chances, signs, gain = self._outcomes(before, parents, bits)
        u, v = before.covariances[parents, :, a], before.covariances[parents, :, b]

        child = bar.covariances
        child[:, a : b + 1] = child[:, :, a : b + 1] = 0.0
        on_u, on_v = np.einsum("bij,bj->bi", child, u), np.einsum("bij,bj->bi", child, v)
        child[:, :, a], child[:, :, b] = -2 * gain * on_v, 2 * gain * on_u
        weights_bar = bar.weights / (before.weights[parents] @ chances)  # Only ratios matter.
        child[:, a, b] = weights_bar * before.weights[parents] * signs / 2
        child[:, a, b] -= 2 * (gain**2 * v * on_u).sum(axis=1)

        covariances = np.zeros_like(before.covariances)
        np.add.at(covariances, parents, antisymmetric(child))
        weights = np.bincount(parents, weights_bar * chances, len(before))
        return Ensemble(covariances, weights, before.outcomes), np.zeros(self.values.shape)

    def _chances(self, states: Ensemble) -> np.ndarray:
        z = states.covariances[:, 2 * self.wire, 2 * self.wire + 1]
        return np.stack([1 + z, 1 - z], axis=1).clip(0, 2) / 2

    def _outcomes(
        self, states: Ensemble, parents: np.ndarray, bits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each branch's chance, its value of Z, and the factor of its update of the other wires."""
        chances, signs = self._chances(states)[parents, bits], 1.0 - 2.0 * bits
        possible = chances > _IMPOSSIBLE
        gain = np.divide(signs, 2 * chances, out=np.zeros(len(bits)), where=possible)
        return chances * possible, signs, gain[:, None]

    def _branches(self, states: Ensemble) -> tuple[np.ndarray, np.ndarray]:
        """The parent and the outcome of every branch after this measurement."""
        chances = self._chances(states)
        possible = chances > _IMPOSSIBLE
        if self.complete:
            possible[states.weights > 0] = True
        if self.postselect is not None:
            possible[:, 1 - self.postselect] = False
            self._check_postselection(
                np.average(chances[:, self.postselect], weights=states.weights)
            )
        limit = min(MAX_BRANCHES, MAX_BRANCH_ENTRIES // states.covariances[0].size)
        if possible.sum() > max(limit, 1):
            raise Inexact(
                f"{self.name} makes more than {limit} branches, the most supported without shots "
                "at this width. Set shots with qp.set_shots, or use flo.trajectories."
            )
        parents, bits = possible.nonzero()
        return parents, bits

    def _collapse(self, states: Ensemble, parents: np.ndarray, bits: np.ndarray) -> Ensemble:
        a, b = 2 * self.wire, 2 * self.wire + 1
        chances, signs, gain = self._outcomes(states, parents, bits)
        states = states[parents]
        covariances = states.covariances
        u, v = covariances[:, :, a] * gain, covariances[:, :, b]
        covariances += np.stack([v, -u], axis=2) @ np.stack([u, v], axis=1)
        covariances.clip(-1, 1, out=covariances)
        covariances[:, a : b + 1] = covariances[:, :, a : b + 1] = 0.0
        covariances[:, a, b], covariances[:, b, a] = signs, -signs
        outcomes = np.column_stack([states.outcomes, bits])
        return Ensemble(covariances, states.weights * chances, outcomes)
