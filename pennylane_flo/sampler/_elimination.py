"""Kernels that take an orthogonal or unitary matrix apart into rotations of neighbouring lines.

Sweep ``k = 1, ..., d - 1`` clears the ``k``-th diagonal from the lower left corner with ``k``
rotations, either of rows or of columns. Each step is unitary, so no input is ill-conditioned. The
choice of sides sets the circuit's shape: columns only give the triangle, and alternating sides give
the brick wall (Clements et al., Optica 3, 1460).

A gate is stored as ``(c, s)``, for the matrix ``[[c, -conj(s)], [s, conj(c)]]``.
"""

import numpy as np

from pennylane_flo.gaussian._compiled import kernel

_NEGLIGIBLE = 1e-15
"""An entry this small is not worth a gate."""

_ROWS = 8
"""Rows that go through a sweep of column rotations side by side, to hide its latency."""


@kernel
def eliminate(matrix: np.ndarray, by_rows: np.ndarray, gates: np.ndarray) -> None:
    """Reduce the leading square of ``matrix`` to a diagonal, and write ``gates`` in time order.

    The matrix was: the column sweeps' gates, then that diagonal, then the row sweeps' gates. The
    diagonal is all ones, but for the determinant at one end.
    """
    d = len(matrix)
    first, last = 0, len(gates)
    for k in range(1, d):
        if by_rows[k]:
            _sweep_rows(matrix, k, gates[last - k : last])
            last -= k
        else:
            _sweep_columns(matrix, k, gates[first : first + k])
            first += k


@kernel
def _rotation(pivot: complex, entry: complex, final: bool) -> tuple[complex, complex]:
    """The unit vector along ``(pivot, entry)``. Only a final sweep spends a gate on a phase."""
    if abs(entry) < _NEGLIGIBLE:
        return (pivot / abs(pivot) if final else 0 * pivot + 1), 0 * entry
    scale = 1 / np.sqrt((pivot * np.conj(pivot) + entry * np.conj(entry)).real)
    return pivot * scale, entry * scale


@kernel
def _sweep_rows(matrix: np.ndarray, k: int, gates: np.ndarray) -> None:
    d = len(matrix)
    for column in range(k):
        upper, lower = matrix[d - k + column - 1, column:d], matrix[d - k + column, column:d]
        c, s = _rotation(upper[0], lower[0], k == d - 1)
        gates[k - 1 - column, 0], gates[k - 1 - column, 1] = c, s
        for i in range(len(upper)):
            a, b = upper[i], lower[i]
            upper[i], lower[i] = np.conj(c) * a + np.conj(s) * b, c * b - s * a


@kernel
def _sweep_columns(matrix: np.ndarray, k: int, gates: np.ndarray) -> None:
    d = len(matrix)
    for stop in range(d, 0, -_ROWS):
        rows = matrix[max(stop - _ROWS, 0) : stop]
        for gate in range(min(k, d - stop + len(rows))):
            j, row = np.uint64(k - 1 - gate), len(rows) - 1 - (gate - (d - stop))
            right = np.uint64(k - gate)
            if row < len(rows):  # The entry that this gate clears is among these rows.
                c, s = _rotation(rows[row, right], rows[row, j], k == d - 1)
                gates[gate, 0], gates[gate, 1] = np.conj(c), s
            c, s = gates[gate, 0], gates[gate, 1]
            for i in range(len(rows)):
                a, b = rows[i, j], rows[i, right]
                rows[i, j], rows[i, right] = np.conj(c) * a - s * b, np.conj(s) * a + c * b


@kernel
def defer_phases(
    positions: np.ndarray, gates: np.ndarray, phases: np.ndarray, angles: np.ndarray
) -> None:
    """Rewrite complex ``gates`` as ``RZ`` and ``SingleExcitation`` angles, moving ``phases`` on.

    ``phases`` is a diagonal of unit numbers: before the gates on entry, and after them on return.
    """
    for gate, j in enumerate(positions):
        c, s = gates[gate, 0], gates[gate, 1]
        cosine, sine = abs(c), abs(s)
        c = c / cosine if cosine > 0 else 1
        s = s / sine if sine > 0 else -np.conj(c)
        left, right = phases[j], phases[j + 1]
        angles[gate, 0] = np.angle(-c * s * left * np.conj(right))
        angles[gate, 1] = 2 * np.arctan2(sine, cosine)
        phases[j], phases[j + 1] = -np.conj(s) * right, np.conj(c) * right


@kernel
def defer_z(positions: np.ndarray, angles: np.ndarray, blocks: np.ndarray, z: np.ndarray) -> None:
    """Move the lone Z rotations of a list of ``paired`` blocks to its end.

    Writes the new angles of the blocks to ``blocks``, and adds the last layer to ``z``.
    """
    by_rows = np.array([False, True, False, False])
    matrix, gates = np.empty((4, 4)), np.empty((6, 2))
    gate = block = 0
    while gate < len(positions):
        wire = positions[gate] // 2
        if positions[gate] % 2 == 0:
            z[wire] += angles[gate]
            gate += 1
            continue
        matrix[:] = np.eye(4)
        _rotate(matrix, 0, z[wire])
        _rotate(matrix, 2, z[wire + 1])
        for i in range(gate, gate + 4):
            _rotate(matrix, positions[i] - 2 * wire, angles[i])
        eliminate(matrix, by_rows, gates)  # At positions 1, 0, 2, 1, then 0 and 2.
        for i in range(4):
            blocks[block, i] = np.arctan2(gates[i, 1], gates[i, 0])
        for i in range(2):
            z[wire + i] = np.arctan2(gates[4 + i, 1], gates[4 + i, 0])
        gate, block = gate + 4, block + 1


@kernel
def _rotate(matrix: np.ndarray, j: int, angle: float) -> None:
    c, s = np.cos(angle), np.sin(angle)
    for i in range(len(matrix)):
        a, b = matrix[j, i], matrix[j + 1, i]
        matrix[j, i], matrix[j + 1, i] = c * a - s * b, s * a + c * b
