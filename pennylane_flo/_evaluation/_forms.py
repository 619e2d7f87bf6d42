"""Products of forms, which are linear combinations of Majoranas, and the matrix of their Pfaffians.

The value of a product of forms in a Gaussian state is the Pfaffian of their pairwise values. An odd
product takes the border mode as one more form, so that every product is even.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, dot
from pennylane_flo._kernels import Terms
from pennylane_flo.gaussian import Circuit, Query, Step, Unitary, answers, majorana_matrices


class Forms(NamedTuple):
    """The forms ``matrix @ modes``, or the modes themselves, which act before step ``time``.

    ``innermost`` says that they must touch the input state, with no other forms between.
    """

    time: int
    modes: np.ndarray
    matrix: Array | None = None
    innermost: bool = False

    @property
    def ranks(self) -> np.ndarray:
        """For each form, a number that grows with the time at which it acts."""
        return np.full(
            len(self.modes if self.matrix is None else self.matrix),
            1 + self.time - self.innermost / 2,
        )


class Level(NamedTuple):
    """A weighted sum of products: each term picks some of the forms, listed from left to right.

    ``side`` is 1 where it acts on the ket, -1 on the bra, and 0 between the two.
    """

    forms: Sequence[Forms]
    terms: Terms
    weights: Array
    side: int = 1

    def adjoint(self) -> "Level":
        """The same operator, acting on the bra."""
        forms = [
            own._replace(modes=own.modes[::-1])
            if own.matrix is None
            else own._replace(matrix=anp.conj(own.matrix[::-1]))
            for own in reversed(self.forms)
        ]
        return Level(forms, self.terms.mirrored(), anp.conj(self.weights), -1)


def longest_first(levels: Sequence[Level]) -> list[Level]:
    """The order that shares the most work."""
    return sorted(levels, key=lambda level: -np.diff(level.terms.offsets).max())


def weights_of(levels: Sequence[Level]) -> Array:
    """The weights of all terms in a row."""
    return anp.concatenate([level.weights + 0j for level in levels])


@dataclass(frozen=True, eq=False)
class _Birth(Unitary):
    """On the way back through a circuit, the rows from ``start`` begin here, as these modes."""

    modes: np.ndarray

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        own = rows[:, self.start : self.start + len(self.modes)]
        own[...] = 0.0
        own[:, np.arange(len(self.modes)), self.modes] = 1.0

    def _undo(
        self, rows: np.ndarray, bar: np.ndarray, transpose: bool, origin: np.ndarray | None
    ) -> np.ndarray:
        bar[:, self.start : self.start + len(self.modes)] = 0.0
        return np.zeros(self.values.shape)


class Carried:
    """Forms carried back to the input state of one circuit, through its Gaussian unitaries.

    Args:
        circuit: Supplies the size.
        steps: For each of its steps, the Gaussian ones that stand for it.
        forms: All that will be asked for.
    """

    def __init__(
        self, circuit: Circuit, steps: Sequence[Sequence[Step]], forms: Sequence[Forms]
    ) -> None:
        size = 2 * circuit.n + 1
        first = max(
            (k + 1 for k, own in enumerate(steps) for s in own if not isinstance(s, Unitary)),
            default=0,
        )
        self._rows_at, births, count = {}, {}, 0
        for time in {own.time for own in forms}:
            modes = np.unique(np.concatenate([own.modes for own in forms if own.time == time]))
            self._rows_at[time] = modes, count
            births[time] = _Birth(np.zeros((1, 0)), count, modes)
            count += len(modes)
        path = [*steps, ()]
        marked = [s for k in range(first, len(path)) for s in (births.get(k), *path[k]) if s]
        unborn = np.full(count, size - 1)
        self._rows = majorana_matrices(Circuit(circuit.n, True, tuple(marked)), unborn)[0]

        self._covariance = None
        if head := tuple(step for own in steps[:first] for step in own):
            inputs = circuit._replace(steps=head)
            covariance = answers(inputs, [Query(np.arange(inputs.size))])[0][0]
            self._covariance = anp.pad(covariance, (0, size - inputs.size), mode="constant")

    def vectors(self, forms: Sequence[Forms]) -> Array:
        """The forms as rows, in terms of the input's modes."""
        parts = []
        for time, modes, matrix, _ in forms:
            known, start = self._rows_at[time]
            rows = self._rows[start + known.searchsorted(modes)]
            parts.append(rows if matrix is None else dot(matrix, rows))
        kind = np.result_type(*(part.dtype for part in parts)).type(0)
        return anp.concatenate([part + kind for part in parts])

    def turned(self, vectors: Array) -> Array:
        """``vectors`` times the input's covariance matrix."""
        if self._covariance is not None:
            return dot(vectors, self._covariance)
        n = vectors.shape[1] // 2
        return vectors[:, np.append(np.arange(2 * n) ^ 1, 0)] * np.append(
            np.tile([-1.0, 1.0], n), 0
        )


def forms_of(levels: Sequence[Level]) -> list[Forms]:
    """The forms of all levels in a row."""
    return [forms for level in levels for forms in level.forms]


def pairwise(levels: Sequence[Level], vectors: Array, turned: Array) -> Array:
    """The matrix whose Pfaffians are the products' values; ``turned`` is ``vectors @ Γ``."""
    ranks = (
        np.concatenate([level.side / own.ranks for level in levels for own in level.forms])
        .argsort(kind="stable")
        .argsort()
    )
    order = np.sign(ranks - ranks[:, None])
    return order * dot(vectors, vectors.T) + 1j * dot(turned, vectors.T)
