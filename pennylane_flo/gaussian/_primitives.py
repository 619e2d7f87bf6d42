"""The engine's passes as autograd primitives, run in chunks of the batch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from pennylane_flo._boxes import Array, boxed
from pennylane_flo.gaussian._projection import majorana_rows, pull_rows
from pennylane_flo.gaussian._queries import Query
from pennylane_flo.gaussian._random_steps import Measurement
from pennylane_flo.gaussian._simulation import Pullback, evaluate
from pennylane_flo.gaussian._steps import Circuit
from pennylane_flo.gaussian._time_series import TimeSeries
from pennylane_flo.gaussian._unitaries import Unitary

CHUNK_ENTRIES = 2**20
"""The numbers in one chunk of states, shots or trajectories."""

_Pass = Callable[[Circuit], tuple[list[np.ndarray], Pullback]]


def answers(circuit: Circuit, queries: Sequence[Query]) -> Sequence[Array]:
    """The answer to each query, with a leading batch axis."""
    rows = circuit.size
    if any(isinstance(step, TimeSeries) for step in circuit.steps) and all(
        isinstance(step, Unitary) and step.condition is None for step in circuit.steps
    ):  # Only the queried rows are held, and the times of a chunk share each matrix product.
        rows = min(rows, sum(len(query.modes) for query in queries))
    return _differentiable(partial(evaluate, queries=queries), circuit, rows)


def majorana_matrices(circuit: Circuit, modes: np.ndarray | None = None) -> Array:
    """The Majorana matrices of a circuit of unitary steps, or their rows ``modes``, as a batch."""
    modes = np.arange(circuit.size) if modes is None else modes
    return _differentiable(partial(_matrices, modes=modes), circuit, len(modes))[0]


def _matrices(circuit: Circuit, modes: np.ndarray) -> tuple[list[np.ndarray], Pullback]:
    steps: Any = circuit.steps
    rows = majorana_rows(steps, modes, circuit.size)
    return [rows], lambda bars: pull_rows(steps, modes, rows, np.array(bars[0], order="C"))


def _differentiable(run: _Pass, circuit: Circuit, rows: int) -> Sequence[Array]:
    """The results of a pass that holds so many ``rows`` of modes for each circuit."""
    run = partial(_chunked, run, max(1, CHUNK_ENTRIES // max(1, rows * circuit.size)))
    values = [step.values for step in circuit.steps]
    if not boxed(*values):
        return run(circuit)[0]
    return _primitive(run, circuit, [], *values)


@primitive
def _primitive(run: _Pass, circuit: Circuit, saved: list, *values: np.ndarray) -> tuple:
    steps = tuple(replace(s, values=v) for s, v in zip(circuit.steps, values, strict=True))
    results, pullback = run(circuit._replace(steps=steps))
    saved.append(pullback)
    return tuple(results)


def _primitive_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    def vjp(bars: Sequence[np.ndarray]) -> list[np.ndarray]:
        gradients = args[2][0](bars)
        return [gradients[k - 3] for k in argnums]

    return vjp


defvjp_argnums(_primitive, _primitive_vjp)


def _chunked(run: _Pass, size: int, circuit: Circuit) -> tuple[list[np.ndarray], Pullback]:
    """Keep one chunk's states at a time; the reverse pass computes each chunk again."""
    batch = circuit.batch
    if any(isinstance(step, Measurement) for step in circuit.steps):
        size = 1
    if batch <= size:
        return run(circuit)
    starts = range(0, batch, size)
    results: list[np.ndarray] = []
    for lo in starts:
        parts = run(circuit.part(lo, lo + size))[0]
        results = results or [np.empty((batch, *part.shape[1:])) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[lo : lo + size] = part

    def pullback(bars: Sequence[np.ndarray]) -> list[np.ndarray]:
        totals = [np.zeros(step.values.shape) for step in circuit.steps]
        for lo in starts:
            own = [bar[lo : lo + size] for bar in bars]
            if any(bar.any() for bar in own):
                gradients = run(circuit.part(lo, lo + size))[1](own)
                for total, gradient in zip(totals, gradients, strict=True):
                    total[slice(lo, lo + size) if len(total) > 1 else slice(1)] += gradient
        return totals

    return results, pullback
