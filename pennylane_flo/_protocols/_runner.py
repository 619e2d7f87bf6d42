"""Runs circuits in batches: in this process or on an executor, with progress and a checkpoint."""

import pickle
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, as_completed
from dataclasses import dataclass
from typing import Any

import numpy as np
from pennylane.wires import Wires
from tqdm import tqdm

from pennylane_flo._pennylane import pickled, reseeded
from pennylane_flo._protocols._archive import (
    Archive,
    FilePath,
    Part,
    check_writable,
    checked_path,
    concatenate,
    read_archive,
    write_archive,
)
from pennylane_flo._protocols._backend import Backend
from pennylane_flo._protocols._seeds import SHOTS, entropy_of, stream

PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""

Task = Callable[[Backend, int, range, np.random.Generator], Part]
"""Draws and runs some circuits, given the backend, the entropy, their indices and a shot source."""


@dataclass
class Run:
    """One protocol's circuits, and the batches of them that have finished.

    ``settings`` is JSON that tells this run from every other, but for its wires and seed.
    """

    kind: str
    backend: Backend
    task: Task
    circuits: int
    batch_size: int
    settings: dict[str, Any]
    seed: Any
    checkpoint: FilePath | None

    def __post_init__(self) -> None:
        self.entropy = entropy_of(self.seed)
        self._finished: dict[int, Part] = {}
        if self.checkpoint is not None:
            self.settings = {
                **self.settings,
                **self.backend.settings(),
                "batch_size": self.batch_size,
            }
            if checked_path(self.checkpoint, "checkpoint").exists():
                self._resume(self.checkpoint)

    def finish(self, executor: Executor | None, progress: bool) -> Part:
        """Run the batches that are left, and return all circuits in order."""
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass client.get_executor()."
            )
        left = [k for k in range(-(-self.circuits // self.batch_size)) if k not in self._finished]
        if left and self.checkpoint is not None:
            check_writable(self.checkpoint, self.backend.wires)
        with tqdm(
            total=self.circuits,
            initial=sum(part.size for part in self._finished.values()),
            desc=self.kind,
            unit="circuit",
            delay=PATIENCE,
            disable=not progress,
        ) as self._bar:
            if executor is None:
                for k in left:
                    self._keep({k: _run_batch(self.task, self.backend, *self._arguments(k))})
            else:
                self._share(executor, left)
        return self._outcomes()

    def _indices(self, batch: int) -> range:
        return range(self.circuits)[batch * self.batch_size : (batch + 1) * self.batch_size]

    def _arguments(self, batch: int) -> tuple[int, range]:
        return self.entropy, self._indices(batch)

    def _outcomes(self) -> Part:
        return concatenate([self._finished[k] for k in sorted(self._finished)])

    def _share(self, executor: Executor, batches: Sequence[int]) -> None:
        """Run the batches on the executor, each with its own copy of the task and the device."""
        with reseeded(self.backend.device, stream(self.entropy, SHOTS, 0)):
            payload = pickled((self.task, self.backend))
        waiting: dict[Future[Part], int] = {}
        try:
            for k in batches:
                waiting[executor.submit(_run_pickled, payload, *self._arguments(k))] = k
            for future in as_completed(waiting):
                self._keep({waiting[future]: future.result()})
                del waiting[future]
        finally:  # After a failure, start nothing more, but keep what is under way or done.
            begun = [future for future in waiting if not future.cancel()]
            self._keep({waiting[f]: f.result() for f in begun if f.exception() is None})

    def _keep(self, batches: dict[int, Part]) -> None:
        self._finished |= batches
        if batches and self.checkpoint is not None:
            run = {
                "settings": self.settings,
                "entropy": hex(self.entropy),
                "finished": sorted(self._finished),
            }
            archive = Archive(self.kind, self.backend.wires, [self._outcomes()], {"run": run})
            write_archive(self.checkpoint, archive)
        self._bar.update(sum(part.size for part in batches.values()))

    def _resume(self, path: FilePath) -> None:
        _, wires, parts, details = read_archive(path, self.kind)
        way_out = "It is left as it was. Repeat the original call, or choose another checkpoint."
        try:
            run = details["run"]
            settings, entropy = dict(run["settings"]), int(run["entropy"], 16)
            ends = np.cumsum([len(self._indices(k)) for k in run["finished"]])
        except (KeyError, TypeError, ValueError):
            raise ValueError(f"{path} exists, and is not a checkpoint. {way_out}") from None
        changes = self._changes(wires, settings)
        if self.seed is not None and entropy != self.entropy:
            changes.append("seed")
        if changes:
            raise ValueError(
                f"{path} is the checkpoint of a run with other settings: {', '.join(changes)}. "
                + way_out
            )
        if len(parts) != 1 or list(ends[-1:]) != [parts[0].size]:
            raise ValueError(f"{path} is damaged: its batches and its circuits do not agree.")
        self.entropy = entropy
        for k, start, stop in zip(run["finished"], [0, *ends], ends, strict=False):
            self._finished[k] = parts[0].cut(slice(start, stop))

    def _changes(self, wires: Wires, settings: dict[str, Any]) -> list[str]:
        then = {"wires": wires.tolist(), **settings}
        now = {"wires": self.backend.wires.tolist(), **self.settings}
        return [
            f"{name} ({then.get(name)!r} then, {value!r} now)"
            for name, value in now.items()
            if then.get(name) != value
        ]


def _run_batch(task: Task, backend: Backend, entropy: int, indices: range) -> Part:
    return task(backend, entropy, indices, stream(entropy, SHOTS, indices.start))


def _run_pickled(payload: bytes, entropy: int, indices: range) -> Part:
    task, backend = pickle.loads(payload)
    return _run_batch(task, backend, entropy, indices)
