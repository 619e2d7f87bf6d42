"""What each circuit's outcomes say about a list of Majorana monomials."""

from functools import partial
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pennylane_flo._kernels import Monomials, kernel, spread, wick
from pennylane_flo._protocols import CHUNK, Part
from pennylane_flo.shadows._ensembles import matrices
from pennylane_flo.shadows._error_bars import Estimator, chance
from pennylane_flo.shadows._few_circuits import monomial_tails
from pennylane_flo.shadows._terms import Terms

_LARGEST_TABLE = 2**26


def monomial_estimator(terms: Terms, n: int) -> Estimator:
    """The features are the monomials' values in the snapshots, averaged over a circuit's shots."""
    chances = np.ones(n + 1)
    for k in np.unique(terms.pairs):
        chances[k] = chance(n, int(k))
        if chances[k] < 1e-100:
            raise ValueError(
                f"A term of Majorana degree {2 * k} on {n} wires needs over 1e100 snapshots. "
                "Measure it directly."
            )
    chances = chances[terms.pairs]
    indexes = [_Index.of(block, n) for block in terms.blocks]

    def cost(part: Part) -> int:
        if part.ensemble == "haar":
            return 4 * n * n + sum(terms.weights.shape)
        return 1 + sum(index.most for index in indexes)

    weights = terms.weights.multiply(1 / chances[:, None]).tocsr()
    tails = partial(monomial_tails, weights, chances)
    return Estimator(partial(_features, indexes), cost, terms.pairs, weights, chances, tails)


