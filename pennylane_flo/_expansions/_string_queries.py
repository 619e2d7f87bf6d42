"""The queries about bit strings that need branching steps: their probabilities, and samples."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, plain
from pennylane_flo._expansions._amplitudes import Amplitudes
from pennylane_flo._expansions._budget import check_hope, check_terms, require_unitary
from pennylane_flo._expansions._dispatch import Branched
from pennylane_flo._expansions._expectations import (
    Job,
    both_sides,
    check_jobs,
    problem_of,
    with_watched,
)
from pennylane_flo._expansions._forms import Carried, Forms, Level, forms_of
from pennylane_flo._expansions._light_cone import seen_by
from pennylane_flo._expansions._rejection import draw_strings, tries_per_shot
from pennylane_flo._expansions._rings import in_sector, rounding_in
from pennylane_flo._expansions._sum_derivatives import above_rounding, by_term
from pennylane_flo._kernels import Terms
from pennylane_flo._lowering import Lowered
from pennylane_flo.gaussian import Circuit

_MOST_BITS = 2**22
"""The bits of the strings that are evaluated together."""


@dataclass(frozen=True, eq=False)
class StringProbabilities(Branched):
    """The probabilities of ``strings`` on the ascending wires of ``modes``, or their logarithms.

    ``axes[batch, wire]`` are the Bloch vectors that stand for the bit 0. They can only be given if
    the state is pure and all its wires are measured.
    """

    mask: int
    strings: np.ndarray
    axes: Array | None
    log: bool

    def answer(self, lowered: Lowered) -> Array:
        require_unitary(lowered, seen := seen_by(lowered.circuit, self.mask))
        check_hope(lowered, seen, 1)
        whole = lowered.pure and len(self.modes) == 2 * lowered.chain.n
        batch, rows = max(lowered.circuit.batch, 1 if self.axes is None else len(self.axes)), []
        for k in range(batch):
            circuit = lowered.circuit.part(k, k + 1)
            axes = None if self.axes is None else self.axes[k % len(self.axes)]
            values, logs = (
                self._by_amplitudes(lowered, circuit, axes)
                if whole
                else self._by_projectors(lowered, circuit)
            )
            rows.append(logarithm(values) + logs if self.log else values * anp.exp(logs))
        return anp.stack(rows)

    def _sums(
        self, problem: tuple[Array, Array, list[Terms], int], circuit: Circuit
    ) -> tuple[Array, np.ndarray]:
        """A logarithm would make rounding errors look like a result."""
        if self.log:
            return above_rounding(*problem, rounding_in(circuit))
        return by_term(*problem, scaled=True)

    def _by_amplitudes(
        self, lowered: Lowered, circuit: Circuit, axes: Array
    ) -> tuple[Array, Array]:
        state = Amplitudes(circuit, seen := seen_by(circuit, self.mask), axes)
        check_terms(lowered, seen, *state.cost(lowered.circuit.batch * len(self.strings)))
        state.prepare()
        chunks = np.array_split(self.strings, ceil(self.strings.size / _MOST_BITS))
        sums = (self._sums(state.problem(own), circuit) for own in chunks)
        values, shifts = zip(*sums, strict=True)
        amplitudes = anp.concatenate(values)
        squares = anp.real(amplitudes) ** 2 + anp.imag(amplitudes) ** 2
        return squares, state.log_scale - 2 * np.concatenate(shifts)

    def _by_projectors(self, lowered: Lowered, circuit: Circuit) -> tuple[Array, Array]:
        """A wire with the modes ``c, d`` has the projectors ``c (c ∓ i d) / 2``."""
        count, width = self.strings.shape
        matrix = np.kron(np.eye(width), [[1, 0], [0.5, -0.5j], [0.5, 0.5j]])
        rows = 3 * np.arange(width)[:, None] + np.stack([0 * self.strings, 1 + self.strings], 2)
        terms = Terms(3 * width, 2 * width * np.arange(count + 1), rows.ravel())
        watched = Level([Forms(len(circuit.steps), self.modes, matrix)], terms, np.ones(count), 0)
        [(sectors, levels, _)] = both_sides(circuit, seen := seen_by(circuit, self.mask), {})
        job = Job(sectors, with_watched(levels, watched), np.arange(count), np.ones(count))
        check_jobs(lowered, seen, [job])
        steps = [in_sector(step, sectors) for step in circuit.steps]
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

    def answer(self, lowered: Lowered) -> Callable[[int, np.random.Generator], np.ndarray]:
        require_unitary(lowered, seen := seen_by(lowered.circuit, self.mask))
        check_hope(lowered, seen, 1)
        check_terms(replace(lowered, repeats=1), seen, *self.cost(lowered.circuit))
        state = Amplitudes(lowered.circuit, seen, self.axes)
        state.prepare()
        return partial(draw_strings, state)
