"""Islands are sets of wires that no gate joins. A word's value is the product of theirs."""

from collections.abc import Callable, Collection

import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import Monomials, X, Y, Z, from_pauli_words


def letters_of(monomials: Monomials, n: int) -> np.ndarray:
    """The ``[monomial, position]`` letters of the Pauli words that the monomials are, or 0."""
    count = len(monomials.degrees)
    has = np.zeros((count, 2 * n + 1), np.uint8)
    has[np.arange(count).repeat(monomials.degrees), monomials.modes] = 1
    x = has[:, :-1:2] ^ has[:, 1::2]
    z = has[:, 1::2] ^ x ^ np.bitwise_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    return np.array([0, X, Z, Y], np.uint8)[x + 2 * z]


def masks_of(monomials: Monomials, n: int) -> list[int]:
    """The mask of each monomial's Pauli word, as in ``mask_of``."""
    nibbles = np.zeros((len(monomials.degrees), n + n % 2), np.uint8)
    nibbles[:, :n] = np.array([0, 1 << X, 1 << Y, 1 << Z], np.uint8)[letters_of(monomials, n)]
    return [int.from_bytes(row, "little") | 1 for row in nibbles[:, ::2] + 16 * nibbles[:, 1::2]]


def island_factors(
    monomials: Monomials, islands: Collection[frozenset[int]], n: int
) -> tuple[Monomials, Callable[[Array], Array]]:
    """Each word's parts on and off the islands, and the map from their values to the words'."""
    letters, labels = letters_of(monomials, n), np.zeros(n, int)
    for label, island in enumerate(islands, 1):
        labels[list(island)] = label
    parts: list[np.ndarray] = []
    columns = []
    for label in np.unique(labels):
        distinct, places = np.unique(letters[:, labels == label], axis=0, return_inverse=True)
        columns.append(sum(map(len, parts)) + places.ravel())
        parts.append(np.zeros((len(distinct), n), np.uint8))
        parts[-1][:, labels == label] = distinct
    (factors, signs), word_signs = _as_monomials(np.concatenate(parts)), _as_monomials(letters)[1]

    def multiply(values: Array) -> Array:
        values, total = values * signs, word_signs
        for places in columns:  # The derivative of autograd's own product divides by each factor.
            total = total * values[:, places]
        return total

    return factors, multiply


def _as_monomials(letters: np.ndarray) -> tuple[Monomials, np.ndarray]:
    offsets, sites = np.append(0, (letters > 0).sum(axis=1).cumsum()), letters.nonzero()
    return from_pauli_words(offsets, sites[1], letters[sites].astype(np.int64), letters.shape[1])
