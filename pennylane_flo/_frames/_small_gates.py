"""Elements from the matrix of a small gate, or the amplitudes of a small state."""

from collections.abc import Sequence
from itertools import product
from math import pi

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator

from pennylane_flo._boxes import PAULIS, Array, batched, boxed, plain
from pennylane_flo._frames._elements import (
    STATE,
    SUM,
    Element,
    Kind,
    pauli,
    rotation,
    sentence,
    word_actions,
)
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import NEGLIGIBLE, NotGaussian, Word, unitary_rounding, word
from pennylane_flo._pennylane import hides_exponential, matrix_of
from pennylane_flo.sampler import active_positions
from pennylane_flo.templates import reflection_and_angles

_NORMALISED = 1e-6


def by_dense_matrix(
    op: Operator, positions: tuple[int, ...], source: Operator, rng: np.random.Generator
) -> list[Element]:
    """A sum of Pauli words; for a constant gate on one wire, its Euler rotations."""
    if hides_exponential(op):
        raise NotGaussian("it holds a trainable exponential; apply that as a gate of its own")
    matrices = matrix_of(op, op.wires) + 0j
    unitary_rounding(plain(matrices))
    if len(positions) == 1 and not boxed(matrices):
        return _euler_rotations(matrices, positions[0], source)
    coefficients = _pauli_coefficients(matrices)
    generic = coefficients
    if boxed(matrices):
        moved = _elsewhere(op, rng)
        generic = (
            _random((1, coefficients.shape[1]), rng)
            if moved is None
            else _pauli_coefficients(matrix_of(moved, op.wires) + 0j)
        )
    letters = list(product("IXYZ", repeat=len(positions)))
    return _sum(SUM, letters, coefficients, generic, positions, source)


def as_one_rotation(
    op: Operator, positions: tuple[int, ...], source: Operator
) -> list[Element] | None:
    """A constant gate as a rotation about a single Pauli word, if its matrix is one."""
    if hides_exponential(op) or boxed(matrices := matrix_of(op, op.wires) + 0j):
        return None
    coefficients = _pauli_coefficients(matrices)
    [others] = (np.abs(coefficients[:, 1:]) > NEGLIGIBLE).any(axis=0).nonzero()
    if len(others) != 1:
        return None
    unitary_rounding(matrices)
    cosine, sine = coefficients[:, 0], 1j * coefficients[:, 1 + others[0]]
    phase = np.where(np.abs(cosine) > np.abs(sine), cosine, sine).conj()
    angles = 2 * np.arctan2((sine * phase).real, (cosine * phase).real)
    letters = np.unravel_index(1 + others[0], (4,) * len(positions))
    own = word(positions, ("IXYZ"[letter] for letter in letters))
    return [rotation([own], [1.0], _unbatched(angles), source)]


def multiplied(elements: Sequence[Element], rng: np.random.Generator) -> list[Element]:
    """The product of rotations and sums on a few wires, named for the first."""
    positions = tuple(sorted({position for e in elements for position in e.positions}))
    total = generic = np.eye(2 ** len(positions))[None]
    for element in elements:
        words, coefficients, moved = sentence(element, rng.uniform(0.5, 1))
        sources, phases = word_actions(words, positions)
        total, generic = (
            anp.sum((own[:, :, None] * phases)[..., None] * matrix[:, sources], axis=1)
            for own, matrix in ((coefficients, total), (moved, generic))
        )
        generic = generic / np.linalg.norm(generic, axis=(1, 2), keepdims=True)
    letters = list(product("IXYZ", repeat=len(positions)))
    pair = _pauli_coefficients(total), _pauli_coefficients(generic * 2 ** (len(positions) / 2))
    return _sum(SUM, letters, *pair, positions, elements[0].source)


def by_amplitudes(
    state: Array, positions: tuple[int, ...], source: Operator, rng: np.random.Generator
) -> list[Element]:
    """The sum of products of X that makes the state of fresh wires."""
    state = batched(state, 1) + 0j
    norms = anp.sqrt(anp.sum(anp.real(state * anp.conj(state)), axis=1, keepdims=True))
    if not np.abs(plain(norms) - 1).max() < _NORMALISED:
        raise NotGaussian("its state is not normalised")
    state = state / norms
    generic = _random((1, state.shape[1]), rng) if boxed(state) else state
    letters = list(product("IX", repeat=len(positions)))
    return _sum(STATE, letters, state, generic, positions, source)


def by_majorana_matrices(
    matrices: np.ndarray, positions: tuple[int, ...], source: Operator
) -> list[Element]:
    """The rotations of a constant gate that is Gaussian along its own wires."""
    reflected, angles = reflection_and_angles(matrices)
    turns: list[tuple[Word, np.ndarray]] = [(((positions[-1], X),), pi * reflected)]
    for j, own in zip(active_positions(len(positions), "paired").tolist(), angles.T, strict=True):
        turns.append((word(positions[j // 2 : (j + 3) // 2], "XX" if j % 2 else "Z"), own))
    return [rotation([w], [1.0], _unbatched(own), source) for w, own in turns if own.any()]


def _unbatched(values: np.ndarray) -> np.ndarray | float:
    return float(values[0]) if len(values) == 1 else values


def _sum(
    kind: Kind,
    letters: list,
    coefficients: Array,
    generic: np.ndarray,
    positions: tuple[int, ...],
    source: Operator,
) -> list[Element]:
    kept = (np.abs(generic) > NEGLIGIBLE).any(axis=0).nonzero()[0]
    words = tuple(word(positions, letters[k]) for k in kept)
    if len(words) == 1:  # A Pauli gate, up to a phase.
        return [pauli(words[0], source)] if words[0] else []
    data = coefficients[:, kept], generic[:, kept]
    return [Element(kind, words, (1.0,) * len(words), data, positions, source)]


def _random(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return rng.uniform(0.5, 1, shape) * np.exp(2j * pi * rng.random(shape))


def _elsewhere(op: Operator, rng: np.random.Generator) -> Operator | None:
    """The gate at other values of its trained angles, unless a whole array is trained."""
    leaves, tree = qp.pytrees.flatten(op)
    if any(boxed(leaf) and leaf.ndim > (op.batch_size is not None) for leaf in leaves):
        return None
    return qp.pytrees.unflatten(
        [plain(x) + rng.uniform(0.5, 1) if boxed(x) else x for x in leaves], tree
    )


def _pauli_coefficients(matrices: Array) -> Array:
    k = matrices.shape[1].bit_length() - 1
    axes = (0, *(axis for j in range(1, k + 1) for axis in (j + k, j)))
    values = anp.transpose(anp.reshape(matrices, (-1, *[2] * (2 * k))), axes)
    for _ in range(k):  # Each pass turns the slowest index into the fastest.
        values = anp.matmul(PAULIS.reshape(4, 4) / 2, anp.reshape(values, (len(values), 4, -1)))
        values = anp.swapaxes(values, 1, 2)
    return anp.reshape(values, (len(values), -1))


def _euler_rotations(matrices: np.ndarray, position: int, source: Operator) -> list[Element]:
    column = (matrices[:, :, 0] / np.sqrt(np.linalg.det(matrices))[:, None]).T
    top, bottom = np.where(np.abs(column) > NEGLIGIBLE, np.angle(column), 0.0)
    tilt = 2 * np.arctan2(np.abs(column[1]), np.abs(column[0]))
    angles = (Z, -top - bottom), (Y, tilt), (Z, bottom - top)
    return [rotation([((position, letter),)], [1.0], _unbatched(a), source) for letter, a in angles]
