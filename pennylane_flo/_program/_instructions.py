"""The instructions of a program.

Each has its ``wires``, as numbers, and its ``origin``, the index of the user's operation that it
came from. Arrays have a leading batch axis, which may have the length 1.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache
from math import atan2, cos, pi, sin
from typing import NamedTuple

import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._program._paulis import SignedWord, Word, single_letters, support
from pennylane_flo._program._requests import Outcome
from pennylane_flo._program._values import Open, Value
from pennylane_flo._program._views import View
from pennylane_flo.gaussian import Unitary

Angle = float | np.ndarray | Open[Array]
"""A number, a batch of numbers, or either of these once it is known."""

NO_ORIGIN = -1
"""The origin of a change of basis that a pass has put in."""

ANGLE_ROUNDING = 5e-14
"""How far from a multiple of π/2 rounding may leave a constant angle."""


class Rotation(NamedTuple):
    """``exp(-i angle/2 Σ weight word)``, for words that commute.

    If it is a Clifford gate, ``turns`` has each word's number of quarter turns.
    """

    words: tuple[Word, ...]
    weights: tuple[float, ...]
    angle: Angle
    wires: tuple[int, ...]
    origin: int
    turns: tuple[int, ...] | None = None
    condition: Outcome | None = None


class Flip(NamedTuple):
    """One Pauli word as a gate, in the circuits of a batch where ``applied`` is true."""

    words: tuple[Word, ...]
    applied: np.ndarray
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class Evolution(NamedTuple):
    """``exp(-i time Σ coefficient weight word)``, for words that do not all commute."""

    words: tuple[Word, ...]
    weights: tuple[float, ...]
    times: Value[Array]
    coefficients: Value[Array]
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class WordSum(NamedTuple):
    """``Σ coefficient weight word``: any unitary, or if it ``prepares``, a state of fresh wires.

    Attributes:
        present: For a trained state, a stand-in that is zero where its present amplitudes are.
    """

    words: tuple[Word, ...]
    weights: tuple[float, ...]
    coefficients: Value[Array]
    wires: tuple[int, ...]
    origin: int
    prepares: bool = False
    present: np.ndarray | None = None
    condition: Outcome | None = None


class Turn(NamedTuple):
    """A constant gate on one wire, as the ``[3, 3]`` rotation of its Bloch vector."""

    matrix: np.ndarray
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class Block(NamedTuple):
    """A Gaussian unitary along its ``wires``, as one step of the engine on modes from 0.

    ``odd`` marks the circuits of the batch in which it changes the parity.
    """

    step: Value[Unitary]
    odd: np.ndarray
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class GaussianInput(NamedTuple):
    """Fresh wires get the state with this covariance matrix.

    Attributes:
        parity: The parity, where it is known to be the same whatever is trained.
        amplitudes: The state, if the covariance matrix only gives its quadratic words.
    """

    covariance: Value[Array]
    wires: tuple[int, ...]
    origin: int
    parity: int | None = None
    amplitudes: Value[Array] | None = None
    condition: Outcome | None = None


class PauliNoise(NamedTuple):
    """At most one of the ``words`` acts as an error, each with its entry of ``chances``."""

    words: tuple[Word, ...]
    chances: Value[Array]
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class End(Enum):
    """The end of its chain that a wire is at."""

    FIRST = auto()
    LAST = auto()


class KrausChannel(NamedTuple):
    """Any other channel on one wire, by its ``[k, 2, 2]`` Kraus operators.

    Attributes:
        attenuates: Whether it is amplitude damping, at any temperature, whatever is trained.
        end: The end of a chain that it acts on, where its mean needs no random runs.
    """

    operators: Value[Array]
    wires: tuple[int, ...]
    origin: int
    attenuates: bool = False
    end: End | None = None
    condition: Outcome | None = None


class Lindbladian(NamedTuple):
    """Loss and gain along its ``wires``, as the ``maps`` of the engine's step on some ``modes``.

    Attributes:
        ends: The ends of its wires that the Z strings of its jumps run to; none without jumps.
        roundings: About how many rounding errors have added up in the maps.
    """

    maps: Value[Array]
    modes: np.ndarray
    ends: frozenset[End]
    roundings: float
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class Measurement(NamedTuple):
    """Measures ``weight word``, and adds the next column to the outcomes: 0 for the value +1."""

    words: tuple[Word, ...]
    weights: tuple[float, ...]
    postselect: int | None
    name: str
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None


class Probe(NamedTuple):
    """The place at which some requests, by index, read the state through a view.

    Attributes:
        wires: The wires that they depend on.
        diagonal: Whether they only read Z, on their side of the view.
    """

    requests: tuple[int, ...]
    view: View
    diagonal: bool
    wires: tuple[int, ...]
    origin: int = NO_ORIGIN
    condition: Outcome | None = None


class Cone(NamedTuple):
    """Where a gate that is not Gaussian can be seen.

    Attributes:
        reach: The words at the end whose value it can change, as a mask of wires and letters.
        island: The wires that gates join to its own.
    """

    reach: int = -1
    island: frozenset[int] = frozenset()


class RingEvolution(NamedTuple):
    """An evolution by bilinear words. Each that ``closes`` the ring is multiplied by its parity.

    Attributes:
        flip: ±1, by whether the gates before it have changed that parity.
        settled: Whether the parity is known to be ``flip``, which makes the evolution Gaussian.
        from_product: Whether the ring starts in a pure product state.
        letters: The wires on which the user's gate has one letter only, with that letter.
    """

    words: tuple[Word, ...]
    closes: np.ndarray
    times: Value[Array]
    coefficients: Value[Array]
    ring: range
    flip: np.ndarray
    settled: bool
    from_product: bool
    letters: dict[int, int]
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None
    cone: Cone = Cone()


class Product(NamedTuple):
    """A Pauli word times projectors, each a wire with the value ±1 of its Z.

    On a projector's wire, the word has X or nothing.
    """

    word: Word
    projectors: tuple[tuple[int, int], ...] = ()


class Expansion(NamedTuple):
    """A gate that is not Gaussian, as a short sum of products with their ``coefficients``.

    Attributes:
        letters: The wires on which it has one letter only, with that letter.
        in_block: Whether it only serves to make an input block of definite parity.
    """

    products: Sequence[Product]
    coefficients: Value[Array]
    letters: dict[int, int]
    wires: tuple[int, ...]
    origin: int
    condition: Outcome | None = None
    in_block: bool = False
    cone: Cone = Cone()


ByWords = Rotation | Flip | Evolution | WordSum | PauliNoise | Measurement
"""The instructions that a Clifford gate rewrites word by word."""

Noise = PauliNoise | KrausChannel

Instruction = (
    ByWords
    | Turn
    | Block
    | GaussianInput
    | KrausChannel
    | Lindbladian
    | Probe
    | RingEvolution
    | Expansion
)


def rotation(
    words: Sequence[Word], weights: Sequence[float], angle: Angle, origin: int
) -> Rotation:
    """A rotation about commuting words, on their wires."""
    words, weights = tuple(words), tuple(weights)
    return Rotation(words, weights, angle, support(words), origin, quarter_turns(angle, weights))


def pauli_gate(word: Word, origin: int) -> Rotation:
    """A Pauli word as a gate."""
    return rotation([word], [1.0], pi, origin)


def quarter_turns(
    angle: Angle, weights: tuple[float, ...], rounding: float = ANGLE_ROUNDING
) -> tuple[int, ...] | None:
    """Each word's quarter turns, if the angle is one constant that makes all of them whole."""
    if not isinstance(angle, float) or abs(sin(2 * angle * weights[0])) > 2 * rounding:
        return None
    return _whole_turns(angle, weights, rounding)


