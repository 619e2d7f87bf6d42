"""Rules for noise channels."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._boxes import Array, batched, boxed, plain
from pennylane_flo._pennylane import is_users, known_type, with_data
from pennylane_flo._program import (
    CHANNEL_ROUNDING,
    NEGLIGIBLE,
    Goal,
    Instruction,
    KrausChannel,
    PauliNoise,
    Word,
    derived,
    pauli_coefficients,
    support,
    word_at,
    word_on,
)
from pennylane_flo._reading._refusals import unsupported
from pennylane_flo._reading._slots import Place, Unreadable
from pennylane_flo._reading._wires import Name

_MAX_KRAUS_WIRES = 3
_TRACE_ERROR = 1e-4
"""``QubitChannel`` itself takes operators that miss preserving the trace by 1e-5."""

_NO_CHANCE = "its probability is not in [0, 1]"

_GENERIC = {
    qp.AmplitudeDamping: (0.37,),
    qp.GeneralizedAmplitudeDamping: (0.37, 0.61),
    qp.ResetError: (0.21, 0.34),
    qp.ThermalRelaxationError: (0.3, 1.0, 0.8, 0.5),
}
"""Parameters at which each damping channel has all the entries that it can have."""


def bit_flip(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``BitFlip``."""
    return _pauli_channel(op, ("X",), _whole, wires, at)


