"""Finds the order of the wires, and the letter on each, that make the most words quadratic."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes._ends import Pins
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    MAX_MATRIX_WIRES,
    Block,
    Evolution,
    GaussianInput,
    KrausChannel,
    Lindbladian,
    Measurement,
    PauliNoise,
    Program,
    Rotation,
    Turn,
    Word,
    WordSum,
    axes_of,
    is_bilinear,
    is_row,
    multiply,
    turning_words,
)

LETTERS = {Z: (0, X, Y, Z), X: (0, Z, X, Y), Y: (0, Y, Z, X)}
"""For each axis, the cyclic exchange of the letters that makes it Z."""

_HINT, _MEASUREMENT, _EVOLUTION, _BLOCK = 1e-3, 1e3, 1e4, 1e9
"""The weights of a guess and of what has no expansion, where one gate counts 1."""


class Arrangement(NamedTuple):
    """Each wire's place on the chain and its axis, and the rows of places that are rings."""

    places: Sequence[int]
    axes: Sequence[int]
    rings: Sequence[range] = ()

    @classmethod
    def as_written(cls, n: int, rings: Sequence[range] = ()) -> "Arrangement":
        """The wires in their order, each with the axis Z."""
        return cls(range(n), [Z] * n, rings)

    def word(self, word: Word) -> Word:
        """The word as it reads on the chain."""
        return tuple(sorted((self.places[w], LETTERS[self.axes[w]][letter]) for w, letter in word))

    def straddles(self, places: Sequence[int]) -> bool:
        """Whether some of these places are on a ring, and others are not."""
        return any(len({place in ring for place in places}) > 1 for ring in self.rings)

    def is_quadratic(self, word: Word) -> bool:
        """Whether a word on the chain is bilinear, and keeps each ring's parity."""
        return is_bilinear(word) and not self.straddles([word[0][0], word[-1][0]])

    def closing(self, word: Word) -> tuple[range, float, Word] | None:
        """A ring, a sign and a quadratic word whose product with its parity is the chain's word."""
        for ring in self.rings:
            if word[0][0] in ring and word[-1][0] in ring:
                sign, partner = multiply(word, tuple((place, Z) for place in ring))
                return (ring, sign.real, partner) if is_bilinear(partner) else None
        return None

    def fits(self, word: Word) -> bool:
        """Whether a word on the chain is quadratic, or closes a ring."""
        return self.is_quadratic(word) or self.closing(word) is not None

    def takes(self, wires: Sequence[int]) -> bool:
        """Whether the wires of a block stand in a row on the chain."""
        places = [self.places[wire] for wire in wires]
        return is_row(places) and not self.straddles(places)


class Census(NamedTuple):
    """What a program asks of an arrangement.

    Attributes:
        needed: The words that must be quadratic, each with its weight.
        loose: The one-letter words at the ends of the wires.
        choices: Wires whose axis must be one of some letters, each with its weight.
        rows: The wires of each block.
        paths: Guesses at the order of some wires.
        sums: The weight of the gates that no arrangement makes Gaussian.
    """

    needed: Mapping[Word, float]
    loose: Sequence[Word] = ()
    choices: Mapping[tuple[int, tuple[int, ...]], float] = {}
    rows: Sequence[tuple[int, ...]] = ()
    paths: Sequence[Sequence[int]] = ()
    sums: float = 0

    def misfits(self, arrangement: Arrangement) -> float:
        """Roughly how many words the arrangement leaves that are not quadratic."""
        words, choices = self.needed.items(), self.choices.items()
        return (
            self.sums
            + sum(weight for word, weight in words if not arrangement.fits(arrangement.word(word)))
            + sum(weight for (w, axes), weight in choices if arrangement.axes[w] not in axes)
            + sum(len(row) ** 2 for row in self.rows if not arrangement.takes(row))
        )


def census_of(program: Program) -> Census:
    """Count what each instruction asks."""
    first, last = Pins.of(program)
    needed: list[Word] = []
    loose: list[Word] = []
    wide: list[Word] = []
    choices: dict[tuple[int, tuple[int, ...]], float] = defaultdict(float)
    rows: list[tuple[int, ...]] = []
    paths: list[Sequence[int]] = []
    sums = 0
    for k, gate in enumerate(program.instructions[:-1]):
        if type(gate) is PauliNoise:  # It is Gaussian on each run, in every arrangement.
            continue
        wires = gate.wires
        is_inner = len(wires) != 1 or first[wires[0]] <= k <= last[wires[0]]
        if type(gate) is Rotation:
            if is_inner:
                needed += gate.words if gate.turns is None else turning_words(gate)
                if len(wires) > 2:
                    paths.append(wires)
            elif gate.turns is None:
                loose += gate.words
        elif isinstance(gate, Evolution):
            needed += gate.words
            wide += gate.words if len(wires) > MAX_MATRIX_WIRES else ()
            paths += [[wire for wire, _ in word] for word in gate.words if len(word) > 2]
        elif isinstance(gate, WordSum) and is_inner:
            sums += 2
            paths.append(wires)
        elif isinstance(gate, Block | GaussianInput | Lindbladian):
            rows.append(wires)
            for wire in wires:
                choices[wire, (Z,)] += _BLOCK
        elif isinstance(gate, Measurement):
            choices[wires[0], (gate.words[0][0][1],)] += _MEASUREMENT
        elif isinstance(gate, KrausChannel):
            if is_inner:
                choices[wires[0], axes_of(gate)] += _MEASUREMENT
            else:
                loose += [((wires[0], axis),) for axis in axes_of(gate)]
        elif isinstance(gate, Turn) and is_inner:
            choices[wires[0], _kept_letters(gate.matrix)] += 1
    weights: dict[Word, float] = dict(Counter(needed))
    for word in set(wide):
        weights[word] += _EVOLUTION
    if any(len(word) > 2 for word in weights):
        paths += program.neighbours
    return Census(weights, loose, choices, rows, paths, sums)