@lru_cache(maxsize=1024)
def _whole_turns(
    angle: float, weights: tuple[float, ...], rounding: float
) -> tuple[int, ...] | None:
    angles = [angle * weight for weight in weights]
    if any(abs(sin(2 * part)) > 2 * rounding for part in angles):
        return None
    return tuple(round(atan2(sin(part), cos(part)) * 2 / pi) % 4 for part in angles)


def turning_words(gate: Rotation) -> tuple[Word, ...]:
    """The words about which it does more than a Pauli gate, which is Gaussian in every frame."""
    if gate.turns is None:
        return gate.words
    return tuple(word for word, count in zip(gate.words, gate.turns, strict=True) if count % 2)


def commuting_letters(gate: Instruction) -> dict[int, int]:
    """The wires on which one letter commutes with the gate on every run, with that letter."""
    if isinstance(gate, Rotation | Flip | Evolution | PauliNoise | Measurement):
        return single_letters(gate.words)
    if isinstance(gate, WordSum) and not gate.prepares:
        return single_letters(gate.words)
    return gate.letters if isinstance(gate, Expansion | RingEvolution) else {}


Images = Callable[[tuple[Word, ...]], tuple[tuple[float, ...], tuple[Word, ...], tuple[int, ...]]]
"""Takes words to the signs and words of their images, and the wires of those."""


def images_by(image: Callable[[Word], SignedWord]) -> Images:
    """The images of several words, from the image of one."""

    def images(words: tuple[Word, ...]) -> tuple[tuple, tuple, tuple[int, ...]]:
        if len(words) == 1:
            sign, word = image(words[0])
            return (sign,), (word,), support((word,))
        signs, words = zip(*map(image, words), strict=True)
        return signs, words, support(words)

    return images


def rewritten(instruction: ByWords, images: Images) -> ByWords:
    """The instruction with each word replaced by its image."""
    signs, words, wires = images(instruction.words)
    if len(wires) > 2 and sorted(instruction.wires) == list(wires):
        wires = instruction.wires  # The user's order is a hint at the chain.
    if isinstance(instruction, Flip | PauliNoise):
        return instruction._replace(words=words, wires=wires)
    weights = instruction.weights
    if -1.0 in signs:
        weights = tuple(sign * weight for sign, weight in zip(signs, weights, strict=True))
    if not isinstance(instruction, Rotation):
        return instruction._replace(words=words, weights=weights, wires=wires)
    _, _, angle, _, origin, turns, condition = instruction
    if turns and -1.0 in signs:
        turns = tuple(int(sign * count) % 4 for sign, count in zip(signs, turns, strict=True))
    return Rotation(words, weights, angle, wires, origin, turns, condition)
