"""The queries about bit strings that need branching steps: their probabilities, and samples."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, plain
from pennylane_flo._evaluation._amplitudes import Amplitudes, draw_strings, tries_per_shot
from pennylane_flo._evaluation._budget import Work, beside_branching, hopeless, past_limit
from pennylane_flo._evaluation._evaluators import Branched
from pennylane_flo._evaluation._expansion import seen_by
from pennylane_flo._evaluation._expectations import (
    Job,
    both_sides,
    cost_of,
    problem_of,
    with_watched,
)
from pennylane_flo._evaluation._forms import Carried, Forms, Level, forms_of
from pennylane_flo._evaluation._rings import in_sector, rounding_in
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo._evaluation._sum_derivatives import above_rounding, by_term
from pennylane_flo._kernels import Terms
from pennylane_flo._program import Obstacle, Value, Values, bound, stand_in
from pennylane_flo.gaussian import Circuit

_MOST_BITS = 2**22
"""The bits of the strings that are evaluated together."""


@dataclass(frozen=True, eq=False)
class StringProbabilities(Branched):
    """The probabilities of ``strings`` on the ascending wires of ``modes``, or their logarithms.

    ``axes[batch, wire]`` are the Bloch vectors that stand for the bit 0. They can only be given if
    the state is pure and all its wires are measured. ``slack`` is that of the program.
    """

    mask: int
    strings: np.ndarray
    axes: Value[Array] | None
    log: bool
    slack: float

    def work(self, scene: Scene) -> Work | Obstacle:
        """All wires of a pure state take the terms of the ket alone."""
        seen = seen_by(scene.circuit, self.mask)
        if obstacle := beside_branching(scene, seen) or hopeless(scene, seen, 1):
            return obstacle
        whole = scene.pure and len(self.modes) == 2 * scene.n
        first, batch = scene.circuit.part(0, 1), scene.circuit.batch
        if whole:
            state = Amplitudes(first, seen, stand_in(self.axes))
            terms, seconds = state.cost(batch * len(self.strings))
        else:
            terms, seconds = cost_of([self._projecting(first)])
            terms, seconds = batch * terms, batch * seconds
        work = Work(partial(self._answer, whole), terms, seconds)
        return past_limit(scene, seen, terms, seconds) or work

    def _answer(self, whole: bool, circuit: Circuit, trained: Values) -> Array:
        axes: Array = bound(self.axes, trained)
        rows = []
        for k in range(max(circuit.batch, 1 if axes is None else len(axes))):
            member = circuit.part(k, k + 1)
            if whole:
                values, logs = self._by_amplitudes(
                    member, None if axes is None else axes[k % len(axes)]
                )
            else:
                values, logs = self._by_projectors(member)
            rows.append(logarithm(values) + logs if self.log else values * anp.exp(logs))
        return anp.stack(rows)

    def _sums(
        self, problem: tuple[Array, Array, list[Terms], int], circuit: Circuit
    ) -> tuple[Array, np.ndarray]:
        """A logarithm would make rounding errors look like a result."""
        if self.log:
            return above_rounding(*problem, rounding_in(circuit), self.slack)
        return by_term(*problem, scaled=True)

    def _by_amplitudes(self, circuit: Circuit, axes: Array) -> tuple[Array, Array]:
        state = Amplitudes(circuit, seen_by(circuit, self.mask), axes)
        state.prepare()
        chunks = np.array_split(self.strings, ceil(self.strings.size / _MOST_BITS))
        sums = (self._sums(state.problem(chunk), circuit) for chunk in chunks)
        values, shifts = zip(*sums, strict=True)
        amplitudes = anp.concatenate(values)
        squares = anp.real(amplitudes) ** 2 + anp.imag(amplitudes) ** 2
        return squares, state.log_scale - 2 * np.concatenate(shifts)

    def _projecting(self, circuit: Circuit) -> Job:
        """A wire with the modes ``c, d`` has the projectors ``c (c ∓ i d) / 2``."""
        count, width = self.strings.shape
        matrix = np.kron(np.eye(width), [[1, 0], [0.5, -0.5j], [0.5, 0.5j]])
        rows = 3 * np.arange(width)[:, None] + np.stack([0 * self.strings, 1 + self.strings], 2)
        terms = Terms(3 * width, 2 * width * np.arange(count + 1), rows.ravel())
        watched = Level([Forms(len(circuit.steps), self.modes, matrix)], terms, np.ones(count), 0)
        [(sectors, levels, _)] = both_sides(circuit, seen_by(circuit, self.mask), {})
        return Job(sectors, with_watched(levels, watched), np.arange(count), np.ones(count))

    def _by_projectors(self, circuit: Circuit) -> tuple[Array, Array]:
        job = self._projecting(circuit)
        steps = [in_sector(step, job.sectors) for step in circuit.steps]
        problem = problem_of(job, Carried(circuit, steps, forms_of(job.levels)))
        values, shifts = self._sums(problem, circuit)
        return anp.real(values) - plain(values).real.clip(None, 0), -shifts


def logarithm(values: Array) -> Array:
    """The logarithms of probabilities, with a derivative of zero where they are ``-inf``."""
    possible = plain(values) > 0
    return anp.log(values + ~possible) + np.where(possible, 0.0, -np.inf)


@dataclass(frozen=True, eq=False)
class StringSampler(Branched):
    """A function of a number and a generator, that draws the bits of all wires of a pure state.

    ``shots`` is how many are to be drawn in all.
    """

    mask: int
    axes: np.ndarray | None
    shots: int

    def cost(self, circuit: Circuit) -> tuple[int, float]:
        """The terms, and roughly the seconds, for all the shots."""
        state = Amplitudes(circuit, seen_by(circuit, self.mask), self.axes)
        tries = ceil(self.shots * tries_per_shot(state))
        terms, seconds = state.cost(min(tries, 2**circuit.n))
        return max(terms, tries), seconds + tries * 1e-7 * circuit.n

    def work(self, scene: Scene) -> Work | Obstacle:
        seen = seen_by(scene.circuit, self.mask)
        if obstacle := beside_branching(scene, seen) or hopeless(scene, seen, 1):
            return obstacle

        def run(circuit: Circuit, values: Values) -> partial[np.ndarray]:
            state = Amplitudes(circuit, seen, self.axes)
            state.prepare()
            return partial(draw_strings, state)

        work = Work(run, *self.cost(scene.circuit))
        return past_limit(scene._replace(repeats=1), seen, work.terms, work.seconds) or work
