"""Breaks an operation into gates: by its rule, its structure, its matrix or its decomposition."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from math import isfinite, sin
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Channel, Operator
from pennylane.ops import Adjoint, Controlled, Exp, Pow, Prod, SymbolicOp
from scipy.sparse import issparse

from pennylane_flo._boxes import boxed, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._evolution import as_rotation, evolution, generator_of
from pennylane_flo._lowering._marks import MARKS
from pennylane_flo._lowering._matrix_rules import MAX_MATRIX_WIRES, by_matrix, is_product_of
from pennylane_flo._lowering._pieces import Gate, Givens, NotGaussian, Piece, unitary_pieces
from pennylane_flo._lowering._powers import (
    LARGEST_POWER,
    TOO_HIGH,
    base_and_exponent,
    by_squaring,
    folded,
    is_integer_power,
)
from pennylane_flo._lowering._refusals import has_trained_matrix
from pennylane_flo._lowering._rules import RULES
from pennylane_flo._lowering._template_rules import slater_unitary
from pennylane_flo._pennylane import (
    decomposes_by_value,
    has_stale_decomposition,
    has_users_decomposition,
    is_mistyped,
    is_trainable,
    known_type,
    may_be_stale,
    with_data,
)
from pennylane_flo.gaussian import GivenState
from pennylane_flo.templates import ArrayTemplate, SlaterDeterminant

_MAX_DEPTH = 24
"""Some of PennyLane's decompositions go round in a circle."""

_MAX_REPEATS = 8
"""A higher power is one dense block, found by squaring."""

_UNKNOWN_CHANNEL = "the device has no rule for this channel (write it as a qp.QubitChannel)"

SLOW_TO_FAIL = (
    ArrayTemplate,
    Controlled,
    qp.BasisRotation,
    qp.DiagonalQubitUnitary,
    qp.MottonenStatePreparation,
    qp.QFT,
    qp.QubitUnitary,
    qp.StatePrep,
)
"""Where these fail on many wires, so would their decompositions, which take long to build."""


def expand(op: Operator, chain: Chain, depth: int = 0, repeats: int = 1) -> list[Gate]:
    """The gates of ``op`` in time order. Raises ``NotGaussian`` if one of them has no lowering.

    Within powers, ``op`` acts ``repeats`` times, and what passes for rounding is that much less.
    """
    positions = chain.positions(op.wires.labels)
    failure = NotGaussian()
    try:
        if is_mistyped(op) and not qp.math.requires_grad(op.data[0]):
            return _expand_all(op.decomposition(), chain, depth + 1, repeats)
        if (kind := known_type(op, RULES)) is not None:
            pieces = _by_rule(kind, op, positions, chain, repeats)
            return [Gate(op, positions, pieces)] if pieces else []
        if _tilts(op):
            return [Gate(op, positions, None)]
        if type(op) in MARKS:
            pieces = MARKS[type(op)](op, positions, chain)
            return [Gate(op, positions, pieces)] if pieces else []
        if (gates := _by_structure(op, chain, depth + 1, repeats)) is not None:
            return gates
    except NotGaussian as error:
        failure = error
    if isinstance(op, Channel):
        raise failure if failure.args else NotGaussian(_UNKNOWN_CHANNEL)
    if any(map(issparse, op.data)):
        raise NotGaussian("its parameter is a sparse matrix (pass its toarray())")

    if isinstance(op, qp.pulse.ParametrizedEvolution):
        raise NotGaussian(
            "its Hamiltonian depends on time (cut the pulse into short steps, and apply qp.evolve "
            "of the Hamiltonian at each step's time)"
        )
    if repeats * abs(base_and_exponent(op)[1]) > max(repeats, LARGEST_POWER):
        raise failure if any(failure.args) else NotGaussian(TOO_HIGH)

    if not (isinstance(op, Pow) and is_trainable(op)):
        try:  # default.qubit too decomposes a trainable power rather than take its matrix.
            return [Gate(op, positions, by_matrix(op, positions, chain, repeats))]
        except NotGaussian as error:
            failure = failure if any(failure.args) else error
            if len(positions) == 1 and op.has_matrix and not error.args:
                return [Gate(op, positions, None)]

    if depth < _MAX_DEPTH:
        with suppress(NotGaussian, DecompositionUndefinedError):
            return _by_decomposition(op, chain, depth + 1, repeats)
    raise failure


