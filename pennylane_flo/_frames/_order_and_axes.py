"""Finds the order of the wires, and each wire's axis, that make the most words quadratic."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from pennylane.ops import MidMeasure

from pennylane_flo._frames._elements import (
    EVOLUTION,
    ROTATION,
    STATE,
    SUM,
    WHOLE,
    Element,
    support,
    times,
)
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import MAX_MATRIX_WIRES, Watch, Word, is_block

_LETTERS = {Z: (0, X, Y, Z), X: (0, Z, X, Y), Y: (0, Y, Z, X)}
"""For each axis, the cyclic exchange of the letters that makes it Z."""

_HINT, _MEASURE, _EVOLUTION, _WHOLE = 1e-3, 1e3, 10**4, 1e9
"""The weights of a guess and of what has no expansion, where one gate counts 1."""


class Arrangement(NamedTuple):
    """Each wire's place on the chain and its axis, and the runs of places that are rings."""

    places: Sequence[int]
    axes: Sequence[int]
    rings: Sequence[range] = ()

    def word(self, word: Word) -> Word:
        """The word as it reads on the chain."""
        return tuple(sorted((self.places[p], _LETTERS[self.axes[p]][letter]) for p, letter in word))

    def elements(self, elements: Sequence[Element]) -> Sequence[Element]:
        """The elements as they read on the chain."""
        if list(self.places) == list(range(len(self.places))) and set(self.axes) == {Z}:
            return elements

        @cache
        def images(words: tuple[Word, ...]) -> tuple[tuple[Word, ...], tuple[int, ...]]:
            return (own := tuple(map(self.word, words))), support(own)

        result = []
        for kind, words, weights, data, _, source, turns in elements:
            words, positions = images(words)
            result.append(Element(kind, words, weights, data, positions, source, turns))
        return result

    def straddles(self, positions: Sequence[int]) -> bool:
        """Whether some of these places are on a ring, and others are not."""
        return any(len({position in ring for position in positions}) > 1 for ring in self.rings)

    def is_quadratic(self, word: Word) -> bool:
        """Whether a word on the chain is bilinear, and keeps each ring's parity."""
        return is_bilinear(word) and not self.straddles([word[0][0], word[-1][0]])

    def closing(self, word: Word) -> tuple[range, float, Word] | None:
        """A ring, a sign and a quadratic word whose product with its parity is the chain's word."""
        for ring in self.rings:
            if word[0][0] in ring and word[-1][0] in ring:
                sign, partner = times(word, tuple((position, Z) for position in ring))
                return (ring, sign.real, partner) if is_bilinear(partner) else None
        return None

    def takes(self, element: Element) -> bool:
        """Whether a whole operation has its wires in a row on the chain, each along its axis."""
        own = [self.word(word) for word in element.words]
        if not element.pins or isinstance(element.data, Watch):
            return all(len(word) == 1 for word in own)
        if any(len(word) != 1 for word in own[1::2]) or any(word[0][1] != Z for word in own[1::2]):
            return False
        if isinstance(element.data, MidMeasure) and not element.data.reset:
            return True
        places = [word[0][0] for word in own[1::2]]
        return (
            all(len(word) == 1 for word in own) and is_block(places) and not self.straddles(places)
        )


def is_bilinear(word: Word) -> bool:
    """Whether a word on the chain is a product of two Majoranas: ``Z``, or ``{X,Y}Z…Z{X,Y}``."""
    if len(word) < 2:
        return bool(word) and word[0][1] == Z
    ends = word[0][1] != Z and word[-1][1] != Z and word[-1][0] - word[0][0] == len(word) - 1
    return ends and all(letter == Z for _, letter in word[1:-1])


def arranged(
    elements: Sequence[Element], n: int, entanglers: Iterable[Sequence[int]] = ()
) -> tuple[Arrangement, float]:
    """The best arrangement found, and roughly how many words it leaves that are not quadratic.

    ``entanglers`` has the wires of the absorbed Clifford gates, which hint at the order.
    """
    needed, loose, paths = _census(elements)
    wholes = [e for e in elements if e.kind is WHOLE and e.pins and not isinstance(e.data, Watch)]
    sums = sum(element.kind is SUM and len(element.positions) > 1 for element in elements)

    def misfits(own: Arrangement) -> float:
        words = ((own.word(word), count) for word, count in needed.items())
        count = sum(
            count for word, count in words if not own.is_quadratic(word) and not own.closing(word)
        )
        return count + 2 * sums + sum(len(e.positions) ** 2 for e in wholes if not own.takes(e))

    best = Arrangement(range(n), [Z] * n)
    if not (least := misfits(best)):
        return best, 0
    if any(len(word) > 2 for word in needed):
        paths += list(entanglers)
    axes = _axes(needed, loose, wholes, paths, n)
    for own in (Arrangement(range(n), axes), _ordered(_bonds(needed, wholes, paths, axes), axes)):
        if least and (count := misfits(own)) < least:
            best, least = own, count
    return best, least


