"""Pauli words: their algebra, their matrices, and the Majoranas that they are on a chain."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from itertools import accumulate, chain
from operator import itemgetter

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import PAULIS, Array, placed
from pennylane_flo._kernels import Monomials, X, Z, from_pauli_words

Word = tuple[tuple[int, int], ...]
"""Pairs of a wire and a letter (1, 2, 3 for X, Y, Z), by ascending wire."""

SignedWord = tuple[float, Word]

NEGLIGIBLE = 1e-14
"""A coefficient this far below the largest is what rounding leaves of a cancelled term."""

MAX_MATRIX_WIRES = 6
"""The widest gate or state that is handled through its matrix."""


_LETTER = itemgetter(1)


def word_on(wires: Iterable[int], letters: Iterable[str]) -> Word:
    """The word with the given letters, of which I is left out."""
    pairs = zip(wires, map("IXYZ".index, letters), strict=True)
    return tuple(sorted(filter(_LETTER, pairs)))


@lru_cache(maxsize=2**14)
def support(words: tuple[Word, ...]) -> tuple[int, ...]:
    """The wires that the words act on, ascending."""
    return tuple(sorted({wire for word in words for wire, _ in word}))


@lru_cache(maxsize=2**14)
def single_letters(words: tuple[Word, ...]) -> dict[int, int]:
    """The wires on which the words have one letter only, with that letter."""
    pairs = {pair for word in words for pair in word}
    counts = Counter(wire for wire, _ in pairs)
    return {wire: letter for wire, letter in pairs if counts[wire] == 1}


def multiply(first: Word, second: Word) -> tuple[complex, Word]:
    """The product of two words, as a phase and a word."""
    letters, phase = dict(first), 1 + 0j
    for wire, right in second:
        left = letters.pop(wire, 0)
        if left and left != right:
            phase *= 1j if (right - left) % 3 == 1 else -1j
        if left != right:
            letters[wire] = left ^ right
    return phase, tuple(sorted(letters.items()))


def commute(first: Word, second: Word) -> bool:
    """Whether two words commute."""
    letters = dict(first)
    return sum(letters.get(wire, letter) != letter for wire, letter in second) % 2 == 0


def share_a_basis(words: Iterable[Word]) -> bool:
    """Whether the words have at most one letter on each wire, so that one shot reads them all."""
    pairs = {pair for word in words for pair in word}
    return len(pairs) == len(dict(pairs))


def is_odd_on(word: Word, wires: range) -> bool:
    """Whether the word changes the parity of these wires."""
    return sum(wire in wires and letter != Z for wire, letter in word) % 2 == 1


def is_bilinear(word: Word) -> bool:
    """Whether a word on a chain is a product of two Majoranas: ``Z``, or ``{X,Y}Z…Z{X,Y}``."""
    if len(word) < 2:
        return bool(word) and word[0][1] == Z
    ends = word[0][1] != Z and word[-1][1] != Z and word[-1][0] - word[0][0] == len(word) - 1
    return ends and all(letter == Z for _, letter in word[1:-1])


def plane_of(word: Word) -> tuple[int, int, float]:
    """The modes ``a < b`` and a sign, so that a bilinear word is the sign times ``-i c_a c_b``."""
    (p, left), (q, right) = word[0], word[-1]
    if p == q:
        return 2 * p, 2 * p + 1, 1.0
    return 2 * p + (left == X), 2 * q + (right != X), 1.0 if left == X else -1.0


def word_of_plane(a: int, b: int) -> SignedWord:
    """The inverse of :func:`plane_of`."""
    if a // 2 == b // 2:
        return 1.0, ((a // 2, Z),)
    string = ((wire, Z) for wire in range(a // 2 + 1, b // 2))
    return 1.0 if a % 2 else -1.0, ((a // 2, 2 - a % 2), *string, (b // 2, 1 + b % 2))


def modes_of(wires: Sequence[int] | np.ndarray) -> np.ndarray:
    """The two Majorana modes of each wire of a chain."""
    modes = np.array(wires, np.int64).repeat(2) * 2
    modes[1::2] += 1
    return modes


def is_row(wires: Sequence[int]) -> bool:
    """Whether the wires run along the chain without a gap, in either direction."""
    row = list(range(min(wires), max(wires) + 1))
    return list(wires) in (row, row[::-1])


def monomials_of(words: Sequence[Word], n: int) -> tuple[Monomials, np.ndarray]:
    """Monomials and signs such that each word on ``n`` wires is its sign times its monomial."""
    if sum(map(len, words)) <= _FEW_LETTERS:
        return _few_monomials(tuple(words), n)
    return _monomials(words, n)


def _monomials(words: Sequence[Word], n: int) -> tuple[Monomials, np.ndarray]:
    offsets = np.array([*accumulate(map(len, words), initial=0)], np.int64)
    wires, letters = [*zip(*chain.from_iterable(words), strict=True)] or [(), ()]
    return from_pauli_words(offsets, np.array(wires, np.int64), np.array(letters, np.int64), n)


_FEW_LETTERS = 16
_few_monomials = lru_cache(maxsize=128)(_monomials)


def quadratic_form(pairs: np.ndarray, weights: Array, size: int) -> Array:
    """The antisymmetric ``[batch, size, size]`` matrices with ``weights`` at the ``pairs``."""
    flat = placed(weights, pairs[:, 0] * size + pairs[:, 1], size**2)
    upper = anp.reshape(flat, (-1, size, size))
    return upper - anp.swapaxes(upper, 1, 2)


@lru_cache
def dense_majoranas(n: int) -> np.ndarray:
    """The matrices of the Majoranas of ``n`` wires."""
    strings = [[3] * q + [letter] + [0] * (n - q - 1) for q in range(n) for letter in (1, 2)]
    return np.stack([reduce(np.kron, PAULIS[string]) for string in strings])


def word_actions(words: Sequence[Word], wires: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each word and amplitude of the wires, the amplitude that it is made of, and the phase."""
    bit = {wire: 1 << (len(wires) - 1 - k) for k, wire in enumerate(wires)}
    flips = np.array([sum(bit[w] for w, letter in word if letter != Z) for word in words], int)
    reads = np.array([sum(bit[w] for w, letter in word if letter != X) for word in words], int)
    sources = np.arange(2 ** len(wires)) ^ flips[:, None]
    quarters = np.bitwise_count(flips & reads)[:, None]
    quarters = quarters + 2 * np.bitwise_count(sources & reads[:, None])
    return sources, np.array([1, 1j, -1, -1j])[quarters % 4]


def word_matrices(words: Sequence[Word], wires: Sequence[int]) -> np.ndarray:
    """The ``[word, row, column]`` matrices of words on a few wires."""
    sources, phases = word_actions(words, wires)
    return phases[:, :, None] * np.eye(2 ** len(wires))[sources]


def pauli_coefficients(matrices: Array) -> Array:
    """The coefficient of every word in each matrix, with the first wire's letter slowest."""
    k = matrices.shape[1].bit_length() - 1
    axes = (0, *(axis for j in range(1, k + 1) for axis in (j + k, j)))
    values = anp.transpose(anp.reshape(matrices, (-1, *[2] * (2 * k))), axes)
    for _ in range(k):  # Each pass turns the slowest index into the fastest.
        values = anp.matmul(PAULIS.reshape(4, 4) / 2, anp.reshape(values, (len(values), 4, -1)))
        values = anp.swapaxes(values, 1, 2)
    return anp.reshape(values, (len(values), -1))


def word_at(index: int, wires: Sequence[int]) -> Word:
    """The word that has this index in :func:`pauli_coefficients`."""
    letters = (index >> 2 * k & 3 for k in reversed(range(len(wires))))
    return tuple(sorted(pair for pair in zip(wires, letters, strict=True) if pair[1]))