def _tilts(op: Operator) -> bool:
    """Whether it is one of the common one-qubit gates that are not Gaussian, seen at a glance."""
    if type(op) in (qp.RX, qp.RY):
        return isinstance(angle := op.data[0], float) and isfinite(angle) and abs(sin(angle)) > 1e-6
    return type(op) is qp.Hadamard


def _expand_all(ops: Iterable[Operator], chain: Chain, depth: int, repeats: int) -> list[Gate]:
    return [gate for op in ops for gate in expand(op, chain, depth, repeats)]


def _by_rule(
    kind: type, op: Any, positions: tuple[int, ...], chain: Chain, repeats: int
) -> Sequence[Piece]:
    """Three rules look at values, and so must know of a power."""
    if repeats > 1 and isinstance(op, Exp):
        return evolution(*generator_of(op, chain, repeats), chain)
    if repeats > 1 and kind is qp.QubitUnitary:
        return by_matrix(op, positions, chain, repeats)
    pieces = RULES[kind].rule(op, positions, chain)
    if repeats > 1 and kind in (qp.PauliRot, qp.MultiRZ) and Givens not in map(type, pieces):
        acts = set(op.hyperparameters.get("pauli_word", "Z")) != {"I"}
        if acts and abs(np.sin(op.data[0])) > 1e-9 / repeats:
            raise NotGaussian
    return pieces


def _by_structure(op: Any, chain: Chain, depth: int, repeats: int) -> list[Gate] | None:
    if known_type(op, (qp.BasisState, qp.BasisEmbedding)):
        bits = zip(op.wires, plain(op.data[0]).tolist(), strict=True)
        return _expand_all(_flips(bits), chain, depth, repeats)
    if known_type(op, (qp.Rot, qp.U2, qp.U3)):
        return _expand_all(op.decomposition(), chain, depth, repeats)
    if known_type(op, (Prod,)):
        return _expand_all(reversed(op.operands), chain, depth, repeats)
    if is_integer_power(op):
        return _power(op, chain, depth, repeats)
    if known_type(op, (Adjoint,)):
        return _inverse(expand(op.base, chain, depth, repeats), chain)
    return None


def _by_decomposition(op: Operator, chain: Chain, depth: int, repeats: int) -> list[Gate]:
    """What a rule has refused must not get through by a decomposition that drops terms."""
    if known_type(op, (Exp,)):
        return _expand_all(as_rotation(op, chain, repeats), chain, depth, repeats)
    if isinstance(op, qp.StatePrep | qp.MottonenStatePreparation) and depth == 1:
        raise NotGaussian  # Its decomposition drops small amplitudes; a frame reads them all.
    return _expand_all(trusted_parts(op, repeats), chain, depth, repeats)


def trusted_parts(op: Operator, repeats: int = 1) -> list[Operator]:
    """The decomposition, if it is short and can be trusted; else it raises ``NotGaussian``."""
    if known_type(op, (Adjoint, Prod)) or is_integer_power(op) or has_stale_decomposition(op):
        raise NotGaussian
    wide, own = len(op.wires) > MAX_MATRIX_WIRES, has_users_decomposition(op)
    by_value, constant = decomposes_by_value(op), not is_trainable(op)
    if wide and isinstance(op, SLOW_TO_FAIL) and not own:
        raise NotGaussian
    if not constant and not own and has_trained_matrix(op):
        raise NotGaussian
    if (by_value and (wide or not constant)) or _has_stale_base(op):
        raise NotGaussian
    spare = deepcopy(op) if by_value else op  # PennyLane erases small terms from a sum in place.
    if not spare.has_decomposition:
        raise NotGaussian
    parts = _decomposition(spare)
    doubtful = by_value or (isinstance(op, SymbolicOp) and constant and not wide)
    if own and not wide:
        if op.has_matrix and _contradicts_matrix(op, repeats):  # default.qubit goes by the matrix.
            raise NotGaussian
    elif doubtful and op.has_matrix and not is_product_of(op, parts, repeats):
        raise NotGaussian
    return parts


