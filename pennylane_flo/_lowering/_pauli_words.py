"""PennyLane's Pauli words as the engine's Majorana monomials."""

from collections.abc import Iterable, Mapping, Sequence

import autograd.numpy as anp
import numpy as np
from pennylane.pauli import PauliWord

from pennylane_flo._boxes import Array, columns, placed, plain
from pennylane_flo._kernels import Monomials, from_pauli_words
from pennylane_flo._lowering._chain import Chain

Word = tuple[tuple[int, int], ...]
"""Pairs of a position and a letter (1, 2, 3 for X, Y, Z), by ascending position."""

LETTERS = {"I": 0, "X": 1, "Y": 2, "Z": 3}

NEGLIGIBLE = 1e-14
"""A coefficient this far below the largest is what rounding leaves of a cancelled term."""

_IMAGINARY = 1e-10


def word(positions: Iterable[int], letters: Iterable[str]) -> Word:
    """The word with the given letters, of which I is left out."""
    pairs = zip(positions, map(LETTERS.__getitem__, letters), strict=True)
    return tuple(sorted(pair for pair in pairs if pair[1]))


def words_of(sentence: Iterable[PauliWord], chain: Chain) -> list[Word]:
    """The words of a Pauli sentence, in its order."""
    return [word(chain.positions(term), term.values()) for term in sentence]


def monomials_of(words: Sequence[Word], n: int) -> tuple[Monomials, np.ndarray]:
    """Monomials and signs such that each word on ``n`` wires is its sign times its monomial."""
    offsets = np.cumsum([0, *map(len, words)])
    flat = np.array([number for w in words for pair in w for number in pair], np.int64)
    return from_pauli_words(offsets, flat[::2].copy(), flat[1::2].copy(), n)


def coefficients_of(sentence: Mapping[PauliWord, Array]) -> Array:
    """The coefficients of a Pauli sentence, as ``[batch, word]``."""
    return columns(list(sentence.values()))


def imaginary(coefficients: Array) -> np.ndarray:
    """A mask of the columns that are not real."""
    values = plain(coefficients)
    return np.abs(values.imag).max(axis=0) > _IMAGINARY * np.abs(values).max(initial=1)


def is_quadratic(monomials: Monomials, n: int) -> np.ndarray:
    """A mask of the products of two Majoranas."""
    return (monomials.degrees == 2) & ~monomials.odd(n)


def quadratic_form(pairs: np.ndarray, weights: Array, size: int) -> Array:
    """The antisymmetric ``[batch, size, size]`` matrices with ``weights`` at the ``pairs``."""
    upper = anp.reshape(
        placed(weights, pairs[:, 0] * size + pairs[:, 1], size**2), (-1, size, size)
    )
    return upper - anp.swapaxes(upper, 1, 2)
