"""Reads operations as elements: by name, structure, matrix or decomposition."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import combinations
from math import isfinite
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Channel as ChannelOperation, Operator
from pennylane.ops import Adjoint, Conditional, Controlled, Exp, MidMeasure, Pow, Prod
from scipy.sparse import issparse

from pennylane_flo._autodiff import majorana_matrices
from pennylane_flo._boxes import boxed, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._frames._elements import (
    CHANNEL,
    EVOLUTION,
    ROTATION,
    WHOLE,
    Element,
    commute,
    inverse,
    rotation,
    support,
    turns_of,
)
from pennylane_flo._frames._small_gates import (
    as_one_rotation,
    by_amplitudes,
    by_dense_matrix,
    by_majorana_matrices,
)
from pennylane_flo._kernels import X, Z
from pennylane_flo._lowering import (
    LARGEST_POWER,
    MAX_MATRIX_WIRES,
    NAMED,
    RULES,
    TOO_HIGH,
    Chain,
    NotGaussian,
    Watch,
    Word,
    base_and_exponent,
    describe,
    expand,
    folded,
    generator_of,
    merged,
    naming,
    trusted_parts,
    unitary_pieces,
    word,
)
from pennylane_flo._pennylane import is_mistyped, is_trainable, known_type
from pennylane_flo.gaussian import Channel, Circuit
from pennylane_flo.templates import ArrayTemplate

_MAX_DEPTH = 24
_MAX_GATES = 10**5
_MAX_COPIES = 1000
"""The highest power that is written out, which multiplies what passes for rounding."""

_MAX_DECOMPOSED_WIRES = 32
"""The widest template that is written out gate by gate where a frame cannot take it whole."""

_SMALL = 4
"""Up to this many wires, a gate's matrix is preferred to its decomposition."""

_IDLE = dict.fromkeys([qp.Identity, qp.GlobalPhase, qp.Barrier, qp.WireCut, qp.Snapshot])
_BY_WORD = dict.fromkeys([qp.PauliRot, qp.MultiRZ, qp.FermionicSingleExcitation])
_BY_PARTS = dict.fromkeys([qp.Rot, qp.U2, qp.U3, qp.TrotterProduct, qp.ApproxTimeEvolution])
_NEVER_GAUSSIAN = (qp.Toffoli, qp.CSWAP, qp.CCZ, qp.CH, qp.DoubleExcitation)
_STATES = (qp.StatePrep, qp.AmplitudeEmbedding, qp.MottonenStatePreparation)


