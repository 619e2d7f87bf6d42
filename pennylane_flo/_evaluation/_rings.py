"""Rings. The bond that closes one is a quadratic word times the ring's parity ``P``.

So in each sector ``P = ±1`` it is Gaussian. One sector's gates serve as the circuit, and what the
other's do differently is a product of forms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, boxed, plain
from pennylane_flo._evaluation._expansion import Branching, ExpansionStep
from pennylane_flo._evaluation._forms import Forms, Level
from pennylane_flo._evaluation._pieces import evolution_step
from pennylane_flo._kernels import Terms
from pennylane_flo._program import Word, modes_of, monomials_of, quadratic_form
from pennylane_flo.gaussian import (
    Circuit,
    GivenState,
    ProductState,
    Step,
    Unitary,
    majorana_matrices,
    normal_form,
    rounding_of,
)


@dataclass(frozen=True, eq=False)
class Closing(Branching):
    """``exp(-i t Σ h word)``, where each word that ``closes`` is also multiplied by ``P``.

    Attributes:
        values: The products ``t h``, without derivatives.
        flip: ±1, by whether the gates before it have changed the ring's parity.
        from_product: Whether the ring starts in a pure product state.
    """

    words: Sequence[Word]
    closes: np.ndarray
    times: Array
    coefficients: Array
    ring: range
    n: int
    flip: np.ndarray
    from_product: bool

    def part(self, lo: int, hi: int) -> Self:
        names = ("values", "times", "coefficients", "flip")
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{k: v if len(v) == 1 else v[lo:hi] for k, v in arrays.items()})

    def in_sector(self, sector: Array) -> Unitary:
        """The Gaussian gate, if the ring began with the parity ``sector``."""
        return evolution_step(self.words, self.n, self.times, self._coefficients(sector))

    def _coefficients(self, sector: Array) -> Array:
        return self.coefficients * np.where(self.closes, (sector * self.flip)[:, None], 1.0)

    def difference(self, time: int, sector: int) -> tuple[Forms, complex]:
        """Forms and a factor that, before the gate of ``sector``, make it that of the other."""
        monomials, signs = monomials_of(self.words, self.n)
        pairs = monomials.modes.reshape(-1, 2)
        own, other = (
            2 * self.times[0] * signs * self._coefficients(s)[0] for s in (sector, -sector)
        )
        if len(pairs) == 1:
            return Forms(time, pairs[0], _rotation_forms(np.eye(2), other - own)), 1.0
        modes, forms = modes_of(self.ring), []
        for angles in (-own, other):
            generator = quadratic_form(pairs - modes[0], plain(angles)[None], len(modes))[0]
            planes, values = normal_form(generator)
            forms.append(_rotation_forms(planes.T, values))
        if not boxed(own):
            return Forms(time, modes, np.concatenate(forms)), 1.0
        # Normal forms have no derivative where values meet. So the change of the exponentials goes
        # into one more product, that of all the modes, which is otherwise the known parity.
        first, second = (self._matrix(s)[modes[:, None], modes] for s in (sector, -sector))
        both = anp.dot(first.T, second)
        change = anp.dot(plain(both).T, both - plain(both))
        forms.append(np.eye(len(modes)) - anp.triu(change, 1) / 2)
        factor = (1, -1j, -1, 1j)[len(self.ring) % 4] * -sector * self.flip[0]
        return Forms(time, modes, anp.concatenate(forms)), factor

    def _matrix(self, sector: int) -> Array:
        return majorana_matrices(Circuit(self.n, False, (self.in_sector(sector),)))[0]


def _rotation_forms(planes: np.ndarray, angles: Array) -> Array:
    """Two forms for each rotation of a pair of rows of ``planes``, phase included."""
    u, v, half = planes[::2], planes[1::2], angles[:, None] / 2
    return anp.reshape(anp.stack([u, anp.cos(half) * u - anp.sin(half) * v], 1), planes.shape)


def in_sector(step: Step, sectors: dict[range, int]) -> list[Step]:
    """The Gaussian steps that stand for ``step``."""
    if isinstance(step, Closing) and step.ring in sectors:
        return [step.in_sector(sectors[step.ring])]
    return [] if isinstance(step, Branching) else [step]


def rounding_in(circuit: Circuit) -> float:
    """The engine's estimate of a circuit's rounding, with the gates of its rings counted in."""
    closings = [step for step in circuit.steps if isinstance(step, Closing)]
    gates = (step.in_sector(1) for step in closings)
    return rounding_of(circuit._replace(steps=(*circuit.steps, *gates)))


def stretches(circuit: Circuit, seen: Sequence[int]) -> dict[range, list[list[int]]]:
    """For each ring, the runs of its closing steps between the gates that mix its sectors.

    The last run lasts to the end of the circuit, and may be empty.
    """
    runs: dict[range, list[list[int]]] = {}
    for k in seen:
        if isinstance(step := circuit.steps[k], Closing):
            runs.setdefault(step.ring, [[]])[-1].append(k)
        elif isinstance(step, ExpansionStep):
            for ring, own in runs.items():
                own += [[]] if own[-1] and step.is_odd_on(ring) else []
    return runs


def projector(circuit: Circuit, run: Sequence[int], sector: int) -> Level:
    """The projector on one sector of a run's ring."""
    step = _closing(circuit, run[0])
    mixed = any(
        isinstance(s, ExpansionStep) and s.is_odd_on(step.ring) for s in circuit.steps[: run[0]]
    )
    if (
        step.from_product
        and not mixed
        and step.ring.start == 0
        and isinstance(circuit.steps[0], ProductState)
    ):
        forms = _parity_of_product(circuit, len(step.ring))
        return Level([forms], Terms.of(2, [(), (0, 1)]), np.array([1, sector]) / 2)
    modes, phase = modes_of(step.ring), (1, -1j, -1, 1j)[len(step.ring) % 4]
    terms = Terms.of(len(modes), [(), range(len(modes))])
    return Level([Forms(run[0], modes)], terms, np.array([1, sector * step.flip[0] * phase]) / 2)


