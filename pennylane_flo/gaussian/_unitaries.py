"""The steps that are Gaussian unitaries. Each is a Majorana matrix on the modes from ``start``."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Self

import autograd.numpy as anp
import numpy as np
import scipy.linalg
from autograd.extend import defvjp, primitive

from pennylane_flo._boxes import Array, boxed, twice_differentiable
from pennylane_flo._kernels import Schedule, rotate, trigonometry, unrotate
from pennylane_flo.gaussian._steps import Ensemble, Step


@dataclass(frozen=True, eq=False)
class Unitary(Step):
    """A step with a Majorana matrix ``O``, or with ``O^T`` if ``inverted``."""

    start: int
    inverted: bool = field(default=False, kw_only=True)

    def inverse(self) -> Self:
        """The adjoint step."""
        return replace(self, inverted=not self.inverted)

    def multiply(self, rows: np.ndarray, transpose: bool = False) -> None:
        """Replace ``rows[batch, row, mode]`` by ``rows @ O``, or by ``rows @ O^T``."""
        self._multiply(rows, transpose != self.inverted)

    def undo(
        self,
        rows: np.ndarray,
        bar: np.ndarray,
        transpose: bool = False,
        origin: np.ndarray | None = None,
    ) -> np.ndarray:
        """Undo :meth:`multiply` on ``rows`` and their cotangent; return that of ``values``.

        ``origin`` says that the rows began as these unit vectors, and are not needed again.
        """
        return self._undo(rows, bar, transpose != self.inverted, origin)

    def advance(self, states: Ensemble) -> Ensemble:
        self.multiply(states.covariances.swapaxes(1, 2), transpose=True)
        self.multiply(states.covariances, transpose=True)
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        after = self.advance(before).covariances
        one_side = self.undo(after, bar.covariances, transpose=True)
        self.multiply(bar.covariances.swapaxes(1, 2))
        return bar, 2 * one_side

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        raise NotImplementedError

    def _undo(
        self, rows: np.ndarray, bar: np.ndarray, transpose: bool, origin: np.ndarray | None
    ) -> np.ndarray:
        self._multiply(rows, not transpose)
        gradient = self._gradient(rows, bar, transpose)
        self._multiply(bar, not transpose)
        return gradient

    def _gradient(self, rows: np.ndarray, bar: np.ndarray, transpose: bool) -> np.ndarray:
        """The cotangent of ``values``, from the rows before the step and their cotangent after."""
        return np.zeros(self.values.shape)


@dataclass(frozen=True, eq=False)
class Rotations(Unitary):
    """A run of Givens rotations; ``values`` are the angles that the schedule refers to."""

    schedule: Schedule

    @cached_property
    def _table(self) -> np.ndarray:
        return trigonometry(self.schedule, self.values)

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        rotate(rows, self.schedule, self._table, self.start, transpose)

    def _undo(
        self, rows: np.ndarray, bar: np.ndarray, transpose: bool, origin: np.ndarray | None
    ) -> np.ndarray:
        return unrotate(rows, bar, self.schedule, self._table, self.start, transpose, origin)


@dataclass(frozen=True, eq=False)
class _EitherParity(Unitary):
    """Matrices of either determinant; ``odd`` marks those of determinant -1."""

    odd: np.ndarray

    @property
    def _span(self) -> slice:
        return slice(self.start, self.start + self.values.shape[1])

    def part(self, lo: int, hi: int) -> Self:
        part = super().part(lo, hi)
        return part if len(self.odd) == 1 else replace(part, odd=self.odd[lo:hi])

    def _flip_tail(self, rows: np.ndarray) -> None:
        """A gate that changes parity negates the Z strings that cross it, but not the border."""
        if self.odd.any():
            tail = slice(self._span.stop, rows.shape[2] // 2 * 2)
            rows[:, :, tail] *= np.where(self.odd, -1.0, 1.0)[:, None, None]


@dataclass(frozen=True, eq=False)
class Permutation(_EitherParity):
    """Signed permutations: ``values[:, i] = ±(m + 1)`` means ``O[i, m] = ±1``."""

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        columns, signs = np.abs(self.values) - 1, np.sign(self.values)
        if not transpose:
            columns = np.argsort(columns, axis=1)
            signs = np.take_along_axis(signs, columns, axis=1)
        part = rows[:, :, self._span]
        if (columns == np.arange(columns.shape[1])).all():
            part *= signs[:, None]
        else:
            np.multiply(np.take_along_axis(part, columns[:, None], 2), signs[:, None], out=part)
        self._flip_tail(rows)


@dataclass(frozen=True, eq=False)
class Block(_EitherParity):
    """Dense orthogonal matrices."""

    @cached_property
    def _matrices(self) -> np.ndarray:
        return self.values

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        matrices = self._matrices.swapaxes(1, 2) if transpose else self._matrices
        rows[:, :, self._span] = rows[:, :, self._span] @ matrices
        self._flip_tail(rows)

    def _gradient(self, rows: np.ndarray, bar: np.ndarray, transpose: bool) -> np.ndarray:
        left, right = (bar, rows) if transpose else (rows, bar)
        return self._unbroadcast(left[:, :, self._span].swapaxes(1, 2) @ right[:, :, self._span])


@dataclass(frozen=True, eq=False)
class Evolution(Block):
    """The exponentials of the antisymmetric ``values``."""

    @cached_property
    def _matrices(self) -> np.ndarray:
        return scipy.linalg.expm(self.values)

    def _gradient(self, rows: np.ndarray, bar: np.ndarray, transpose: bool) -> np.ndarray:
        return pull_exponentials(self.values, super()._gradient(rows, bar, transpose))


def pull_exponentials(exponents: np.ndarray, bar: np.ndarray) -> np.ndarray:
    """The cotangent of a stack of matrices from that of their exponentials."""
    pairs = zip(exponents, bar, strict=True)
    return np.stack([scipy.linalg.expm_frechet(a.T, e, compute_expm=False) for a, e in pairs])


@twice_differentiable
@primitive
def exponentials(exponents: np.ndarray) -> np.ndarray:
    """The exponential of each matrix of a stack, for autograd."""
    return scipy.linalg.expm(exponents)


def _pull_traced(exponents: Array, bar: Array) -> Array:
    """The same derivative is a corner of a larger exponential, which autograd can follow."""
    if not boxed(exponents, bar):
        return pull_exponentials(exponents, bar)
    size, transposes = exponents.shape[1], anp.swapaxes(exponents, 1, 2)
    rows = [anp.concatenate(row, axis=2) for row in ([transposes, bar], [0 * bar, transposes])]
    return exponentials(anp.concatenate(rows, axis=1))[:, :size, size:]


defvjp(exponentials, lambda _, exponents: partial(_pull_traced, exponents))
