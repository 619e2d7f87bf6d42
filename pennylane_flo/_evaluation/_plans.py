"""Plans: steps whose values are still open, with an evaluator for each query.

There is one kind of plan for each goal. Making one raises ``Inexact`` if it cannot serve a request.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from pennylane_flo._boxes import Array, boxed
from pennylane_flo._evaluation._budget import Work, branching_in_runs
from pennylane_flo._evaluation._evaluators import route
from pennylane_flo._evaluation._exact_formulas import formula_of
from pennylane_flo._evaluation._expansion import ExpansionStep, gaussian_part, is_branching
from pennylane_flo._evaluation._inputs import draw_transfers, drawn_input, histories_of
from pennylane_flo._evaluation._readings import Readings
from pennylane_flo._evaluation._run_loop import Asked, draw_runs
from pennylane_flo._evaluation._scene import Blocks, Formula, Scene, require_exact_means, together
from pennylane_flo._evaluation._schedule import Stop, scheduled
from pennylane_flo._evaluation._shot_loop import ShotLoop
from pennylane_flo._evaluation._tally_rules import tally_for
from pennylane_flo._passes import Frame, Framed
from pennylane_flo._program import (
    GaussianInput,
    Obstacle,
    Readout,
    Values,
    bound,
    derived,
    stand_in,
)
from pennylane_flo.gaussian import (
    CHUNK_ENTRIES,
    NO_VALUES,
    Circuit,
    Inexact,
    Pause,
    ProductState,
    answers_along,
)


class blaming:
    """Notes on whatever is in the way that it concerns these requests, unless that is known."""

    def __init__(self, *requests: int) -> None:
        self._requests = requests

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Obstacle):
            error.requests = error.requests or self._requests
        elif isinstance(error, Inexact):
            wrapped = Obstacle(str(error).replace("{", "{{").replace("}", "}}"))
            wrapped.requests = self._requests
            raise wrapped from None


class Plan:
    """What all plans have: a finished program, a stop for each of its probes, and a cost."""

    def __init__(self, framed: Framed, max_terms: int | None) -> None:
        self.program = framed.program
        *early, last = scheduled(framed.program, max_terms)
        if early and is_branching(last.scene.circuit):  # Light cones are those of the end.
            raise branching_in_runs(last.scene) or AssertionError
        if is_branching(last.scene.circuit) and not last.scene.circuit.bordered:
            blocks = cache(partial(_blocks, framed.frame))
            last = Stop(last.requests, last.scene._replace(blocks=blocks))
        self.stops = [*early, last]
        self.requests = [k for stop in self.stops for k in stop.requests]
        self._works: list[Work] = []

    @property
    def terms(self) -> int:
        """The Pfaffians that its sums take; 1 if it has no sum."""
        return max(1, sum(work.terms for work in self._works))

    @property
    def seconds(self) -> float:
        """Roughly their time on one core."""
        return sum(work.seconds for work in self._works)

    @property
    def has_expansions(self) -> bool:
        """Whether any of its gates is not Gaussian."""
        return any(isinstance(step, ExpansionStep) for step in self.stops[-1].scene.circuit.steps)

    def _formula(self, stop: Stop, scene: Scene) -> Formula:
        formulas = []
        for k in stop.requests:
            with blaming(k):
                if not scene.one_run:
                    require_exact_means(scene)
                formulas.append(formula_of(self.program.requests[k], scene))
        return together(formulas)


def _blocks(frame: Frame) -> Blocks | None:
    program = frame.finished(by_covariances=True)
    if isinstance(program, Obstacle) or program.inputs:
        return None
    inputs = [gate for gate in program.instructions if isinstance(gate, GaussianInput)]
    blocks = [gate for gate in inputs if gate.amplitudes is not None]
    scene, even_only = scheduled(program)[-1].scene, any(gate.parity is None for gate in blocks)
    if not blocks or scene.postselections or (even_only and program.rings):
        return None
    states = [(gate.wires[0], gate.amplitudes) for gate in blocks]
    return Blocks(derived(gaussian_part, scene.source), states, even_only)


class ExactPlan(Plan):
    """The plan for the goal ``MEANS``."""

    def __init__(self, framed: Framed, max_terms: int | None) -> None:
        super().__init__(framed, max_terms)
        self._formulas = [self._formula(stop, stop.scene) for stop in self.stops]
        for stop, formula in zip(self.stops, self._formulas, strict=True):
            with blaming(*stop.requests):
                if isinstance(work := route(stop.scene, formula.queries), Obstacle):
                    raise work
            self._works.append(work)

    def results(self, values: Values) -> list[Array]:
        """The result of each of its requests, with a leading batch axis."""
        circuit = bound(self.stops[-1].scene.source, values)
        counts = [len(stop.scene.circuit.steps) for stop in self.stops]
        queries = [formula.queries for formula in self._formulas]
        with blaming(*self.requests):
            if len(counts) > 2 and self._takes_one_pass(circuit):
                found = answers_along(circuit, [*zip(counts, queries, strict=True)])
            else:
                parts = [circuit._replace(steps=circuit.steps[:count]) for count in counts[:-1]]
                pairs = zip(self._works, [*parts, circuit], strict=True)
                found = [work.run(part, values) for work, part in pairs]
            by_stop = zip(self._formulas, found, strict=True)
            return [r for formula, answers in by_stop for r in formula.finish(answers, values)]

    def _takes_one_pass(self, circuit: Circuit) -> bool:
        """The pass holds whole states, and has no derivative and no branches."""
        fits = circuit.batch == 1 or circuit.batch * circuit.size**2 <= 16 * CHUNK_ENTRIES
        is_plain = not boxed(*(step.values for step in circuit.steps))
        return fits and is_plain and not self.stops[-1].scene.postselections


class ShotPlan(Plan):
    """The plan for the goal ``SHOTS``. Each stop has its own shots."""

    def __init__(self, framed: Framed, max_terms: int | None, shot_counts: Sequence[int]) -> None:
        super().__init__(framed, max_terms)
        self._shot_counts = shot_counts
        self._loops = [self._loop_maker(stop) for stop in self.stops if stop.requests]
        self._works = [make(0).work for make in self._loops]

    def _loop_maker(self, stop: Stop) -> Callable[[int], ShotLoop]:
        """The circuits of a batch share their experiments, unless their read-outs differ."""
        is_shared = all(len(stand_in(r.matrix)) == 1 for r in stop.scene.readouts.values())

        def ask(scene: Scene) -> tuple[list, list]:
            readings, tallied = Readings(scene), []
            for k in stop.requests:
                with blaming(k):
                    tallied.append(tally_for(self.program.requests[k], readings))
            return readings.experiments, tallied

        def make(scene: Scene, asked: tuple[list, list]) -> ShotLoop:
            with blaming(*stop.requests):
                return ShotLoop(scene, *asked, self._shot_counts)

        def loop_of(item: int) -> ShotLoop:
            if not item:
                return first
            scene = stop.scene.run_of(item)
            return make(scene, first_asked if is_shared else ask(scene))

        first_scene = stop.scene.run_of(0)
        first_asked = ask(first_scene)
        first = make(first_scene, first_asked)
        return loop_of

    def draw(self, item: int, fill: bool, rng: np.random.Generator) -> list[Sequence[Any]]:
        """For each request, its result for each number of shots, in one circuit of the batch."""
        results: list[Sequence[Any]] = []
        with blaming(*self.requests):
            for make in self._loops:
                results += zip(*make(item).draw(fill, rng), strict=True)
        return results


class RunPlan(Plan):
    """The plan for the goal ``RUNS``. All stops see the same runs."""

    def __init__(self, framed: Framed, max_terms: int | None) -> None:
        super().__init__(framed, max_terms)
        if obstacle := branching_in_runs(self.stops[-1].scene):
            raise obstacle
        self._first = self._formulas(0)

    def _scene(self, stop: Stop, item: int) -> Scene:
        """Each run applies one operator of a channel, so only a mixed input leaves it mixed."""
        scene = stop.scene.run_of(item)._replace(pure=stop.scene.has_pure_input)
        return scene.with_readouts({p: replace(r, noisy=False) for p, r in scene.readouts.items()})

    def _formulas(self, item: int) -> list[Formula]:
        return [self._formula(stop, self._scene(stop, item)) for stop in self.stops]

    def draw(self, item: int, runs: int, rng: np.random.Generator) -> list[np.ndarray]:
        """For each request, a row for each run of one circuit of the batch."""
        *early, late = self._formulas(item) if item else self._first
        last = self._scene(self.stops[-1], item)
        steps = list(last.circuit.steps)
        if histories := histories_of(self.program.inputs, item):
            assert isinstance(steps[0], ProductState)
            steps[0] = drawn_input(steps[0], histories)
        for stop in reversed(self.stops[:-1]):
            steps.insert(len(stop.scene.circuit.steps), Pause(NO_VALUES))
        outputs = histories_of(self.program.outputs, item)

        def redrawn(count: int, rng: np.random.Generator) -> Formula:
            """These channels apply unitaries, whose chances do not depend on the state."""
            drawn = {
                p: Readout(draw_transfers(h, count, rng)[:, 1:, 1:]) for p, h in outputs.items()
            }
            return self._formula(self.stops[-1], last.with_readouts({**last.readouts, **drawn}))

        asked = Asked(early, late, redrawn if outputs else None)
        with blaming(*self.requests):
            return draw_runs(last.circuit._replace(steps=tuple(steps)), asked, runs, rng)
