"""Simplifies the gates that act on wires which are still in a basis state."""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np

from pennylane_flo._frames._elements import (
    ROTATION,
    SUM,
    Element,
    pauli,
    rotation,
    sentence,
    support,
)
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import NEGLIGIBLE, Word


def without_known_bits(elements: Sequence[Element], n: int) -> list[Element]:
    """Elements that make the same state of the vacuum, with as few wires as its bits allow."""
    bits = dict.fromkeys(range(n), 0)
    result: list[Element] = []
    for k, element in enumerate(elements):
        if not bits:
            return result + list(elements[k:])
        known = [position for position in element.positions if position in bits]
        simple = element.kind in (ROTATION, SUM) and not element.is_conditional
        for own in _simplified(element, known, bits) if simple and known else [element]:
            result.append(own)
            turns = own.turns if simple and own.turns else [1] * len(own.words)
            for word, count in zip(own.words, turns, strict=True):
                for position in (
                    p for p, letter in word if p in bits and (letter != Z or not simple)
                ):
                    if count % 2:
                        del bits[position]
                    else:
                        bits[position] ^= count // 2
    return result


def _simplified(element: Element, known: list[int], bits: dict[int, int]) -> list[Element]:
    steady = set(known).difference(p for word in element.words for p, letter in word if letter != Z)
    if len(steady) == len(element.positions):
        return []
    if len(element.words) == 1:  # Taking a wire out of one word could spoil a quadratic one.
        return [element]
    if len(known) == len(element.positions) and (flips := _only_image(element, bits)) is not None:
        return [pauli(flips, element.source)] if flips else []
    return _stripped(element, steady, bits) if steady else [element]


def _only_image(element: Element, bits: dict[int, int]) -> Word | None:
    """The flips that lead to the basis state which the gate makes of the bits, if it makes one."""
    words, _, generic = sentence(element)
    images: dict[Word, np.ndarray] = {}
    for word, values in zip(words, generic.T, strict=True):
        phase = np.prod([(1j if l == Y else 1) * (-1) ** (bits[p] and l != X) for p, l in word])
        flips = tuple((position, X) for position, letter in word if letter != Z)
        images[flips] = images.get(flips, 0) + phase * values
    found = [flips for flips, values in images.items() if np.abs(values).max() > NEGLIGIBLE]
    return found[0] if len(found) == 1 else None


def _stripped(element: Element, steady: set[int], bits: dict[int, int]) -> list[Element]:
    """The element with the values of Z on the ``steady`` wires put in."""
    shorter = [tuple(pair for pair in word if pair[0] not in steady) for word in element.words]
    words = list(dict.fromkeys(shorter))
    matrix = np.zeros((len(shorter), len(words)))
    for k, (word, weight) in enumerate(zip(element.words, element.weights, strict=True)):
        matrix[k, words.index(shorter[k])] = weight * (-1) ** sum(
            bits[p] for p, _ in word if p in steady
        )
    if element.kind is ROTATION:
        sums = {
            own: w for own, w in zip(words, matrix.sum(axis=0).tolist(), strict=True) if own and w
        }
        return [rotation([*sums], [*sums.values()], element.data, element.source)] if sums else []
    [kept] = (np.abs(element.data[1] @ matrix) > NEGLIGIBLE).any(axis=0).nonzero()
    own = tuple(words[k] for k in kept)
    if len(own) == 1:
        return [pauli(own[0], element.source)] if own[0] else []
    data = tuple(anp.dot(values, matrix[:, kept]) for values in element.data)
    return [Element(SUM, own, (1.0,) * len(own), data, support(own), element.source)]
