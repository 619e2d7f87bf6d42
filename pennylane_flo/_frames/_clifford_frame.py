"""Moves Clifford gates to the end of a circuit.

After the Clifford gates ``C``, a rotation about the word ``P`` is one about ``C† P C`` before them.
The same holds for the errors of a channel, and for what is measured.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from functools import lru_cache
from math import inf
from typing import Any

import numpy as np

from pennylane_flo._frames._elements import Element, mapped, support
from pennylane_flo._lowering import Word


class CliffordFrame:
    """The product ``C`` of the Clifford gates so far, as Stim's tableau of its inverse."""

    def __init__(self, n: int) -> None:
        self._n = n
        self._tableau: Any = None
        self._outputs: Any = None
        self._parsed: dict[str, tuple[float, Word]] = {}

    @property
    def is_empty(self) -> bool:
        """Whether no gate has been absorbed."""
        return self._tableau is None

    def moved(self, element: Element) -> Element:
        """The element as it acts before ``C``. Its wires' order, a hint at the chain, stays."""
        if self._tableau is None:
            return element
        moved = mapped(element, self.image)
        if len(moved.positions) > 2 and set(moved.positions) == set(element.positions):
            return moved._replace(positions=element.positions)
        return moved

    def absorb(self, element: Element) -> None:
        """Add a Clifford rotation."""
        if self._tableau is None:
            import stim

            own = self._tableau = stim.Tableau(self._n)
            self._outputs = None, own.x_output, own.y_output, own.z_output
        self._tableau.prepend(*_inverse_tableau(element.words, element.turns))

    def image(self, word: Word) -> tuple[float, Word]:
        """``C† word C``, as a sign and a word."""
        if self._tableau is None or not word:
            return 1.0, word
        string = self._outputs[word[0][1]](word[0][0])
        for position, letter in word[1:]:
            string *= self._outputs[letter](position)
        if (image := self._parsed.get(text := str(string))) is None:
            image = self._parsed[text] = _parsed(text)
        return image


def _parsed(text: str) -> tuple[float, Word]:
    codes = np.frombuffer(text.encode(), np.uint8)[1:]
    [positions] = (codes != ord("_")).nonzero()
    letters = codes[positions] - (ord("X") - 1)
    return -1.0 if text[0] == "-" else 1.0, tuple(
        zip(positions.tolist(), letters.tolist(), strict=True)
    )


@lru_cache(maxsize=2**14)
def _inverse_tableau(
    words: tuple[Word, ...], turns: tuple[int, ...]
) -> tuple[Any, tuple[int, ...]]:
    import stim

    targets = support(words)
    places = {position: k for k, position in enumerate(targets)}
    lines = [f"I {len(targets) - 1}"]
    for word, count in zip(words, turns, strict=True):
        lines += ["SPP_DAG " + "*".join(f"{'IXYZ'[l]}{places[p]}" for p, l in word)] * count
    return stim.Tableau.from_circuit(stim.Circuit("\n".join(lines))), targets


def cliffords(elements: Sequence[Element]) -> frozenset[int]:
    """The indices of all the Clifford gates."""
    return frozenset(k for k, e in enumerate(elements) if e.turns and not e.is_conditional)


def matched(elements: Sequence[Element], among: Collection[int]) -> frozenset[int]:
    """The Clifford gates on one wire, and the entanglers that undo each other like brackets.

    The tightest brackets are paired first, so that a stray gate does not take another's partner.
    """
    counts: dict[int, int] = defaultdict(int)
    earlier = {}  # For each entangler, the number of gates before it on its wires.
    for k, element in enumerate(elements):
        if k in among and len(element.positions) > 1:
            earlier[k] = sum(counts[position] for position in element.positions)
        elif k not in among:
            for position in element.positions:
                counts[position] += 1
    for widest in (1, 2, 4, 8, inf):
        stacks: dict[int, list[int]] = defaultdict(lambda: [-1])
        for k in list(earlier):
            own = elements[k]
            top, *others = {stacks[position][-1] for position in own.positions}
            near = not others and top >= 0 and earlier[k] - earlier[top] <= widest
            if pair := near and _same_gate(elements[top], own):
                del earlier[top], earlier[k]
            for position in own.positions:
                stacks[position].pop() if pair else stacks[position].append(k)
    return frozenset(among).difference(earlier)


def _same_gate(first: Element, second: Element) -> bool:
    """Whether two Clifford rotations are equal up to Pauli gates."""
    odd = [
        {w for w, t in zip(e.words, e.turns or (), strict=True) if t % 2} for e in (first, second)
    ]
    return odd[0] == odd[1] and len(first.positions) == len(second.positions)


def trailing(elements: Sequence[Element], passes: Callable[[int], bool]) -> frozenset[int]:
    """The indices that ``passes``, and that nothing follows on their wires but more of them."""
    blocked: set[int] = set()
    chosen = set()
    for k in reversed(range(len(elements))):
        if blocked.isdisjoint(elements[k].positions) and passes(k):
            chosen.add(k)
        else:
            blocked.update(elements[k].positions)
    return frozenset(chosen)


def pulled_back(
    elements: Sequence[Element], absorbed: Collection[int], n: int
) -> tuple[list[Element], CliffordFrame]:
    """The elements that are not ``absorbed``, as they act before those that are."""
    frame, rest = CliffordFrame(n), []
    for k, element in enumerate(elements):
        if k in absorbed:
            frame.absorb(element)
        else:
            rest.append(frame.moved(element))
    return rest, frame
