"""Leaves out the gates that no measurement can see, before a frame is looked for."""

from collections.abc import Collection, Sequence

from pennylane.operation import Channel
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
    elements: Sequence[Element], positions: Sequence[int], diagonal: bool, n: int, one_run: bool
) -> list[Element]:
    """The elements that can change what is measured on these wires, or in mid-circuit.

    Carried back from the end, what is measured has any letters on the ``opened`` wires, one letter
    on each other wire of ``letters``, and none elsewhere. If ``diagonal``, it starts with Z alone.
    In ``one_run``, a Kraus operator is a measurement, which acts on all wires joined to its own.
    """
    letters = dict.fromkeys(positions if diagonal else (), Z)
    opened = set(positions).difference(letters)
    kept: list[Element] = []
    joined = _joined_to_kraus(elements) if one_run else {}
    for k in reversed(range(len(elements))):
        if len(opened) == n:
            return [*elements[: k + 1], *reversed(kept)]
        element = elements[k]
        steers = k in joined and any(p in opened or p in letters for p in joined[k])
        if opened.isdisjoint(element.positions) and not (steers or _meets(element, letters)):
            continue
        kept.append(element)
        if element.kind is not CHANNEL:  # Pauli noise only scales each word.
            own = _letters(element)
            letters |= {p: letter for p, letter in own.items() if p not in letters}
            opened.update(p for p in element.positions if own.get(p, 0) != letters.get(p))
    return kept[::-1]


def _joined_to_kraus(elements: Sequence[Element]) -> dict[int, Collection[int]]:
    """For each channel that is no Pauli channel, the wires that earlier gates join to its own."""
    islands: dict[int, frozenset[int]] = {}
    joined: dict[int, Collection[int]] = {}
    for k, element in enumerate(elements):
        own = {islands.get(p) or frozenset([p]) for p in element.positions}
        if len(own) > 1:
            island = frozenset[int]().union(*own)
            islands |= dict.fromkeys(island, island)
        if isinstance(element.data, Channel):
            joined[k] = islands.get(element.positions[0], element.positions)
    return joined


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
