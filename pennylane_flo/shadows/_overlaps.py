"""The parts of each degree of ``<φ|σ|0>``, for snapshots ``σ`` and many Slater determinants ``φ``.

Scale a snapshot's covariance by ``z``, and its part of degree ``2k`` gains ``z^k``. The operator
stays Gaussian, so it turns the vacuum into a paired state, and ``<φ|σ(z)|0> = p(z) Pf(φ† K φ*)``.
Here ``p`` is ``<0|σ(z)|0>``, and the pairing matrix is ``K = (x + C)⁻¹ S`` with
``x = (z + 1/z) / 2``, ``C[p, q] = <[a_p, a†_q]>`` and ``S[p, q] = <[a_q, a_p]>``.

One eigendecomposition of ``C`` serves every ``z`` and every ``φ``, which leaves a Pfaffian with one
row for each particle. The poles of ``K`` lie on the unit circle, so the points lie just outside it.
The polynomial reads the same backwards, up to the snapshot's parity, so half the points suffice.
"""

from functools import cache

import numpy as np

from pennylane_flo._kernels import kernel, pfaffian, serial_blas, spread
from pennylane_flo._protocols import CHUNK, Part
from pennylane_flo.shadows._ensembles import matrices


def overlap_parts(bases: np.ndarray, part: Part) -> np.ndarray:
    """``[circuit, feature]`` for orthonormal ``bases[walker, wire, particle]``.

    Each walker has its parts times ``2^n``, from the lowest degree up, and then the largest value
    of the polynomial that they come from.
    """
    walkers, n, particles = bases.shape
    points, to_coefficients = _interpolation(n - particles)
    O = matrices(part.ensemble, part.circuits, n)
    # Row i is what the circuit's Majorana i has of each annihilator, or each creator if conjugated.
    ladders = O[:, :, ::2] + 1j * O[:, :, 1::2]
    odd = (part.bits.sum(axis=2, dtype=int) + (np.linalg.det(O) < 0)[:, None]).ravel() % 2
    orbitals = bases.conj().mT.reshape(walkers * particles, n)
    strings, step = part.bits.reshape(-1, n), max(1, CHUNK // 16 // (n * (n + len(orbitals))))

    def evaluate(lo: int, hi: int) -> tuple[int, np.ndarray]:
        first = lo // part.shots
        values = np.zeros(((hi - 1) // part.shots + 1 - first, 2, walkers, len(points)), complex)
        for start in range(lo, hi, step):
            snapshots = np.arange(start, min(start + step, hi))
            circuits = snapshots // part.shots
            cosines, vectors = _pairing(ladders[circuits], strings[snapshots])
            products = (orbitals @ vectors).reshape(len(snapshots), walkers, particles, 2 * n)
            _add_values(cosines, odd[snapshots], products, points, circuits - first, values)
        return first, values

    values = np.zeros((part.size, 2, walkers, len(points)), complex)
    each = 40.0 * n**3 + 4 * walkers * n * particles * (2 * n + particles * len(points))
    with serial_blas(each * len(strings)):
        for first, own in spread(evaluate, len(strings), each * len(strings), shares=4):
            values[first : first + len(own)] += own
    values /= part.shots * points ** (particles // 2)
    parts = (values @ to_coefficients).sum(axis=1)
    largest = np.abs(values).sum(axis=1).max(axis=2, keepdims=True)
    return np.concatenate([parts, largest], axis=2).reshape(part.size, -1)


@cache
def _interpolation(degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Points, and ``[parity, point, power]``, which turns values there into coefficients.

    The points' power ``count`` is ``2i``, which keeps the two powers apart that it confounds.
    """
    count, powers = degree // 2 + 1, np.arange(degree + 1)
    points = (2j) ** (1 / count) * np.exp(2j * np.pi * np.arange(count) / count)
    maps = []
    for sign in (1, -1):
        mirrored = (np.eye(degree + 1) + sign * np.eye(degree + 1)[::-1])[:count]
        mirrored = mirrored[mirrored.any(axis=1)]
        maps.append(np.linalg.pinv(mirrored @ points ** powers[:, None]) @ mirrored)
    return points, np.array(maps)


def _pairing(ladders: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each snapshot's eigenvalues of ``C = V c V†``, and ``V`` beside the transpose of ``V† S``."""
    first, second = ladders[:, ::2].mT, (1.0 - 2.0 * bits[:, :, None]) * ladders[:, 1::2]
    normal, anomalous = 0.5j * first @ second.conj(), 0.5j * first @ second
    cosines, vectors = np.linalg.eigh(normal + normal.conj().mT)
    return cosines, np.concatenate([vectors, (anomalous - anomalous.mT) @ vectors.conj()], axis=2)


@kernel
def _add_values(
    cosines: np.ndarray,
    parities: np.ndarray,
    products: np.ndarray,
    points: np.ndarray,
    circuits: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add each snapshot's polynomials to ``values[circuit, parity, walker, point]``.

    ``products[snapshot, walker]`` is ``φ†`` times the two matrices of :func:`_pairing`.
    """
    count, walkers, particles, width = products.shape
    n = width // 2
    poles, wedge = np.empty((2, len(points), n)), np.empty((2, n))
    work = np.empty((len(points), particles, particles), np.complex128)
    for item in range(count):
        odd = parities[item]
        vacuum = _vacuum_polynomial(cosines[item], odd, points)
        for m in range(len(points)):
            for j in range(n):
                pole = 1 / ((points[m] + 1 / points[m]) / 2 + cosines[item, j])
                poles[0, m, j], poles[1, m, j] = pole.real, pole.imag
        for walker in range(walkers):
            rows = products[item, walker]
            for a in range(particles):
                work[:, a, a] = 0
                for b in range(a):
                    for j in range(n):
                        term = rows[a, j] * rows[b, n + j]
                        wedge[0, j], wedge[1, j] = term.real, term.imag
                    for m in range(len(points)):
                        real = imaginary = 0.0
                        for j in range(n):
                            real += wedge[0, j] * poles[0, m, j] - wedge[1, j] * poles[1, m, j]
                            imaginary += wedge[0, j] * poles[1, m, j] + wedge[1, j] * poles[0, m, j]
                        work[m, a, b] = complex(real, imaginary)
                        work[m, b, a] = -work[m, a, b]
            for m in range(len(points)):
                values[circuits[item], odd, walker, m] += vacuum[m] * pfaffian(work[m], particles)


@kernel
def _vacuum_polynomial(cosines: np.ndarray, odd: int, points: np.ndarray) -> np.ndarray:
    """``2^n p(z)``. The cosines come in equal pairs, but for a -1 if ``odd``, and perhaps a +1."""
    n, values = len(cosines), np.ones(len(points), np.complex128)
    for m, z in enumerate(points):
        for j in range(odd, n - 1, 2):
            values[m] *= 1 + z * (cosines[j] + cosines[j + 1] + z)
        values[m] *= (1 - z if odd else 1) * (1 + z if (n - odd) % 2 else 1)
    return values
