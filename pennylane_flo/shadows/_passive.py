"""Estimates from circuits that conserve the particle number (Low, arXiv:2208.08964).

A snapshot with ``η`` ones is a Slater determinant. In its own orbitals the estimate of the k-body
RDM is diagonal: a set of ``k`` orbitals, of which ``s`` are occupied, has the weight

    E(s) = (-1)^(k + s) C(η - s, k - s) C(n - η + s, s) / C(k, s).

In the wires' orbitals that is a sum of minors of the snapshot's one-body RDM ``D``. The entry
``(P, Q)`` has ``det D[P, Q]``, and one smaller minor for each set of orbitals that ``P`` and ``Q``
share and that is struck out. A minor of size ``j`` comes with the j-th difference of ``E`` at 0.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pennylane_flo._checks import check_entries
from pennylane_flo._kernels import kernel, spread
from pennylane_flo._protocols import CHUNK, Part
from pennylane_flo.shadows._ensembles import matrices
from pennylane_flo.shadows._error_bars import Estimator
from pennylane_flo.shadows._few_circuits import passive_tails
from pennylane_flo.shadows._normal_order import Ladders
from pennylane_flo.shadows._tally import Sums

_LANES = 128
"""The snapshots that are worked on side by side."""


class Minors(NamedTuple):
    """Outputs as sums of minors of ``D``, cut down to the ``orbitals`` that they involve.

    Attributes:
        ends: Output ``i`` has the minors from ``ends[i]`` to ``ends[i + 1]``.
        sizes: The size of each minor. Its rows and columns are the first so many of its ``places``.
        places: ``[minor, row or column, position]``.
        weights: ``[minor, k]``: what the minor has from the k-body terms.
    """

    orbitals: np.ndarray
    ends: np.ndarray
    sizes: np.ndarray
    places: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, ladders: Sequence[Ladders], outputs: int) -> "Minors":
        """Expand the ladders, and add up equal minors."""
        rank = max((own.created.shape[1] for own in ladders), default=0)
        keys, ranks, values = [np.empty((0, 2 + 2 * rank), int)], [np.arange(0)], [np.empty(0)]
        for own in ladders:
            for owners, rows, columns, weights in _struck_out(own):
                key = np.full((len(owners), 2 + 2 * rank), -1)
                key[:, 0], key[:, 1] = owners, (size := rows.shape[1])
                key[:, 2 : 2 + size], key[:, 2 + rank : 2 + rank + size] = rows, columns
                keys.append(key)
                ranks.append(np.full(len(key), own.created.shape[1]))
                values.append(weights)
        key = np.concatenate(keys)
        key = key[order := np.lexsort(key.T[::-1])]
        new = np.diff(key, axis=0, prepend=-2).any(axis=1)
        weights = np.zeros((new.sum(), rank + 1), complex)
        entries = new.cumsum() - 1, np.concatenate(ranks)[order]
        np.add.at(weights, entries, np.concatenate(values)[order])
        owners, sizes, places = (
            key[new, 0],
            key[new, 1],
            key[new, 2:].reshape(len(weights), 2, rank),
        )
        orbitals = np.unique(places[places >= 0])
        ends = np.searchsorted(owners, np.arange(outputs + 1))
        return cls(orbitals, ends, sizes, np.searchsorted(orbitals, places), weights)

    def sums(self, unitaries: np.ndarray, bits: np.ndarray) -> Sums:
        """Sum the estimates of circuits with these ``[circuit, wire, orbital]`` matrices."""
        count, shots, n = bits.shape
        particles, sectors = np.unique(bits.sum(axis=2), return_inverse=True)
        sectors, rank = sectors.reshape(count, shots), self.weights.shape[1] - 1
        table = np.array(
            [
                np.vecdot(_differences(n, int(eta), rank)[self.sizes], self.weights)
                for eta in particles
            ]
        )
        lanes = max(1, min(_LANES, CHUNK // max(1, len(self.orbitals)) ** 2))

        def piece(circuits: slice, own: slice) -> np.ndarray:
            outcomes = (np.ascontiguousarray(array[circuits, own]) for array in (bits, sectors))
            minors = self.ends, self.sizes, self.places
            return _sum_minors(unitaries[circuits], *outcomes, *minors, table, lanes)

        def total(lo: int, hi: int) -> np.ndarray:
            if shots <= lanes:
                return piece(slice(lo, hi), slice(None))
            result = np.zeros((3, len(self.ends) - 1))
            for k in range(lo, hi):
                starts = range(0, shots, lanes)
                own = np.sum([piece(slice(k, k + 1), slice(s, s + lanes))[:2] for s in starts], 0)
                result += [*own, (own**2).sum(axis=0)]
            return result

        work = 4.0 * count * shots * (len(self.sizes) + n * len(self.orbitals) ** 2)
        real, imaginary, squares = np.sum(spread(total, count, work), axis=0)
        return Sums((real + 1j * imaginary) / shots, squares / shots**2)


def passive_estimator(ladders: Sequence[Ladders], outputs: int, n: int, real: bool) -> Estimator:
    """The estimator of sums of ladders, which are Hermitian if ``real``."""
    minors = Minors.of(ladders, outputs)

    def features(part: Part) -> Sums:
        O = matrices(part.ensemble, part.circuits, n)[:, :, 2 * minors.orbitals]
        sums, squares = minors.sums(np.ascontiguousarray(O[:, ::2] + 1j * O[:, 1::2]), part.bits)
        return Sums(sums.real if real else sums, squares)

    identity = sparse.eye_array(outputs, dtype=float if real else complex, format="csr")
    tails = partial(passive_tails, min(minors.weights.shape[1] - 1, n // 2))
    return Estimator(
        features, lambda part: n * (4 * n + part.shots), np.zeros(outputs), identity, tails=tails
    )


def _struck_out(ladders: Ladders) -> Iterator[tuple[np.ndarray, ...]]:
    """The outputs, rows, columns and signed weights of the minors, in groups of one size."""
    k = ladders.created.shape[1]
    same = ladders.created[:, :, None] == ladders.annihilated[:, None, :]
    shared = same.sum(axis=(1, 2))
    check_entries(int(8 * (k + 1) * (2.0**shared).sum()), f'A "passive" estimate of {k}-body terms')
    for count in np.unique(shared):
        created, annihilated, outputs, weights = (array[shared == count] for array in ladders)
        _, *positions = (
            own.reshape(len(outputs), count) for own in same[shared == count].nonzero()
        )
        for struck in (list(s) for t in range(count + 1) for s in combinations(range(count), t)):
            gone = [own[:, struck] for own in positions]
            rows, columns = (
                orbitals[(np.arange(k)[:, None] != own[:, None]).all(axis=2)]
                for orbitals, own in zip((created, annihilated), gone, strict=True)
            )
            shape, signs = (len(outputs), k - len(struck)), (-1) ** np.hstack(gone).sum(axis=1)
            yield outputs, rows.reshape(shape), columns.reshape(shape), signs * weights


@cache
def _differences(n: int, eta: int, rank: int) -> np.ndarray:
    """``[j, k]``: the j-th difference of the k-body weights ``E``, for ``eta`` particles."""
    table = np.zeros((rank + 1, rank + 1))
    for k in range(min(rank, eta) + 1):
        weights = [
            Fraction((-1) ** (k + s) * comb(eta - s, k - s) * comb(n - eta + s, s), comb(k, s))
            for s in range(k + 1)
        ]
        for j in range(k + 1):
            table[j, k] = sum((-1) ** (j - s) * comb(j, s) * weights[s] for s in range(j + 1))
    return table


@kernel
def _sum_minors(
    unitaries: np.ndarray,
    bits: np.ndarray,
    sectors: np.ndarray,
    ends: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    table: np.ndarray,
    lanes: int,
) -> np.ndarray:
    """For each output, add up each circuit's shots, and sum those over circuits.

    The three rows of the result are the sums of the real part, of the imaginary part and of the
    squared modulus. ``table[sector, minor]`` is a minor's weight in a shot of that sector.
    """
    count, shots, _ = bits.shape
    result, step = np.zeros((3, len(ends) - 1)), lanes // shots
    for start in range(0, count, step):
        X, Y = _one_body(unitaries[start : start + step], bits[start : start + step])
        sector = sectors[start : start + step].ravel()
        minor, value = np.empty((2, len(sector))), np.empty((2, len(sector)))
        for output in range(len(ends) - 1):
            value[:] = 0.0
            for term in range(ends[output], ends[output + 1]):
                _determinants(X, Y, places, term, sizes[term], minor)
                if len(table) == 1:
                    u, v = table[0, term].real, table[0, term].imag
                    for lane in range(len(sector)):
                        value[0, lane] += u * minor[0, lane] - v * minor[1, lane]
                        value[1, lane] += u * minor[1, lane] + v * minor[0, lane]
                else:
                    for lane in range(len(sector)):
                        z = table[sector[lane], term] * complex(minor[0, lane], minor[1, lane])
                        value[0, lane] += z.real
                        value[1, lane] += z.imag
            if shots > 1:
                for circuit in range(len(sector) // shots):
                    for part in range(2):
                        value[part, circuit] = value[part, circuit * shots :][:shots].sum()
            real = imaginary = square = 0.0
            for circuit in range(len(sector) // shots):
                real += value[0, circuit]
                imaginary += value[1, circuit]
                square += value[0, circuit] ** 2 + value[1, circuit] ** 2
            result[0, output] += real
            result[1, output] += imaginary
            result[2, output] += square
    return result


@kernel
def _one_body(unitaries: np.ndarray, bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary parts of ``D[p, q, snapshot] = <a†_p a_q>``."""
    count, shots, n = bits.shape
    m = unitaries.shape[2]
    X, Y = np.empty((m, m, count * shots)), np.empty((m, m, count * shots))
    D = np.empty((m, m), np.complex128)
    for lane in range(count * shots):
        D[:] = 0
        u = unitaries[lane // shots]
        for wire in range(n):
            if bits[lane // shots, lane % shots, wire]:
                for p in range(m):
                    for q in range(m):
                        D[p, q] += u[wire, p] * u[wire, q].conjugate()
        for p in range(m):
            for q in range(m):
                X[p, q, lane], Y[p, q, lane] = D[p, q].real, D[p, q].imag
    return X, Y


@kernel
def _determinants(
    X: np.ndarray, Y: np.ndarray, places: np.ndarray, term: int, size: int, out: np.ndarray
) -> None:
    """The real and imaginary parts of one minor of ``X + iY``, in every snapshot."""
    if size == 2:
        p, q, r, s = places[term, 0, 0], places[term, 0, 1], places[term, 1, 0], places[term, 1, 1]
        a, b, c, d = X[p, r], X[q, s], X[p, s], X[q, r]
        A, B, C, D = Y[p, r], Y[q, s], Y[p, s], Y[q, r]
        for k in range(len(a)):
            out[0, k] = a[k] * b[k] - A[k] * B[k] - c[k] * d[k] + C[k] * D[k]
        for k in range(len(a)):
            out[1, k] = a[k] * B[k] + A[k] * b[k] - c[k] * D[k] - C[k] * d[k]
    elif size == 1:
        p, q = places[term, 0, 0], places[term, 1, 0]
        for k in range(out.shape[1]):
            out[0, k], out[1, k] = X[p, q, k], Y[p, q, k]
    else:
        work = np.empty((size, size), np.complex128)
        for k in range(out.shape[1]):
            for i in range(size):
                for j in range(size):
                    p, q = places[term, 0, i], places[term, 1, j]
                    work[i, j] = complex(X[p, q, k], Y[p, q, k])
            z = _determinant(work)
            out[0, k], out[1, k] = z.real, z.imag


@kernel
def _determinant(work: np.ndarray) -> complex:
    """Eliminate in place, with pivoting. LAPACK's call would cost more than these few steps."""
    product, size = 1.0 + 0j, len(work)
    for j in range(size):
        pivot = j
        largest = 0.0
        for i in range(j, size):
            square = work[i, j].real ** 2 + work[i, j].imag ** 2
            if square > largest:
                pivot = i
                largest = square
        if largest < 1e-280:
            return 0j
        for k in range(j, size):
            work[j, k], work[pivot, k] = work[pivot, k], work[j, k]
        product *= work[j, j] if pivot == j else -work[j, j]
        inverse = work[j, j].conjugate() * (1 / largest)
        for i in range(j + 1, size):
            for k in range(j + 1, size):
                work[i, k] -= work[i, j] * inverse * work[j, k]
    return product
