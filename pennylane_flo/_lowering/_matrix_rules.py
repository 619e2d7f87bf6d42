"""Rules that read a small operation's matrices: it is Gaussian at these values, or it is not."""

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Exp
from pennylane.pytrees import flatten

from pennylane_flo._boxes import PAULIS, boxed, plain
from pennylane_flo._lowering._chain import Chain, modes_of
from pennylane_flo._lowering._evolution import LARGEST_ANGLE
from pennylane_flo._lowering._pieces import NotGaussian, Piece
from pennylane_flo._pennylane import hides_exponential, matrix_of, parts_of
from pennylane_flo.gaussian import Block

MAX_MATRIX_WIRES = 6

_EXACT = 1e-12
_ROUNDED = 1e-6
_HARMLESS_REPEATS = 1000
_ALWAYS_UNITARY = (qp.RX, qp.RY, qp.PauliRot)


def by_matrix(
    op: Operator, positions: tuple[int, ...], chain: Chain, repeats: int = 1
) -> Sequence[Piece]:
    """Any gate whose matrix maps Majoranas to Majoranas.

    One idle wire stands for each gap between its wires, through which the Z strings pass.
    """
    if len(positions) > MAX_MATRIX_WIRES or not op.has_matrix:
        raise NotGaussian
    if hides_exponential(op):
        raise NotGaussian("it holds a trainable exponential; apply that as a gate of its own")
    if any(map(_turns_too_far, parts_of(op))):
        raise NotGaussian
    if boxed(*flatten(op)[0]):
        if len(positions) == 1 and not isinstance(op, _ALWAYS_UNITARY):
            unitary_rounding(plain(matrix_of(op, op.wires)))
        raise NotGaussian
    start, stop = min(positions), max(positions) + 1
    used = np.isin(np.arange(start, stop), positions)
    kept = used | np.roll(used, 1)
    if kept.sum() > MAX_MATRIX_WIRES + 2:
        raise NotGaussian
    labels = [chain.labels[start + k] for k in kept.nonzero()[0]]
    small = _majorana_matrices(matrix_of(op, labels), repeats)

    stand_ins, own = modes_of(kept.cumsum() - 1), modes_of(kept.nonzero()[0])
    matrices = np.zeros((len(small), len(stand_ins), len(stand_ins)))
    diagonal = np.arange(len(stand_ins))
    matrices[:, diagonal, diagonal] = small[:, stand_ins, stand_ins]
    matrices[:, own[:, None], own] = small
    return [Block(matrices, 2 * start, np.linalg.det(small) < 0)]


def _turns_too_far(op: Operator) -> bool:
    """Whether it is an exponential of a sum, in whose matrix a huge term rounds off the others."""
    if not isinstance(op, Exp) or len(sentence := op.base.pauli_rep or {}) < 2:
        return False
    largest = max(np.abs(plain(value)).max() for value in sentence.values())
    return bool(np.abs(plain(op.data[0])).max() * largest > LARGEST_ANGLE)


@lru_cache
def dense_majoranas(n: int) -> np.ndarray:
    """The matrices of the Majoranas of ``n`` wires."""
    strings = [[3] * q + [letter] + [0] * (n - q - 1) for q in range(n) for letter in (1, 2)]
    return np.stack([reduce(np.kron, PAULIS[string]) for string in strings])


def unitary_rounding(matrices: np.ndarray) -> float:
    """How far the matrices are from unitary, if rounding explains that."""
    excess = matrices.conj().swapaxes(1, 2) @ matrices - np.eye(matrices.shape[1])
    if not (rounding := np.abs(excess).max()) < _ROUNDED:
        raise NotGaussian("it is not unitary")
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
    return bool(excess <= _tolerance(unitary_rounding(matrices), repeats))


def _majorana_matrices(unitaries: np.ndarray, repeats: int) -> np.ndarray:
    size, rounding = unitaries.shape[1], unitary_rounding(unitaries)
    adjoints = unitaries.conj().swapaxes(1, 2)
    majoranas = dense_majoranas(size.bit_length() - 1)
    flat = majoranas.reshape(len(majoranas), -1)
    images = (adjoints[:, None] @ majoranas @ unitaries[:, None]).reshape(-1, *flat.shape)
    matrices = (images @ flat.conj().T).real / size
    if np.abs(images - matrices @ flat).max() > _tolerance(rounding, repeats):
        raise NotGaussian
    return 1.5 * matrices - 0.5 * matrices @ matrices.swapaxes(1, 2) @ matrices
