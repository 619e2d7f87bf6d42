"""What a product of forms, the complex combinations of Majoranas, does to a Gaussian state."""

import numpy as np

from pennylane_flo._kernels._threads import kernel

_VANISHED = 1e-14


@kernel
def apply_forms(covariance: np.ndarray, forms: np.ndarray) -> float:
    """Apply each row of ``forms`` in turn, in place; return the squared norm that is left."""
    size, left = len(covariance), 1.0
    real, imag = np.empty(size), np.empty(size)
    for form in forms:
        u, v, norm = form.real.copy(), form.imag.copy(), 0.0
        for a in range(size):  # The values of each mode times the form.
            x, y = u[a], v[a]
            for b in range(size):
                x -= covariance[a, b] * v[b]
                y += covariance[a, b] * u[b]
            real[a], imag[a] = x, y
            norm += u[a] * x + v[a] * y
        if norm < _VANISHED:
            return 0.0
        left *= norm
        for a in range(size):
            x, y = 2 * real[a] / norm, 2 * imag[a] / norm
            for b in range(size):
                covariance[a, b] += x * imag[b] - y * real[b]
    return left