class _Index(NamedTuple):
    """Monomials of degree ``2k``, and a quick way to those that a Clifford circuit measures.

    It measures one for each set of ``k`` wires. If the monomials are many, those ``subsets`` are
    listed, and ``table`` maps the rank of a monomial, by ``binomials``, to its row or to -1.
    Otherwise these are empty and each monomial is tried.
    """

    block: np.ndarray
    subsets: np.ndarray
    binomials: np.ndarray
    table: np.ndarray
    most: int

    @classmethod
    def of(cls, block: np.ndarray, n: int) -> "_Index":
        count, degree = block.shape
        measured, possible = comb(n, degree // 2), comb(2 * n, degree)
        if 2 * measured > count or possible > min(_LARGEST_TABLE, 1000 * count) or degree > n:
            nothing = np.empty((0, 0), np.int64)
            return cls(block, nothing, nothing, np.empty(0, np.int32), min(count, measured))
        subsets = np.array(list(combinations(range(n), degree // 2)))
        binomials = np.array([[comb(mode, j + 1) for mode in range(2 * n)] for j in range(degree)])
        table = np.full(possible, -1, np.int32)
        table[binomials[np.arange(degree), block].sum(axis=1)] = np.arange(count)
        return cls(block, subsets, binomials, table, measured)


def _features(indexes: list[_Index], part: Part) -> Any:
    if not indexes:
        return np.empty((part.size, 0))
    if part.ensemble == "haar":
        return _dense_features([index.block for index in indexes], part)
    return sparse.hstack([_sparse_features(index, part) for index in indexes], format="csr")


def _sparse_features(index: _Index, part: Part) -> sparse.csr_array:
    def measure(lo: int, hi: int) -> sparse.csr_array:
        arrays = _measured(part.circuits[lo:hi], part.bits[lo:hi], *index)
        return sparse.csr_array(arrays, shape=(hi - lo, len(index.block)))

    tries = len(index.subsets) or len(index.block)
    pieces = spread(measure, part.size, work=20.0 * part.size * tries)
    return sparse.vstack(pieces, format="csr")


@kernel
def _measured(
    permutations: np.ndarray,
    bits: np.ndarray,
    block: np.ndarray,
    subsets: np.ndarray,
    binomials: np.ndarray,
    table: np.ndarray,
    most: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values of the monomials that each circuit measures, as a compressed sparse matrix."""
    count, shots, n = bits.shape
    k, listed = block.shape[1] // 2, len(subsets) > 0
    values, found = np.empty(count * most), np.empty(count * most, np.int32)
    ends, used = np.zeros(count + 1, np.int32), 0
    wires, modes = np.empty(k, np.int64), np.empty(2 * k, np.int16)
    places = np.empty(2 * n, np.int16)
    for item in range(count):
        for place in range(2 * n):
            places[abs(permutations[item, place]) - 1] = place
        for candidate in range(len(subsets) or len(block)):
            if listed:
                for j in range(k):
                    wires[j] = subsets[candidate, j]
            elif not _fills_wires(block, candidate, places, wires):
                continue
            flips = 0
            for j in range(2 * k):
                entry = permutations[item, 2 * wires[j // 2] + j % 2]
                modes[j], flips = abs(entry) - 1, flips + (entry < 0)
            rank = 0
            for i in range(2 * k):
                place = 0
                for j in range(2 * k):
                    place += modes[j] < modes[i]
                    flips += (modes[j] < modes[i]) & (j > i)
                rank += binomials[place, modes[i]] if listed else 0
            row = table[rank] if listed else candidate
            if row >= 0:
                minus = 0
                for shot in range(shots):
                    parity = flips
                    for j in range(k):
                        parity += bits[item, shot, wires[j]]
                    minus += parity & 1
                values[used], found[used] = 1 - 2 * minus / shots, row
                used += 1
        ends[item + 1] = used
    return values[:used], found[:used], ends


@kernel
def _fills_wires(block: np.ndarray, row: int, places: np.ndarray, wires: np.ndarray) -> bool:
    """Whether the monomial's modes come to lie two on a wire; if so, list those ``wires``."""
    mismatch = 0
    for j in range(block.shape[1]):
        mismatch ^= places[block[row, j]] >> 1
    if mismatch:
        return False
    filled = 0
    for i in range(block.shape[1]):
        for j in range(i):
            if places[block[row, i]] ^ places[block[row, j]] == 1:
                wires[filled] = places[block[row, i]] >> 1
                filled += 1
    return filled == len(wires)


def _dense_features(blocks: list[np.ndarray], part: Part) -> np.ndarray:
    count, shots, n = part.bits.shape
    O = matrices(part.ensemble, part.circuits, n)[:, None]
    totals = [np.zeros((count, len(block))) for block in blocks]
    step = max(1, CHUNK // (count * (4 * n * n + sum(map(len, blocks)))))
    for start in range(0, shots, step):
        snapshots = _pulled_back(O, part.bits[:, start : start + step]).reshape(-1, 2 * n, 2 * n)
        for block, total in zip(blocks, totals, strict=True):
            total += _pfaffians(snapshots, block).reshape(count, -1, len(block)).sum(axis=1)
    return np.hstack(totals) / shots


def _pulled_back(matrix: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """``matrix^T B matrix``, where ``B`` is the covariance of the bit string."""
    half = matrix[..., ::2, :].mT @ ((1.0 - 2.0 * bits[..., None]) * matrix[..., 1::2, :])
    return half - half.mT


def _pfaffians(covariances: np.ndarray, block: np.ndarray) -> np.ndarray:
    if block.shape[1] != 4:
        offsets = np.arange(len(block) + 1) * block.shape[1]
        return wick(covariances, Monomials(offsets, block.ravel().astype(np.int64)))
    values = np.empty((len(covariances), len(block)))
    spread(
        lambda lo, hi: _quartic(covariances[lo:hi], block.view(np.uint16), values[lo:hi]),
        len(values),
        work=10.0 * values.size,
    )
    return values


@kernel
def _quartic(covariances: np.ndarray, block: np.ndarray, values: np.ndarray) -> None:
    for item in range(len(values)):
        G = covariances[item]
        for row in range(len(block)):
            a, b, c, d = block[row, 0], block[row, 1], block[row, 2], block[row, 3]
            values[item, row] = G[a, b] * G[c, d] - G[a, c] * G[b, d] + G[a, d] * G[b, c]
