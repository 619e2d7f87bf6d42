"""Breaks an operation into gates: by its rule, its structure, its matrix or its decomposition."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.exceptions import DecompositionUndefinedError
from pennylane.operation import Channel, Operator
from pennylane.ops import Adjoint, Controlled, Pow, Prod
from scipy.sparse import issparse

from pennylane_flo._autodiff import majorana_matrices
from pennylane_flo._boxes import boxed, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._matrix_rules import MAX_MATRIX_WIRES, by_matrix
from pennylane_flo._lowering._pieces import Gate, NotGaussian, merged, unitary_pieces
from pennylane_flo._lowering._rules import RULES
from pennylane_flo._pennylane import DECOMPOSED_BY_VALUE, is_mistyped, is_trainable
from pennylane_flo.gaussian import Block, Circuit
from pennylane_flo.templates import ArrayTemplate

_MAX_DEPTH = 24
"""Some of PennyLane's decompositions go round in a circle."""

_MAX_REPEATS = 8
"""A higher power is one dense block, found by squaring."""

_SLOW_TO_FAIL = (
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


def expand(op: Operator, chain: Chain, depth: int = 0) -> list[Gate]:
    """The gates of ``op`` in time order. Raises ``NotGaussian`` if one of them has no lowering."""
    positions = chain.positions(op.wires.labels)
    failure = NotGaussian()
    try:
        if is_mistyped(op) and not qp.math.requires_grad(op.data[0]):
            return _expand_all(op.decomposition(), chain, depth + 1)
        if (entry := RULES.get(type(op))) is not None:
            pieces = entry.rule(op, positions, chain)
            return [Gate(op, positions, pieces)] if pieces else []
        if (gates := _by_structure(op, chain, depth + 1)) is not None:
            return gates
    except NotGaussian as error:
        failure = error
    if isinstance(op, Channel):
        raise failure if failure.args else NotGaussian("it is not a Pauli channel")
    if any(map(issparse, op.data)):
        raise NotGaussian("its parameter is a sparse matrix (pass its toarray())")

    if not (isinstance(op, Pow) and is_trainable(op)):
        try:  # default.qubit too decomposes a trainable power rather than take its matrix.
            return [Gate(op, positions, by_matrix(op, positions, chain))]
        except NotGaussian as error:
            failure = failure if any(failure.args) else error
            if len(positions) == 1 and op.has_matrix and not error.args:
                return [Gate(op, positions, None)]

    if depth < _MAX_DEPTH and _worth_decomposing(op):
        with suppress(NotGaussian, DecompositionUndefinedError):
            return _expand_all(_decomposition(op), chain, depth + 1)
    raise failure


def _worth_decomposing(op: Operator) -> bool:
    if len(op.wires) > MAX_MATRIX_WIRES and isinstance(op, _SLOW_TO_FAIL):
        return False
    return op.has_decomposition and not (isinstance(op, DECOMPOSED_BY_VALUE) and is_trainable(op))


def _expand_all(ops: Iterable[Operator], chain: Chain, depth: int) -> list[Gate]:
    return [gate for op in ops for gate in expand(op, chain, depth)]


def _by_structure(op: Any, chain: Chain, depth: int) -> list[Gate] | None:
    if isinstance(op, qp.BasisState):
        bits = zip(op.wires, plain(op.data[0]).tolist(), strict=True)
        return _expand_all(_flips(bits), chain, depth)
    if type(op) in (qp.Rot, qp.U2, qp.U3):
        return _expand_all(op.decomposition(), chain, depth)
    if isinstance(op, Prod):
        return _expand_all(reversed(op.operands), chain, depth)
    if isinstance(op, Adjoint):
        return _inverse(expand(op.base, chain, depth))
    if isinstance(op, Pow) and not boxed(op.z) and np.ndim(op.z) == 0 and op.z % 1 == 0:
        return _power(op, int(op.z), chain, depth)
    return None


def _flips(bits: Iterable[tuple[Any, int]]) -> Iterator[Operator]:
    for wire, bit in bits:
        if bit not in (0, 1):
            raise NotGaussian("its bits are not all 0 or 1")
        if bit:
            yield qp.X(wire)


def _decomposition(op: Operator) -> list[Operator]:
    parts = op.decomposition()
    if isinstance(op, qp.ParticleConservingU2):  # Each CNOT, CRX, CNOT in it is one IsingXY.
        parts = [part for part in parts if not isinstance(part, qp.CNOT)]
        return [qp.IsingXY(-p.data[0], p.wires) if isinstance(p, qp.CRX) else p for p in parts]
    return parts


def _inverse(gates: list[Gate]) -> list[Gate]:
    return [
        Gate(
            Adjoint(gate.op) if len(gate.positions) == 1 else gate.op,
            gate.positions,
            gate.pieces and [piece.inverse() for piece in reversed(unitary_pieces(gate))],
        )
        for gate in reversed(gates)
    ]


def _power(op: Pow, exponent: int, chain: Chain, depth: int) -> list[Gate]:
    positions = chain.positions(op.wires)
    if abs(exponent) <= _MAX_REPEATS or not positions:
        gates = expand(op.base, chain, depth)
        return (gates if exponent > 0 else _inverse(gates)) * abs(exponent)

    span = Chain(chain.labels[min(positions) : max(positions) + 1])
    steps = merged(p for gate in expand(op.base, span, depth) for p in unitary_pieces(gate))
    power = base = majorana_matrices(Circuit(span.n, False, tuple(steps)))
    for bit in f"{abs(exponent):b}"[1:]:
        power = anp.matmul(power, power)
        if bit == "1":
            power = anp.matmul(power, base)
    odd = np.linalg.slogdet(plain(power))[0] < 0
    return [Gate(op, positions, [Block(power, 2 * min(positions), odd, inverted=exponent < 0)])]
