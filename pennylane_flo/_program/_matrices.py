"""Instructions on a few wires as sums of words, as matrices and as maps of the Bloch vector."""

from collections.abc import Sequence
from functools import lru_cache, partial
from math import atan2, cos, pi, sin

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import PAULIS, Array, batched
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program._instructions import (
    ANGLE_ROUNDING,
    Flip,
    Instruction,
    KrausChannel,
    PauliNoise,
    Rotation,
    Turn,
    WordSum,
    pauli_gate,
    rotation,
)
from pennylane_flo._program._paulis import (
    NEGLIGIBLE,
    Word,
    multiply,
    pauli_coefficients,
    support,
    word_actions,
    word_at,
    word_on,
)
from pennylane_flo._program._values import Value, derived, is_open, stand_in
from pennylane_flo.sampler import active_angles, active_positions

SmallGate = Rotation | Flip | WordSum | Turn
"""The instructions that :func:`as_sum` takes."""

CHANNEL_ROUNDING = 1e-12
"""An entry of a Kraus operator or of a transfer matrix below this counts as zero."""

_CROSS = np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
"""The generator of the rotations about each axis."""


_UNCHANGED = np.eye(4)[None]
_ERRORS = np.array([np.diag(np.where(np.isin(range(4), (0, k)), 0.0, -2.0)) for k in range(4)])
"""What the letters X, Y and Z, at 1, 2 and 3, add to a wire's transfer matrix."""


def as_sum(gate: SmallGate) -> tuple[Sequence[Word], Value[Array]]:
    """The gate as words, and their ``[batch, word]`` coefficients."""
    if isinstance(gate, WordSum):
        return gate.words, derived(partial(anp.multiply, np.array(gate.weights)), gate.coefficients)
    if isinstance(gate, Flip):
        return [(), *gate.words], np.stack([~gate.applied, gate.applied], axis=1) + 0j
    if isinstance(gate, Turn):
        words = [word_at(letter, gate.wires) for letter in range(4)]
        return words, pauli_coefficients(unitary_of(gate.matrix)[None])
    words, matrix = _products(gate.words)
    return words, derived(partial(_multiplied_out, gate.weights, matrix), gate.angle)


@lru_cache(maxsize=2**12)
def _products(words: tuple[Word, ...]) -> tuple[list[Word], np.ndarray]:
    """The distinct products of the words, and the phase of each in the product of each subset."""
    subsets: list[tuple[complex, Word]] = [(1.0, ())]
    for word in words:
        products = [multiply(word, product) for _, product in subsets]
        subsets += [(old * new, w) for (old, _), (new, w) in zip(subsets, products, strict=True)]
    distinct = list(dict.fromkeys(product for _, product in subsets))
    matrix = np.zeros((len(subsets), len(distinct)), complex)
    for k, (phase, product) in enumerate(subsets):
        matrix[k, distinct.index(product)] = phase
    return distinct, matrix


def _multiplied_out(weights: Sequence[float], matrix: np.ndarray, angle: Array) -> Array:
    if isinstance(angle, float):  # The same, without the cost of many small arrays.
        row = [1 + 0j]
        for half in (weight * angle / 2 for weight in weights):
            row = [x * factor for factor in (cos(half), -1j * sin(half)) for x in row]
        return np.array([row]) @ matrix
    halves = batched(angle, 0)[:, None] / 2
    total = np.ones((1, 1), complex)
    for weight in weights:
        parts = [total * anp.cos(weight * halves), total * anp.sin(weight * halves) * -1j]
        total = anp.concatenate(parts, axis=1)
    return anp.dot(total, matrix)


