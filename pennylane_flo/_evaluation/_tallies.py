"""Folds chunks of shots into a measurement's result, so that no more than that is kept."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np


class Average:
    """A function of the mean and the variance. Sums are taken about the first shot."""

    def __init__(self, finish: Callable[[Any, Any], Any]) -> None:
        self._finish, self._count = finish, 0
        self._origin: Any = 0.0
        self._sums: Any = 0.0

    def add(self, values: np.ndarray) -> None:
        if not self._count:
            self._origin = values[0].astype(float)
        offsets = values - self._origin
        self._sums = self._sums + np.array([offsets.sum(axis=0), (offsets**2).sum(axis=0)])
        self._count += len(values)

    def result(self) -> Any:
        first, second = self._sums / self._count
        return self._finish(self._origin + first, second - first**2)


class Frequencies:
    """The share of each of ``size`` outcomes."""

    def __init__(self, size: int) -> None:
        self._counts = np.zeros(size)

    def add(self, values: np.ndarray) -> None:
        np.add.at(self._counts, values, 1.0)

    def result(self) -> np.ndarray:
        return self._counts / self._counts.sum()


class Samples:
    """Every shot. Bits become 64-bit integers at the end, unless ``dtype`` says otherwise.

    Columns of zeros are then put in before the columns ``idle``.
    """

    def __init__(self, dtype: Any, idle: Sequence[int] = ()) -> None:
        self._dtype, self._idle = dtype, idle
        self._chunks: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> None:
        self._chunks.append(values)

    def result(self) -> np.ndarray:
        dtype = self._dtype or (np.int64 if self._chunks[0].dtype == np.uint8 else None)
        shots = np.concatenate(self._chunks, dtype=dtype, casting="unsafe")
        return np.insert(shots, self._idle, 0, axis=1) if self._idle else shots


class Counts:
    """How often each value or bit string occurs, with a zero for those ``expected`` that do not.

    Each string gets a 0 before each of its bits ``idle``.
    """

    def __init__(self, expected: Iterable[np.ndarray] = (), idle: Sequence[int] = ()) -> None:
        self._idle = idle
        self._counts: Counter = Counter()
        for values in expected:
            self._counts.update(dict.fromkeys(_keys(values), np.int64(0)))

    def add(self, values: np.ndarray) -> None:
        self._counts.update(dict(zip(*np.unique(_keys(values), return_counts=True), strict=True)))

    def result(self) -> dict:
        counts = dict(sorted(self._counts.items()))
        if not self._idle:
            return counts
        bits = np.array([*counts]).view(np.uint32).reshape(len(counts), -1) - ord("0")
        strings = _keys(np.insert(bits.astype(np.uint8), self._idle, 0, axis=1))
        return dict(zip(strings, counts.values(), strict=True))


class Shares(Counts):
    """A function of the share of the shots that show each of some ``rows`` of bits."""

    def __init__(self, rows: np.ndarray, finish: Callable[[np.ndarray], Any]) -> None:
        super().__init__()
        self._rows, self._finish = rows, finish

    def result(self) -> Any:
        counts = [self._counts[key] for key in _keys(self._rows)]
        return self._finish(np.array(counts) / self._counts.total())


Tally = Average | Frequencies | Samples | Counts
"""Each can ``add`` a chunk with a value or row per shot, and gives PennyLane's ``result``."""


def _keys(values: np.ndarray) -> np.ndarray:
    if values.ndim == 1:
        return values.astype(float) + 0.0
    characters = np.ascontiguousarray(values + ord("0"), dtype=np.uint32)
    return characters.view(f"U{values.shape[1]}")[:, 0]
