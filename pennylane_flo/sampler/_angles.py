"""From a matrix to the angles of a layout."""

from typing import Any

import numpy as np

from pennylane_flo._checks import check_choice
from pennylane_flo._kernels import defer_phases, defer_z, eliminate
from pennylane_flo.sampler._layouts import (
    ACTIVE_LAYOUTS,
    PAIRED_BLOCK,
    PASSIVE_LAYOUTS,
    active_positions,
    passive_positions,
)
from pennylane_flo.sampler._matrix_checks import nearest_orthogonal, nearest_unitary


def active_angles(O: Any, *, layout: str = "brickwall") -> np.ndarray:
    """Find the angles at which :class:`~pennylane_flo.HaarActiveFLO` has Majorana matrix ``O``.

    It takes O(n³) time, and is as accurate on degenerate matrices as on generic ones.

    Args:
        O: A matrix of SO(2n), or a stack of them. Rounding, as to float32, is removed.
        layout: ``"brickwall"``, ``"triangle"`` or ``"paired"``. Give the template the same one.

    Returns:
        Floats of shape ``(..., n (2n - 1))``.

    Raises:
        ValueError: If ``O`` is not orthogonal, or has determinant -1.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.active_angles([[0.6, -0.8], [0.8, 0.6]]).round(4)
        array([0.9273])
    """
    check_choice(layout, "layout", ACTIVE_LAYOUTS)
    O = nearest_orthogonal(O)
    n = O.shape[-1] // 2
    by_rows = _sides(2 * n, layout)
    positions = _swept_positions(by_rows)
    gates, diagonals = _eliminated(O, by_rows)
    if (diagonals.real < 0).any():
        raise ValueError(
            "O must have determinant +1; got -1. GaussianUnitary takes both determinants."
        )
    angles = np.arctan2(gates[..., 1].real, gates[..., 0].real)
    if layout == "paired":
        positions, angles = _in_blocks(by_rows, positions, angles)
    angles = angles[:, _order(positions, active_positions(n, layout))]
    return np.ascontiguousarray(angles).reshape(*O.shape[:-2], positions.size)


def passive_angles(u: Any, *, layout: str = "brickwall") -> np.ndarray:
    """Find the angles at which :class:`~pennylane_flo.HaarPassiveFLO` acts on a particle as ``u``.

    That is, ``u[p, q] = <1_p|U|1_q> / <0|U|0>``. It takes O(n³) time, and is as accurate on
    degenerate matrices as on generic ones.

    Args:
        u: A matrix of U(n), or a stack of them. Rounding, as to complex64, is removed.
        layout: ``"brickwall"`` or ``"triangle"``. Give the template the same one.

    Returns:
        Floats of shape ``(..., n²)``.

    Raises:
        ValueError: If ``u`` is not unitary.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.passive_angles([[0.6, 0.8], [-0.8, 0.6]]).round(4)
        array([0.    , 1.8546, 0.    , 0.    ])
    """
    check_choice(layout, "layout", PASSIVE_LAYOUTS)
    u = nearest_unitary(u)
    n = u.shape[-1]
    by_rows = _sides(n, layout)
    positions = _swept_positions(by_rows)
    middle = np.flatnonzero(~by_rows).sum()
    order = _order(positions, passive_positions(n, layout))
    angles, pairs = np.empty((*u.shape[:-2], n * n)), np.empty((positions.size, 2))
    for out, gates, diagonal in zip(
        angles.reshape(-1, n * n), *_eliminated(u, by_rows), strict=True
    ):
        phases = np.ones(n, dtype=complex)
        defer_phases(positions[:middle], gates[:middle], phases, pairs[:middle])
        phases *= diagonal
        defer_phases(positions[middle:], gates[middle:], phases, pairs[middle:])
        out[:-n], out[-n:] = pairs[order].ravel(), np.angle(phases)
    return angles + 0.0  # No negative zeros.


def _sides(lines: int, layout: str) -> np.ndarray:
    """Whether sweep ``k`` rotates rows. The two lines of a ``paired`` wire sweep together."""
    period = {"triangle": lines, "brickwall": 1, "paired": 2}[layout]
    return np.arange(lines) // period % 2 == 1


def _sweeps(by_rows: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Each sweep's number and the positions of its gates, in time order."""
    descending = np.arange(len(by_rows) - 1, dtype=np.int16)[::-1]
    return [(k, descending[len(descending) - k :]) for k in np.flatnonzero(~by_rows)] + [
        (k, descending[:k]) for k in np.flatnonzero(by_rows)[::-1]
    ]


def _swept_positions(by_rows: np.ndarray) -> np.ndarray:
    return np.concatenate([positions for _, positions in _sweeps(by_rows)])


def _eliminated(matrices: np.ndarray, by_rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The gates and the remaining diagonal of each matrix, with the batch axes flattened."""
    d = len(by_rows)
    matrices = matrices.reshape(-1, d, d)
    parts = [matrices.real, matrices.imag] if np.iscomplexobj(matrices) else [matrices]
    gates = np.empty((len(matrices), d * (d - 1) // 2, 2), dtype=complex)
    diagonals = np.empty((len(matrices), d), dtype=complex)
    # Rows a power of two apart would compete for the same cache lines.
    work = np.empty((d, len(parts), d | 8))
    for index in range(len(matrices)):
        for number, part in enumerate(parts):
            work[:, number, :d] = part[index]
        eliminate(work, by_rows, gates[index])
        diagonals[index] = np.array([1, 1j])[: len(parts)] @ work.diagonal(axis1=0, axis2=2)
    return gates, diagonals


def _in_blocks(
    by_rows: np.ndarray, positions: np.ndarray, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Regroup double sweeps, each a ladder of blocks and a lone Z, as blocks and a last Z layer."""
    n = len(by_rows) // 2
    ladders, grouped = [], []
    for k, sweep in _sweeps(by_rows):
        if k % 2:
            ladder = (sweep[1::2, None] - 1 + PAIRED_BLOCK).ravel()
            ladders.append(ladder)
            grouped += [sweep[:1], ladder] if by_rows[k] else [ladder, sweep[-1:]]
    with_lone_z = np.concatenate(grouped)
    order = _order(positions, with_lone_z)
    result = np.zeros_like(angles)
    for out, row in zip(result, angles, strict=True):
        defer_z(with_lone_z, row[order], out[:-n].reshape(-1, 4), out[-n:])
    return np.concatenate([*ladders, 2 * np.arange(n, dtype=np.int16)]), result


def _order(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Where each gate of ``target`` stands in ``source``: the same circuit, listed another way."""
    order = np.empty(len(target), dtype=np.intp)
    order[np.argsort(target, kind="stable")] = np.argsort(source, kind="stable")
    return order
