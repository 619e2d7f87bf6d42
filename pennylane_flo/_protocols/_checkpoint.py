"""The finished circuits of a run, and the files that keep them.

A checkpoint is one archive. Rewriting it after each batch would take quadratic time, so later
batches go to a journal beside it: one line each, which is a small archive in Base64. When the call
ends, the journal is folded into the archive.
"""

import base64
import io
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pennylane.wires import Wires

from pennylane_flo._protocols._archive import (
    Archive,
    FilePath,
    Part,
    check_writable,
    checked_path,
    dump_archive,
    merged,
    parse_archive,
    read_archive,
    remove_drafts,
    write_archive,
)


@dataclass
class Outcomes:
    """The circuits of one run that have finished.

    Attributes:
        settings: JSON that tells this run from every other, but for its wires and entropy.
        qubits: The physical qubits of the wires, if they are known.
        pieces: Consecutive circuits, under the index of the first. No two pieces overlap.
    """

    kind: str
    wires: Wires
    settings: dict[str, Any]
    entropy: int
    qubits: list[int] | None = None
    pieces: dict[int, Part] = field(default_factory=dict)

    @classmethod
    def of(cls, archive: Archive, name: FilePath) -> "Outcomes":
        """The outcomes that a checkpoint's archive holds. Errors call the file ``name``."""
        kind, wires, parts, details = archive
        if "run" not in details:
            raise ValueError(f"{name} exists, and is not a checkpoint. Choose another name.")
        try:
            run = details["run"]
            settings, entropy = dict(run["settings"]), int(run["entropy"], 16)
            spans = [range(start, stop) for start, stop in run["finished"]]
            if sum(map(len, spans)) != sum(part.size for part in parts):
                raise ValueError("its list of finished circuits does not agree with its arrays.")
            indices = np.concatenate([np.array(span, np.int64) for span in spans])
            if (np.diff(indices, prepend=-1) < 1).any():
                raise ValueError("its finished circuits are out of order.")
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"{name} is damaged: {error}") from None
        pieces = {}
        for part in parts:
            own, indices = indices[: part.size], indices[part.size :]
            for first, span in _spans(own):
                pieces[span.start] = part.cut(slice(first, first + len(span)))
        return cls(kind, wires, settings, entropy, details.get("qubits"), pieces)

    @property
    def size(self) -> int:
        """The number of circuits."""
        return sum(part.size for part in self.pieces.values())

    def indices(self) -> np.ndarray:
        """The indices of the circuits, in ascending order."""
        spans = [start + np.arange(self.pieces[start].size) for start in sorted(self.pieces)]
        return np.concatenate([np.arange(0), *spans])

    def parts(self) -> list[Part]:
        """The circuits, in that order."""
        return merged([self.pieces[start] for start in sorted(self.pieces)])

    def missing(self, count: int) -> list[range]:
        """Those of the first ``count`` circuits that have not finished."""
        return [span for _, span in _spans(np.setdiff1d(np.arange(count), self.indices(), True))]

    def first(self, count: int) -> "Outcomes":
        """Those of the first ``count`` circuits that have finished."""
        pieces = {k: part.cut(slice(count - k)) for k, part in self.pieces.items() if k < count}
        return replace(self, pieces=pieces)

    def archive(self) -> Archive:
        """What a checkpoint of these circuits holds."""
        finished = [[span.start, span.stop] for _, span in _spans(self.indices())]
        run = {"settings": self.settings, "entropy": hex(self.entropy), "finished": finished}
        details = {"run": run, "qubits": self.qubits} if self.qubits else {"run": run}
        return Archive(self.kind, self.wires, self.parts(), details)

    def save(self, path: FilePath) -> None:
        """Write a checkpoint that the run can resume from."""
        write_archive(path, self.archive())


