"""Elements: a circuit written in Pauli words, so that a frame can rewrite it word by word."""

from collections import Counter
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache
from math import atan2, cos, isfinite, pi, sin
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Channel as ChannelOperation, Operator
from pennylane.ops import Conditional

from pennylane_flo._boxes import PAULIS, Array, batched, boxed, plain
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import Word, bloch_rotation

_ROUNDING = 5e-14
"""How far from a multiple of π/2 rounding may leave a constant angle."""


class Kind(Enum):
    """What an element does with its words ``W`` and weights ``w``, and what its ``data`` is."""

    ROTATION = auto()
    """``exp(-i data/2 Σ w W)``, for words that commute."""
    EVOLUTION = auto()
    """``exp(-i t Σ h w W)``; the data is ``t``, ``h`` and the operation."""
    SUM = auto()
    """The unitary ``Σ c w W``; the data is ``c``, and ``c`` at generic trained values."""
    STATE = auto()
    """Such a sum that is not unitary, and makes a state of fresh wires."""
    CHANNEL = auto()
    """The errors ``W``, with the chances in the data."""
    WHOLE = auto()
    """The operation in the data, left to its own rule. The words are X and Z of each wire."""
    BLOCH = auto()
    """The map in the data, of one wire's Bloch vector."""


ROTATION, EVOLUTION, SUM, STATE, CHANNEL, WHOLE, BLOCH = Kind


class Element(NamedTuple):
    """One gate. ``turns`` has each word's number of quarter turns, if it is a Clifford rotation."""

    kind: Kind
    words: tuple[Word, ...]
    weights: tuple[float, ...]
    data: Any
    positions: tuple[int, ...]
    source: Operator
    turns: tuple[int, ...] | None = None

    @property
    def is_conditional(self) -> bool:
        """Whether it depends on a measurement."""
        return type(self.source) is Conditional

    @property
    def pins(self) -> bool:
        """Whether one-qubit gates cannot be moved past it, to an end of their wire."""
        if len(self.positions) > 1 or type(self.source) is Conditional:
            return True
        return self.kind is WHOLE and not isinstance(self.data, ChannelOperation)

    def bloch_map(self) -> Array:
        """Its ``[batch, 3, 3]`` action on the Bloch vector, if it is on one wire."""
        if self.kind is BLOCH:
            return self.data
        words, coefficients, _ = sentence(self)
        letters = [word[0][1] if word else 0 for word in words]
        return bloch_rotation(anp.tensordot(coefficients, PAULIS[letters], 1))


def rotation(
    words: Sequence[Word], weights: Sequence[float], angle: Any, source: Operator
) -> Element:
    """The element for a rotation about commuting words."""
    own, factors = tuple(words), tuple(weights)
    return Element(ROTATION, own, factors, angle, support(own), source, turns_of(angle, factors))


def pauli(word: Word, source: Operator) -> Element:
    """The element for a Pauli word as a gate."""
    return rotation([word], [1.0], pi, source)


def turns_of(angle: Any, weights: tuple[float, ...]) -> tuple[int, ...] | None:
    """Each word's quarter turns, if the angle is a constant that makes all of them whole."""
    if not isinstance(angle, float):
        if boxed(angle) or np.ndim(angle) or np.imag(angle):
            return None
        angle = float(np.real(angle))
    if not isfinite(angle) or abs(sin(2 * angle * weights[0])) > 2 * _ROUNDING:
        return None
    return _turns(angle, weights)


@lru_cache(maxsize=1024)
def _turns(angle: float, weights: tuple[float, ...]) -> tuple[int, ...] | None:
    angles = [angle * weight for weight in weights]
    if any(abs(sin(2 * own)) > 2 * _ROUNDING for own in angles):
        return None
    return tuple(round(atan2(sin(own), cos(own)) * 2 / pi) % 4 for own in angles)


@lru_cache(maxsize=2**14)
def support(words: tuple[Word, ...]) -> tuple[int, ...]:
    """The positions that the words act on, ascending."""
    return tuple(sorted({position for word in words for position, _ in word}))


