"""Sweeps that move one fermionic mode to the second wire, by gates on neighbouring wires.

Each works in place, from the last pair of wires down, and leaves the first wire alone. It writes
the angles that undo it on the wires ``q, q + 1`` into ``angles[q - 1]``, in time order.
"""

import math

import numpy as np

from pennylane_flo._kernels._threads import kernel

_ZERO = 1e-14
"""No gate is spent on an amplitude this small."""


@kernel
def _turn(rows: np.ndarray, j: int, cos: float, sin: float) -> None:
    for k in range(rows.shape[1]):
        first, second = rows[j, k], rows[j + 1, k]
        rows[j, k], rows[j + 1, k] = cos * first + sin * second, cos * second - sin * first


@kernel
def sweep_plane(plane: np.ndarray, covariance: np.ndarray, angles: np.ndarray) -> None:
    """Move the two orthonormal columns of ``plane``. A gate is XX, Z, Z, XX, Z on ``q + 1``."""
    for q in range(len(angles), 0, -1):
        if np.abs(plane[2 * q + 2 : 2 * q + 4]).max() <= _ZERO:
            continue
        for offset, column, slot in ((2, 0, 4), (1, 0, 3), (0, 0, 1), (2, 1, 2), (1, 1, 0)):
            j = 2 * q + offset
            kept, cleared = plane[j, column], plane[j + 1, column]
            if abs(cleared) > _ZERO:
                angle = math.atan2(-cleared if kept < 0 else cleared, abs(kept))
                angles[q - 1, slot], cos, sin = angle, math.cos(angle), math.sin(angle)
                _turn(plane, j, cos, sin)
                _turn(covariance, j, cos, sin)
                _turn(covariance.T, j, cos, sin)


@kernel
def sweep_orbital(orbital: np.ndarray, density: np.ndarray, angles: np.ndarray) -> None:
    """Move the unit column ``orbital``. A gate is ``SingleExcitation``, then Z on ``q + 1``."""
    for q in range(len(angles), 0, -1):
        kept, cleared = orbital[q, 0], orbital[q + 1, 0]
        if abs(cleared) <= _ZERO:
            continue
        ratio = -cleared * kept.conjugate()
        sign = -1.0 if ratio.real < 0 else 1.0  # So that real orbitals need no phases.
        half = sign * math.atan2(abs(cleared), abs(kept))
        phase = math.atan2(sign * ratio.imag, abs(ratio.real))
        angles[q - 1, 0], angles[q - 1, 1] = 2 * half, phase
        factor = complex(math.cos(phase), -math.sin(phase))
        orbital[q + 1] *= factor
        density[q + 1] *= factor
        density[:, q + 1] *= factor.conjugate()
        cos, sin = math.cos(half), -math.sin(half)
        _turn(orbital, q, cos, sin)
        _turn(density, q, cos, sin)
        _turn(density.T, q, cos, sin)
