"""A product of Paulis only changes the signs of modes."""

from collections.abc import Iterable

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo.gaussian._unitaries import Permutation


def flip_signs(letters: Iterable[tuple[int, int]], start: int, stop: int) -> np.ndarray:
    """The sign that a product of Paulis gives each mode of positions ``start`` to ``stop``."""
    own, crossing = np.ones((stop - start, 2), np.int8), np.ones(stop - start + 1, np.int8)
    for position, letter in letters:
        own[position - start] *= {X: (1, -1), Y: (-1, 1), Z: (-1, -1)}[letter]
        crossing[position - start + 1] *= 1 if letter == Z else -1
    return (own * crossing[:-1, None].cumprod(axis=0, dtype=np.int8)).ravel()


def pauli_product(pairs: Iterable[tuple[int, int]]) -> Permutation:
    """The step that applies Paulis, each given as a position and a letter."""
    letters = list(pairs)
    start, stop = (min(letters)[0], max(letters)[0] + 1) if letters else (0, 1)
    signs = flip_signs(letters, start, stop)
    odd = np.array([sum(letter != Z for _, letter in letters) % 2 == 1])
    return Permutation(signs[None] * np.arange(1, len(signs) + 1), 2 * start, odd)
