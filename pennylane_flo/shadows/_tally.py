"""Running sums over circuits, from which means and variances follow."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pennylane_flo._kernels import kernel, spread


class Sums(NamedTuple):
    """The sums, over some circuits, of each output and of its squared modulus."""

    values: np.ndarray
    squares: np.ndarray


class Tally:
    """Sums over circuits, each of which counts by the share of its shots that is kept.

    Attributes:
        weights: ``[feature, output]``.
        mass: The sum of the shares. Without postselection it is the number of circuits.
        sums: The sum of each feature times the share.
        seen: Whether each feature has come up.
    """

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.mass, self.sums = 0.0, np.zeros(weights.shape[0], weights.dtype)
        self.seen = np.zeros(weights.shape[0], bool)
        # Second moments take the square of the share.
        self._mass, self._sums = 0.0, np.zeros_like(self.sums)
        self._squares = np.zeros(weights.shape[1])
        self._companions: Any = 0.0
        self._products: Any = 0.0

    def add(
        self, features: Any, size: int, share: float = 1.0, companions: np.ndarray | None = None
    ) -> np.ndarray:
        """Count ``size`` circuits, and return what they add to ``sums``.

        ``companions[circuit, k]`` are further numbers, whose :meth:`covariation` is wanted.
        """
        if isinstance(features, Sums):
            sums, squares = features
        elif sparse.issparse(features):
            sums = features.sum(axis=0)
            pieces = spread(partial(self._squares_of, features), size, 20.0 * features.nnz)
            squares = np.sum(pieces, axis=0)
            self.seen[features.indices] = True
        else:
            outputs = features @ self.weights
            sums, squares = features.sum(axis=0), np.vecdot(outputs.T, outputs.T).real
            self.seen[:] = True
        self.mass += share * size
        self.sums += share * sums
        self._mass += share**2 * size
        self._sums += share**2 * sums
        self._squares += share**2 * squares
        if companions is not None:
            self._companions += share**2 * companions.sum(axis=0)
            self._products += share**2 * (features.T @ companions).T
        return share * sums

    def moments(self) -> Sums:
        """The sums of the outputs and of their squares, for circuits that keep all their shots."""
        return Sums(self.sums @ self.weights, self._squares)

    def scatter(self, mean: np.ndarray) -> np.ndarray:
        """The sum of each output's squared distances from ``mean``."""
        own = self._sums @ self.weights / self._mass
        around_own = np.maximum(self._squares - self._mass * np.abs(own) ** 2, 0)
        return around_own + self._mass * np.abs(own - mean) ** 2

    def covariation(self, mean: np.ndarray) -> np.ndarray:
        """``[k, output]``: the sum of companion ``k`` times the output's distance from ``mean``."""
        return self._products @ self.weights - np.outer(self._companions, mean)

    def _squares_of(self, features: sparse.csr_array, lo: int, hi: int) -> np.ndarray:
        rows = features.indptr[lo : hi + 1], features.indices, features.data
        weights = self.weights.indptr, self.weights.indices, self.weights.data
        return _squared_products(*rows, *weights, len(self._squares))


@kernel
def _squared_products(
    ends: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    weight_ends: np.ndarray,
    outputs: np.ndarray,
    weights: np.ndarray,
    width: int,
) -> np.ndarray:
    """The column sums of ``|A B|²`` for compressed sparse rows, without storing the product."""
    squares, product = np.zeros(width), np.zeros(width, weights.dtype)
    touched = np.empty(len(outputs), np.uint32)
    for row in range(len(ends) - 1):
        used = 0
        for entry in range(ends[row], ends[row + 1]):
            feature, value = features[entry], values[entry]
            for k in range(np.uintp(weight_ends[feature]), np.uintp(weight_ends[feature + 1])):
                touched[used] = output = np.uint32(outputs[k])
                product[output] += value * weights[k]
                used += 1
        for output in touched[:used]:
            squares[output] += product[output].real ** 2 + product[output].imag ** 2
            product[output] = 0
    return squares
