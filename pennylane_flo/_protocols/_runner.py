"""Runs circuits in batches: in this process or on an executor, with progress and a checkpoint."""

import pickle
import secrets
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import (
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    as_completed,
)
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pennylane.operation import Operator
from tqdm import tqdm

from pennylane_flo._pennylane import pickled, reseeded
from pennylane_flo._protocols._archive import FilePath, Part, checked_path
from pennylane_flo._protocols._backend import Backend
from pennylane_flo._protocols._checkpoint import (
    Checkpoint,
    Outcomes,
    has_journal,
    locked,
    read_with_journal,
)
from pennylane_flo._protocols._recording import fingerprint
from pennylane_flo._protocols._seeds import SHOTS, entropy_of, stream

PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""

Task = Callable[[Backend, int, range, np.random.Generator], dict[int, Part]]
"""Draws and runs some circuits, given the backend, the entropy, their indices and a shot source.

It returns the circuits that gave shots, as pieces for :class:`Outcomes`.
"""

_FAILED: dict[str, set[range]] = {}
"""The batches that have failed in this process, under the token of those submitted with them."""


@dataclass
class Run:
    """One protocol's circuits, and those of them that have finished.

    ``settings`` is JSON that tells this run from every other, but for its wires, seed and size.
    ``gates`` are the user's own, by argument. They join the settings as digests, which take time
    and so are only made for a file.
    """

    kind: str
    backend: Backend
    task: Task
    circuits: int
    shots: int
    batch_size: int
    settings: dict[str, Any]
    gates: Mapping[str, Sequence[Operator]]
    seed: Any
    checkpoint: FilePath | None

    def __post_init__(self) -> None:
        self.batch_size = self.backend.plugin.batch_size(self.batch_size, self.shots)
        settings = self.settings | self.backend.settings()
        self._fresh = Outcomes(self.kind, self.backend.wires, settings, entropy_of(self.seed))
        self._file: Checkpoint | None = None
        if self.checkpoint is not None:
            self._digest_gates()

    def _place(self, earlier: list[int] | None) -> list[int] | None:
        """Choose the physical qubits, which a checkpoint may have done ``earlier``."""
        self.backend = replace(self.backend, plugin=self.backend.plugin.placed(earlier))
        return self.backend.plugin.qubits

    def _begin(self) -> None:
        self._outcomes = replace(self._fresh, qubits=self._place(None))

    def _digest_gates(self) -> None:
        self._fresh.settings |= {name: fingerprint(gates) for name, gates in self.gates.items()}

    def finish(
        self,
        executor: Executor | None,
        progress: bool,
        salvage: Callable[[Outcomes], dict[str, Any]],
    ) -> Outcomes:
        """Run the circuits that are left, and return all that gave shots.

        An exception takes the finished ones along, and ``salvage`` of them as attributes.
        """
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass client.get_executor()."
            )
        if (path := self.checkpoint) is None:
            self._begin()
            self._work(executor, progress, salvage)
        elif not self._is_complete(path):
            with locked(path, self.backend.wires):
                self._resume(path)
                self._file = Checkpoint(path, self._outcomes)
                self._work(executor, progress, salvage)
        outcomes = self._outcomes.first(self.circuits)
        self._warn_if_short(outcomes)
        return outcomes

    def _is_complete(self, path: FilePath) -> bool:
        """A finished run is only read, so it needs no lock and no folder that can be written."""
        if not checked_path(path, "checkpoint").exists() or has_journal(path):
            return False
        with suppress(ValueError):  # Under the lock it is raised again, unless the file is in use.
            self._resume(path)
            return not self._outcomes.missing(self.circuits)
        return False

    def _work(
        self,
        executor: Executor | None,
        progress: bool,
        salvage: Callable[[Outcomes], dict[str, Any]],
    ) -> None:
        if message := self.backend.plugin.bad_qubits():
            warnings.warn(message, stacklevel=4)
        size, left = self.batch_size, self._outcomes.missing(self.circuits)
        batches = [span[k : k + size] for span in left for k in range(0, len(span), size)]
        try:
            with tqdm(
                total=self.circuits,
                initial=self.circuits - sum(map(len, left)),
                desc=self.kind,
                unit="circuit",
                delay=PATIENCE,
                disable=not progress,
            ) as self._bar:
                if executor is None:
                    for batch in batches:
                        self._keep(
                            _run_batch(self.task, self.backend, self._outcomes.entropy, batch)
                        )
                else:
                    self._share(executor, batches)
            if self._file is not None:
                self._file.close()
        except BaseException as error:
            self.hand_over(error, salvage)
            raise

    def _share(self, executor: Executor, batches: Sequence[range]) -> None:
        """Run the batches on the executor, each with its own copy of the task and the device."""
        entropy = self._outcomes.entropy
        with reseeded(self.backend.device, stream(entropy, SHOTS, 0)):
            payload = pickled((self.task, self.backend))
        # Only these pools know which batches have begun. Dask would cancel running ones too.
        pool = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        waiting: dict[Future[dict[int, Part] | None], range] = {}
        try:
            while batches:  # Skipped ones come round again if the executor mended the failure.
                work = (_run_pickled,) if pool else (_run_unless_failed, secrets.token_hex())
                for batch in batches:
                    waiting[executor.submit(*work, payload, entropy, batch)] = batch
                batches = []
                for future in as_completed(waiting):
                    if (pieces := future.result()) is None:
                        batches.append(waiting[future])
                    else:
                        self._keep(pieces)
                    del waiting[future]
        except BaseException as error:
            if pool or not isinstance(error, Exception):
                for future in waiting:
                    future.cancel()
            for future in as_completed(f for f in waiting if not f.cancelled()):
                if not future.cancelled() and future.exception() is None:
                    with suppress(OSError):  # The batch stays in memory, and is handed over.
                        self._keep(future.result() or {})
            raise

    def _keep(self, pieces: dict[int, Part]) -> None:
        if not pieces:
            return
        self._outcomes.pieces |= pieces
        if self._file is not None:
            self._file.add(pieces)
        self._bar.update(sum(part.size for part in pieces.values()))

    def hand_over(self, error: Any, salvage: Callable[[Outcomes], dict[str, Any]]) -> None:
        """Put the finished circuits into the checkpoint if that can be done, and on ``error``."""
        if not (outcomes := self._outcomes).pieces:
            return
        error.save_checkpoint = outcomes.save
        if self.checkpoint is None:
            self._digest_gates()
            where = "They are in no file."
        else:
            try:
                if self._file is not None:
                    self._file.close()
                where = f"They are in {self.checkpoint}, and the same call resumes from there."
            except OSError as failure:
                where = f"Not all of them could be written to {self.checkpoint}: {failure}."
        attributes = salvage(outcomes)
        vars(error).update(attributes)
        error.add_note(
            f"{outcomes.size} of {self.circuits} circuits have finished. {where} This exception "
            + "".join(f"has their {name} as its attribute `{name}`, and " for name in attributes)
            + "writes a checkpoint of them with its method `save_checkpoint(path)`."
        )

    def _warn_if_short(self, outcomes: Outcomes) -> None:
        returned = sum(part.size * min(part.shots, self.shots) for part in outcomes.pieces.values())
        if returned < self.circuits * self.shots:
            warnings.warn(
                f"{self.backend.device.name} returned {returned} of the "
                f"{self.circuits * self.shots} shots that it was asked for. The result uses the "
                "shots that came back, and its error bars allow for that.",
                stacklevel=4,
            )

    def _resume(self, path: FilePath) -> None:
        if not checked_path(path).exists():
            self._begin()
            return
        now, then = self._fresh, Outcomes.of(read_with_journal(path, self.kind), path)
        old = {"wires": then.wires.tolist(), **then.settings}
        changes = [
            f"{name} ({old.get(name)!r} then, {value!r} now)"
            for name, value in {"wires": now.wires.tolist(), **now.settings}.items()
            if old.get(name) != value
        ]
        if self.seed is not None and then.entropy != now.entropy:
            changes.append("seed")
        qubits = self._place(then.qubits)
        if then.qubits and qubits and then.qubits != qubits:
            changes.append(f"initial_layout ({then.qubits} then, {qubits} now)")
        if changes:
            raise ValueError(
                f"{path} is the checkpoint of a run with other settings: {', '.join(changes)}. It "
                "is left as it was. Repeat the original call, or choose another checkpoint."
            )
        self._outcomes = then


def _run_batch(task: Task, backend: Backend, entropy: int, indices: range) -> dict[int, Part]:
    return task(backend, entropy, indices, stream(entropy, SHOTS, indices.start))


def _run_pickled(payload: bytes, entropy: int, indices: range) -> dict[int, Part]:
    task, backend = pickle.loads(payload)
    return _run_batch(task, backend, entropy, indices)


def _run_unless_failed(
    token: str, payload: bytes, entropy: int, indices: range
) -> dict[int, Part] | None:
    """Run a batch, or return ``None`` if another with this ``token`` has failed in this process.

    A worker that has met a failure thus empties the queue at once. The token also keeps Dask from
    answering with the result, or the error, of an earlier call with equal arguments.
    """
    if (failed := _FAILED.get(token)) and indices not in failed:
        return None
    try:
        return _run_pickled(payload, entropy, indices)
    except BaseException:
        _FAILED.setdefault(token, set()).add(indices)
        raise