def _contradicts_matrix(op: Operator, repeats: int) -> bool:
    """Whether the user's decomposition does so. Their matrix may take only plain numbers."""
    op = with_data(op, [plain(value)[()] if boxed(value) else value for value in op.data])
    parts = _decomposition(op)
    comparable = all(part.has_matrix and set(part.wires) <= set(op.wires) for part in parts)
    return comparable and not is_product_of(op, parts, repeats)


def _has_stale_base(op: Operator) -> bool:
    """Whether it would be decomposed by a rule for the gate that the user's subclass redefines."""
    if isinstance(op, Pow):
        return may_be_stale(op.base, "pow")
    return (
        isinstance(op, Controlled)
        and may_be_stale(op.base, "compute_decomposition")
        and (has_stale_decomposition(op.base))
    )


def _flips(bits: Iterable[tuple[Any, int]]) -> Iterator[Operator]:
    for wire, bit in bits:
        if bit not in (0, 1):
            raise NotGaussian("its bits are not all 0 or 1")
        if bit:
            yield qp.X(wire)


def _decomposition(op: Operator) -> list[Operator]:
    parts = op.decomposition()
    if isinstance(parts, Operator):  # The power of an exponential comes without a list.
        return [parts]
    if known_type(op, (qp.ParticleConservingU2,)):  # Each CNOT, CRX, CNOT in it is one IsingXY.
        parts = [part for part in parts if not isinstance(part, qp.CNOT)]
        return [qp.IsingXY(-p.data[0], p.wires) if isinstance(p, qp.CRX) else p for p in parts]
    return parts


def _as_unitary(gate: Gate, chain: Chain) -> list[Gate]:
    """A state has no inverse of its own: as on other devices, its decomposition is inverted."""
    if not (gate.pieces and isinstance(gate.pieces[0], GivenState)):
        return [gate]
    if has_trained_matrix(gate.op):
        raise NotGaussian("the inverse of a state has no derivative by that state's matrix")
    if isinstance(gate.op, SlaterDeterminant) and (own := slater_unitary(gate.op, gate.positions)):
        return [gate._replace(pieces=own)]
    return _expand_all(gate.op.decomposition(), chain, 0, 1)


def _inverse(gates: list[Gate], chain: Chain) -> list[Gate]:
    gates = [part for gate in gates for part in _as_unitary(gate, chain)]
    return [
        Gate(
            Adjoint(gate.op) if len(gate.positions) == 1 else gate.op,
            gate.positions,
            gate.pieces and [piece.inverse() for piece in reversed(unitary_pieces(gate))],
        )
        for gate in reversed(gates)
    ]


def _power(op: Pow, chain: Chain, depth: int, repeats: int) -> list[Gate]:
    positions, (base, exponent) = chain.positions(op.wires), base_and_exponent(op)
    total = repeats * max(1, abs(exponent))
    if not positions:
        return expand(base, chain, depth, total)
    if abs(exponent) <= _MAX_REPEATS:
        try:
            gates = expand(base, chain, depth, total)
            return (gates if exponent > 0 else _inverse(gates, chain)) * abs(exponent)
        except NotGaussian:
            with suppress(NotGaussian):
                return _expand_all(folded(base, exponent), chain, depth, repeats)
            raise

    with suppress(NotGaussian):
        gates = _expand_all(folded(base, exponent), chain, depth, repeats)
        if total > LARGEST_POWER or all(gate.pieces for gate in gates):
            return gates
    start = min(positions)
    span = Chain(chain.labels[start : max(positions) + 1])
    gates = expand(base, span, depth, total)
    return [Gate(op, positions, [by_squaring(gates, span, start, exponent, total)])]
