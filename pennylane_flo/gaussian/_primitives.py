"""The engine's passes as autograd primitives, run in chunks of the batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive

from pennylane_flo._boxes import Array, boxed, twice_differentiable
from pennylane_flo.gaussian._projection import majorana_rows, pull_rows
from pennylane_flo.gaussian._queries import Query
from pennylane_flo.gaussian._random_steps import Measurement
from pennylane_flo.gaussian._second_order import answer_tangents, row_tangents
from pennylane_flo.gaussian._simulation import Pullback, evaluate
from pennylane_flo.gaussian._steps import Circuit
from pennylane_flo.gaussian._tangents import Tangents
from pennylane_flo.gaussian._time_series import TimeSeries
from pennylane_flo.gaussian._unitaries import Unitary

CHUNK_ENTRIES = 2**20
"""The numbers in one chunk of states, shots or trajectories."""

_Pass = Callable[[Circuit], tuple[list[np.ndarray], Pullback]]
_SecondPass = Callable[[Circuit, Sequence[np.ndarray], Tangents], tuple[list[np.ndarray], Tangents]]


def answers(circuit: Circuit, queries: Sequence[Query]) -> Sequence[Array]:
    """The answer to each query, with a leading batch axis."""
    rows = circuit.size
    if any(isinstance(step, TimeSeries) for step in circuit.steps) and all(
        isinstance(step, Unitary) and step.condition is None for step in circuit.steps
    ):  # Only the queried rows are held, and the times of a chunk share each matrix product.
        rows = min(rows, sum(len(query.modes) for query in queries))
    passes = partial(evaluate, queries=queries), partial(answer_tangents, queries=queries)
    return _differentiable(*passes, circuit, rows)


def majorana_matrices(circuit: Circuit, modes: np.ndarray | None = None) -> Array:
    """The Majorana matrices of a circuit of unitary steps, or their rows ``modes``, as a batch."""
    modes = np.arange(circuit.size) if modes is None else modes
    passes = partial(_matrices, modes=modes), partial(row_tangents, modes=modes)
    return _differentiable(*passes, circuit, len(modes))[0]


def _matrices(circuit: Circuit, modes: np.ndarray) -> tuple[list[np.ndarray], Pullback]:
    steps: Any = circuit.steps
    rows = majorana_rows(steps, modes, circuit.size)
    return [rows], lambda bars: pull_rows(steps, modes, rows, np.array(bars[0], order="C"))


def _differentiable(
    first_order: _Pass, second_order: _SecondPass, circuit: Circuit, rows: int
) -> Sequence[Array]:
    """The results of a pass that holds so many ``rows`` of modes for each circuit."""
    size = max(1, CHUNK_ENTRIES // max(1, rows * circuit.size))
    values = [step.values for step in circuit.steps]
    if not boxed(*values):
        return _chunked(first_order, size, circuit)[0]
    return _forward(_Evaluation(first_order, second_order, size, circuit), *values)


@dataclass
class _Evaluation:
    """One run of a circuit. The forward pass unboxes the ``circuit`` and leaves its pullback."""

    first_order: _Pass
    second_order: _SecondPass
    chunk_size: int
    circuit: Circuit
    pullback: Pullback = field(init=False)


@twice_differentiable
@primitive
def _forward(run: _Evaluation, *values: np.ndarray) -> tuple:
    steps = tuple(replace(s, values=v) for s, v in zip(run.circuit.steps, values, strict=True))
    run.circuit = run.circuit._replace(steps=steps)
    results, run.pullback = _chunked(run.first_order, run.chunk_size, run.circuit)
    return tuple(results)


@primitive
def _backward(run: _Evaluation, trained: list[int], bars: tuple, *_: np.ndarray) -> tuple:
    """The cotangents of the ``trained`` steps' values, which follow as further arguments."""
    gradients = run.pullback(bars)
    return tuple(gradients[k] for k in trained)


def _forward_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    trained = [k - 1 for k in argnums]
    return lambda bars: _backward(args[0], trained, bars, *(args[k] for k in argnums))


def _backward_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    """The Hessian is symmetric, so this reverse pass is a derivative along its cotangent."""
    run, trained, bars = args[:3]

    def vjp(directions: Sequence[np.ndarray]) -> list[Any]:
        tangents = dict(zip(trained, directions, strict=True))
        changes, curvatures = _chunked_tangents(run, bars, tangents)
        cotangents = [tuple(changes), *(curvatures[k] for k in trained)]
        return [cotangents[k - 2] for k in argnums]

    return vjp


defvjp_argnums(_forward, _forward_vjp)
defvjp_argnums(_backward, _backward_vjp)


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


def _chunked_tangents(
    run: _Evaluation, bars: Sequence[np.ndarray], tangents: Tangents
) -> tuple[list[np.ndarray], Tangents]:
    """The second-order pass, one chunk at a time."""
    changes = [np.empty(bar.shape) for bar in bars]
    curvatures = {k: np.zeros(tangent.shape) for k, tangent in tangents.items()}
    for lo in range(0, run.circuit.batch, run.chunk_size):
        chunk = slice(lo, lo + run.chunk_size)
        places = {k: chunk if len(tangent) > 1 else slice(1) for k, tangent in tangents.items()}
        chunk_changes, chunk_curvatures = run.second_order(
            run.circuit.part(chunk.start, chunk.stop),
            [bar[chunk] for bar in bars],
            {k: tangents[k][place] for k, place in places.items()},
        )
        for change, part in zip(changes, chunk_changes, strict=True):
            change[chunk] = part
        for k, part in chunk_curvatures.items():
            curvatures[k][places[k]] += part
    return changes, curvatures
