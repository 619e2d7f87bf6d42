"""Rules for noise channels."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from itertools import product
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._boxes import PAULIS, Array, batched, boxed, columns, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pauli_rules import Rule
from pennylane_flo._lowering._pauli_words import NEGLIGIBLE, Word, word
from pennylane_flo._lowering._pieces import NotGaussian, Piece
from pennylane_flo.gaussian import Channel, Kraus

_MAX_KRAUS_WIRES = 3
_EXACT = 1e-12
_TRACE_ERROR = 1e-4
"""``QubitChannel`` itself takes operators that miss preserving the trace by 1e-5."""


def channel(chances: Callable[[Array], Mapping[str, Array]]) -> Rule:
    """The rule of a Pauli channel whose parameter gives the ``chances`` of its errors."""

    def pieces(parameter: Array, positions: tuple[int, ...]) -> Sequence[Piece]:
        errors = chances(batched(parameter, 0))
        return _pauli_channel([word(positions, e) for e in errors], columns([*errors.values()]))

    known = lru_cache(maxsize=2**12)(pieces)  # A noise model repeats a few channels many times.

    def rule(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
        [parameter] = op.data
        return (known if isinstance(parameter, float) else pieces)(parameter, positions)

    return rule


def pauli_error(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``PauliError``."""
    error = word(positions, op.hyperparameters["operators"])
    return pauli_channel([error], batched(op.data[0], 0)[:, None], chain)


def pauli_channel(errors: Sequence[Word], chances: Array, chain: Chain) -> Sequence[Piece]:
    """The channel that applies each error with its probability in ``chances[batch, error]``."""
    return _pauli_channel(errors, chances)


def _pauli_channel(errors: Sequence[Word], chances: Array) -> Sequence[Piece]:
    if not boxed(chances) and not chances.any():
        return ()
    join = anp.concatenate if boxed(chances) else np.concatenate
    values = join([1 - chances.sum(axis=1, keepdims=True), chances], axis=1)
    if not plain(values).min() > -NEGLIGIBLE:
        raise NotGaussian("its probability is not in [0, 1]")
    return (Channel(values, ((), *errors)),) if any(errors) else ()


def damping(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """A channel on one wire whose Kraus operators are each diagonal or anti-diagonal."""
    operators = _damping_operators(*_key(op))
    if operators is None:
        raise NotGaussian("its Kraus operators are not all diagonal or anti-diagonal")
    return [Kraus(positions[0], operators)]


def by_kraus_matrices(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """A ``QubitChannel``: a Pauli channel however it is written, or else damping."""
    if len(positions) > _MAX_KRAUS_WIRES:
        raise NotGaussian(f"it acts on more than {_MAX_KRAUS_WIRES} wires")
    if (chances := _pauli_chances(*_key(op))) is not None:
        errors = list(product("IXYZ", repeat=len(positions)))
        # An error that never happens must not cost a ring its parity.
        possible = 1 + np.flatnonzero(chances[1:] > _EXACT**2)
        words = [word(positions, errors[k]) for k in possible]
        return pauli_channel(words, chances[None, possible], chain)
    if len(positions) > 1 or _damping_operators(*_key(op)) is None:
        raise NotGaussian(
            "it is not a Pauli channel, nor one on a single wire whose Kraus operators are all "
            "diagonal or anti-diagonal"
        )
    return damping(op, positions, chain)


def by_own_operators(op: Any, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """A channel ``op.base``, of which a trajectory must apply one of the very operators given."""
    key = _key(op.base)
    if len(positions) <= _MAX_KRAUS_WIRES and _are_pauli_words(*key):
        return by_kraus_matrices(op.base, positions, chain)
    if len(positions) > 1:
        raise NotGaussian(
            f"on several wires, and at most {_MAX_KRAUS_WIRES}, flo.trajectories needs each Kraus "
            "operator to be a multiple of a Pauli word"
        )
    return damping(op.base, positions, chain)


def _key(op: Operator) -> tuple:
    """All that fixes a channel's Kraus operators, as the arguments of the functions below."""
    if boxed(*op.data):
        raise NotGaussian("a derivative by its parameters is needed")
    if not isinstance(op, qp.QubitChannel) and any(map(np.ndim, op.data)):
        raise NotGaussian("its parameters have a batch axis")
    data = np.array(op.data)
    data = data.astype(complex if data.ndim > 1 else float, copy=False)
    return type(op), len(op.wires), data.shape, data.tobytes()


def _operators(kind: Any, width: int, shape: tuple[int, ...], data: bytes) -> np.ndarray:
    parameters = np.frombuffer(data, complex if len(shape) > 1 else float).reshape(shape)
    operators = np.array(kind.compute_kraus_matrices(*parameters), complex)
    if operators.shape[1:] != (2**width, 2**width):
        raise NotGaussian("the size of its Kraus operators does not fit its wires")
    total = np.einsum("kji,kjl->il", operators.conj(), operators)
    if not np.abs(total - np.eye(2**width)).max() < _TRACE_ERROR:
        raise NotGaussian("its Kraus operators do not preserve the trace")
    return operators


def _amplitudes(*key: Any) -> np.ndarray:
    """The coefficient of each Pauli word in each Kraus operator."""
    basis = np.stack([reduce(np.kron, paulis) for paulis in product(PAULIS, repeat=key[1])])
    return np.einsum("pij,kji->kp", basis, _operators(*key)) / basis.shape[1]


@lru_cache(maxsize=2**10)
def _pauli_chances(*key: Any) -> np.ndarray | None:
    """The probability of each Pauli word, if it is a Pauli channel."""
    amplitudes = _amplitudes(*key)
    process = amplitudes.conj().T @ amplitudes
    chances = process.diagonal().real
    return chances if np.abs(process - np.diag(chances)).max() <= _EXACT else None


@lru_cache(maxsize=2**10)
def _are_pauli_words(*key: Any) -> bool:
    return bool(((np.abs(_amplitudes(*key)) > _EXACT).sum(axis=1) <= 1).all())


@lru_cache(maxsize=2**10)
def _damping_operators(*key: Any) -> np.ndarray | None:
    """The operators of one wire's channel without their rounding, if each has one diagonal."""
    operators = _operators(*key)
    diagonal = operators * np.eye(2)
    sizes = [np.abs(part).max(axis=(1, 2)) for part in (diagonal, operators - diagonal)]
    if np.minimum(*sizes).max() > _EXACT:
        return None
    return np.where((sizes[0] >= sizes[1])[:, None, None], diagonal, operators - diagonal)
