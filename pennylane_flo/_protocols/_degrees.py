"""The overlap of a pure Gaussian state with a bit string, split by Majorana degree.

The part of degree ``2k`` is the sum of ``Pf(A[S, S]) Pf(B[S, S])`` over sets ``S`` of ``2k`` modes,
where ``A`` is the state's covariance and ``B`` the bit string's. These are the coefficients of a
polynomial whose square is ``det(1 - z A B)``. Expanding its factors would cancel badly, so it is
evaluated on the unit circle, where it is small, and a Fourier transform gives the coefficients.
"""

from math import comb

import numpy as np

from pennylane_flo._kernels import kernel, spread

MAX_WIRES = 1000
"""Beyond this the polynomial's partial products, of size up to ``2^n``, leave float64."""

CHUNK = 2**20
"""The numbers in a temporary array: few enough for the cache, enough to hide Python's overhead."""


def check_width(n: int, what: str) -> None:
    """Refuse a width at which ``what`` would overflow."""
    if n > MAX_WIRES:
        raise ValueError(f"{what} supports at most {MAX_WIRES} wires, not {n}.")


def ideal_parts(n: int) -> np.ndarray:
    """The mean of each part over Haar-random states, with bit strings drawn from those states."""
    return np.array([comb(n, k) ** 2 / comb(2 * n, 2 * k) for k in range(n + 1)])


def degree_parts(covariances: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The parts of degree 0, 2, ..., 2n for ``bits[state, shot, wire]``, averaged over shots."""
    return coefficients(on_circle(covariances, bits)).real


def coefficients(values: np.ndarray) -> np.ndarray:
    """A polynomial's coefficients from its values at the roots of unity, along the last axis."""
    return np.fft.fft(values, norm="forward")


def _roots_of_unity(count: int) -> np.ndarray:
    """The points at which :func:`coefficients` wants the values."""
    return np.exp(2j * np.pi * np.arange(count) / count)


def on_circle(covariances: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Each state's polynomial at the ``n + 1`` roots of unity, averaged over its shots."""
    count, shots, n = bits.shape
    states, strings, repeats = _distinct(bits)
    values = np.empty((len(states), n + 1), complex)
    points, step = _roots_of_unity(n + 1), max(1, CHUNK // 8 // n**2)

    def evaluate(lo: int, hi: int) -> None:
        for start in range(lo, hi, step):
            rows = slice(start, min(start + step, hi))
            matrices = _number_conserving(covariances, states[rows], strings[rows])
            _multiply_out(np.linalg.eigvalsh(matrices), points, values[rows])

    spread(evaluate, len(states), work=len(states) * 20.0 * n**3)
    values *= repeats[:, None] / shots
    return np.add.reduceat(values, np.searchsorted(states, np.arange(count)))


def _distinct(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The state, the bits and the number of repeats of each distinct outcome, by state."""
    count, shots, n = bits.shape
    states, strings = np.arange(count).repeat(shots), bits.reshape(-1, n)
    strings = strings[np.lexsort([*np.packbits(strings, axis=1).T, states])]
    new = (strings[1:] != strings[:-1]).any(axis=1) | (states[1:] != states[:-1])
    first = np.flatnonzero(np.append(True, new))
    return states[first], strings[first], np.diff(first, append=len(states))


@kernel
def _number_conserving(covariances: np.ndarray, states: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """The part of ``-A B`` that commutes with ``B``, as the lower half of a Hermitian matrix."""
    count, n = bits.shape
    matrices = np.zeros((count, n, n), np.complex128)
    for item in range(count):
        A = covariances[states[item]]
        for p in range(n):
            for q in range(p + 1):
                s, t = 1.0 - 2.0 * bits[item, p], 1.0 - 2.0 * bits[item, q]
                real = t * A[2 * p, 2 * q + 1] - s * A[2 * p + 1, 2 * q]
                imaginary = A[2 * p, 2 * q] + s * t * A[2 * p + 1, 2 * q + 1]
                matrices[item, p, q] = complex(real / 2, imaginary / 2)
    return matrices


@kernel
def _multiply_out(cosines: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    """Each pair of equal ``cosines`` is a factor ``1 + 2 c z + z^2``.

    Parity may leave a single -1, a single +1 or both, for ``1 - z`` and ``1 + z``. The gaps along
    -1, the cosines, +1 add up to 2 and vanish within pairs, which shows where the pairs start.
    """
    n = cosines.shape[1]
    for item in range(len(cosines)):
        c = cosines[item]
        gaps = 1.0 - c[n - 1] if n % 2 else 0.0
        for j in range(1, n, 2):
            gaps += c[j] - c[j - 1]
        first = 1 if gaps > 1.0 else 0
        pairs = (n - first) // 2
        for m in range(len(points)):
            z, product = points[m], 1.0
            for j in range(pairs):
                product *= 2.0 * z.real + c[first + 2 * j] + c[first + 2 * j + 1]
            value = product * points[m * pairs % len(points)]
            if first:
                value *= 1.0 - z
            values[item, m] = value * (1.0 + z) if first + 2 * pairs < n else value
