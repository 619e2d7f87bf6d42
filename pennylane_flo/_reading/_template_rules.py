"""Rules for the operations that act on a whole block of wires, each taken in one step."""

from functools import lru_cache, partial
from itertools import compress

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator

from pennylane_flo._boxes import Array, batched, boxed, corrected, first_order_only, numeric, plain
from pennylane_flo._kernels import Schedule, X, make_schedule
from pennylane_flo._pennylane import is_mistyped
from pennylane_flo._program import Block, GaussianInput, Instruction, derived, pauli_gate
from pennylane_flo._reading._slots import Place, Unreadable
from pennylane_flo.gaussian import Block as BlockStep, Permutation, Rotations, paired_covariance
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

_EVEN = np.zeros(1, bool)


def haar_active(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``HaarActiveFLO``."""
    return _rotations(op, _active_schedule(len(wires), op.hyperparameters["layout"]), wires, at)


def haar_passive(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``HaarPassiveFLO``."""
    return _rotations(op, _passive_schedule(len(wires), op.hyperparameters["layout"]), wires, at)


def _rotations(
    op: Operator, schedule: Schedule, wires: tuple[int, ...], at: Place
) -> list[Instruction]:
    angles = at.slots.reals(op.data[0], at.name)
    step = derived(lambda values: Rotations(batched(values, 1), 0, schedule), angles)
    return [Block(step, _EVEN, wires, at.origin)]


def _dense(matrices: Array, odd: np.ndarray, wires: tuple[int, ...], at: Place) -> Block:
    step = derived(partial(BlockStep, start=0, odd=odd), at.slots.array(matrices, at.name))
    return Block(step, odd, wires, at.origin)


def clifford(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``CliffordFLO``."""
    permutations = checked_permutation(batched(plain(op.data[0]), 1), "CliffordFLO: permutation")
    return [Block(Permutation(permutations, 0, _EVEN), _EVEN, wires, at.origin)]


def gaussian_unitary(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``GaussianUnitary``."""
    matrices = batched(op.data[0], 2)
    matrices = corrected(matrices, nearest_orthogonal(plain(matrices), "GaussianUnitary: O"))
    return [_dense(matrices, np.linalg.slogdet(plain(matrices)).sign < 0, wires, at)]


def gaussian_state(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``GaussianState``."""
    values = batched(op.data[0], 2)
    values = corrected(values, checked_covariance(plain(values), "GaussianState: covariance"))
    return [GaussianInput(at.slots.array(values, at.name), wires, at.origin)]


def slater_determinant(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``SlaterDeterminant``: its covariance, or if trained, a basis state and a passive block.

    The second form shows that no change of the orbitals leaves the pure states of ``k`` particles.
    """
    given = numeric(op.data[0])
    n, k = given.shape[-2:]
    orbitals = anp.reshape(given, (op.batch_size or 1, n, k))
    exact = nearest_orbitals(plain(orbitals), "SlaterDeterminant: orbitals")
    if not boxed(orbitals) or k in (0, n):
        filled = np.linalg.qr(exact).Q
        covariance = _real_form(1j * (2 * filled @ filled.conj().mT - np.eye(n)))
        return [GaussianInput(covariance, wires, at.origin, (-1) ** k)]

    # A change of the orbitals counts only as far as it moves the space that they span.
    orbitals = first_order_only(orbitals, f"the orbitals of {at.name} are trained")
    empty = np.linalg.qr(exact, mode="complete").Q[..., k:]
    mixing = anp.matmul(empty.conj().mT, orbitals - plain(orbitals))
    columns = [
        exact + anp.matmul(empty, mixing),
        empty - anp.matmul(exact, anp.conj(anp.swapaxes(mixing, 1, 2))),
    ]
    basis_state = paired_covariance(np.where(np.arange(n) < k, -1, 1))[None]
    block = _dense(_real_form(anp.concatenate(columns, axis=2)), _EVEN, wires, at)
    return [GaussianInput(basis_state, wires, at.origin, (-1) ** k), block]


def slater_unitary(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction] | None:
    """The decomposition of a ``SlaterDeterminant``, if it entangles and a batch shares its bits."""
    orbitals = nearest_orbitals(plain(op.data[0]), "SlaterDeterminant: orbitals")
    circuit = slater_circuit(orbitals if orbitals.ndim == 3 else orbitals[None])
    if not circuit.pairs or (circuit.bits != circuit.bits[0]).any():
        return None
    firsts, angles = zip(*circuit.pairs, *circuit.sweeps, strict=True)
    schedule = _schedule_of(
        np.add.outer(firsts, [0, 1]).ravel(), np.tile([True, False], len(firsts))
    )
    step = Rotations(np.ascontiguousarray(np.concatenate(angles).T), 0, schedule)
    flips = [pauli_gate(((wire, X),), at.origin) for wire in compress(wires, circuit.bits[0])]
    return [*flips, Block(step, _EVEN, wires, at.origin)]


def basis_rotation(op: Operator, wires: tuple[int, ...], at: Place) -> list[Instruction]:
    """``BasisRotation``, which PennyLane decomposes in another convention if its matrix is real."""
    if is_mistyped(op):
        raise Unreadable(
            "its trainable matrix is complex-typed but real, where PennyLane's convention jumps "
            "(pass it real-typed, or use flo.GaussianUnitary)"
        )
    u = batched(op.data[0], 2)
    exact = nearest_unitary(plain(u), "BasisRotation: unitary_matrix")
    is_real = not np.iscomplexobj(plain(u))
    u = anp.swapaxes(corrected(u, exact.real if is_real else exact), 1, 2)
    if is_real:
        signs = (-1.0) ** np.arange(len(wires))
        signs[0] *= np.sign(np.linalg.det(exact[0].real))
        u = u * np.outer(signs, signs)
    return [_dense(_real_form(u), _EVEN, wires, at)]


def _real_form(u: Array) -> Array:
    """The Majorana matrices of the passive circuits ``u``."""
    blocks = anp.real(u)[:, :, None, :, None] * np.eye(2)[:, None]
    if np.iscomplexobj(plain(u)):
        blocks = blocks + anp.imag(u)[:, :, None, :, None] * np.array([[[0, -1]], [[1, 0]]])
    return anp.reshape(blocks, (len(u), 2 * u.shape[1], -1))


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
