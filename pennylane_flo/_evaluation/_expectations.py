"""Expectation values: sums of Pfaffians over the terms of the ket and those of the bra."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, dot, placed
from pennylane_flo._evaluation._forms import (
    Carried,
    Forms,
    Level,
    forms_of,
    longest_first,
    pairwise,
    weights_of,
)
from pennylane_flo._evaluation._rings import difference, in_sector, ket_levels, projector, stretches
from pennylane_flo._evaluation._sum_derivatives import by_term, with_slope
from pennylane_flo._kernels import Monomials, Terms, seconds_for
from pennylane_flo.gaussian import Circuit

_REVERSE_PASS = 3.5
"""The cost of a sum with its derivative, which gives all quadratic words, over that of the sum."""


class Job(NamedTuple):
    """One sum of Pfaffians, whose real part adds to the values of some observables.

    Attributes:
        sectors: For each ring, the sector whose gates make the Gaussian circuit.
        levels: The ket's, the bra's, and unless ``pairs`` is given that of the observables.
        columns: The observables' places among the results.
        phases: Their factors.
        pairs: The two modes of each observable, if all are read from the sum's derivative.
    """

    sectors: dict[range, int]
    levels: list[Level]
    columns: np.ndarray
    phases: np.ndarray
    pairs: np.ndarray | None = None

    @property
    def seconds(self) -> float:
        """Roughly its time on one core."""
        factor = 1.0 if self.pairs is None else _REVERSE_PASS
        return factor * seconds_for([level.terms for level in self.levels])


def with_watched(levels: Sequence[Level], watched: Level) -> list[Level]:
    """The levels, with one more in the place where it costs the least."""
    places = {0, len(levels), *range(min(len(levels), 6))}
    orders = ([*levels[:k], watched, *levels[k:]] for k in sorted(places))
    return min(orders, key=lambda order: seconds_for([level.terms for level in order]))


def monomial_jobs(
    circuit: Circuit, seen: Sequence[int], monomials: Monomials, columns: np.ndarray
) -> Iterator[Job]:
    """The sums for monomials that depend on the ``seen`` steps."""
    rings = [ring for ring, runs in stretches(circuit, seen).items() if len(runs) == 1]
    owners = np.arange(len(columns)).repeat(monomials.degrees)
    kinds = [monomials.degrees == 2]
    for ring in rings:
        inside = (monomials.modes >= 2 * ring.start) & (monomials.modes < 2 * ring.stop)
        kinds.append(np.bincount(owners[inside], minlength=len(columns)) % 2 == 1)
    distinct, groups = np.unique(np.stack(kinds, axis=1), axis=0, return_inverse=True)
    for k, (quadratic, *odd) in enumerate(distinct):
        own = monomials.select(keep := groups.ravel() == k)
        modes, rows = np.unique(own.modes, return_inverse=True)
        terms = Terms(len(modes), own.offsets, rows)
        words = Level([Forms(len(circuit.steps), modes)], terms, np.ones(terms.size), 0)
        phases = np.array([1, -1j, -1, 1j])[own.degrees // 2 % 4]
        for sectors, levels, factor in both_sides(
            circuit, seen, dict(zip(rings, odd, strict=True))
        ):
            ways = [Job(sectors, with_watched(levels, words), columns[keep], factor * phases)]
            if quadratic:
                ways.append(ways[0]._replace(levels=levels, pairs=own.modes.reshape(-1, 2)))
            yield min(ways, key=lambda job: job.seconds)


def both_sides(
    circuit: Circuit, seen: Sequence[int], odd: dict[range, bool]
) -> Iterator[tuple[dict[range, int], list[Level], float]]:
    """Sectors, levels and factors whose sums add up to an expectation value.

    ``odd`` has the rings whose parity is kept to the end, and whether the observable changes it. On
    those, the ket is projected on each sector in turn, and that fixes the bra's sector.
    """
    runs = stretches(circuit, seen)
    mixing = [run for ring, own in runs.items() if ring not in odd for run in own]
    kets = longest_first(ket_levels(circuit, seen, mixing))
    shared = [level for ket in kets for level in (ket, ket.adjoint())]
    mirrored = next((ring for ring in odd if odd[ring]), None)  # Its two sums are conjugates.
    for values in product(*((1,) if ring == mirrored else (1, -1) for ring in odd)):
        sectors, levels = dict.fromkeys(runs, 1), []
        for ring, sector in zip(odd, values, strict=True):
            sectors[ring] = -sector if odd[ring] else sector
            levels.append(projector(circuit, runs[ring][0], sector))
            if odd[ring]:
                levels.insert(0, difference(circuit, runs[ring][0], -sector))
        yield sectors, levels + shared, 1.0 if mirrored is None else 2.0


def cost_of(jobs: Sequence[Job]) -> tuple[int, float]:
    """The terms of some jobs, and roughly their seconds."""
    terms = sum(prod(level.terms.size for level in job.levels) for job in jobs)
    return terms, sum(job.seconds for job in jobs)


def values_of(circuit: Circuit, jobs: Sequence[Job], size: int) -> Array:
    """The sum of what the jobs give, as a row of ``size`` values."""
    total, end = np.zeros((1, size)), len(circuit.steps)
    for sectors in {tuple(job.sectors.items()): job.sectors for job in jobs}.values():
        own = [job for job in jobs if job.sectors == sectors]
        forms = [forms for job in own for forms in forms_of(job.levels)]
        forms += [Forms(end, job.pairs.ravel()) for job in own if job.pairs is not None]
        carried = Carried(circuit, [in_sector(step, sectors) for step in circuit.steps], forms)
        for job in own:
            if job.pairs is None:
                values = by_term(*problem_of(job, carried))[0]
            else:
                values = _quadratic(job, carried, end)
            total = total + placed(anp.real(job.phases * values)[None], job.columns, size)
    return total


def problem_of(job: Job, carried: Carried) -> tuple[Array, Array, list[Terms], int]:
    """The matrix, weights, levels and watched level whose sums are a job's observables."""
    vectors = carried.vectors(forms_of(job.levels))
    matrix = pairwise(job.levels, vectors, carried.turned(vectors))
    watched = [level.side for level in job.levels].index(0)
    return matrix, weights_of(job.levels), [level.terms for level in job.levels], watched


def _quadratic(job: Job, carried: Carried, end: int) -> Array:
    """Two more forms change the matrix by rank two, in which a Pfaffian is linear."""
    modes, places = np.unique(np.asarray(job.pairs), return_inverse=True)
    first, second = places.reshape(-1, 2).T
    vectors, rows = carried.vectors(forms_of(job.levels)), carried.vectors([Forms(end, modes)])
    matrix = pairwise(job.levels, vectors, carried.turned(vectors))
    total, slope = with_slope(matrix, weights_of(job.levels), [level.terms for level in job.levels])
    sides = np.concatenate([np.full(level.terms.width, level.side) for level in job.levels])
    turned = carried.turned(rows)
    links = sides * dot(rows, vectors.T) + 1j * dot(turned, vectors.T)
    moved = dot(links, slope)
    if len(first) > 4 * len(modes):
        return (1j * total * dot(turned, rows.T) - dot(moved, links.T))[first, second]
    direct = anp.sum(turned[first] * rows[second], axis=1)
    return 1j * total * direct - anp.sum(moved[first] * links[second], axis=1)
