"""A Lindblad equation on a few wires as one dense matrix, for devices with a density matrix.

A superoperator acts on the rows of ``ρ`` laid end to end, so ``A ρ B`` is ``A ⊗ Bᵀ``.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qp
import scipy.linalg
from pennylane.devices.qubit_mixed import apply_operation
from pennylane.operation import Channel
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from pennylane_flo._boxes import PAULIS
from pennylane_flo._checks import check_entries
from pennylane_flo._pennylane import concrete, is_differentiated, is_tensor
from pennylane_flo.templates._lindblad_terms import Word

MAX_LIOUVILLIAN_WIRES = 5
"""The widest Lindblad channel on other devices. Its superoperator has 1,024 rows."""

_LARGEST_ANGLE = 1e7
"""Past this product of the time and the generator's norm, rounding spoils the exponential."""

_NO_RATE, _SLOWEST_RATE = 1e-13, 1e-9
"""Relative to the generator's norm: what is rounding, and what can be told from it."""

_ELSEWHERE = 'The device "flo.matchgate"'


def superoperator(
    time: TensorLike,
    coefficients: TensorLike,
    parts: TensorLike,
    n: int,
    words: Sequence[Word],
    jumps: Sequence[Sequence[Word]],
    **_: Any,
) -> TensorLike:
    """The channel on ``n`` wires, from the parameters and hyperparameters of a ``Lindblad``."""
    if n > MAX_LIOUVILLIAN_WIRES:
        raise ValueError(
            f"Lindblad on {n} wires is not supported as a dense channel, whose limit is "
            f"{MAX_LIOUVILLIAN_WIRES} wires. {_ELSEWHERE} takes it at any width, unless it is "
            "decomposed first, as qp.compile and the transforms of qp.gradients do."
        )
    data = (time, coefficients, parts)
    like = next(filter(is_tensor, data), time)
    time, coefficients, parts = (x if is_tensor(x) else qp.math.convert_like(x, like) for x in data)
    check_entries(2 * 16**n * qp.math.size(time), f"Lindblad on {n} wires, as a dense channel,")
    generator = _generator(n, words, coefficients, jumps, parts)
    trained = any(is_differentiated(x) or qp.math.requires_grad(x) for x in data[1:])
    if qp.math.ndim(time) == 0:
        return _evolved(generator, time, trained)
    return qp.math.stack([_evolved(generator, own, trained) for own in time])


def _generator(
    n: int,
    words: Sequence[Word],
    coefficients: TensorLike,
    jumps: Sequence[Sequence[Word]],
    parts: TensorLike,
) -> TensorLike:
    identity = qp.math.convert_like(np.eye(2**n, dtype=complex), parts)
    effective = -1j * _matrix(n, words, coefficients + 0j) if words else 0 * identity
    amplitudes, generator = parts[:, 0] + 1j * parts[:, 1], 0.0
    for jump in jumps:
        matrix, amplitudes = _matrix(n, jump, amplitudes[: len(jump)]), amplitudes[len(jump) :]
        effective = effective - qp.math.conj(matrix).T @ matrix / 2
        generator = generator + _kron(matrix, qp.math.conj(matrix))
    return generator + _kron(effective, identity) + _kron(identity, qp.math.conj(effective))


def _matrix(n: int, words: Sequence[Word], coefficients: TensorLike) -> TensorLike:
    matrices = [reduce(np.kron, PAULIS[[dict(word).get(q, 0) for q in range(n)]]) for word in words]
    stacked = qp.math.convert_like(np.array(matrices), coefficients)
    return qp.math.sum(coefficients[:, None, None] * stacked, axis=0)


def _kron(left: TensorLike, right: TensorLike) -> TensorLike:
    size = left.shape[0] ** 2
    return qp.math.reshape(left[:, None, :, None] * right[None, :, None, :], (size, size))


def _evolved(generator: TensorLike, time: TensorLike, trained: bool) -> TensorLike:
    """``exp(time * generator)``. Traced values cannot be refused, so bad ones give NaN."""
    known_time, known = concrete(time), concrete(generator)
    if known_time == np.inf:
        if known is None or trained:
            raise ValueError(
                "Lindblad: as a dense channel, its steady state cannot be trained or traced by its "
                f"coefficients. {_ELSEWHERE} can do that, or give a finite time."
            )
        return qp.math.convert_like(_limit(known), generator)
    if known_time is None or known is None:
        angle = time * qp.math.max(qp.math.sum(qp.math.abs(generator), axis=0))
        time = time * qp.math.where((time >= 0) & (angle <= _LARGEST_ANGLE), 1.0, np.nan)
        return _exponential(time * generator, _LARGEST_ANGLE)
    if (angle := known_time * np.linalg.norm(known, 1)) > _LARGEST_ANGLE:
        raise ValueError(
            f"Lindblad: as a dense channel, rounding would spoil it at the time {known_time:g}. "
            "Give a shorter time, or np.inf."
        )
    exponent = (time + 0j) * generator
    return _exponential(exponent, angle) if is_tensor(exponent) else scipy.linalg.expm(exponent)