def _census(elements: Sequence[Element]) -> tuple[Counter, Counter, list[Sequence[int]]]:
    """The words that must be quadratic, those at the ends of a wire, and guesses at the order."""
    needed: list[Word] = []
    loose: list[Word] = []
    paths: list[Sequence[int]] = []
    waiting: dict[int, list[Word]] = {}
    firm: Counter = Counter()

    for element in elements:
        kind, words, _, _, positions, _, turns = element
        if turns:
            words = tuple(word for word, count in zip(words, turns, strict=True) if count % 2)
        elif kind is not ROTATION and kind is not EVOLUTION:
            words = words[1:] if kind is WHOLE and not element.pins else ()
        if len(positions) == 1 and not element.pins:
            waiting.get(positions[0], [] if turns else loose).extend(words)
            continue
        needed += words
        if kind is EVOLUTION and len(positions) > MAX_MATRIX_WIRES:
            firm.update(dict.fromkeys(words, _EVOLUTION))
        for position in positions:
            needed += waiting.get(position, ())
            waiting[position] = []
        if kind in (SUM, STATE) or (len(positions) > 2 and kind is ROTATION):
            paths.append(positions)
        elif kind is EVOLUTION:
            paths += [[position for position, _ in word] for word in words if len(word) > 2]
    return (
        Counter(needed) + firm,
        Counter(loose + [word for own in waiting.values() for word in own]),
        paths,
    )


def _axes(
    needed: Mapping[Word, int],
    loose: Mapping[Word, int],
    wholes: Sequence[Element],
    paths: Sequence[Sequence[int]],
    n: int,
) -> list[int]:
    """A wire's axis is the letter that stands alone or inside a string, and never at a bond."""
    votes = [[0.0] * 4 for _ in range(n)]
    ends = {frozenset(path): (path[0], path[-1]) for path in paths}
    for word, count in needed.items():
        own = ends.get(frozenset(dict(word)), ()) if len(word) > 2 else ()
        for position, letter in word:
            if len(word) <= 2:
                votes[position][letter] += count if len(word) == 1 else -count
            elif own:
                votes[position][letter] += 10 * _HINT * (-count if position in own else count)
    for ((position, letter),) in loose:
        votes[position][letter] += _HINT
    for element in wholes:
        for ((position, letter),) in (word for word in element.words[1::2] if len(word) == 1):
            votes[position][letter] += _MEASURE if isinstance(element.data, MidMeasure) else _WHOLE
    return [max((Z, X, Y), key=own.__getitem__) for own in votes]


def _bonds(
    needed: Mapping[Word, int],
    wholes: Sequence[Element],
    paths: Sequence[Sequence[int]],
    axes: Sequence[int],
) -> dict[tuple[int, ...], float]:
    """How much speaks for each pair of wires being neighbours."""
    bonds: dict[tuple[int, ...], float] = defaultdict(float)
    for word, count in needed.items():
        if len(word) == 2 and all(letter != axes[position] for position, letter in word):
            bonds[word[0][0], word[1][0]] += count
    rows = [([word[0][0] for word in e.words[1::2]], _WHOLE * len(e.positions)) for e in wholes]
    for path, weight in rows + [(path, _HINT) for path in paths]:
        for pair in pairwise(path):
            bonds[tuple(sorted(pair))] += weight
    return bonds


def _ordered(bonds: Mapping[tuple[int, ...], float], axes: Sequence[int]) -> Arrangement:
    """Join wires into paths, the strongest bonds first. One that closes a path makes a ring."""
    n = len(axes)
    neighbours: list[list[int]] = [[] for _ in range(n)]
    far_end, closed = list(range(n)), set()
    for a, b in sorted(bonds, key=lambda pair: (-bonds[pair], pair[1] - pair[0], pair)):
        if a == b or any(len(neighbours[end]) == 2 or end in closed for end in (a, b)):
            continue
        if far_end[a] == b:
            closed |= {a, b}
            continue
        neighbours[a].append(b)
        neighbours[b].append(a)
        first, last = far_end[a], far_end[b]
        far_end[first], far_end[last] = last, first

    places, rings, count = [0] * n, [], 0
    for start in range(n):
        if len(neighbours[start]) < 2 and far_end[start] >= start:
            first, previous, ahead = count, -1, [start]
            while ahead:
                places[ahead[0]], count = count, count + 1
                previous, ahead = ahead[0], [w for w in neighbours[ahead[0]] if w != previous]
            rings += [range(first, count)] * (start in closed)
    return Arrangement(places, axes, rings)
