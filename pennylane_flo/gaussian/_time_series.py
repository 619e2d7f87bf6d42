"""Evolution under one Hamiltonian for a batch of times, which share its diagonalisation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pennylane_flo.gaussian._normal_form import normal_form
from pennylane_flo.gaussian._unitaries import Unitary


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The antisymmetric matrix ``A`` with ``rates`` at the ``pairs``, diagonalised on first use."""

    pairs: np.ndarray
    rates: np.ndarray

    @cached_property
    def planes(self) -> tuple[np.ndarray, np.ndarray]:
        """``A`` turns rows ``2k`` and ``2k + 1`` of this basis at the ``k``-th frequency."""
        size = int(self.pairs.max()) // 2 * 2 + 2
        matrix = np.zeros((size, size))
        np.add.at(matrix, tuple(self.pairs.T), self.rates)  # On a ring, two words may share a pair.
        matrix = matrix - matrix.T
        if matrix[::2, ::2].any() or matrix[1::2, 1::2].any():
            basis, frequencies = normal_form(matrix, fast=True)
            return np.ascontiguousarray(basis.T), frequencies
        basis = np.zeros((size, size))  # A real Hamiltonian couples even modes to odd ones only.
        left, frequencies, right = np.linalg.svd(matrix[::2, 1::2])
        basis[::2, ::2], basis[1::2, 1::2] = left.T, right
        return basis, frequencies

    @cached_property
    def eigenpairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The unitary ``V`` and real ``w`` with ``A = V diag(i w) V^†``."""
        basis, frequencies = self.planes
        half = (basis[::2] + 1j * basis[1::2]).T / np.sqrt(2)
        return np.hstack([half, half.conj()]), np.append(frequencies, -frequencies)


@dataclass(frozen=True, eq=False)
class TimeSeries(Unitary):
    """``exp(t A)`` for the times in ``values[:, 0]``. No matrix is built for any of them.

    If a derivative by the rates of ``A`` is wanted, each row of ``values`` goes on with those.
    """

    spectrum: Spectrum

    @property
    def _span(self) -> slice:
        return slice(self.start, self.start + len(self.spectrum.planes[0]))

    def _amplitudes(self, rows: np.ndarray) -> np.ndarray:
        """The rows in the planes of ``A``, with each plane as one complex number."""
        part = rows[:, :, self._span]
        flat = part.reshape(-1, part.shape[2]) @ self.spectrum.planes[0].T
        return flat.reshape(part.shape).view(complex)

    def _times(self, transpose: bool) -> np.ndarray:
        return self.values[:, 0, None, None] * (-1 if transpose else 1)

    def _multiply(self, rows: np.ndarray, transpose: bool) -> None:
        basis, frequencies = self.spectrum.planes
        change = self._amplitudes(rows) * np.expm1(1j * self._times(transpose) * frequencies)
        flat = change.view(float).reshape(-1, len(basis)) @ basis
        rows[:, :, self._span] += flat.reshape(*rows.shape[:2], len(basis))

    def _gradient(self, rows: np.ndarray, bar: np.ndarray, transpose: bool) -> np.ndarray:
        frequencies, times = self.spectrum.planes[1], self._times(transpose)
        speeds = self._amplitudes(rows) * (1j * frequencies * np.exp(1j * times * frequencies))
        by_time = (speeds * self._amplitudes(bar).conj()).real.sum(axis=(1, 2))
        gradient = np.zeros((len(rows), self.values.shape[1]))
        gradient[:, 0] = -by_time if transpose else by_time
        if gradient.shape[1] > 1:  # The rows hold the same rates, so one takes the whole sum.
            gradient[0, 1:] = self._by_rates(rows, bar, np.broadcast_to(times.ravel(), len(rows)))
        return self._unbroadcast(gradient)

    def _by_rates(self, rows: np.ndarray, bar: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The Daleckii-Krein formula, with sinc for divided differences: levels may coincide."""
        vectors, levels = self.spectrum.eigenpairs
        half = len(levels) // 2  # The other half of the sum is the complex conjugate.
        gaps = (levels[:half, None] - levels) / (2 * np.pi)
        total = np.zeros(gaps.shape, complex)
        for left, right, t in zip(rows[..., self._span], bar[..., self._span], times, strict=True):
            if right.any():
                phases = np.exp(0.5j * t * levels)
                left, right = left @ vectors[:, :half] * phases[:half], (right @ vectors).conj()
                total += left.T @ (right * (t * phases)) * np.sinc(t * gaps)
        matrix = 2 * (vectors[:, half:] @ total @ vectors.T).real
        return (matrix - matrix.T)[*self.spectrum.pairs.T]
