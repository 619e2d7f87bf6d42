"""Turns the elements on a chain into gates: Gaussian ones, closing bonds and expansions."""

from collections.abc import Sequence
from functools import lru_cache

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator
from pennylane.ops import MidMeasure

from pennylane_flo._boxes import Array, batched, dot, plain
from pennylane_flo._expansions import Closing, Expansion, Product, shortest
from pennylane_flo._frames._elements import (
    BLOCH,
    CHANNEL,
    EVOLUTION,
    ROTATION,
    STATE,
    WHOLE,
    Element,
    about_z,
    inverse,
    sentence,
)
from pennylane_flo._frames._order_and_axes import Arrangement, is_bilinear
from pennylane_flo._kernels import X, Z
from pennylane_flo._lowering import (
    MARKS,
    Chain,
    Gate,
    Givens,
    PauliGate,
    Piece,
    Watch,
    Word,
    evolution,
    expand,
    naming,
    pauli_channel,
    refusal,
)

_OFF_AXIS = "it does not act along the axis that the other gates give its wire"


def chain_gates(elements: Sequence[Element], arrangement: Arrangement, chain: Chain) -> list[Gate]:
    """The gates, each with its element as ``op``. Those that tilt a wire's ends get no pieces."""
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    for k, element in enumerate(elements):
        if element.pins:
            for position in element.positions:
                first.setdefault(position, k)
                last[position] = k

    gates = []
    for k, element in enumerate(elements):
        kind, words, weights, data, positions, source, turns = element
        pieces: Sequence[Piece] | None
        planes = kind is ROTATION and not turns and _planes(words, weights)
        if planes and not (arrangement.rings and arrangement.straddles(positions)):
            pieces = (Givens(data, planes),)
        elif kind is WHOLE:
            inside = first.get(positions[0], k) < k < last.get(positions[0], k)
            gates += _whole(element, inside, arrangement, chain)
            continue
        elif kind is CHANNEL:
            pieces = pauli_channel(words, data, chain)
        elif kind is EVOLUTION:
            pieces = _evolution(element, arrangement, chain)
        elif (
            kind is not STATE
            and _is_movable(element)
            and not first.get(positions[0], k) < k < last.get(positions[0], k)
        ):
            pieces = None
        elif kind is ROTATION:
            pieces = _rotation(element, arrangement, chain)
        else:
            pieces = [expansion_of(element, chain)]
        if pieces is None or pieces:
            gates.append(Gate(element, positions, pieces, source))
    return gates


def misfit(element: Element, arrangement: Arrangement) -> str | None:
    """Why an element, not yet on the chain, cannot be taken as it is; or ``None``."""
    if element.kind is WHOLE and not arrangement.takes(element):
        if len(element.positions) == 1 or isinstance(element.data, MidMeasure):
            return _OFF_AXIS
        return "its wires and axes do not fit the chain that the other gates form"
    if element.kind is EVOLUTION:
        words = list(map(arrangement.word, element.words))
        closings = [
            arrangement.closing(word) for word in words if not arrangement.is_quadratic(word)
        ]
        if not all(closings) or len({own[0] for own in closings if own}) > 1:
            return "its terms are not quadratic in the fermions on any chain or ring that fits"
        if closings and not all(p in closings[0][0] for word in words for p, _ in word):  # type: ignore[index]
            return "it acts on a ring and on other wires at once (evolve each part by itself)"
    return None


def _is_movable(element: Element) -> bool:
    """Whether it is a one-qubit gate that is not Gaussian, and has no condition."""
    if element.pins or element.kind is not ROTATION:
        return not element.pins
    turns = element.turns or [1] * len(element.words)
    return any(
        count % 2 and not is_bilinear(w) for w, count in zip(element.words, turns, strict=True)
    )


@lru_cache(maxsize=2**14)
def _planes(
    words: tuple[Word, ...], weights: tuple[float, ...]
) -> tuple[tuple[int, int, float], ...]:
    """The planes of a rotation, or none unless all its words are quadratic."""
    if not all(map(is_bilinear, words)):
        return ()
    return tuple(
        (a, b, sign * weight)
        for (a, b, sign), weight in zip(map(plane_of, words), weights, strict=True)
    )


def plane_of(word: Word) -> tuple[int, int, float]:
    """The modes ``a < b`` and a sign, such that the word is the sign times ``-i c_a c_b``."""
    (p, left), (q, right) = word[0], word[-1]
    if p == q:
        return 2 * p, 2 * p + 1, 1.0
    return 2 * p + (left == X), 2 * q + (right != X), 1.0 if left == X else -1.0


