"""The part of a final covariance matrix that queries read, in the Heisenberg picture.

Only the rows of ``O`` that belong to the queried modes are computed, and then ``rows Γ rows^T``.
"""

from collections.abc import Sequence

import numpy as np

from pennylane_flo._kernels import kernel
from pennylane_flo.gaussian._queries import Moments, Query
from pennylane_flo.gaussian._unitaries import Unitary

_SPARSE = 32
"""An entry computed alone costs about as much as this many within a matrix product."""


def majorana_rows(steps: Sequence[Unitary], modes: np.ndarray, size: int) -> np.ndarray:
    """The rows ``modes`` of the steps' Majorana matrix, as ``[batch, row, mode]``."""
    batch = max((len(step.values) for step in steps), default=1)
    rows = np.zeros((batch, len(modes), size))
    rows[:, np.arange(len(modes)), modes] = 1.0
    for step in reversed(steps):
        step.multiply(rows)
    return rows


def pull_rows(
    steps: Sequence[Unitary], modes: np.ndarray, rows: np.ndarray, bar: np.ndarray
) -> list[np.ndarray]:
    """The cotangent of each step's values from that of the rows, which is overwritten."""
    rows, last = rows.copy(), len(steps) - 1
    return [s.undo(rows, bar, origin=modes if k == last else None) for k, s in enumerate(steps)]


def _sparse(rows: np.ndarray, queries: Sequence[Query]) -> list[Moments]:
    """The queries, if they are all moments and read few entries; else none."""
    if rows.shape[1] ** 2 <= 2 * _SPARSE:
        return []
    moments = [query for query in queries if isinstance(query, Moments)]
    entries = sum((np.diff(query.offsets) ** 2).sum() // 4 for query in moments)
    few = len(moments) == len(queries) and _SPARSE * entries < rows.shape[1] ** 2
    return moments if few else []


def project_vacuum(rows: np.ndarray, queries: Sequence[Query]) -> np.ndarray:
    """``rows Γ rows^T`` for the vacuum. Entries that no query reads may be left at zero."""
    if moments := _sparse(rows, queries):
        covariances = np.zeros((len(rows), rows.shape[1], rows.shape[1]))
        for query in moments:
            _fill_entries(rows, query.offsets, query.modes, covariances)
        return covariances
    even, odd = np.ascontiguousarray(rows[..., :-1:2]), np.ascontiguousarray(rows[..., 1::2])
    half = even @ odd.swapaxes(1, 2)
    return half - half.swapaxes(1, 2)


def pull_vacuum(rows: np.ndarray, queries: Sequence[Query], bar: np.ndarray) -> np.ndarray:
    """The cotangent of the rows from that of :func:`project_vacuum`."""
    rows_bar = np.zeros(rows.shape)
    if _sparse(rows, queries):
        _pull_entries(rows, bar, rows_bar)
    else:
        mixed = (bar - bar.swapaxes(1, 2)) @ rows
        rows_bar[..., :-1:2], rows_bar[..., 1::2] = mixed[..., 1::2], -mixed[..., :-1:2]
    return rows_bar


@kernel
def _fill_entries(
    rows: np.ndarray, offsets: np.ndarray, modes: np.ndarray, covariances: np.ndarray
) -> None:
    for item in range(len(rows)):
        for k in range(len(offsets) - 1):
            for i in range(offsets[k], offsets[k + 1]):
                for j in range(i + 1, offsets[k + 1]):
                    u, v, entry = rows[item, modes[i]], rows[item, modes[j]], 0.0
                    for q in range(len(u) // 2):
                        entry += u[2 * q] * v[2 * q + 1] - u[2 * q + 1] * v[2 * q]
                    covariances[item, modes[i], modes[j]] = entry


@kernel
def _pull_entries(rows: np.ndarray, bar: np.ndarray, rows_bar: np.ndarray) -> None:
    for item in range(len(rows)):
        for i in range(bar.shape[1]):
            for j in range(i + 1, bar.shape[1]):
                if bar[item, i, j] != 0:
                    for own, other, weight in ((i, j, bar[item, i, j]), (j, i, -bar[item, i, j])):
                        target, u = rows_bar[item, own], rows[item, other]
                        for q in range(len(u) // 2):
                            target[2 * q] += weight * u[2 * q + 1]
                            target[2 * q + 1] -= weight * u[2 * q]