class Reader:
    """Reads the operations of one circuit, whose wires are those of ``chain``."""

    def __init__(self, chain: Chain) -> None:
        self._chain, self._rng = chain, np.random.default_rng(0)

    def read(self, operations: Iterable[Operator]) -> list[Element]:
        """The elements, or a ``DeviceError`` that names an operation that has none."""
        elements: list[Element] = []
        touched: set[int] = set()
        seen = 0
        for op in operations:
            if type(op) in NAMED:
                elements += self._named(op, type(op), op)
                continue
            with naming(op):
                if (
                    known_type(op, _STATES)
                    and len(op.wires) <= MAX_MATRIX_WIRES
                    and not issparse(op.data[0])
                ):
                    touched.update(p for element in elements[seen:] for p in element.positions)
                    seen, positions = len(elements), self._chain.positions(op.wires)
                    if touched.isdisjoint(positions):
                        elements += by_amplitudes(op.data[0], positions, op, self._rng)
                        continue
                elements += self._any(op.base if type(op) is Conditional else op, op, 0)
        return elements

    def in_parts(self, element: Element, reason: str) -> list[Element]:
        """Another reading of a whole operation or an evolution, which is unfit for ``reason``."""
        op, source = element.data if element.kind is WHOLE else element.data[2], element.source
        wide = len(element.positions) > MAX_MATRIX_WIRES
        if element.kind is EVOLUTION and wide and len(parts := _separate(element)) > 1:
            return parts
        with naming(source):
            if op is None:
                raise NotGaussian(reason)
            if element.kind is EVOLUTION and len(op.wires) <= MAX_MATRIX_WIRES:
                return by_dense_matrix(op, self._chain.positions(op.wires), source, self._rng)
            op, exponent = base_and_exponent(op)
            fixed = isinstance(op, qp.BasisRotation | ArrayTemplate) and op.ndim_params == (2,)
            if (
                element.kind is EVOLUTION
                or isinstance(op, MidMeasure | ChannelOperation | Watch)
                or len(op.wires) > _MAX_DECOMPOSED_WIRES
                or (fixed and boxed(*op.data))
            ):
                raise NotGaussian(reason)
            return _power(self._each(op.decomposition(), source, 1), exponent)

    def _each(self, operations: Iterable[Operator], source: Operator, depth: int) -> list[Element]:
        return [element for op in operations for element in self._any(op, source, depth + 1)]

    def _named(self, op: Operator, kind: type, source: Operator) -> list[Element]:
        elements = []
        for words, weights, angle, own in _spelled(kind, self._chain.positions(op.wires.labels)):
            angle = _checked_angle(op, source) if angle is None else angle
            elements.append(
                Element(ROTATION, words, weights, angle, own, source, turns_of(angle, weights))
            )
        return elements

    def _any(self, op: Any, source: Operator, depth: int) -> list[Element]:
        if (kind := known_type(op, NAMED)) is not None:
            return self._named(op, kind, source)
        if known_type(op, _IDLE) is not None:
            return []
        positions = self._chain.positions(op.wires)
        if known_type(op, _BY_WORD) is not None:
            return _by_word(op, positions, source)
        if known_type(op, (Exp,)):
            return self._evolution(op, positions, source)
        if isinstance(op, ChannelOperation):
            pieces: list[Any] = [
                piece for gate in expand(op, self._chain) for piece in gate.pieces or ()
            ]
            if all(type(piece) is Channel for piece in pieces):
                return [_channel(piece, positions, source) for piece in pieces]
        if _is_whole(op):
            words = tuple(((position, letter),) for position in positions for letter in (X, Z))
            return [Element(WHOLE, words, (1.0,) * len(words), op, positions, source)]
        if (elements := self._by_structure(op, source, depth)) is not None:
            return elements
        return self._by_numbers(op, positions, source, depth)

    def _by_structure(self, op: Any, source: Operator, depth: int) -> list[Element] | None:
        if known_type(op, (qp.BasisState, qp.BasisEmbedding)):
            return self._each([gate.op for gate in expand(op, self._chain)], source, depth)
        if known_type(op, _BY_PARTS) is not None:
            return self._each(op.decomposition(), source, depth)
        if known_type(op, (Prod,)):
            return self._each(reversed(op.operands), source, depth)
        base, exponent = base_and_exponent(op)
        if base is op:
            return None
        if abs(exponent) > 1:
            with suppress(NotGaussian):
                return self._each(folded(base, exponent), source, depth)
        return _power(self._any(base, source, depth + 1), exponent)

    def _evolution(self, op: Exp, positions: tuple[int, ...], source: Operator) -> list[Element]:
        if op.base.pauli_rep is None and len(positions) <= MAX_MATRIX_WIRES:
            return by_dense_matrix(op, positions, source, self._rng)
        words, times, coefficients = generator_of(op, self._chain)
        if _all_commute(words):
            angles = 2 * times[:, None] * coefficients
            angles = angles[0] if len(angles) == 1 else angles.T
            return [rotation([own], [1.0], angles[k], source) for k, own in enumerate(words)]
        if len(positions) == 1:
            return by_dense_matrix(op, positions, source, self._rng)
        data = times, coefficients, op
        return [
            Element(
                EVOLUTION, tuple(words), (1.0,) * len(words), data, tuple(sorted(positions)), source
            )
        ]

    def _by_numbers(
        self, op: Any, positions: tuple[int, ...], source: Operator, depth: int
    ) -> list[Element]:
        """A gate with no name that we know: by its matrix if it is small, else by its parts."""
        if any(map(issparse, op.data)):
            raise NotGaussian("its parameter is a sparse matrix (pass its toarray())")
        small = (
            not isinstance(op, qp.pulse.ParametrizedEvolution)
            and op.has_matrix
            and len(positions) <= MAX_MATRIX_WIRES
        )
        prefers_matrix = False
        given = isinstance(op, qp.QubitUnitary | qp.DiagonalQubitUnitary)
        if small and given and (elements := as_one_rotation(op, positions, source)):
            return elements
        if small and not (isinstance(op, Pow) and is_trainable(op)):
            steps = None if type(op) in _NEVER_GAUSSIAN else _gaussian_steps(op)
            if steps is not None and not any(boxed(step.values) for step in steps):
                matrices = majorana_matrices(Circuit(len(positions), False, tuple(steps)))
                return by_majorana_matrices(matrices, positions, source)
            dense = given or isinstance(op, Controlled)
            prefers_matrix = steps is None and (dense or len(positions) <= _SMALL)
        parts = None
        if not prefers_matrix and depth < _MAX_DEPTH:
            with suppress(NotGaussian, DecompositionUndefinedError):
                parts = trusted_parts(op)
        if parts is not None:
            return self._each(parts, source, depth)
        if small:
            return by_dense_matrix(op, positions, source, self._rng)
        if isinstance(op, qp.ops.Sum):
            raise NotGaussian(f"it is a sum on more than {MAX_MATRIX_WIRES} wires")
        if isinstance(op, _STATES):
            raise NotGaussian(
                f"it entangles more than {MAX_MATRIX_WIRES} wires (prepare smaller blocks)"
            )
        try:
            expand(op, self._chain)
        except NotGaussian as error:
            if any(error.args):
                raise
        raise NotGaussian(
            f"it has no matrix on at most {MAX_MATRIX_WIRES} wires, and no short decomposition"
        )


