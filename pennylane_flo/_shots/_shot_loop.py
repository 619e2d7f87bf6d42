"""Draws the shots of one circuit, in chunks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pennylane_flo._autodiff import CHUNK_ENTRIES
from pennylane_flo._expansions import StringSampler, answers_to, has_noise, is_branching
from pennylane_flo._lowering import Lowered
from pennylane_flo._measuring import together
from pennylane_flo._shots._branching_shots import draw_branching
from pennylane_flo._shots._experiments import Experiment
from pennylane_flo._shots._product_bases import ProductBasis
from pennylane_flo._shots._tally_rules import Tallied
from pennylane_flo.gaussian import Inexact, trajectories

MAX_TRIES = 1000
"""Runs spent on each postselected shot before ``fill-shots`` gives up."""


def draw_shots(
    lowered: Lowered,
    experiments: Sequence[Experiment | ProductBasis],
    measurements: Sequence[Tallied],
    shot_counts: Sequence[int],
    fill: bool,
    rng: np.random.Generator,
) -> Iterator[list[Any]]:
    """The result of each measurement, for each number of shots in turn.

    Runs that fail postselection are dropped, or replaced if ``fill``.
    """
    circuit = lowered.circuit
    sources = [
        e.experiment_on(circuit, sum(shot_counts)) if isinstance(e, ProductBasis) else e
        for e in experiments
    ]
    needs = together([source.formula for source in sources])
    width = 1 + sum(source.width for source in sources)
    pure = any(isinstance(query, StringSampler) for query in needs.queries)
    patterns = is_branching(circuit) and has_noise(lowered, pure)
    if random := not patterns and any(step.random for step in circuit.steps):
        run, width = trajectories(circuit), width + circuit.size**2
    elif not patterns:
        known = needs.finish(answers_to(lowered, needs.queries) if needs.queries else [])
    chunk = max(2, CHUNK_ENTRIES // width)

    for shots in shot_counts:
        tallies = [tally() for _, tally in measurements]
        for source in sources:
            source.restart()
        tried = kept = 0
        while (done := kept if fill else tried) < shots and tried < MAX_TRIES * shots:
            count = repeats = min(chunk, shots - done)
            tried += count
            if random:
                states, repeats = run(count, rng)[0], 1
                if not (count := len(states)):
                    continue
                known = needs.finish([query.value(states) for query in needs.queries])
            kept += count
            if patterns:
                values = draw_branching(lowered, sources, count, sum(shot_counts), rng)
            else:
                values = [s.draw(own, repeats, rng) for s, own in zip(sources, known, strict=True)]
            drawn = dict(zip(experiments, values, strict=True))
            for (reading, _), tally in zip(measurements, tallies, strict=True):
                tally.add(reading.values(drawn.__getitem__))
        if kept < (shots if fill else 1):
            raise Inexact(
                f"{kept} of {tried} runs passed the postselection of qp.measure, too few to be "
                "supported. Take more shots, or run without shots."
            )
        yield [tally.result() for tally in tallies]
