"""Runs a list of steps along random trajectories."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pennylane_flo.gaussian._simulation import ensemble_of, exact_states, where
from pennylane_flo.gaussian._steps import Circuit, Ensemble, Step

Watcher = Callable[[Ensemble, np.ndarray], None]
"""Is shown the states at a pause, and the number of the run that each belongs to."""


@dataclass(frozen=True, eq=False)
class Pause(Step):
    """A place where the states are shown to a watcher. It has no ``values``."""

    def advance(self, states: Ensemble) -> Ensemble:
        return states


def trajectories(circuit: Circuit) -> Callable[..., tuple[Ensemble, np.ndarray]]:
    """A function that runs one circuit many times.

    It gives the final states of the runs that pass postselection, and the numbers of those runs.
    """
    steps = circuit.steps
    shared = next((k for k, s in enumerate(steps) if s.random or isinstance(s, Pause)), len(steps))
    start = exact_states(circuit._replace(steps=steps[:shared]), np.arange(circuit.size))

    def run(
        count: int, rng: np.random.Generator, watch: Watcher | None = None
    ) -> tuple[Ensemble, np.ndarray]:
        states, runs = ensemble_of(start.repeat(count, axis=0)), np.arange(count)
        for step in steps[shared:]:
            states = where(step, states, partial(step.draw, rng=rng))
            if not states.weights.all():
                kept = states.weights.nonzero()[0]
                states, runs = states[kept], runs[kept]
                if not len(states):
                    break
            if watch is not None and isinstance(step, Pause):
                watch(states, runs)
        return states, runs

    return run