@lru_cache(maxsize=2**14)
def _spelled(kind: type, positions: tuple[int, ...]) -> list[tuple]:
    """The words, weights, fixed angle and positions of each rotation in a named gate."""
    rotations = []
    for letters, weights, angle in NAMED[kind]:
        words = _words(letters, positions)
        own = positions if len(words) > 1 or len(words[0]) == len(positions) else support(words)
        rotations.append((words, weights, angle, own))
    return rotations


@lru_cache(maxsize=2**14)
def _words(letters: tuple[str, ...], positions: tuple[int, ...]) -> tuple[Word, ...]:
    return tuple(word(positions, own) for own in letters)


def _checked_angle(op: Operator, source: Operator) -> Any:
    """The angle of a rotation, which may come from the decomposition of ``source``."""
    if not (isinstance(angle := op.data[0], float) and isfinite(angle)):
        checked_array(plain(angle), f"The angle of {describe(source)}")
    return angle


def _by_word(op: Operator, positions: tuple[int, ...], source: Operator) -> list[Element]:
    letters: tuple[str, ...] = (op.hyperparameters.get("pauli_word", "Z" * len(positions)),)
    weights: tuple[float, ...] = (1.0,)
    if isinstance(op, qp.FermionicSingleExcitation):
        string = "Z" * (len(positions) - 2)
        letters, weights = (f"Y{string}X", f"X{string}Y"), (-0.5, 0.5)
    path = tuple(p for p, letter in zip(positions, letters[0], strict=True) if letter != "I")
    element = rotation(_words(letters, positions), weights, _checked_angle(op, source), source)
    return [element._replace(positions=path)] if path else []


def _channel(piece: Channel, positions: tuple[int, ...], source: Operator) -> Element:
    errors = tuple(piece.errors[1:])
    return Element(CHANNEL, errors, (1.0,) * len(errors), piece.values[:, 1:], positions, source)


def _gaussian_steps(op: Operator) -> list | None:
    """The steps of a gate that is Gaussian along its own wires."""
    try:
        return merged(p for gate in expand(op, Chain(op.wires)) for p in unitary_pieces(gate))
    except (NotGaussian, NotImplementedError):  # A trained SpecialUnitary has no decomposition.
        return None


def _separate(element: Element) -> list[Element]:
    """An evolution as one for each set of wires that its words join. They keep no operation."""
    sets: dict[int, set[int]] = {position: {position} for position in element.positions}
    for own in element.words:
        larger = sets[own[0][0]]
        for position, _ in own[1:]:
            if (smaller := sets[position]) is not larger:
                larger |= smaller
                sets |= dict.fromkeys(smaller, larger)
    groups: dict[int, list[int]] = {}
    for k, own in enumerate(element.words):
        groups.setdefault(id(sets[own[0][0]]), []).append(k)
    parts = []
    for kept in groups.values():
        words = tuple(element.words[k] for k in kept)
        weights = tuple(element.weights[k] for k in kept)
        data = element.data[0], element.data[1][:, kept], None
        parts.append(Element(EVOLUTION, words, weights, data, support(words), element.source))
    return parts


def _all_commute(words: Sequence[Word]) -> bool:
    by_position: dict[int, list[Word]] = {}
    for own in words:
        for position, _ in own:
            by_position.setdefault(position, []).append(own)
    return all(commute(*pair) for own in by_position.values() for pair in combinations(own, 2))


def _inverse(element: Element) -> Element:
    if element.kind is WHOLE:
        return element._replace(data=Adjoint(element.data))
    if element.kind is EVOLUTION:
        times, coefficients, op = element.data
        return element._replace(data=(-times, coefficients, Adjoint(op)))
    return inverse(element)


def _is_whole(op: Any) -> bool:
    """Whether it keeps its own rule. A subclass that changes what it does has none."""
    base = base_and_exponent(op)[0]
    if is_mistyped(base) and not qp.math.requires_grad(base.data[0]):
        return False
    whole = isinstance(base, ArrayTemplate | qp.BasisRotation | MidMeasure) and known_type(
        base, RULES
    )
    return bool(whole) or isinstance(op, ChannelOperation | Watch)


def _power(elements: list[Element], exponent: int) -> list[Element]:
    if abs(exponent) > LARGEST_POWER:
        raise NotGaussian(TOO_HIGH)
    if abs(exponent) > _MAX_COPIES or (
        abs(exponent) > 1 and abs(exponent) * len(elements) > _MAX_GATES
    ):
        raise NotGaussian(
            "it is not Gaussian as it is written, and such a power is limited to "
            f"{_MAX_COPIES} copies and {_MAX_GATES:,} gates"
        )
    if exponent < 0:
        if any(element.kind is CHANNEL for element in elements):
            raise NotGaussian("noise has no inverse")
        elements = [_inverse(element) for element in reversed(elements)]
    return elements * abs(exponent)