def is_as_written(program: Program) -> bool:
    """Whether it holds only rotations that are Gaussian in the given order, along Z."""
    gates = program.instructions[:-1]
    return all(
        type(gate) is Rotation and not gate.condition and all(map(is_bilinear, turning_words(gate)))
        for gate in gates
    )


def _kept_letters(turn: np.ndarray) -> tuple[int, ...]:
    tilts = np.abs(turn - np.diag(turn.diagonal())).max(axis=0)
    return tuple(letter for letter in (X, Y, Z) if tilts[letter - 1] <= ANGLE_ROUNDING / 2)


def arranged(
    census: Census, n: int, axes: Sequence[int] | None = None
) -> tuple[Arrangement, float]:
    """The best arrangement found, with these ``axes`` if given, and its misfits."""
    counted = []
    for arrangement in _candidates(census, n, axes):
        if not (misfits := census.misfits(arrangement)):
            return arrangement, 0
        counted.append((arrangement, misfits))
    # Z wins a tie in every order of the wires, so that their labels do not decide what runs.
    return min(counted, key=lambda pair: (pair[1], set(pair[0].axes) != {Z}))


def _candidates(census: Census, n: int, axes: Sequence[int] | None) -> Iterator[Arrangement]:
    written = Arrangement.as_written(n)
    yield written
    axes = _voted_axes(census, n) if axes is None else axes
    if set(axes) != {Z}:
        yield written._replace(axes=axes)
        yield _ordered(_bonds(census, axes), axes)
    yield _ordered(_bonds(census, written.axes), written.axes)


def coupling_order(census: Census, n: int) -> Arrangement:
    """The order that the couplings suggest, whatever their letters."""
    rows = [*census.rows, *([wire for wire, _ in word] for word in census.needed)]
    if all(map(is_row, rows)):
        return Arrangement.as_written(n)
    return _ordered(_bonds(census, [0] * n), [Z] * n)


def _voted_axes(census: Census, n: int) -> list[int]:
    """A wire's axis is the letter that stands alone or inside a string, and never at a bond."""
    votes = [[0.0] * 4 for _ in range(n)]
    ends = {frozenset(path): (path[0], path[-1]) for path in census.paths}
    for word, weight in census.needed.items():
        if len(word) <= 2:
            for wire, letter in word:
                votes[wire][letter] += weight if len(word) == 1 else -weight
        elif path_ends := ends.get(frozenset(dict(word))):
            for wire, letter in word:
                votes[wire][letter] += 10 * _HINT * (-weight if wire in path_ends else weight)
    for ((wire, letter),) in set(census.loose):
        votes[wire][letter] += _HINT
    for (wire, letters), weight in census.choices.items():
        for letter in letters:
            votes[wire][letter] += weight
    return [max((Z, X, Y), key=wire_votes.__getitem__) for wire_votes in votes]


def _bonds(census: Census, axes: Sequence[int]) -> dict[tuple[int, int], float]:
    """How much speaks for each pair of wires being neighbours."""
    bonds: dict[tuple[int, int], float] = defaultdict(float)
    for word, weight in census.needed.items():
        if len(word) == 2 and all(letter != axes[wire] for wire, letter in word):
            bonds[word[0][0], word[1][0]] += weight
    rows: Iterable[tuple[Sequence[int], float]] = [(row, _BLOCK * len(row)) for row in census.rows]
    for path, weight in (*rows, *((path, _HINT) for path in census.paths)):
        for a, b in pairwise(path):
            bonds[min(a, b), max(a, b)] += weight
    return bonds


def _ordered(bonds: Mapping[tuple[int, int], float], axes: Sequence[int]) -> Arrangement:
    """Join wires into paths, the strongest bonds first. One that closes a path makes a ring."""
    n = len(axes)
    neighbours: list[list[int]] = [[] for _ in range(n)]
    far_end, closed = list(range(n)), set()
    for a, b in sorted(bonds, key=lambda pair: (-bonds[pair], pair[1] - pair[0], pair)):
        if any(len(neighbours[end]) == 2 or end in closed for end in (a, b)):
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
            if start in closed:
                rings.append(range(first, count))
    return Arrangement(places, axes, rings)


def arranged_words(words: Sequence[Word], n: int) -> tuple[Arrangement, float]:
    """The best arrangement for the words of a Hamiltonian, and how many of them it leaves out."""
    needed = dict.fromkeys(words, 1.0)
    long = [word for word in words if len(word) > 2]
    first = arranged(Census(needed, paths=[[wire for wire, _ in word] for word in long]), n)
    if not first[1] or not long:
        return first
    # A long word runs from one letter that is off its wire's axis to the other.
    axes = dict(enumerate(first[0].axes)) | dict(word[0] for word in words if len(word) == 1)
    paths = []
    for word in long:
        ends = [wire for wire, letter in word if letter != axes[wire]]
        paths.append((*ends[:1], *(w for w, letter in word if letter == axes[w]), *ends[1:]))
    census = Census(needed, paths=paths)
    ring = Arrangement(range(n), [axes[wire] for wire in range(n)], [range(n)])
    return min(first, (ring, census.misfits(ring)), arranged(census, n), key=lambda pair: pair[1])
