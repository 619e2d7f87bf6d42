"""Leaves out the gates that no measurement can see, before a frame is looked for."""

from collections.abc import Sequence

from pennylane.ops import MidMeasure

from pennylane_flo._frames._elements import (
    CHANNEL,
    EVOLUTION,
    ROTATION,
    SUM,
    Element,
    single_letters,
)
from pennylane_flo._kernels import Z
from pennylane_flo._lowering import Watch


def in_light_cone(
    elements: Sequence[Element], positions: Sequence[int], diagonal: bool, n: int
) -> list[Element]:
    """The elements that can change what is measured on these wires, or in mid-circuit.

    Carried back from the end, what is measured has any letters on the ``opened`` wires, one letter
    on each other wire of ``letters``, and none elsewhere. If ``diagonal``, it starts with Z alone.
    """
    letters = dict.fromkeys(positions if diagonal else (), Z)
    opened = set(positions).difference(letters)
    kept: list[Element] = []
    for k in reversed(range(len(elements))):
        if len(opened) == n:
            return [*elements[: k + 1], *reversed(kept)]
        element = elements[k]
        if opened.isdisjoint(element.positions) and not _meets(element, letters):
            continue
        kept.append(element)
        if element.kind is not CHANNEL:  # Pauli noise only scales each word.
            own = _letters(element)
            letters |= {p: letter for p, letter in own.items() if p not in letters}
            opened.update(p for p in element.positions if own.get(p, 0) != letters.get(p))
    return kept[::-1]


def _meets(element: Element, letters: dict[int, int]) -> bool:
    """Whether it fails to commute with one of the letters, or is itself a measurement."""
    if letters.keys().isdisjoint(element.positions):
        return isinstance(element.data, MidMeasure | Watch)
    own = _letters(element)
    return any(own.get(p) != letters[p] for p in element.positions if p in letters)


def _letters(element: Element) -> dict[int, int]:
    """The wires on which it has one letter. A Clifford gate has none, so as to keep its partner."""
    plain = element.kind in (ROTATION, SUM, EVOLUTION) and not element.turns
    return single_letters(element.words) if plain else {}