def as_parts(
    ensemble: str, circuits: np.ndarray, outcomes: Sequence[np.ndarray | None], start: int = 0
) -> dict[int, Part]:
    """Each stretch of circuits with equally many shots, under ``start`` plus its position."""
    parts, position = {}, 0
    for shots, stretch in groupby(outcomes, lambda bits: 0 if bits is None else len(bits)):
        stop = position + len(own := list(stretch))
        if shots:
            parts[start + position] = Part(ensemble, circuits[position:stop], np.array(own))
        position = stop
    return parts


def _spans(indices: np.ndarray) -> Iterator[tuple[int, range]]:
    """Each stretch of consecutive numbers, after the position at which it begins."""
    firsts = np.flatnonzero(np.diff(indices, prepend=-2) != 1).tolist()
    for first, stop in zip(firsts, [*firsts[1:], len(indices)], strict=False):
        yield first, range(indices[first], indices[stop - 1] + 1)


def _beside(path: FilePath, suffix: str) -> Path:
    target = checked_path(path).resolve()
    return target.with_name(f"{target.name}.{suffix}")


def has_journal(path: FilePath) -> bool:
    """Whether a run is writing to this checkpoint, or was killed while it did."""
    return _beside(path, "journal").exists()


def read_with_journal(path: FilePath, kind: str) -> Archive:
    """Read an archive, and if it is a checkpoint, the batches in its journal too."""
    journal = _beside(path, "journal")
    try:  # The journal comes first: a run that ends meanwhile moves it into the archive.
        *lines, _unfinished = journal.read_bytes().split(b"\n")
    except FileNotFoundError:
        lines = []
    archive = read_archive(path, kind)
    if not lines or "run" not in archive.details:
        return archive
    outcomes, damaged = Outcomes.of(archive, path), 0
    identity, known = replace(outcomes, pieces={}), set(outcomes.indices().tolist())
    for line in lines:
        try:
            file = io.BytesIO(base64.b64decode(line))
            batch = Outcomes.of(parse_archive(file, journal, kind), journal)
        except ValueError:
            damaged += 1
            continue
        indices = batch.indices().tolist()
        if replace(batch, pieces={}) == identity and known.isdisjoint(indices):
            outcomes.pieces |= batch.pieces
            known.update(indices)
    if damaged:
        warnings.warn(
            f"{journal} is damaged in {damaged} of its {len(lines)} lines. Their circuits are left "
            "out, and a resumed run takes them again.",
            stacklevel=3,
        )
    return outcomes.archive()


@contextmanager
def locked(path: FilePath, wires: Wires) -> Iterator[None]:
    """Keep other runs from this checkpoint. The system frees the lock if this process dies."""
    from filelock import FileLock, Timeout

    if not checked_path(path).resolve().parent.is_dir():
        check_writable(path, wires)  # Or filelock would make the folder.
    lock = FileLock(name := _beside(path, "lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise ValueError(
            f"{path} is in use as the checkpoint of another run. Wait until that run has ended, "
            "or choose another checkpoint."
        ) from None
    try:
        check_writable(path, wires)
        remove_drafts(checked_path(path).resolve())
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there filelock removes the file itself.
            name.unlink()
        lock.release()


class Checkpoint:
    """Keeps growing ``outcomes`` on disk. Its user holds the lock, and has read what was there."""

    def __init__(self, path: FilePath, outcomes: Outcomes) -> None:
        self._path, self._journal = checked_path(path).resolve(), _beside(path, "journal")
        self._outcomes, self._behind = outcomes, self._journal.exists()
        self.close()

    def add(self, pieces: Mapping[int, Part]) -> None:
        """Put on disk the pieces that the outcomes have just gained."""
        self._behind = True
        if not self._path.exists():
            self.close()
            return
        buffer = io.BytesIO()
        dump_archive(buffer, replace(self._outcomes, pieces=dict(pieces)).archive())
        with self._journal.open("ab") as file:
            file.write(base64.b64encode(buffer.getvalue()) + b"\n")
            file.flush()
            os.fsync(file.fileno())

    def close(self) -> None:
        """Make the archive alone hold everything."""
        if self._behind:
            if self._outcomes.pieces:
                self._outcomes.save(self._path)
            self._journal.unlink(missing_ok=True)
            self._behind = False
