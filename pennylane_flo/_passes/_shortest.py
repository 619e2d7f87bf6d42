"""Rewrites a small operator's Pauli words as the fewest products of words and projectors."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import MAX_MATRIX_WIRES, NEGLIGIBLE, Product, Word

_COMPONENTS = np.array(
    [
        [1, 0, 0, 0],
        [0, 0, 0, 1],
        [1, 0, 0, 1],
        [1, 0, 0, -1],
        [0, 1, 0, 0],
        [0, 0, 1, 0],
        [0, 1, 1j, 0],
        [0, 1, -1j, 0],
    ]
)
"""What can be read off one wire's coefficients of I, X, Y and Z: two of them or two entries."""

_DIAGONAL = (
    ((0, 1, 0, 0), (1, 1, Z, 0)),
    ((2, 1, 0, 1), (3, 1, 0, -1)),
    ((2, 1, 0, 0), (1, -2, 0, -1)),
    ((3, 1, 0, 0), (1, 2, 0, 1)),
)
_OFF_DIAGONAL = ((4, 1, X, 0), (5, 1, Y, 0)), ((6, 1, X, 1), (7, 1, X, -1))
"""The ways to write each half of a wire's matrix as two parts. A part is a component, its factor, a
letter, and the value of Z that it projects on, or 0."""


def shortest(words: Sequence[Word], samples: np.ndarray) -> tuple[list[Product], np.ndarray]:
    """Products, and the ``[word, product]`` matrix from the words' coefficients to their weights.

    ``samples`` has rows of coefficients; a product is left out if its weight is zero in all rows.
    """
    positions = sorted({position for word in words for position, _ in word})
    if len(words) <= 2 or len(positions) > MAX_MATRIX_WIRES:
        return [Product(word) for word in words], np.eye(len(words))
    letters = tuple(tuple(dict(word).get(p, 0) for p in positions) for word in words)
    parts, matrix = _shortest(letters, np.ascontiguousarray(samples, complex).tobytes())
    products = [
        Product(
            tuple((p, letter) for p, (letter, _) in zip(positions, own, strict=True) if letter),
            tuple((p, value) for p, (_, value) in zip(positions, own, strict=True) if value),
        )
        for own in parts
    ]
    return products, matrix


@lru_cache(maxsize=256)
def _shortest(words: tuple[tuple[int, ...], ...], data: bytes) -> tuple[list, np.ndarray]:
    """Try the operator as it is, and as its first diagonal entry plus the rest."""
    samples = np.frombuffer(data, complex).reshape(-1, len(words))
    letters = np.array([*words, [0] * len(words[0])])
    corner = 1.0 * np.isin(letters[:-1], (0, Z)).all(axis=1)
    parts, matrix = _by_wire(letters[:-1], samples)
    others, rest = _by_wire(letters, np.c_[samples, -samples @ corner])
    if len(parts) <= len(others) + 1:
        return parts, matrix
    return [((0, 0),) * letters.shape[1], *others], np.c_[
        corner, rest[:-1] - np.outer(corner, rest[-1])
    ]


def _by_wire(letters: np.ndarray, samples: np.ndarray) -> tuple[list, np.ndarray]:
    """Split off one wire after the other, each in the way that leaves the fewest products."""
    k = letters.shape[1]
    tensor = np.zeros((len(samples), *[4] * k), complex)
    np.add.at(np.moveaxis(tensor, 0, -1), tuple(letters.T), samples.T)
    for _ in range(k):
        tensor = np.tensordot(tensor, _COMPONENTS, (1, 1))
    counts: list[Any] = [1 * (np.abs(tensor) > NEGLIGIBLE).any(axis=0)]
    for _ in range(k):
        halves = [
            [counts[0][..., a[0]] + counts[0][..., b[0]] for a, b in ways]
            for ways in (_DIAGONAL, _OFF_DIAGONAL)
        ]
        counts.insert(0, sum(np.min(half, axis=0) for half in halves))

    def leaves(path: tuple[int, ...], column: np.ndarray, parts: tuple) -> Iterator[tuple]:
        if len(path) == k:
            yield parts, column
            return
        below = counts[len(path) + 1][path]
        for ways in (_DIAGONAL, _OFF_DIAGONAL):
            for component, factor, *part in min(
                ways, key=lambda w: below[w[0][0]] + below[w[1][0]]
            ):
                if below[component]:
                    own = factor * _COMPONENTS[component, letters[:, len(path)]]
                    yield from leaves((*path, component), column * own, (*parts, tuple(part)))

    found = list(leaves((), np.ones(len(letters)), ()))
    return [parts for parts, _ in found], np.reshape(
        [column for _, column in found], (-1, len(letters))
    ).T
