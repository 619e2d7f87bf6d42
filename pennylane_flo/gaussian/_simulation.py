"""Runs a list of steps: exactly, with the reverse pass."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from pennylane_flo.gaussian._normal_form import paired_covariance
from pennylane_flo.gaussian._projection import majorana_rows, project_vacuum, pull_rows, pull_vacuum
from pennylane_flo.gaussian._queries import Query
from pennylane_flo.gaussian._random_steps import Measurement
from pennylane_flo.gaussian._steps import Circuit, Ensemble, Step, antisymmetric
from pennylane_flo.gaussian._unitaries import Unitary

Pullback = Callable[[Sequence[np.ndarray]], list[np.ndarray]]


def evaluate(circuit: Circuit, queries: Sequence[Query]) -> tuple[list[np.ndarray], Pullback]:
    """Answer the queries exactly, each with a leading batch axis.

    A circuit with measurements has no batch, and its answers are averaged over the branches.

    Returns:
        The answers, and a function from their cotangents to those of each step's ``values``.
    """
    head, tail = _split(circuit.steps)
    branched = any(isinstance(step, Measurement) for step in head)
    needed = np.zeros(circuit.size, bool)
    for query in queries:
        needed[query.modes] = True
    [modes] = needed.nonzero()
    if len(modes) < circuit.size:
        numbers = np.zeros(circuit.size, np.int64)
        numbers[modes] = np.arange(len(modes))
        queries = [query.renumbered(numbers) for query in queries]

    rows = majorana_rows(tail, modes, circuit.size)
    if head:
        middle = _advance(head, _vacuum(circuit, circuit.batch))
        moved = rows @ middle.covariances
        final = Ensemble(moved @ rows.swapaxes(1, 2), middle.weights, middle.outcomes)
    else:
        final = ensemble_of(project_vacuum(rows, queries))
    answers = values = [query.value(final) for query in queries]
    if branched:
        answers = [np.tensordot(final.weights, value, 1)[None] for value in values]

    def pullback(cotangents: Sequence[np.ndarray]) -> list[np.ndarray]:
        bar, weights_bar = np.zeros(final.covariances.shape), np.zeros(len(final))
        for query, value, answer, weights in zip(queries, values, answers, cotangents, strict=True):
            if not weights.any():
                continue
            if branched:
                weights_bar += np.tensordot(value - answer, weights[0], weights.ndim - 1)
                weights = np.multiply.outer(final.weights, weights[0])
            query.pull(final, weights, bar)
        if not head:
            return pull_rows(tail, modes, rows, pull_vacuum(rows, queries, bar))

        bar = antisymmetric(bar)
        rows_bar = -2 * bar @ moved
        if len(rows) == 1:
            rows_bar = rows_bar.sum(axis=0, keepdims=True)
        middle_bar = Ensemble(rows.swapaxes(1, 2) @ bar @ rows, weights_bar, final.outcomes)
        _, gradients = _retreat(head, _vacuum(circuit, circuit.batch), middle_bar)
        return gradients + pull_rows(tail, modes, rows, rows_bar)

    return answers, pullback


def answers_along(
    circuit: Circuit, stops: Sequence[tuple[int, Sequence[Query]]]
) -> list[list[np.ndarray]]:
    """In one pass, the answers to each stop's queries after that many steps. None may branch."""
    states, done, found = _vacuum(circuit, circuit.batch), 0, []
    for count, queries in stops:
        states, done = _advance(circuit.steps[done:count], states), count
        found.append([query.value(states) for query in queries])
    return found


def exact_states(circuit: Circuit, modes: np.ndarray) -> np.ndarray:
    """The block on ``modes`` of the final covariance, for each circuit of the batch."""
    return evaluate(circuit, [Query(modes)])[0][0]


def _split(steps: Sequence[Step]) -> tuple[Sequence[Step], Sequence[Unitary]]:
    """The steps up to the last that is not a plain unitary, and the rest."""
    cut = len(steps)
    while cut and isinstance(steps[cut - 1], Unitary) and steps[cut - 1].condition is None:
        cut -= 1
    return steps[:cut], cast(Sequence[Unitary], steps[cut:])


def ensemble_of(covariances: np.ndarray) -> Ensemble:
    """States of equal weight that have no outcomes yet."""
    count = len(covariances)
    return Ensemble(covariances, np.ones(count), np.empty((count, 0), np.int64))


def _vacuum(circuit: Circuit, count: int) -> Ensemble:
    covariances = np.zeros((count, circuit.size, circuit.size))
    covariances[:, : 2 * circuit.n, : 2 * circuit.n] = paired_covariance(np.ones(circuit.n))
    return ensemble_of(covariances)


def where(step: Step, states: Ensemble, action: Callable[[Ensemble], Ensemble]) -> Ensemble:
    """Apply ``action`` to the states that meet the step's condition."""
    if step.condition is None:
        return action(states)
    if (chosen := step.condition(states.outcomes)).any():
        states.covariances[chosen] = action(states[chosen]).covariances
    return states


def _advance(steps: Sequence[Step], states: Ensemble) -> Ensemble:
    for step in steps:
        states = where(step, states, step.advance)
    return states


def _retreat(
    steps: Sequence[Step], before: Ensemble, bar: Ensemble
) -> tuple[Ensemble, list[np.ndarray]]:
    """The reverse pass of :func:`_advance`.

    Channels and measurements cannot be undone, so earlier states are recomputed by bisection,
    which keeps a logarithmic number of them.
    """
    if len(steps) > 1:
        half = len(steps) // 2
        bar, later = _retreat(steps[half:], _advance(steps[:half], before.copy()), bar)
        bar, earlier = _retreat(steps[:half], before, bar)
        return bar, earlier + later
    [step] = steps
    gradient = np.zeros(step.values.shape)
    if step.condition is None:
        bar, gradient = step.retreat(before, bar)
    elif (chosen := step.condition(before.outcomes)).any():
        part, gradient = step.retreat(before[chosen], bar[chosen])
        bar.covariances[chosen] = part.covariances
    return bar, [gradient]