def phase_flip(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``PhaseFlip``."""
    return _pauli_channel(op, ("Z",), _whole, wires, at)


def depolarizing(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``DepolarizingChannel``."""
    return _pauli_channel(op, ("X", "Y", "Z"), _thirds, wires, at)


def pauli_error(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``PauliError``."""
    return _pauli_channel(op, (op.hyperparameters["operators"],), _whole, wires, at)


def phase_damping(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``PhaseDamping``. Its mean is a phase flip, but its own operators give other runs."""
    if at.goal is Goal.RUNS:
        return by_kraus_matrices(op, wires, at)
    return _pauli_channel(op, ("Z",), _dephasing, wires, at)


def _whole(p: Array) -> Array:
    return p


def _thirds(p: Array) -> Array:
    return p * np.full(3, 1 / 3)


def _dephasing(p: Array) -> Array:
    return (1 - anp.sqrt(1 - p)) / 2


def _pauli_channel(
    op: Operator, errors: tuple[str, ...], chances: Callable, wires: tuple[int, ...], at: Place
) -> list[Instruction]:
    strength, (words, wires) = at.slots.number(op.data[0], at.name), _words(errors, wires)
    if isinstance(strength, float | np.ndarray) and not _is_chance(strength):
        raise Unreadable(_NO_CHANCE)
    if not wires or (isinstance(strength, float) and strength == 0):
        return []
    if isinstance(strength, float):
        return [PauliNoise(words, _constant_chances(chances, strength), wires, at.origin)]
    return [
        PauliNoise(words, derived(partial(_chances, chances, at.name), strength), wires, at.origin)
    ]


@lru_cache(maxsize=2**14)
def _words(
    errors: tuple[str, ...], wires: tuple[int, ...]
) -> tuple[tuple[Word, ...], tuple[int, ...]]:
    words = tuple(word_on(wires, error) for error in errors)
    return words, support(words)


@lru_cache(maxsize=2**12)
def _constant_chances(chances: Callable, strength: float) -> np.ndarray:
    """A noise model repeats a few channels many times."""
    return chances(np.array([[strength]]))


def _is_chance(value: float | np.ndarray) -> bool:
    if isinstance(value, float):
        return -NEGLIGIBLE < value < 1 + NEGLIGIBLE
    return bool(np.abs(value - 0.5).max() < 0.5 + NEGLIGIBLE)


def _chances(chances: Callable, name: Name, strength: Array) -> Array:
    if not _is_chance(plain(strength)):
        raise unsupported(name, _NO_CHANCE)
    return chances(batched(strength, 0)[:, None])


def damping(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """A channel on one wire by its Kraus operators, which may be trained."""
    kind: Any = known_type(op, _GENERIC)
    attenuates = kind in (qp.AmplitudeDamping, qp.GeneralizedAmplitudeDamping)
    if not boxed(*op.data):
        return [KrausChannel(_operators(op), wires[:1], at.origin, attenuates)]
    if kind is not None:  # The root of a strength has no derivative at 0, but the channel has.
        op = with_data(op, [value + 1e-60 if boxed(value) else value for value in op.data])
    operators = anp.stack([matrix + 0j for matrix in op.kraus_matrices()])
    _checked(plain(operators), 1)

    def draw(rng: np.random.Generator) -> np.ndarray:
        if kind is None:
            return np.linalg.qr(rng.normal(size=(8, 2, 2)) @ [1, 1j]).Q.reshape(4, 2, 2)
        return np.array(kind.compute_kraus_matrices(*_GENERIC[kind]), complex)

    return [
        KrausChannel(at.slots.array(operators, at.name, draw), wires[:1], at.origin, attenuates)
    ]


def by_kraus_matrices(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """Any channel: as Pauli noise however it is written, or else by its operators on one wire.

    A single run must apply one of the very operators given.
    """
    if len(wires) > _MAX_KRAUS_WIRES:
        raise Unreadable(f"it acts on more than {_MAX_KRAUS_WIRES} wires")
    if boxed(*op.data):
        if len(wires) > 1:
            raise Unreadable("a derivative by its parameters is needed")
        return damping(op, wires, at)
    chances = _pauli_chances(_operators(op).tobytes(), len(wires), at.goal is Goal.RUNS)
    if chances is not None:
        # An error that never happens must not cost a ring its parity.
        possible = 1 + np.flatnonzero(chances[1:] > CHANNEL_ROUNDING**2)
        words = tuple(word_at(index, wires) for index in possible.tolist())
        return (
            [PauliNoise(words, chances[None, possible], support(words), at.origin)] if words else []
        )
    if len(wires) == 1:
        return damping(op, wires, at)
    if at.goal is Goal.RUNS:
        raise Unreadable(
            "on several wires, flo.trajectories needs each Kraus operator to be a multiple of a "
            "Pauli word"
        )
    raise Unreadable("it is not a Pauli channel, nor one on a single wire")


def _operators(op: Operator) -> np.ndarray:
    if isinstance(op, qp.QubitChannel) and not is_users(type(op)):
        data = np.array(op.data, complex)
        return _known_matrices(data.tobytes(), data.shape, len(op.wires))
    if is_users(type(op)) or op.hyperparameters:
        return _checked(np.array(op.kraus_matrices(), complex), len(op.wires))
    if any(map(np.ndim, op.data)):
        raise Unreadable("its parameters have a batch axis")
    kind: type = type(op)
    return _known_operators(kind, tuple(map(float, op.data)))


@lru_cache(maxsize=2**10)
def _known_matrices(data: bytes, shape: tuple[int, ...], width: int) -> np.ndarray:
    return _checked(np.frombuffer(data, complex).reshape(shape), width)


@lru_cache(maxsize=2**10)
def _known_operators(kind: Any, parameters: Sequence[float]) -> np.ndarray:
    return _checked(np.array(kind.compute_kraus_matrices(*parameters), complex), 1)


def _checked(operators: np.ndarray, width: int) -> np.ndarray:
    if operators.shape[1:] != (2**width, 2**width):
        raise Unreadable("the size of its Kraus operators does not fit its wires")
    total = np.einsum("kji,kjl->il", operators.conj(), operators)
    if not np.abs(total - np.eye(2**width)).max() < _TRACE_ERROR:
        raise Unreadable("its Kraus operators do not preserve the trace")
    return operators


@lru_cache(maxsize=2**10)
def _pauli_chances(data: bytes, width: int, by_own_operators: bool) -> np.ndarray | None:
    """The probability of each Pauli word, if it is a Pauli channel."""
    amplitudes = pauli_coefficients(np.frombuffer(data, complex).reshape(-1, 2**width, 2**width))
    if by_own_operators and ((np.abs(amplitudes) > CHANNEL_ROUNDING).sum(axis=1) > 1).any():
        return None
    process = amplitudes.conj().T @ amplitudes
    chances = process.diagonal().real
    return chances if np.abs(process - np.diag(chances)).max() <= CHANNEL_ROUNDING else None
