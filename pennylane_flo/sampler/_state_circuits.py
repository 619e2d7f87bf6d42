"""From a pure Gaussian state to the circuit that makes it of the vacuum.

The first wire of a pure state is correlated with one mode of the other wires. A sweep of gates
moves that mode to the second wire. The two wires are then a pure pair, which one more gate clears,
and the rest is a pure state on two wires fewer. Run backwards, this takes ⌊n²/4⌋ matchgates, or
``k (n - k)`` Givens rotations for ``k`` particles. All the pairs are made in the first layer.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import sweep_orbital, sweep_plane
from pennylane_flo.sampler._matrix_checks import EXACT

_FREE = 1e-13
"""A wire whose correlations with all later wires are this small gets no sweep."""

Gates = list[tuple[int, np.ndarray]]
"""Gates in time order: each one's first wire, and its angles as ``[angle, batch]``."""


class StateCircuit(NamedTuple):
    """Bit flips, then a layer of gates that each entangle a pair, then the sweeps.

    Attributes:
        bits: Which wires are flipped, as ``[batch, wire]``.
        pairs: Gates on disjoint pairs of wires, which are still in a basis state.
        sweeps: The other gates.
    """

    bits: np.ndarray
    pairs: Gates
    sweeps: Gates


def uncorrelated_parts(matrices: np.ndarray, lines: int) -> list[slice]:
    """The shortest runs of wires that no matrix of a batch joins; a wire has ``lines`` rows."""
    n = matrices.shape[-1] // lines
    joined = (np.abs(matrices) > EXACT).reshape(-1, n, lines, n, lines).any(axis=(0, 2, 4))
    reach = np.maximum.accumulate((joined * np.arange(n)).max(axis=1))
    ends = np.flatnonzero(reach <= np.arange(n)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *ends.tolist()])]


def gaussian_circuit(covariances: np.ndarray) -> StateCircuit:
    """The circuit for a batch of pure states.

    A pair is ``IsingXX``, then ``RZ`` on its first wire, which is never flipped. A gate of a sweep
    is ``IsingXX``, ``RZ`` on both wires, ``IsingXX``, then ``RZ`` on its second wire.
    """
    purified = covariances + (covariances + covariances @ covariances @ covariances) / 2
    return _circuit(purified, 2, lambda gamma: gamma[:, 0, 1] < 0, _gaussian_pair)


def slater_circuit(orbitals: np.ndarray) -> StateCircuit:
    """The circuit, up to a phase, for a batch of Slater determinants.

    Every gate is ``SingleExcitation``, then ``RZ`` on its second wire.
    """
    basis = np.linalg.qr(orbitals).Q.astype(complex)
    return _circuit(basis @ basis.conj().mT, 1, lambda rho: rho[:, 0, 0].real > 0.5, _slater_pair)


def slater_phase(circuit: StateCircuit, orbitals: np.ndarray) -> np.ndarray:
    """The phase of each Slater determinant over the state that its circuit makes."""
    rows, vacuum = orbitals.astype(complex), np.zeros(len(orbitals))
    for q, (angle, phase) in reversed(circuit.pairs + circuit.sweeps):
        cos, sin = np.cos(angle / 2)[:, None], np.sin(angle / 2)[:, None]
        first, second = rows[:, q], rows[:, q + 1] * np.exp(-1j * phase)[:, None]
        rows[:, q], rows[:, q + 1] = cos * first - sin * second, sin * first + cos * second
        vacuum += phase / 2
    k = orbitals.shape[-1]
    return np.angle(np.linalg.slogdet(rows[circuit.bits].reshape(len(rows), k, k)).sign) + vacuum


def _circuit(
    matrices: np.ndarray, lines: int, is_filled: Callable, clear_pair: Callable
) -> StateCircuit:
    """Take wires off the front of each part, one if it is free and else two."""
    bits = np.zeros((len(matrices), matrices.shape[-1] // lines), bool)
    pairs: Gates = []
    sweeps: Gates = []
    for part in uncorrelated_parts(matrices, lines):
        q, end = part.start, lines * part.stop
        rest = matrices[:, :end, :end]
        while q < part.stop:
            size = end - lines * q
            rest = rest[:, -size:, -size:].copy()
            free = np.linalg.norm(rest[:, lines:, 0], axis=1) <= _FREE
            if free.all():
                bits[:, q] = is_filled(rest)
                q += 1
                continue
            members = zip(*map(clear_pair, rest, free), strict=True)
            bits[:, q : q + 2], pair, sweep = map(np.array, members)
            pairs.append((q, pair.T))
            gates = enumerate(np.moveaxis(sweep, 0, -1), q + 1)
            sweeps += reversed([(p, angles) for p, angles in gates if angles.any()])
            q += 2
    return StateCircuit(bits, pairs, sweeps[::-1])


def _gaussian_pair(gamma: np.ndarray, free: bool) -> tuple[list, list, np.ndarray]:
    """Sweep one covariance in place; return the first pair's bits and angles, and the sweep's."""
    plane = gamma[:, :2].copy()
    plane[:2] = 0
    if free:
        plane[:, 0] = np.arange(len(plane)) == 2
    if abs(gamma[0, 1]) > 0.7:
        # Weak correlations give the plane only roughly. Its error is harmless as long as the plane
        # is a mode of the state, which it is if the covariance turns one column into the other.
        plane[2:, 1] = gamma[2:, 2:] @ plane[2:, 0]
    sweep = np.zeros((len(gamma) // 2 - 2, 5))
    sweep_plane(plane / np.linalg.norm(plane, axis=0), gamma, sweep)

    odd = gamma[0, 1] * gamma[2, 3] - gamma[0, 2] * gamma[1, 3] + gamma[0, 3] * gamma[1, 2] < 0
    angle = np.arctan2(np.hypot(gamma[0, 2], gamma[1, 2]), gamma[0, 1])
    return [False, odd], [angle, np.arctan2(gamma[1, 2], gamma[0, 2])], sweep


def _slater_pair(rho: np.ndarray, free: bool) -> tuple[list, list, np.ndarray]:
    """The same for the projector on the orbitals."""
    rest, filled = rho[1:, 1:], rho[0, 0].real > 0.5
    orbital = np.eye(len(rest), 1, dtype=complex) if free else rho[1:, :1]
    # Weak correlations give the orbital only roughly. Its error is harmless as long as all of it is
    # empty where the first wire is filled, and filled where that is empty.
    wanted_empty = rest[0, 0].real < 0.5 if free else filled
    for _ in range(2):
        orbital = orbital - rest @ orbital if wanted_empty else rest @ orbital
    sweep = np.zeros((len(rho) - 2, 2))
    sweep_orbital(np.vstack([[0], orbital / np.linalg.norm(orbital)]), rho, sweep)
    if free and filled != wanted_empty:
        return [filled, filled], [0.0, 0.0], sweep

    first, second = rho[:2, 0 if filled else 1]
    ratio = second * first.conjugate()
    sign = -1 if ratio.real < 0 else 1
    angle = 2 * sign * np.arctan2(abs(first), abs(second))
    return [False, True], [angle, np.arctan2(sign * ratio.imag, abs(ratio.real))], sweep