def mapped(element: Element, image: Callable[[Word], tuple[float, Word]]) -> Element:
    """The element with each word replaced by its image, which is a sign and a word."""
    kind, words, weights, data, _, source, turns = element
    if len(words) == 1:
        sign, word = image(words[0])
        words, weights = (word,), (sign * weights[0],)
        turns = turns and (int(sign * turns[0]) % 4,)
    else:
        signs, words = zip(*map(image, words), strict=True)
        weights = tuple(sign * weight for sign, weight in zip(signs, weights, strict=True))
        turns = turns and tuple(int(s * t) % 4 for s, t in zip(signs, turns, strict=True))
    return Element(kind, words, weights, data, support(words), source, turns)


def times(first: Word, second: Word) -> tuple[complex, Word]:
    """The product of two words, as a phase and a word."""
    letters, phase = dict(first), 1 + 0j
    for position, letter in second:
        own = letters.pop(position, 0)
        if own and own != letter:
            phase *= 1j if (letter - own) % 3 == 1 else -1j
        if own != letter:
            letters[position] = own ^ letter
    return phase, tuple(sorted(letters.items()))


def commute(first: Word, second: Word) -> bool:
    """Whether two words commute."""
    letters = dict(first)
    return sum(letters.get(position, letter) != letter for position, letter in second) % 2 == 0


def sentence(element: Element, offset: float = 0.7312) -> tuple[Sequence[Word], Array, np.ndarray]:
    """A rotation or sum as words, their ``[batch, word]`` coefficients, and generic ones.

    The generic coefficients are those at another value of what is trained: a trained angle is moved
    by ``offset``. Only what is zero there is zero by structure.
    """
    if element.kind is not ROTATION:
        signs = np.array(element.weights)
        return element.words, element.data[0] * signs, element.data[1] * signs
    angle = batched(element.data, 0)
    words, coefficients = _multiplied_out(element, angle)
    moved = _multiplied_out(element, plain(angle) + offset)[1] if boxed(angle) else coefficients
    return words, coefficients, moved


def _multiplied_out(element: Element, angle: Array) -> tuple[list[Word], Array]:
    total: dict[Word, Any] = {(): 1 + 0j}
    for word, weight in zip(element.words, element.weights, strict=True):
        kept, turned = anp.cos(angle * (weight / 2)), -1j * anp.sin(angle * (weight / 2))
        before, total = total, {own: value * kept for own, value in total.items()}
        for own, value in before.items():
            phase, product = times(word, own)
            total[product] = total.get(product, 0j) + phase * value * turned
    return list(total), anp.stack(list(total.values()), axis=1)


def word_actions(words: Sequence[Word], wires: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """For each word and amplitude, the amplitude that it is made of, and the phase."""
    bit = {position: 1 << (len(wires) - 1 - k) for k, position in enumerate(wires)}
    flips, reads = (
        np.array([sum(bit[p] for p, l in word if l != other) for word in words], int)
        for other in (Z, X)
    )
    sources = np.arange(2 ** len(wires)) ^ flips[:, None]
    quarters = np.bitwise_count(flips & reads)[:, None] + 2 * np.bitwise_count(
        sources & reads[:, None]
    )
    return sources, np.array([1, 1j, -1, -1j])[quarters % 4]


def inverse(element: Element) -> Element:
    """The adjoint of a rotation or a sum."""
    if element.kind is SUM:
        return element._replace(data=(anp.conj(element.data[0]), element.data[1].conj()))
    weights = tuple(-weight for weight in element.weights)
    turns = element.turns and tuple(-turn % 4 for turn in element.turns)
    return element._replace(weights=weights, turns=turns)


def about_z(position: int, x: tuple[float, Word], z: float, source: Operator) -> list[Element]:
    """The gates ``V`` on one wire for which ``V† X V`` is ``x``, and ``V† Z V`` is ``z Z``."""
    sign, ((_, letter),) = x
    turns = {(1, X): 0, (-1, Y): 1, (-1, X): 2, (1, Y): 3}[int(sign), letter]
    gates = [rotation([((position, Z),)], [1.0], turns * pi / 2, source)] if turns else []
    return gates + [pauli(((position, X),), source)] * (z < 0)


@lru_cache(maxsize=2**14)
def single_letters(words: tuple[Word, ...]) -> dict[int, int]:
    """The wires on which the words have one letter only, with that letter."""
    pairs = {pair for word in words for pair in word}
    counts = Counter(position for position, _ in pairs)
    return {position: letter for position, letter in pairs if counts[position] == 1}