@lru_cache(maxsize=2**10)
def _few_actions(words: tuple[Word, ...], wires: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    return word_actions(words, wires)


def applied(gates: Sequence[SmallGate], wires: Sequence[int], start: np.ndarray) -> Value[Array]:
    """The ``[batch, amplitude, column]`` states that the gates make of the columns of ``start``."""
    sums = [as_sum(gate) for gate in gates]
    actions = [
        _few_actions(tuple(words), tuple(wires)) if len(words) <= 4 else word_actions(words, wires)
        for words, _ in sums
    ]

    def evolve(*all_coefficients: Array) -> Array:
        states = start[None] + 0j
        for (sources, phases), coefficients in zip(actions, all_coefficients, strict=True):
            factors = coefficients[:, :, None] * phases
            states = (factors[..., None] * states[:, sources]).sum(axis=1)
        return states

    return derived(evolve, *(coefficients for _, coefficients in sums))


def product_error(gates: Sequence[SmallGate]) -> float:
    """An estimate, on the high side, of the rounding in an entry of :func:`applied`."""
    return float(np.finfo(float).eps) * max(0, len(gates) - 1)


def gate_of(matrices: Value[Array], wires: tuple[int, ...], origin: int) -> list[Instruction]:
    """The gate with these ``[batch, row, column]`` matrices, in the words that it needs."""
    coefficients = derived(pauli_coefficients, matrices)
    sizes = np.abs(stand_in(coefficients)).max(axis=0)
    [kept] = (sizes > NEGLIGIBLE * min(1.0, 4 * sizes.max())).nonzero()
    words = tuple(word_at(index, wires) for index in kept.tolist())
    if len(words) == 1:  # It is a Pauli gate, up to a phase.
        return [pauli_gate(words[0], origin)] if words[0] else []
    coefficients = derived(lambda every: every[:, kept], coefficients)
    return [WordSum(words, (1.0,) * len(words), coefficients, wires, origin)]


def preparing(spinors: Array) -> Array:
    """Unitaries that take a wire from 0 to each of the ``[batch, 2]`` states."""
    return anp.stack([spinors, anp.conj(spinors[:, ::-1]) * np.array([-1, 1])], axis=-1)


def transfer_matrices(operators: Array) -> Array:
    """The 4 x 4 matrix by which each 2 x 2 operator acts on a wire's trace and Bloch vector."""
    operators = operators[:, None] + 0j
    images = anp.matmul(anp.matmul(operators, PAULIS), anp.conj(anp.swapaxes(operators, 2, 3)))
    return anp.real(anp.einsum("ikl,bjlk->bij", PAULIS, images)) / 2


def unitary_of(turn: np.ndarray) -> np.ndarray:
    """A 2 x 2 unitary that rotates the Bloch vector by this matrix."""
    transfer = np.pad(turn, (1, 0))
    transfer[0, 0] = 1.0
    # Each of these is a multiple of the unitary, and one of them is not small.
    options = np.einsum("ij,iab,kbc,jcd->kad", transfer, PAULIS, PAULIS, PAULIS)
    best = options[np.abs(options).sum(axis=(1, 2)).argmax()]
    return best / np.sqrt(np.linalg.det(best))


def turn_about(letter: int, angle: float) -> np.ndarray:
    """The rotation of the Bloch vector about one axis."""
    c, s = cos(angle), sin(angle)
    if letter == X:
        return np.array([[1.0, 0, 0], [0, c, -s], [0, s, c]])
    if letter == Y:
        return np.array([[c, 0, s], [0, 1.0, 0], [-s, 0, c]])
    return np.array([[c, -s, 0], [s, c, 0], [0, 0, 1.0]])


def constant_turn(gate: Instruction) -> np.ndarray | None:
    """The Bloch rotation of a constant gate on one wire with no batch or condition, or ``None``."""
    if isinstance(gate, Turn):
        return gate.matrix
    if not isinstance(gate, Rotation) or len(gate.wires) > 1 or gate.condition is not None:
        return None
    if not isinstance(gate.angle, float):
        return None
    turn = turn_about(gate.words[0][0][1], gate.angle * gate.weights[0])
    return turn.round() if gate.turns else turn


def transfer_of(gate: Instruction) -> Value[Array]:
    """The ``[batch, 4, 4]`` mean action of an instruction on one wire's trace and Bloch vector."""
    if (turn := constant_turn(gate)) is not None:
        transfer = np.eye(4)
        transfer[1:, 1:] = turn
        return transfer[None]
    if isinstance(gate, Rotation):
        return derived(partial(_rodrigues, gate.words[0][0][1], gate.weights[0]), gate.angle)
    if isinstance(gate, PauliNoise):
        letters = tuple(word[0][1] for word in gate.words)
        if isinstance(gate.chances, np.ndarray) and len(gate.chances) == 1:
            return _constant_noise(letters, *gate.chances[0].tolist())
        return derived(partial(_noise_transfers, letters), gate.chances)
    if isinstance(gate, KrausChannel):
        return derived(lambda kraus: anp.sum(transfer_matrices(kraus), 0)[None], gate.operators)
    assert isinstance(gate, SmallGate)
    return derived(transfer_matrices, applied([gate], gate.wires, np.eye(2)))


def _noise_transfers(letters: tuple[int, ...], chances: Array) -> Array:
    return _UNCHANGED + (chances @ _ERRORS[[*letters]].reshape(-1, 16)).reshape(-1, 4, 4)


@lru_cache(maxsize=2**10)
def _constant_noise(letters: tuple[int, ...], *chances: float) -> np.ndarray:
    return _noise_transfers(letters, np.array([chances]))


def _rodrigues(letter: int, weight: float, angle: Array) -> Array:
    generator = np.pad(_CROSS[letter - 1], (1, 0))
    angles = weight * batched(angle, 0)[:, None, None]
    return np.eye(4) + anp.sin(angles) * generator + (1 - anp.cos(angles)) * (generator @ generator)


def total_transfer(gates: Sequence[Instruction]) -> Value[Array]:
    """The product of :func:`transfer_of` over gates in time order."""

    def product(*transfers: Array) -> Array:
        total, *later = transfers or [_UNCHANGED]
        for transfer in later:
            total = transfer @ total
        return total

    return derived(product, *map(transfer_of, gates))


def tilt_of(turn: np.ndarray) -> float:
    """The sine of the angle by which a Bloch rotation moves Z off its axis."""
    return float(np.hypot(turn[0, 2], turn[1, 2]))


def rotations_of(turn: np.ndarray, wire: int, origin: int, rounding: float) -> list[Rotation]:
    """A Bloch rotation as rotations about Z, X and Z. Without a tilt, they are all Gaussian."""
    if tilt_of(turn) <= rounding:
        last = atan2(turn[1, 0], turn[0, 0])
        angles = [(X, pi if turn[2, 2] < 0 else 0.0), (Z, last)]
    else:
        # The first angle is found from what the others leave, so that a small tilt loses nothing.
        tilt, last = atan2(tilt_of(turn), turn[2, 2]), atan2(turn[0, 2], -turn[1, 2])
        rest = turn_about(X, -tilt) @ turn_about(Z, -last) @ turn
        angles = [(Z, atan2(rest[1, 0], rest[0, 0])), (X, tilt), (Z, last)]
    return [
        rotation([((wire, letter),)], [1.0], angle, origin)
        for letter, angle in angles
        if abs(angle) > ANGLE_ROUNDING
    ]


def turned_channel(channel: KrausChannel, turn: np.ndarray, wire: int) -> KrausChannel:
    """The channel as it acts on ``wire``, in the basis that a Bloch rotation leads to."""
    unitary = unitary_of(turn)
    operators = derived(
        lambda kraus: anp.matmul(anp.matmul(unitary, kraus + 0j), unitary.conj().T),
        channel.operators,
    )
    return channel._replace(operators=operators, wires=(wire,))


def axes_of(channel: KrausChannel) -> tuple[int, ...]:
    """The letters in whose basis each of its operators is diagonal or anti-diagonal."""
    return _axes_of(np.asarray(stand_in(channel.operators), complex).tobytes())


@lru_cache(maxsize=2**10)
def _axes_of(data: bytes) -> tuple[int, ...]:
    sizes = np.abs(pauli_coefficients(np.frombuffer(data, complex).reshape(-1, 2, 2)))
    axes = []
    for letter in (Z, X, Y):
        diagonal = np.isin(range(4), (0, letter))
        parts = sizes[:, diagonal].max(axis=1), sizes[:, ~diagonal].max(axis=1)
        if np.minimum(*parts).max() <= CHANNEL_ROUNDING:
            axes.append(letter)
    return tuple(axes)


def is_unitary_mixture(channel: KrausChannel) -> bool:
    """Whether the chances of its operators are the same in every state."""
    transfers = transfer_matrices(stand_in(channel.operators))
    return bool(np.abs(transfers[:, 0, 1:]).max() <= CHANNEL_ROUNDING)


def keeps_gaussian(channel: KrausChannel) -> bool:
    """Whether a channel along Z, at the end of a chain, leaves the mixture Gaussian."""
    if channel.attenuates or is_open(channel.operators):
        return channel.attenuates
    [transfer] = stand_in(transfer_of(channel))
    return bool(abs(np.linalg.det(transfer[1:3, 1:3]) - transfer[3, 3]) <= CHANNEL_ROUNDING)


def gaussian_rotations(
    matrices: np.ndarray, wires: Sequence[int], origin: int
) -> list[Instruction]:
    """The gates with these constant Majorana matrices along the wires."""
    reflected = np.linalg.slogdet(matrices).sign < 0
    matrices = matrices.copy()
    matrices[reflected, :, -1] *= -1
    gates = flips(((wires[-1], X),), reflected, origin)
    angles = active_angles(matrices, layout="paired")
    for j, column in zip(active_positions(len(wires), "paired").tolist(), angles.T, strict=True):
        if np.abs(column).max() > NEGLIGIBLE:
            word = word_on(wires[j // 2 : (j + 3) // 2], "XX" if j % 2 else "Z")
            gates += batch_rotation([word], [1.0], column, origin)
    return gates


def flips(word: Word, applied: np.ndarray, origin: int) -> list[Instruction]:
    """A Pauli gate in those circuits of a batch where ``applied`` is true."""
    if not applied.any():
        return []
    if applied.all():
        return [pauli_gate(word, origin)]
    return [Flip((word,), applied, support((word,)), origin)]


def batch_rotation(
    words: Sequence[Word], weights: Sequence[float], angles: np.ndarray, origin: int
) -> list[Instruction]:
    """A rotation by a batch of constants. About a word with half turns only, it is a flip."""
    if (angles == angles[0]).all():
        return [rotation(words, weights, float(angles[0]), origin)]
    parts = np.multiply.outer(weights, angles)
    if np.abs(np.sin(parts)).max() > ANGLE_ROUNDING:
        return [rotation(words, weights, angles, origin)]
    pairs = zip(words, np.cos(parts) < 0, strict=True)
    return [gate for word, applied in pairs for gate in flips(word, applied, origin)]