def _rotation(element: Element, arrangement: Arrangement, chain: Chain) -> list[Piece]:
    pieces: list[Piece] = []
    angle, source = element.data, element.source
    for word, weight, count in zip(
        element.words, element.weights, element.turns or [1] * len(element.words), strict=True
    ):
        if count % 2 == 0:
            pieces += [PauliGate(word)] * (count // 2)
        elif arrangement.is_quadratic(word):
            pieces.append(Givens(angle, _planes((word,), (weight,))))
        elif closing := arrangement.closing(word):
            ring, sign, partner = closing
            times, coefficients = batched(angle, 0), np.array([[sign * weight / 2]])
            pieces.append(_closing([partner], [True], times, coefficients, ring, element, chain))
        else:
            half = batched(angle, 0) * (weight / 2)
            weights = anp.stack([anp.cos(half) + 0j, -1j * anp.sin(half)], axis=1)
            pieces.append(Expansion(weights, source, (Product(()), Product(word)), chain.n))
    if (count := sum(isinstance(piece, Expansion) for piece in pieces)) > 1:
        whole = expansion_of(element, chain)
        return [whole] if len(whole.products) < 2**count else pieces
    return pieces


def expansion_of(element: Element, chain: Chain) -> Expansion:
    """The shortest expansion of a rotation or a sum."""
    words, coefficients, generic = sentence(element)
    products, matrix = shortest(words, generic)
    return Expansion(dot(coefficients, matrix), element.source, products, chain.n)


def _closing(
    words: Sequence[Word],
    closes: Sequence[bool],
    times: Array,
    coefficients: Array,
    ring: range,
    element: Element,
    chain: Chain,
) -> Closing:
    values = plain(times)[:, None] * plain(coefficients)
    return Closing(
        values, element.source, words, np.array(closes), times, coefficients, ring, chain
    )


def _evolution(element: Element, arrangement: Arrangement, chain: Chain) -> Sequence[Piece]:
    times, coefficients = element.data[0], element.data[1] * np.array(element.weights)
    closings = [None if is_bilinear(word) else arrangement.closing(word) for word in element.words]
    with naming(element.source):
        if not (rings := [own[0] for own in closings if own]):
            return evolution(element.words, times, coefficients, chain)
        words = [own[2] if own else word for own, word in zip(closings, element.words, strict=True)]
        coefficients = coefficients * np.array([own[1] if own else 1.0 for own in closings])
        closing = _closing(
            words, [*map(bool, closings)], times, coefficients, rings[0], element, chain
        )
        closing.pieces(1)  # Refuses what the rule for an evolution refuses.
        return [closing]


def _whole(element: Element, inside: bool, arrangement: Arrangement, chain: Chain) -> list[Gate]:
    """The operation by its own rule, between gates that turn each wire about its axis.

    A channel on one wire may have another axis, unless it stands ``inside`` the wire's ends.
    """
    op, source, words, signs = element.data, element.source, element.words, element.weights
    positions, before = tuple(word[0][0] for word in words[1::2]), []
    ends: list[Gate] = []
    if isinstance(op, Watch):
        return [Gate(op, positions, MARKS[Watch](op, positions, chain), source)]
    if words[1][0][1] != Z:
        if inside:
            raise refusal(source, _OFF_AXIS)
        matrix = exchange_matrix(*zip(signs, words, strict=True))
        ends = [bloch_gate(own, positions[0], source) for own in (matrix, matrix.mT)]
    for k, position in enumerate(() if ends else positions):
        x = (1.0, ((position, X),)) if isinstance(op, MidMeasure) else (signs[2 * k], words[2 * k])
        before += about_z(position, x, signs[2 * k + 1], source)
    if chain.positions(op.wires) != positions:
        labels = dict(zip(positions, op.wires, strict=True))
        chain = Chain(labels.get(position, object()) for position in range(chain.n))
    with naming(source):
        own = [gate._replace(source=source) for gate in expand(op, chain)]
    after = [inverse(turn) for turn in reversed(before)]
    return [
        *ends[:1],
        *chain_gates(before, arrangement, chain),
        *own,
        *chain_gates(after, arrangement, chain),
        *ends[1:],
    ]


def bloch_gate(matrix: Array, position: int, source: Operator) -> Gate:
    """A gate at an end of a wire, given by its ``[batch, 3, 3]`` map of the Bloch vector."""
    return Gate(Element(BLOCH, (), (), matrix, (position,), source), (position,), None, source)


def exchange_matrix(x: tuple[float, Word], z: tuple[float, Word]) -> np.ndarray:
    """The Bloch map, as a batch of one, after which X and Z are these signed letters before it."""
    first, last = (sign * np.eye(3)[word[0][1] - 1] for sign, word in (x, z))
    return np.array([[first, np.cross(last, first), last]])