def _parity_of_product(circuit: Circuit, count: int) -> Forms:
    """Two forms that do to a pure product state what the parity of its first wires does.

    On the state with the Bloch vector ``(x, y, z)``, ``Z`` acts as ``z + i x Y - i y X``. Put in
    wire by wire from the last, that leaves a constant and single Majoranas.
    """
    (x, y, z), later = circuit.steps[0].values[0, :count].T, [1.0]
    for k in reversed(range(count)):
        later.append(later[-1] * z[k])
    strings = anp.array(later[-2::-1])
    first = anp.append(anp.ravel(anp.stack([-y * strings, x * strings], axis=1)), later[-1])
    time = max(
        k + 1 for k, s in enumerate(circuit.steps) if isinstance(s, ProductState | GivenState)
    )
    modes = np.append(np.arange(2 * count), 2 * circuit.n)
    return Forms(time, modes, anp.stack([first, np.eye(len(modes))[-1]]), innermost=True)


def difference(circuit: Circuit, run: Sequence[int], sector: int) -> Level:
    """What turns a run's gates for ``sector`` into those for the other."""
    forms, factors = zip(
        *(_closing(circuit, k).difference(k, sector) for k in run[::-1]), strict=True
    )
    width = sum(len(own.matrix) for own in forms)
    return Level(forms, Terms.of(width, [range(width)]), np.array([np.prod(factors)]))


def both_sectors(circuit: Circuit, run: Sequence[int]) -> Level:
    """What turns a run's gates for the sector 1 into the ring's own."""
    even, change = projector(circuit, run, 1), difference(circuit, run, 1)
    cut, width = change.terms.width, change.terms.width + even.terms.width
    terms = Terms.of(width, [(), range(cut, width), range(cut), range(width)])
    weights = np.append(even.weights, even.weights * [1, -1] * change.weights)
    return Level([*change.forms, *even.forms], terms, weights)


def ket_levels(circuit: Circuit, seen: Sequence[int], runs: Sequence[Sequence[int]]) -> list[Level]:
    """The levels of the expansions among the ``seen`` steps, and of these runs of closing steps."""
    steps = ((k, circuit.steps[k]) for k in seen)
    own = [step.level(k) for k, step in steps if isinstance(step, ExpansionStep)]
    return own + [both_sectors(circuit, run) for run in runs if run]


def _closing(circuit: Circuit, k: int) -> Closing:
    step = circuit.steps[k]
    assert isinstance(step, Closing)
    return step
