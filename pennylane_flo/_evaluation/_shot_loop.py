"""Draws the shots of one circuit, in chunks."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pennylane_flo._evaluation._branching_shots import draw_branching, pattern_work
from pennylane_flo._evaluation._budget import Work, beside_branching
from pennylane_flo._evaluation._evaluators import route
from pennylane_flo._evaluation._expansion import is_branching, seen_by
from pennylane_flo._evaluation._experiments import Experiment
from pennylane_flo._evaluation._noise_patterns import has_noise, noise_patterns
from pennylane_flo._evaluation._product_bases import ProductBasis
from pennylane_flo._evaluation._scene import Scene, together
from pennylane_flo._evaluation._string_queries import StringSampler
from pennylane_flo._evaluation._tally_rules import Tallied
from pennylane_flo._program import NOTHING_TRAINED, Obstacle
from pennylane_flo.gaussian import CHUNK_ENTRIES, Inexact, trajectories

MAX_TRIES = 1000
"""Runs spent on each postselected shot before ``fill-shots`` gives up."""


class ShotLoop:
    """The shots of one circuit of a batch. Making it raises the obstacle to them, if there is one.

    All shots share one state if nothing is random. Otherwise each follows its own run, or beside
    branching steps draws its errors first.
    """

    def __init__(
        self,
        scene: Scene,
        experiments: Sequence[Experiment | ProductBasis],
        tallied: Sequence[Tallied],
        shot_counts: Sequence[int],
    ) -> None:
        self._scene, self._experiments, self._tallied = scene, experiments, tallied
        self._shot_counts, circuit = shot_counts, scene.circuit
        self._sources = [
            e.experiment_on(circuit, sum(shot_counts)) if isinstance(e, ProductBasis) else e
            for e in experiments
        ]
        self._needs = together([source.formula for source in self._sources])
        pure = any(isinstance(query, StringSampler) for query in self._needs.queries)
        self._by_patterns = is_branching(circuit) and has_noise(scene, pure)
        self._by_runs = not self._by_patterns and any(step.random for step in circuit.steps)
        self.work = self._work(pure)

    def _work(self, pure: bool) -> Work:
        scene, queries = self._scene, self._needs.queries
        if self._by_patterns:
            if obstacle := beside_branching(scene, seen_by(scene.circuit, -1), shots=True):
                raise obstacle
            [(make_circuit, _)] = noise_patterns(scene, 1, pure, np.random.default_rng(0))
            return pattern_work(scene, make_circuit(), queries, 1)
        work = route(scene, queries)
        if isinstance(work, Obstacle):
            raise work
        return work

    def draw(self, fill: bool, rng: np.random.Generator) -> Iterator[list[Any]]:
        """The result of each request, for each number of shots in turn.

        Runs that fail postselection are dropped, or replaced if ``fill``.
        """
        circuit, sources, needs = self._scene.circuit, self._sources, self._needs
        width = 1 + sum(source.width for source in sources)
        if self._by_runs:
            run, width = trajectories(circuit), width + circuit.size**2
        elif not self._by_patterns:
            known = needs.finish(self.work.run(circuit, NOTHING_TRAINED))
        chunk = max(2, CHUNK_ENTRIES // width)

        for shots in self._shot_counts:
            tallies = [tally() for _, tally in self._tallied]
            for source in sources:
                source.restart()
            tried = kept = 0
            while (done := kept if fill else tried) < shots and tried < MAX_TRIES * shots:
                count = repeats = min(chunk, shots - done)
                tried += count
                if self._by_runs:
                    states, repeats = run(count, rng)[0], 1
                    if not (count := len(states)):
                        continue
                    known = needs.finish([query.value(states) for query in needs.queries])
                kept += count
                if self._by_patterns:
                    values = draw_branching(
                        self._scene, sources, count, sum(self._shot_counts), rng
                    )
                else:
                    values = [s.draw(k, repeats, rng) for s, k in zip(sources, known, strict=True)]
                drawn = dict(zip(self._experiments, values, strict=True))
                for (reading, _), tally in zip(self._tallied, tallies, strict=True):
                    tally.add(reading.values(drawn.__getitem__))
            if kept < (shots if fill else 1):
                raise Inexact(
                    f"{kept} of {tried} runs passed the postselection of qp.measure, too few to be "
                    "supported. Take more shots, or run without shots."
                )
            yield [tally.result() for tally in tallies]
