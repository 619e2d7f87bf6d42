"""Operators that conserve the particle number, as sums of normal-ordered ladder operators."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations, groupby, product
from textwrap import shorten
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pennylane_flo._checks import check_entries
from pennylane_flo.shadows._terms import Terms

_ROUNDING = 1e-7
"""The part of a coefficient that may fail to cancel. It allows for single precision."""

_NEGLIGIBLE = 1e-10
"""The size, beside an operator's largest coefficient, of a term that is only rounding."""

_ON_A_WIRE: dict[tuple[int, ...], list[tuple[str, complex]]] = {
    (0,): [("-", 1), ("+", 1)],
    (1,): [("-", -1j), ("+", 1j)],
    (0, 1): [("", 1j), ("+-", -2j)],
}
"""The first Majorana of a wire, the second, and their product, in its ladder operators."""


class Ladders(NamedTuple):
    """Row ``i`` adds ``weights[i] a†_p1 … a†_pk a_qk … a_q1`` to output ``outputs[i]``.

    The orbitals ``p`` are ``created[i]`` and the ``q`` are ``annihilated[i]``, both ascending.
    """

    created: np.ndarray
    annihilated: np.ndarray
    outputs: np.ndarray
    weights: np.ndarray


def normal_ordered(terms: Terms, operators: Sequence[Any]) -> list[Ladders]:
    """The monomials of ``terms``. Errors name the user's ``operators``, one for each output."""
    monomials = [modes for block in terms.blocks for modes in block.tolist()]
    size = sum(map(_size, monomials))
    check_entries(size, 'Writing this operator in ladder operators, as "passive" does,')

    numbers: dict[tuple[tuple[int, ...], ...], int] = {}
    rows, columns, values = [], [], []
    for column, modes in enumerate(monomials):
        wires = {p: tuple(m % 2 for m in own) for p, own in groupby(modes, lambda m: m // 2)}
        orbitals = list(wires)
        for *places, value in _expansion(tuple(wires.values())):
            word = tuple(tuple(orbitals[place] for place in own) for own in places)
            rows.append(numbers.setdefault(word, len(numbers)))
            columns.append(column)
            values.append(value)
    expansion = sparse.csr_array((values, (rows, columns)), (len(numbers), len(monomials)), complex)
    sums, sizes = (expansion @ terms.weights).tocoo(), (abs(expansion) @ abs(terms.weights)).todok()
    largest = np.zeros(len(operators))
    np.maximum.at(largest, sums.col, np.abs(sums.data))

    words, by_rank = list(numbers), defaultdict(list)
    for row, output, weight in zip(sums.row, sums.col, sums.data, strict=True):
        created, annihilated = words[row]
        if len(created) == len(annihilated):
            by_rank[len(created)].append((created, annihilated, output, weight))
        elif abs(weight) > max(_ROUNDING * sizes[row, output], _NEGLIGIBLE * largest[output]):
            _refuse(operators[output], created, annihilated)
    return [Ladders(*map(np.array, zip(*own, strict=True))) for own in by_rank.values()]


def _size(modes: Sequence[int]) -> int:
    """About the numbers that a monomial's estimate takes: each ``Z`` in it triples its minors."""
    wires = len({mode // 2 for mode in modes})
    return 8 * (wires + 1) * 3 ** (len(modes) - wires) * 2 ** (2 * wires - len(modes))


@cache
def _expansion(pattern: tuple[tuple[int, ...], ...]) -> list[tuple[list[int], list[int], complex]]:
    """The creators, annihilators and coefficient of each word in a monomial.

    ``pattern`` has the monomial's Majoranas on each of its wires, and the words count those wires.
    """
    phase, words = (-1j) ** (sum(map(len, pattern)) // 2), []
    for choice in product(*(_ON_A_WIRE[own] for own in pattern)):
        factors = [(sign, place) for place, (signs, _) in enumerate(choice) for sign in signs]
        keys = [(0, place) if sign == "+" else (1, -place) for sign, place in factors]
        swaps = sum(left > right for left, right in combinations(keys, 2))
        created, annihilated = ([place for s, place in factors if s == sign] for sign in "+-")
        value = phase * (-1) ** swaps * np.prod([coefficient for _, coefficient in choice])
        words.append((created, annihilated, value))
    return words


def _refuse(operator: Any, created: Sequence[int], annihilated: Sequence[int]) -> None:
    word = " ".join([*(f"a†({p})" for p in created), *(f"a({q})" for q in annihilated[::-1])])
    raise ValueError(
        f"The operator {shorten(str(operator), 120)} changes the particle number: in ladder "
        f'operators it has the term {word}. A "passive" shadow only sees operators that conserve '
        'it. Take the shadow with ensemble="matching".'
    )
