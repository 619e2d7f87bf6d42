"""Rules for noise channels."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import product

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator

from pennylane_flo._boxes import PAULIS, Array, batched, boxed, columns, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pauli_rules import Rule
from pennylane_flo._lowering._pauli_words import NEGLIGIBLE, Word, word
from pennylane_flo._lowering._pieces import NotGaussian, Piece
from pennylane_flo.gaussian import Channel

_MAX_KRAUS_WIRES = 3
_EXACT = 1e-12


def channel(chances: Callable[[Array], Mapping[str, Array]]) -> Rule:
    """The rule of a Pauli channel whose parameter gives the ``chances`` of its errors."""

    def rule(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
        errors = chances(batched(op.data[0], 0))
        return pauli_channel(
            [word(positions, e) for e in errors], columns([*errors.values()]), chain
        )

    return rule


def pauli_error(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``PauliError``."""
    return channel(lambda p: {op.hyperparameters["operators"]: p})(op, positions, chain)


def pauli_channel(errors: Sequence[Word], chances: Array, chain: Chain) -> Sequence[Piece]:
    """The channel that applies each error with its probability in ``chances[batch, error]``."""
    if not boxed(chances) and not chances.any():
        return []
    values = anp.concatenate([1 - anp.sum(chances, axis=1, keepdims=True), chances], axis=1)
    if not (plain(values) > -NEGLIGIBLE).all():
        raise NotGaussian("its probability is not in [0, 1]")
    return [Channel(values, ((), *errors))]


def by_kraus_matrices(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """A ``QubitChannel`` that is a Pauli channel."""
    if boxed(*op.data) or len(positions) > _MAX_KRAUS_WIRES:
        raise NotGaussian
    errors = list(product("IXYZ", repeat=len(positions)))
    basis = np.stack([reduce(np.kron, PAULIS[list(map("IXYZ".index, e))]) for e in errors])
    amplitudes = np.einsum("pij,kji->kp", basis, np.array(op.data, complex)) / basis.shape[1]
    process = amplitudes.conj().T @ amplitudes
    chances = process.diagonal().real
    if np.abs(process - np.diag(chances)).max() > _EXACT:
        raise NotGaussian("it is not a Pauli channel")
    return pauli_channel([word(positions, e) for e in errors[1:]], chances[None, 1:], chain)
