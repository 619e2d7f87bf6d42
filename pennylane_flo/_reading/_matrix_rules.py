"""Rules that read the matrix of a small gate, or the amplitudes of a small state."""

from collections.abc import Sequence
from math import pi

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Exp

from pennylane_flo._boxes import Array, batched, boxed, plain
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._pennylane import hides_exponential, matrix_of, parts_of, unrecorded
from pennylane_flo._program import (
    NEGLIGIBLE,
    Instruction,
    WordSum,
    batch_rotation,
    dense_majoranas,
    derived,
    gate_of,
    gaussian_rotations,
    pauli_coefficients,
    pauli_gate,
    preparing,
    stand_in,
    support,
    word_at,
)
from pennylane_flo._reading._slots import Draw, Place, Unreadable

LARGEST_ANGLE = 1e7
TOO_FAR = (
    f"its time and coefficients give an angle over {LARGEST_ANGLE:g}, where rounding spoils the "
    "exponential"
)

_EXACT = 1e-12
_ROUNDED = 1e-6
_HARMLESS_REPEATS = 1000


def _matrices(op: Operator) -> Array:
    if hides_exponential(op):
        raise Unreadable("it holds a trainable exponential; apply that as a gate of its own")
    if any(map(_turns_too_far, parts_of(op))):
        raise Unreadable(TOO_FAR)
    return matrix_of(op, op.wires) + 0j


def _turns_too_far(op: Operator) -> bool:
    """Whether it is an exponential of a sum, in whose matrix a huge term rounds off the others."""
    if not isinstance(op, Exp) or len(sentence := op.base.pauli_rep or {}) < 2:
        return False
    largest = max(np.abs(plain(value)).max() for value in sentence.values())
    return bool(2 * np.abs(plain(op.data[0])).max() * largest > LARGEST_ANGLE)


def _unitary_rounding(matrices: np.ndarray) -> float:
    """How far the matrices are from unitary, if rounding explains that."""
    excess = matrices.conj().swapaxes(1, 2) @ matrices - np.eye(matrices.shape[1])
    if not (rounding := np.abs(excess).max()) < _ROUNDED:
        raise Unreadable("it is not unitary")
    return rounding


def _tolerance(rounding: float, repeats: int) -> float:
    """A matrix that was rounded may be off by as much as it misses being unitary."""
    return max(_EXACT, 10 * rounding) * min(1, _HARMLESS_REPEATS / repeats)


def is_product_of(op: Operator, parts: Sequence[Operator], repeats: int) -> bool:
    """Whether the ``parts`` make the matrix of ``op``, up to a phase and rounding."""
    matrices = plain(matrix_of(op, op.wires))
    rest = matrices.conj().swapaxes(1, 2)
    for part in reversed(parts):
        rest = rest @ plain(matrix_of(part, op.wires))
    excess = np.abs(rest - rest[:, :1, :1] * np.eye(rest.shape[1])).max()
    return bool(excess <= _tolerance(_unitary_rounding(matrices), repeats))


def as_gaussian(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction] | None:
    """A constant gate as rotations, if it is one about a word, or is Gaussian along its wires."""
    if boxed(*qp.pytrees.flatten(op)[0]):
        return None
    matrices = _matrices(op)
    tolerance = _tolerance(_unitary_rounding(matrices), at.repeats)
    if (gates := _as_one_rotation(matrices, wires, at)) is not None:
        return gates
    orders = [wires] if len(wires) < 3 else dict.fromkeys([wires, tuple(sorted(wires))])
    for order in orders:
        ordered = matrices if order == wires else qp.math.expand_matrix(matrices, wires, order)
        if (majoranas := _majorana_matrices(ordered, tolerance)) is not None:
            return gaussian_rotations(majoranas, order, at.origin)
    return None


def _as_one_rotation(
    matrices: np.ndarray, wires: tuple[int, ...], at: Place
) -> list[Instruction] | None:
    coefficients = pauli_coefficients(matrices)
    least = min(NEGLIGIBLE, at.rounding)
    [others] = (np.abs(coefficients[:, 1:]) > least).any(axis=0).nonzero()
    if len(others) != 1:
        return None if len(others) else []
    cosine, sine = coefficients[:, 0], 1j * coefficients[:, 1 + others[0]]
    phase = np.where(np.abs(cosine) > np.abs(sine), cosine, sine).conj()
    angles = 2 * np.arctan2((sine * phase).real, (cosine * phase).real)
    return batch_rotation([word_at(1 + int(others[0]), wires)], [1.0], angles, at.origin)