def _exponential(matrix: TensorLike, norm: float) -> TensorLike:
    """Scaling and squaring. Autograd has no ``expm``, and JAX's gives up at a norm of 1e5.

    The identity is added last, so a ``norm`` that is far too large loses no digits.
    """
    squarings = int(np.ceil(np.log2(max(norm, 1)))) + 4
    change = small = matrix / 2**squarings
    for k in range(9, 1, -1):
        change = small + small @ change / k
    for _ in range(squarings):
        change = 2 * change + change @ change
    return change + qp.math.convert_like(np.eye(matrix.shape[0]), change)


def _limit(generator: np.ndarray) -> np.ndarray:
    """The projector onto the generator's kernel, along the parts that decay."""
    norm = np.linalg.norm(generator, 1)
    triangle, basis, count = scipy.linalg.schur(
        generator, output="complex", sort=lambda level: abs(level) <= _NO_RATE * norm
    )
    if count == len(generator):
        return np.eye(count, dtype=complex)
    if (triangle.diagonal()[count:].real > -_SLOWEST_RATE * norm).any():
        raise ValueError(
            "Lindblad has no steady state within rounding: modes that no jump damps oscillate for "
            "ever, or decay too slowly. Give a finite time, or add a jump that reaches them."
        )
    coupling = scipy.linalg.solve_triangular(
        triangle[count:, count:], triangle[:count, count:].T, trans="T"
    )
    return basis[:, :count] @ np.hstack([np.eye(count), -coupling.T]) @ basis.conj().T


def kraus_matrices(matrix: TensorLike) -> list[np.ndarray]:
    """Those of a superoperator: the eigenvectors of its Choi matrix."""
    values = concrete(matrix)
    if values is None or values.ndim > 2 or is_differentiated(matrix):
        raise ValueError(
            "Lindblad: its Kraus matrices cannot be batched, differentiated or traced. The devices "
            '"flo.matchgate" and "default.mixed" do without them.'
        )
    size = round(len(values) ** 0.5)
    weights, vectors = np.linalg.eigh(
        values.reshape([size] * 4).swapaxes(1, 2).reshape(values.shape)
    )
    kept = weights > 1e-16 * size
    return list((vectors[:, kept] * np.sqrt(weights[kept])).T.reshape(-1, size, size))


class Superoperator(Channel):
    """A channel given by its superoperator, which unlike Kraus matrices has a derivative."""

    num_params = 1
    ndim_params = (2,)
    grad_method = None

    def __init__(self, matrix: TensorLike, wires: WiresLike) -> None:
        super().__init__(matrix, wires=wires)
        self.name = "QubitChannel"  # default.mixed takes operations by their names.

    @staticmethod
    def compute_kraus_matrices(matrix: TensorLike) -> list[np.ndarray]:
        """Kraus matrices, if the superoperator is plain and has no batch."""
        return kraus_matrices(matrix)

    @property
    def hash(self) -> int:
        values = concrete(self.data[0])  # PennyLane would hash its abbreviated print.
        return hash((self.wires, id(self.data[0]) if values is None else values.tobytes()))


@apply_operation.register
def _apply(
    op: Superoperator, state: TensorLike, is_state_batched: bool = False, *_: Any, **__: Any
) -> TensorLike:
    """How ``default.mixed`` applies it. The state has a row and a column axis for each wire."""
    if not is_state_batched:
        state = state[None]
    n, matrix = (len(state.shape) - 1) // 2, op.data[0]
    own = [1 + wire for wire in op.wires] + [1 + n + wire for wire in op.wires]
    order = [0, *own, *(axis for axis in range(1, 2 * n + 1) if axis not in own)]
    columns = qp.math.reshape(qp.math.transpose(state, order), (len(state), matrix.shape[-1], -1))
    if not is_tensor(matrix):
        matrix = qp.math.convert_like(matrix, columns)
    columns = matrix @ qp.math.cast_like(qp.math.convert_like(columns, matrix), matrix)
    state = qp.math.reshape(columns, (-1, *[2] * 2 * n))
    state = qp.math.transpose(state, np.argsort(order).tolist())
    return state if is_state_batched or op.batch_size is not None else state[0]
