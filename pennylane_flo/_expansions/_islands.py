"""Islands are sets of wires that no gate joins. A word's value is the product of theirs."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
from networkx.utils import UnionFind

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import Monomials, X, Y, Z, from_pauli_words
from pennylane_flo._lowering import Gate


def islands_of(gates: Sequence[Gate], n: int) -> dict[int, frozenset[int]]:
    """The island of each position."""
    sets = UnionFind(range(n))
    for positions in {gate.positions for gate in gates}:
        sets.union(*positions)
    return {p: island for island in map(frozenset, sets.to_sets()) for p in island}


def letters_of(monomials: Monomials, n: int) -> np.ndarray:
    """The ``[monomial, position]`` letters of the Pauli words that the monomials are, or 0."""
    count = len(monomials.degrees)
    has = np.zeros((count, 2 * n + 1), np.uint8)
    has[np.arange(count).repeat(monomials.degrees), monomials.modes] = 1
    x = has[:, :-1:2] ^ has[:, 1::2]
    z = has[:, 1::2] ^ x ^ np.bitwise_xor.accumulate(x[:, ::-1], axis=1)[:, ::-1]
    return np.array([0, X, Z, Y], np.uint8)[x + 2 * z]


def island_by_island(
    monomials: Monomials,
    islands: Collection[frozenset[int]],
    n: int,
    values_of: Callable[[Monomials], Array],
) -> Array:
    """The ``[batch, monomial]`` values, from those of each word's parts on and off the islands."""
    letters, labels = letters_of(monomials, n), np.zeros(n, int)
    for label, island in enumerate(islands, 1):
        labels[list(island)] = label
    parts: list[np.ndarray] = []
    columns = []
    for label in np.unique(labels):
        own, places = np.unique(letters[:, labels == label], axis=0, return_inverse=True)
        columns.append(sum(map(len, parts)) + places.ravel())
        parts.append(np.zeros((len(own), n), np.uint8))
        parts[-1][:, labels == label] = own
    factors, signs = _as_monomials(np.concatenate(parts))
    values, total = values_of(factors) * signs, _as_monomials(letters)[1]
    for own in columns:  # The derivative of autograd's own product divides by each factor.
        total = total * values[:, own]
    return total


def _as_monomials(letters: np.ndarray) -> tuple[Monomials, np.ndarray]:
    offsets, sites = np.append(0, (letters > 0).sum(axis=1).cumsum()), letters.nonzero()
    return from_pauli_words(offsets, sites[1], letters[sites].astype(np.int64), letters.shape[1])
