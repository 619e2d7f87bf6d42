"""Kernels that take an orthogonal or unitary matrix apart into rotations of neighbouring lines.

Sweep ``k = 1, ..., d - 1`` clears the ``k``-th diagonal from the lower left corner with ``k``
rotations, either of rows or of columns. Each step is unitary, so no input is ill-conditioned. The
choice of sides sets the circuit's shape: columns only give the triangle, and alternating sides give
the brick wall, as in the scheme of Clements et al.

A gate is stored as complex ``(c, s)``, for ``[[c, -conj(s)], [s, conj(c)]]``. A matrix is stored as
``[row, part, column]``, with one part if it is real and two if not: split parts vectorise.
"""

import numpy as np

from pennylane_flo._kernels._threads import kernel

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
def _sweep_rows(matrix: np.ndarray, k: int, gates: np.ndarray) -> None:
    d = len(matrix)
    for j in range(k):
        row = d - k + j
        c, s = _rotation(_entry(matrix, row - 1, j), _entry(matrix, row, j), k == d - 1)
        gates[k - 1 - j, 0], gates[k - 1 - j, 1] = c, s
        a, b = matrix[row - 1, 0, j:d], matrix[row, 0, j:d]
        if matrix.shape[1] == 1:
            for i in range(d - j):
                a[i], b[i] = _mixed(c.real, s.real, a[i], b[i])
            continue
        a_imag, b_imag = matrix[row - 1, 1, j:d], matrix[row, 1, j:d]
        for i in range(d - j):
            x, y = _mixed(c, s, complex(a[i], a_imag[i]), complex(b[i], b_imag[i]))
            a[i], a_imag[i], b[i], b_imag[i] = x.real, x.imag, y.real, y.imag


@kernel
def _sweep_columns(matrix: np.ndarray, k: int, gates: np.ndarray) -> None:
    d = len(matrix)
    for stop in range(d, 0, -_ROWS):
        start = max(stop - _ROWS, 0)
        rows = matrix[start:stop]
        for gate in range(min(k, d - start)):
            row, a, b = d - 1 - gate, np.uint64(k - gate), np.uint64(k - gate - 1)
            if row < stop:  # The entry that this gate clears is among these rows.
                c, s = _rotation(_entry(matrix, row, a), _entry(matrix, row, b), k == d - 1)
                gates[gate, 0], gates[gate, 1] = np.conj(c), s
            c, s = np.conj(gates[gate, 0]), gates[gate, 1]
            if matrix.shape[1] == 1:
                for i in range(len(rows)):
                    rows[i, 0, a], rows[i, 0, b] = _mixed(
                        c.real, s.real, rows[i, 0, a], rows[i, 0, b]
                    )
                continue
            for i in range(len(rows)):
                x, y = complex(rows[i, 0, a], rows[i, 1, a]), complex(rows[i, 0, b], rows[i, 1, b])
                x, y = _mixed(c, s, x, y)
                rows[i, 0, a], rows[i, 1, a] = x.real, x.imag
                rows[i, 0, b], rows[i, 1, b] = y.real, y.imag


@kernel
def _entry(matrix: np.ndarray, row: int, column: int) -> complex:
    return complex(matrix[row, 0, column], matrix[row, 1, column] if matrix.shape[1] == 2 else 0.0)


@kernel
def _rotation(pivot: complex, entry: complex, final: bool) -> tuple[complex, complex]:
    """The unit vector along ``(pivot, entry)``. Only a final sweep spends a gate on a phase."""
    weight = entry.real**2 + entry.imag**2
    if weight < _NEGLIGIBLE**2:
        return (pivot / abs(pivot) if final else 1 + 0j), 0j
    scale = 1 / np.sqrt(weight + pivot.real**2 + pivot.imag**2)
    return pivot * scale, entry * scale


@kernel
def _mixed(c: complex, s: complex, a: complex, b: complex) -> tuple[complex, complex]:
    """``(a, b)`` after the rotation that takes ``(c, s)`` to ``(1, 0)``."""
    return np.conj(c) * a + np.conj(s) * b, c * b - s * a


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
    matrix, gates = np.empty((4, 1, 4)), np.empty((6, 2), dtype=np.complex128)
    identity = np.eye(4)
    gate = block = 0
    while gate < len(positions):
        wire = positions[gate] // 2
        if positions[gate] % 2 == 0:
            z[wire] += angles[gate]
            gate += 1
            continue
        matrix[:, 0] = identity
        _rotate(matrix, 0, z[wire])
        _rotate(matrix, 2, z[wire + 1])
        for i in range(gate, gate + 4):
            _rotate(matrix, positions[i] - 2 * wire, angles[i])
        eliminate(matrix, by_rows, gates)  # At positions 1, 0, 2, 1, then 0 and 2.
        for i in range(4):
            blocks[block, i] = np.arctan2(gates[i, 1].real, gates[i, 0].real)
        for i in range(2):
            z[wire + i] = np.arctan2(gates[4 + i, 1].real, gates[4 + i, 0].real)
        gate, block = gate + 4, block + 1


@kernel
def _rotate(matrix: np.ndarray, j: int, angle: float) -> None:
    c, s = np.cos(angle), np.sin(angle)
    for i in range(len(matrix)):
        matrix[j, 0, i], matrix[j + 1, 0, i] = _mixed(c, -s, matrix[j, 0, i], matrix[j + 1, 0, i])
