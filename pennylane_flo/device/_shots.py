"""Draws the shots of one circuit, in chunks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pennylane_flo.device._engine import CHUNK_ENTRIES
from pennylane_flo.device._requests import together
from pennylane_flo.device._sources import Basis, Source
from pennylane_flo.device._statistics import Statistic
from pennylane_flo.gaussian._simulation import evaluate, trajectories
from pennylane_flo.gaussian._steps import Circuit, Inexact

_MAX_TRIES = 1000
"""Runs spent on each postselected shot before ``fill-shots`` gives up."""


def run_shots(
    circuit: Circuit,
    experiments: Sequence[Source | Basis],
    statistics: Sequence[Statistic],
    shot_counts: Sequence[int],
    fill: bool,
    rng: np.random.Generator,
) -> Iterator[list[Any]]:
    """The result of each statistic, for each number of shots in turn.

    Runs that fail postselection are dropped, or replaced if ``fill``.
    """
    sources = [e.source if isinstance(e, Basis) else e for e in experiments]
    needs = together([source.request for source in sources])
    width = 1 + sum(source.width for source in sources)
    if random := any(step.random for step in circuit.steps):
        run, width = trajectories(circuit), width + circuit.size**2
    else:
        known = needs.finish(evaluate(circuit, needs.queries)[0])
    chunk = max(2, CHUNK_ENTRIES // width)

    for shots in shot_counts:
        tallies = [statistic.tally() for statistic in statistics]
        tried = kept = 0
        while (done := kept if fill else tried) < shots and tried < _MAX_TRIES * shots:
            count = repeats = min(chunk, shots - done)
            tried += count
            if random:
                states, repeats = run(count, rng), 1
                if not (count := len(states)):
                    continue
                known = needs.finish([query.value(states) for query in needs.queries])
            kept += count
            drawn = {
                experiment: source.draw(own, repeats, rng)
                for experiment, source, own in zip(experiments, sources, known, strict=True)
            }
            for statistic, tally in zip(statistics, tallies, strict=True):
                tally.add(statistic.variable.values(drawn.__getitem__))
        if kept < (shots if fill else 1):
            raise Inexact(
                f"{kept} of {tried} runs passed the postselection of qp.measure, too few to be "
                "supported. Take more shots, or run without shots."
            )
        yield [tally.result() for tally in tallies]
