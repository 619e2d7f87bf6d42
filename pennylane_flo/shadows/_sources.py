"""Where each shot came from, so that a join counts it once.

A *job* is the shots that one circuit gave in one run. Each run gets a random number, which slices
and joins hand on. But a run that is read twice, from a file or as a resumed checkpoint, gets two
numbers. So two runs are also the same if their common circuits gave the same bits, and that is too
much agreement for chance.
"""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pennylane_flo._protocols import Part

_EVIDENCE = 20
"""The bits on which two runs must agree. Less is too little for counting it twice to matter."""

_STRAYS = 0.05
"""The share of common jobs that may differ. On few wires, circuits can be common by chance."""


def shots_of(parts: Sequence[Part]) -> np.ndarray:
    """The number of shots of each circuit."""
    return np.repeat([part.shots for part in parts], [part.size for part in parts])


class Jobs(NamedTuple):
    """A shadow's jobs, in the order of its shots.

    Attributes:
        runs: The number of each job's run.
        names: A number that no other job has.
        shots: Each job's number of shots.
    """

    runs: np.ndarray
    names: np.ndarray
    shots: np.ndarray

    @classmethod
    def of(cls, parts: Sequence[Part], runs: np.ndarray | None = None) -> "Jobs":
        """The jobs of one new run, or of the ``runs`` that :meth:`run_of_each_shot` gave."""
        shots, first = shots_of(parts), secrets.randbits(62)
        if runs is None:
            return cls(np.full(len(shots), first), first + np.arange(len(shots)), shots)
        starts = np.union1d(shots.cumsum() - shots, np.flatnonzero(runs[1:] != runs[:-1]) + 1)
        numbers = first + np.unique(runs[starts], return_inverse=True)[1]
        return cls(numbers, first + np.arange(len(starts)), np.diff(starts, append=len(runs)))

    def run_of_each_shot(self) -> np.ndarray | None:
        """The runs, counted from 0 as they appear, or ``None`` if there is only one."""
        _, firsts, runs = np.unique(self.runs, return_index=True, return_inverse=True)
        if len(firsts) == 1:
            return None
        numbers = firsts.argsort().argsort().astype(np.min_scalar_type(len(firsts)))
        return numbers[runs].repeat(self.shots)

    def circuits(self, parts: Sequence[Part]) -> np.ndarray:
        """Each job's circuit, counted through the parts that hold the jobs."""
        return np.searchsorted(shots_of(parts).cumsum(), self.shots.cumsum())

    def picked(self, index: np.ndarray) -> "Jobs":
        """Some of the jobs, by a mask or by their places."""
        return Jobs(*(column[index] for column in self))


def repeated_jobs(jobs: Jobs, owners: np.ndarray, bits: np.ndarray) -> np.ndarray:
    """Which jobs have come up before. Those of one circuit have one number in ``owners``."""
    is_repeat = np.ones(len(owners), bool)
    is_repeat[np.unique(jobs.names, return_index=True)[1]] = False
    company = np.bincount(owners, weights=~is_repeat)[owners]
    if not len(common := np.flatnonzero(~is_repeat & (company > 1))):
        return is_repeat

    digests = np.add.reduceat(_digests(bits), jobs.shots.cumsum() - jobs.shots)
    runs = jobs.runs[common]
    members = [common[runs == run] for run in dict.fromkeys(runs.tolist())]
    for k, later in enumerate(members):
        for earlier in members[:k]:
            earlier = earlier[~is_repeat[earlier]]
            _, i, j = np.intersect1d(owners[earlier], owners[later], return_indices=True)
            equal = later[j][digests[earlier[i]] == digests[later[j]]]
            if _is_one_run(digests[equal], jobs.shots[equal], len(j), bits.shape[1]):
                is_repeat[equal] = True
    return is_repeat


def _digests(bits: np.ndarray) -> np.ndarray:
    """A number for each bit string. Their sum tells jobs apart, whatever the order of the shots."""
    packed = np.packbits(bits, axis=1)
    rng = np.random.default_rng(0)
    digests = np.ones(len(bits), np.uint64)
    for column in packed.T:
        digests = (digests + column) * (rng.integers(2**64, dtype=np.uint64) | np.uint64(1))
        digests ^= digests >> np.uint64(29)
    return digests


def _is_one_run(digests: np.ndarray, shots: np.ndarray, common: int, n: int) -> bool:
    """Whether these jobs, on which two runs agree out of ``common`` ones, rule out chance."""
    strays = common - len(digests)
    if strays > (_STRAYS * common if n > 1 else 0):
        return False
    # Jobs that all give the same bits, as passive circuits do with the vacuum, show nothing.
    is_new = np.append(True, digests[1:] != digests[:-1])[: len(digests)]
    if len(digests) > 1 and is_new.sum() == 1:
        return False
    return max(n - 1, 1) * np.minimum(shots[is_new], 4).sum() >= _EVIDENCE * (1 + strays / 2)