def _majorana_matrices(unitaries: np.ndarray, tolerance: float) -> np.ndarray | None:
    size, adjoints = unitaries.shape[1], unitaries.conj().swapaxes(1, 2)
    majoranas = dense_majoranas(size.bit_length() - 1)
    flat = majoranas.reshape(len(majoranas), -1)
    images = (adjoints[:, None] @ majoranas @ unitaries[:, None]).reshape(-1, *flat.shape)
    matrices = (images @ flat.conj().T).real / size
    if np.abs(images - matrices @ flat).max() > tolerance:
        return None
    return 1.5 * matrices - 0.5 * matrices @ matrices.swapaxes(1, 2) @ matrices


def as_sum_of_words(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """Any small gate. A trained one gets the words that it has at other values of its angles."""
    matrices = _matrices(op)
    _unitary_rounding(plain(matrices))
    if len(wires) == 1 and not boxed(matrices):
        return one_qubit_gates(matrices, wires[0], at)
    draw = _elsewhere(op, matrices.shape) if boxed(matrices) else None
    return gate_of(at.slots.array(matrices, at.name, draw), wires, at.origin)


def _elsewhere(op: Operator, shape: tuple[int, ...]) -> Draw:
    """Draws the gate's matrix at other angles, or any unitary if a whole array is trained."""
    leaves, tree = qp.pytrees.flatten(op)
    if any(boxed(leaf) and plain(leaf).ndim > (op.batch_size is not None) for leaf in leaves):
        return lambda rng: np.linalg.qr(_random(shape, rng)).Q

    def draw(rng: np.random.Generator) -> np.ndarray:
        moved = [plain(leaf) + rng.uniform(0.5, 1) if boxed(leaf) else leaf for leaf in leaves]
        with unrecorded():
            return matrix_of(qp.pytrees.unflatten(moved, tree), op.wires) + 0j

    return draw


def one_qubit_gates(matrices: np.ndarray, wire: int, at: Place) -> list[Instruction]:
    """The Euler rotations of constant unitaries."""
    column = (matrices[:, :, 0] / np.sqrt(np.linalg.det(matrices))[:, None]).T
    top, bottom = np.where(np.abs(column) > NEGLIGIBLE, np.angle(column), 0.0)
    tilt = 2 * np.arctan2(np.abs(column[1]), np.abs(column[0]))
    angles = (Z, -top - bottom), (Y, tilt), (Z, bottom - top)
    return [g for l, a in angles for g in batch_rotation([((wire, l),)], [1.0], a, at.origin)]


def by_amplitudes(state: Array, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """The sum of products of X that makes the state of fresh wires; for one wire, a gate."""
    state = batched(state, 1) + 0j
    norms = anp.sqrt(anp.sum(anp.real(state * anp.conj(state)), axis=1, keepdims=True))
    if not np.abs(plain(norms) - 1).max() < _ROUNDED:
        raise Unreadable("its state is not normalised")
    state, shape = state / norms, state.shape
    amplitudes = at.slots.array(state, at.name, lambda rng: _random(shape, rng) / shape[1] ** 0.5)
    if len(wires) == 1:
        if boxed(state):
            return gate_of(derived(preparing, amplitudes), wires, at.origin)
        return one_qubit_gates(preparing(state), wires[0], at)

    [kept] = (np.abs(stand_in(amplitudes)) > NEGLIGIBLE).any(axis=0).nonzero()
    words = tuple(word_at(int(f"{bits:b}", 4) * X, wires) for bits in kept)
    if len(words) == 1:
        return [pauli_gate((pair,), at.origin) for pair in words[0]]
    if len(excited := support(words)) == 1:  # The other wires stay in 0.
        return by_amplitudes(state[:, kept], excited, at)
    present = None
    if boxed(state):
        present = stand_in(amplitudes) * (np.abs(plain(state)) > NEGLIGIBLE).any(axis=0)
    coefficients = derived(lambda every: every[:, kept], amplitudes)
    return [WordSum(words, (1.0,) * len(words), coefficients, wires, at.origin, True, present)]


def _random(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.5, 1, shape) * np.exp(2j * pi * rng.random(shape))
