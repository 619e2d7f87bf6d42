"""Rules for the operations that act on a whole block of wires, each taken in one step."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import compress

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator

from pennylane_flo._boxes import Array, batched, boxed, corrected, numeric, plain
from pennylane_flo._kernels import Schedule, X, make_schedule
from pennylane_flo._lowering._chain import Chain, is_block
from pennylane_flo._lowering._pieces import EVEN, NotGaussian, PauliGate, Piece
from pennylane_flo._pennylane import is_mistyped
from pennylane_flo.gaussian import (
    Block,
    GivenState,
    Permutation,
    Rotations,
    Unitary,
    mirrored,
    paired_covariance,
)
from pennylane_flo.sampler import (
    active_positions,
    checked_covariance,
    checked_permutation,
    nearest_orbitals,
    nearest_orthogonal,
    nearest_unitary,
    passive_gates,
    slater_circuit,
)


def haar_active(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``HaarActiveFLO``."""
    start, schedule = (
        _start(positions),
        _active_schedule(len(positions), op.hyperparameters["layout"]),
    )
    return _oriented(Rotations(batched(op.data[0], 1), start, schedule), positions)


def haar_passive(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``HaarPassiveFLO``."""
    start, schedule = (
        _start(positions),
        _passive_schedule(len(positions), op.hyperparameters["layout"]),
    )
    return _oriented(Rotations(batched(op.data[0], 1), start, schedule), positions)


def clifford(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``CliffordFLO``."""
    permutations = checked_permutation(batched(plain(op.data[0]), 1), "CliffordFLO: permutation")
    return _oriented(Permutation(permutations, _start(positions), EVEN), positions)


def gaussian_unitary(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``GaussianUnitary``."""
    start, matrices = _start(positions), batched(op.data[0], 2)
    matrices = corrected(matrices, nearest_orthogonal(plain(matrices), "GaussianUnitary: O"))
    odd = np.linalg.slogdet(plain(matrices))[0] < 0
    if positions[0] > positions[-1]:  # Mirrored Majoranas carry the block's parity.
        matrices = matrices * np.where(odd, -1.0, 1.0)[:, None, None]
    return _oriented(Block(matrices, start, odd), positions)


def gaussian_state(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``GaussianState``."""
    start, values = _start(positions), batched(op.data[0], 2)
    values = corrected(values, checked_covariance(plain(values), "GaussianState: covariance"))
    return [GivenState(values if positions[0] <= positions[-1] else mirrored(values), start)]


def slater_determinant(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``SlaterDeterminant``: its covariance, or if trainable, a basis state and a passive block.

    The second form shows that no change of the orbitals leaves the pure states of ``k`` particles.
    """
    start, given = _start(positions), numeric(op.data[0])
    n, k = given.shape[-2:]
    orbitals = anp.reshape(given, (op.batch_size or 1, n, k))
    if positions[0] > positions[-1]:  # The state is the same, up to its sign.
        orbitals = orbitals[:, ::-1]
    exact = nearest_orbitals(plain(orbitals), "SlaterDeterminant: orbitals")
    if not boxed(orbitals) or k in (0, n):
        filled = np.linalg.qr(exact).Q
        return [GivenState(_real_form(1j * (2 * filled @ filled.conj().mT - np.eye(n))), start)]

    # A change of the orbitals counts only as far as it moves the space that they span.
    empty = np.linalg.qr(exact, mode="complete").Q[..., k:]
    mixing = anp.matmul(empty.conj().mT, orbitals - plain(orbitals))
    columns = [
        exact + anp.matmul(empty, mixing),
        empty - anp.matmul(exact, anp.conj(anp.swapaxes(mixing, 1, 2))),
    ]
    basis_state = paired_covariance(np.where(np.arange(n) < k, -1, 1))[None]
    u = anp.concatenate(columns, axis=2)
    return [GivenState(basis_state, start), Block(_real_form(u), start, EVEN)]


def slater_unitary(op: Operator, positions: tuple[int, ...]) -> Sequence[Piece] | None:
    """The decomposition of a ``SlaterDeterminant``, if it entangles and a batch shares its bits."""
    orbitals = nearest_orbitals(plain(op.data[0]), "SlaterDeterminant: orbitals")
    circuit = slater_circuit(orbitals if orbitals.ndim == 3 else orbitals[None])
    if not circuit.pairs or (circuit.bits != circuit.bits[0]).any():
        return None
    firsts, angles = zip(*circuit.pairs, *circuit.sweeps, strict=True)
    schedule = _schedule_of(
        np.add.outer(firsts, [0, 1]).ravel(), np.tile([True, False], len(firsts))
    )
    turns = Rotations(np.ascontiguousarray(np.concatenate(angles).T), _start(positions), schedule)
    flips = tuple((position, X) for position in sorted(compress(positions, circuit.bits[0])))
    return [PauliGate(flips), *_oriented(turns, positions)]


def basis_rotation(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``BasisRotation``, which PennyLane decomposes in another convention if its matrix is real."""
    start, given = _start(positions), op.data[0]
    if is_mistyped(op):
        raise NotGaussian(
            "its trainable matrix is complex-typed but real, where PennyLane's convention jumps "
            "(pass it real-typed, or use flo.GaussianUnitary)"
        )
    u = batched(given, 2)
    exact = nearest_unitary(plain(u), "BasisRotation: unitary_matrix")
    is_real = not np.iscomplexobj(plain(u))
    u = anp.swapaxes(corrected(u, exact.real if is_real else exact), 1, 2)
    if is_real:
        signs = (-1.0) ** np.arange(len(positions))
        signs[0] *= np.sign(np.linalg.det(exact[0].real))
        u = u * np.outer(signs, signs)
    return _oriented(Block(_real_form(u), start, EVEN), positions)


def _real_form(u: Array) -> Array:
    """The Majorana matrices of the passive circuits ``u``."""
    blocks = anp.real(u)[:, :, None, :, None] * np.eye(2)[:, None]
    if np.iscomplexobj(plain(u)):
        blocks = blocks + anp.imag(u)[:, :, None, :, None] * np.array([[[0, -1]], [[1, 0]]])
    return anp.reshape(blocks, (len(u), 2 * u.shape[1], -1))


def _start(positions: tuple[int, ...]) -> int:
    """The first mode of a block whose wires run along the chain, either way."""
    if not is_block(positions):
        raise NotGaussian("its wires are not neighbours in the wire order")
    return 2 * min(positions)


def _mirror(n: int) -> np.ndarray:
    """The signed permutation from a block's Majoranas to those with strings from its other end."""
    return np.arange(2 * n, 0, -1) * np.tile([-1, 1], n)


def _oriented(step: Unitary, positions: tuple[int, ...]) -> Sequence[Piece]:
    if positions[0] <= positions[-1]:
        return [step]
    mirror = Permutation(_mirror(len(positions))[None], step.start, EVEN)
    return [mirror, step, mirror.inverse()]


@lru_cache(maxsize=4)
def _active_schedule(n: int, layout: str) -> Schedule:
    j = active_positions(n, layout).astype(np.uint16)
    source = np.arange(len(j), dtype=np.uint32)
    return make_schedule(np.stack([j, j + 1], axis=1), source, np.ones(len(j), np.float32))


@lru_cache(maxsize=4)
def _passive_schedule(n: int, layout: str) -> Schedule:
    return _schedule_of(*passive_gates(n, layout))


def _schedule_of(wires: np.ndarray, is_pair: np.ndarray) -> Schedule:
    """``RZ`` is one rotation; ``SingleExcitation`` turns the X modes, then the Y modes."""
    source = np.arange(len(wires), dtype=np.uint32).repeat(1 + is_pair)
    first = 2 * wires[source].astype(np.uint16)
    first[1:] += source[1:] == source[:-1]
    pairs = np.stack([first, first + 1 + is_pair[source]], axis=1)
    return make_schedule(pairs, source, np.where(is_pair[source], np.float32(-0.5), np.float32(1)))
