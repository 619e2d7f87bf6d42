"""Draws the trajectories of one circuit, in chunks on all cores, and answers queries on each."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from pennylane_flo._evaluation._scene import Formula
from pennylane_flo._evaluation._shot_loop import MAX_TRIES
from pennylane_flo._kernels import serial_blas, spread
from pennylane_flo.gaussian import Circuit, Ensemble, Inexact, Measurement, trajectories

_CHUNK_ENTRIES = 2**18
"""The numbers in one chunk of states, which should stay in a core's cache."""

_LEAST_CHUNKS = 16
_PATIENCE = 2.0
"""Seconds of work before a progress bar appears."""

_GRACE = 20
"""A chunk may fall this many runs behind one in ``MAX_TRIES`` before postselection gives up."""


class Asked(NamedTuple):
    """What is asked of each trajectory.

    Attributes:
        early: The formula for a list of results at each pause of the circuit.
        late: The same at its end.
        redrawn: If the read-out is random, draws ``late`` for a number of runs.
    """

    early: Sequence[Formula]
    late: Formula
    redrawn: Callable[[int, np.random.Generator], Formula] | None = None


def draw_runs(
    circuit: Circuit, asked: Asked, runs: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """The early and then the late results, each with a row for each of ``runs`` trajectories.

    Each chunk has its own random stream, so the number of threads does not change the results.
    """
    from tqdm import tqdm  # It would add to the start-up time of every program.

    run = trajectories(_with_early_postselection(circuit))
    queries = [query for formula in (*asked.early, asked.late) for query in formula.queries]
    width = circuit.size**2 + len(circuit.steps) + max((q.width for q in queries), default=0)
    most = max(1, _CHUNK_ENTRIES // width)
    size = min(most, max(most // _LEAST_CHUNKS, -(-runs // _LEAST_CHUNKS)))
    entropy = rng.integers(2**63, size=2).tolist()
    results: list[np.ndarray] = []
    lock = Lock()

    def keep(parts: Sequence[np.ndarray], start: int, count: int) -> None:
        with lock:
            if not results:
                results.extend(np.empty((runs, *part.shape[1:]), part.dtype) for part in parts)
            for k, part in enumerate(parts):
                if not np.can_cast(
                    part.dtype, results[k].dtype
                ):  # A function of outcomes may vary.
                    results[k] = results[k].astype(np.result_type(results[k], part))
                results[k][start : start + count] = part[:count]
            bar.update(count)

    def fill(lo: int, hi: int) -> None:
        for chunk in range(lo, hi):
            own, start = np.random.default_rng([chunk, *entropy]), chunk * size
            wanted, kept, tried = min(size, runs - start), 0, 0
            while kept < wanted:
                if tried > MAX_TRIES * (kept + _GRACE):
                    raise Inexact(
                        f"{kept} of {tried} trajectories passed the postselection of qp.measure, "
                        "too few to be supported. Postselect fewer or likelier outcomes."
                    )
                count = min(most, (wanted - kept) * (tried + 1) // (kept + 1))
                passed, parts = _attempt(run, asked, count, own)
                if passed := min(passed, wanted - kept):
                    keep(parts, start + kept, passed)
                kept, tried = kept + passed, tried + count

    chunks, work = -(-runs // size), runs * circuit.size**2 * (len(circuit.steps) + circuit.size)
    bar = tqdm(total=runs, desc="trajectories", unit="run", delay=_PATIENCE, leave=False)
    with bar, serial_blas(work if chunks > 1 else 0):
        spread(fill, chunks, work, shares=chunks)
    return results


def _attempt(
    run: Callable, asked: Asked, count: int, rng: np.random.Generator
) -> tuple[int, list[np.ndarray]]:
    """How many of ``count`` runs pass postselection, and their results."""
    seen: list[tuple[list[np.ndarray], np.ndarray]] = []

    def watch(states: Ensemble, numbers: np.ndarray) -> None:
        seen.append((_answer(asked.early[len(seen)], states), numbers))

    states, passed = run(count, rng, watch)
    if not len(states):
        return 0, []
    late = asked.late if asked.redrawn is None else asked.redrawn(len(states), rng)
    early = [rows[numbers.searchsorted(passed)] for results, numbers in seen for rows in results]
    return len(states), early + _answer(late, states)


def _answer(formula: Formula, states: Ensemble) -> Any:
    return formula.finish([query.value(states) for query in formula.queries])


def _with_early_postselection(circuit: Circuit) -> Circuit:
    """Until something else is random, all runs share one state, and an outcome can be imposed."""
    steps = list(circuit.steps)
    for k, step in enumerate(steps):
        if isinstance(step, Measurement) and step.postselect is not None:
            steps[k] = replace(step, imposed=True)
        elif step.random:
            break
    return circuit._replace(steps=tuple(steps))
