"""Moves rotations through the gates that they commute with: together, and to a wire's ends."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from pennylane_flo._boxes import boxed, numeric, plain
from pennylane_flo._frames._clifford_frame import CliffordFrame
from pennylane_flo._frames._elements import (
    CHANNEL,
    EVOLUTION,
    ROTATION,
    SUM,
    WHOLE,
    Element,
    commute,
    rotation,
    single_letters,
)
from pennylane_flo._lowering import Watch, Word

_BY_WORDS = ROTATION, EVOLUTION, SUM, CHANNEL
"""The kinds that commute with whatever commutes with their words."""


def merged_back(
    elements: Sequence[Element], absorbed: Collection[int], widest: int, local: bool, n: int
) -> tuple[list[Element], CliffordFrame]:
    """Like ``pulled_back``, but rotations about one word merge through what they commute with.

    A merged rotation that is Clifford is absorbed too, if it is on at most ``widest`` wires. If
    ``local``, a Clifford rotation about one word stays where the frame makes that word a long one.
    """
    frame = CliffordFrame(n)
    rest: dict[int, Element] = {}
    stacks: dict[int, list[int]] = defaultdict(list)
    latest: dict[Word, int] = {}
    for k, given in enumerate(elements):
        if k in absorbed and not (local and _is_long(given, frame)):
            frame.absorb(given)
            continue
        element = frame.moved(given)
        if element.kind is ROTATION and len(element.words) == 1 and not element.is_conditional:
            [word], j = element.words, latest.get(element.words[0], -1)
            if (
                j in rest
                and _is_modest(rest[j], element)
                and _commutes_since(word, j, rest, stacks)
            ):
                angle = sum(numeric(e.data) * e.weights[0] for e in (rest.pop(j), element))
                sign = element.weights[0] / given.weights[0]
                element = rotation([word], [1.0], angle, given.source)._replace(
                    positions=element.positions
                )
                if (
                    element.turns
                    and len(given.positions) <= widest
                    and not (local and len(word) > 1)
                ):
                    frame.absorb(rotation(given.words, [sign], angle, given.source))
                    continue
            latest[word] = k
        if element.turns is None or any(element.turns):
            rest[k] = element
            for position in element.positions:
                stacks[position].append(k)
    return list(rest.values()), frame


def taken_apart(elements: Sequence[Element]) -> list[Element]:
    """The elements, with one rotation for each word where a one-qubit gate may cancel one of them.

    So ``CRZ`` with the right ``RZ`` leaves a rotation about ``Z Z``.
    """
    constants = [e for e in elements if e.kind is ROTATION and not boxed(e.data)]
    local = {e.words[0] for e in constants if len(e.positions) == 1}
    joint = {
        id(e)
        for e in constants
        if len(e.positions) > 1 and not e.turns and not local.isdisjoint(e.words)
    }
    return [
        part
        for e in elements
        for part in (
            [rotation([w], [f], e.data, e.source) for w, f in zip(e.words, e.weights, strict=True)]
            if id(e) in joint
            else [e]
        )
    ]


def _is_long(element: Element, frame: CliffordFrame) -> bool:
    quarter = len(element.words) == 1 and element.turns in ((1,), (3,))
    return quarter and len(frame.image(element.words[0])[1]) > 1


def _is_modest(*rotations: Element) -> bool:
    """Whether the angles are real, and small enough for their sum to lose nothing."""
    return all(np.isrealobj(own := plain(e.data)) and np.abs(own).max() < 100 for e in rotations)


def _commutes_since(
    word: Word, j: int, rest: dict[int, Element], stacks: dict[int, list[int]]
) -> bool:
    for position, _ in word:
        for k in reversed(stacks[position]):
            if k <= j:
                break
            if k in rest and not _commutes(word, rest[k]):
                return False
    return True


def _commutes(word: Word, element: Element) -> bool:
    return element.kind in _BY_WORDS and all(commute(word, other) for other in element.words)


def towards_ends(elements: Sequence[Element]) -> list[Element]:
    """The elements, with each one-qubit rotation that can reach an end of its wire moved there."""
    return _towards_start(_towards_start(elements)[::-1])[::-1]


def _towards_start(elements: Sequence[Element]) -> list[Element]:
    """``letters`` has, for each wire past its first pin, the one letter used since, or 0."""
    first: list[Element] = []
    rest: list[Element] = []
    letters: dict[int, int] = {}
    watched = False
    for element in elements:
        own = single_letters(element.words) if element.kind in _BY_WORDS else {}
        watched |= isinstance(element.data, Watch)
        # A Kraus operator steers other wires too, so it passes no snapshot.
        if not element.pins and not (watched and element.kind is WHOLE):
            [position] = element.positions
            if position not in letters or (
                element.kind is ROTATION and letters[position] == own.get(position)
            ):
                first.append(element)
                continue
        rest.append(element)
        for position in element.positions:
            letter = own.get(position, 0)
            letters[position] = letter if letters.get(position, letter) == letter else 0
    return first + rest
