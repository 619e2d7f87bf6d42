"""The order and axes in which the words of a Hamiltonian are quadratic."""

from collections.abc import Sequence

from pennylane_flo._frames._elements import EVOLUTION, ROTATION, Element
from pennylane_flo._frames._order_and_axes import Arrangement, arranged
from pennylane_flo._lowering import Word


def arranged_words(words: Sequence[Word], n: int) -> tuple[Arrangement, float]:
    """The best arrangement found, and how many of the words it leaves that are not quadratic."""
    first = arranged([_together(words, n)], n)
    if not first[1] or all(len(word) <= 2 for word in words):
        return first
    # A long word runs from one letter that is off its wire's axis to the other.
    axes = dict(enumerate(first[0].axes)) | dict(word[0] for word in words if len(word) == 1)
    elements = [_together([word for word in words if len(word) <= 2], n)]
    for word in (word for word in words if len(word) > 2):
        ends = [position for position, letter in word if letter != axes[position]]
        path = (*ends[:1], *(p for p, letter in word if letter == axes[p]), *ends[1:])
        elements.append(Element(ROTATION, (word,), (1.0,), None, path, None))
    ring = Arrangement(range(n), [axes[position] for position in range(n)], [range(n)])
    misfits = sum(not (ring.is_quadratic(w) or ring.closing(w)) for w in map(ring.word, words))
    return min(first, (ring, misfits), arranged(elements, n), key=lambda option: option[1])


def _together(words: Sequence[Word], n: int) -> Element:
    """One evolution under all the words. On a single wire it would pass for a read-out gate."""
    return Element(EVOLUTION, tuple(words), (1.0,) * len(words), None, (*range(max(n, 2)),), None)
