"""The table of evaluators, and the route that takes each query to the cheapest that serves it."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, placed
from pennylane_flo._evaluation._budget import Work, beside_branching, hopeless, past_limit
from pennylane_flo._evaluation._cumulants import block_moments
from pennylane_flo._evaluation._expansion import (
    Branching,
    ExpansionStep,
    gaussian_part,
    is_branching,
    seen_by,
)
from pennylane_flo._evaluation._expectations import Job, cost_of, monomial_jobs, values_of
from pennylane_flo._evaluation._islands import island_factors, masks_of
from pennylane_flo._evaluation._noisy_rings import noisy_ring_moments, ring_of
from pennylane_flo._evaluation._scene import Scene, not_gaussian
from pennylane_flo._kernels import Monomials
from pennylane_flo._program import Advice, Obstacle, Values, bound
from pennylane_flo.gaussian import Circuit, Moments, Query, answers

Seen = tuple[int, ...]
"""The indices of the branching steps that some words depend on."""

Groups = dict[Seen, np.ndarray]
"""For each set of branching steps, a mask of the monomials that depend on just those."""


@dataclass(frozen=True, eq=False)
class Branched(Query):
    """A query about bit strings that needs branching steps. It is its own evaluator."""

    def work(self, scene: Scene) -> Work | Obstacle:
        """The way to its answer, which has a leading batch axis."""
        raise NotImplementedError


def route(scene: Scene, queries: Sequence[Query]) -> Work | Obstacle:
    """The way to the list of the answers to some queries, each with a leading batch axis."""
    spoiled = scene.spoils_odd if scene.circuit.bordered else None
    if spoiled is not None and any(2 * scene.n in query.modes for query in queries):
        reason = (
            "the input is off the Z axis and {0} acts at the start of its chain, so only "
            "even observables, which keep the parity, are exact."
        )
        return Obstacle(reason, [spoiled], advice=Advice.RANDOM_RUNS)
    if not queries:
        return Work(lambda circuit, values: [])
    if not is_branching(scene.circuit):
        return Work(lambda circuit, values: answers(circuit, queries))
    if (seen := seen_by(scene.circuit, 1)) and (obstacle := beside_branching(scene, seen)):
        return obstacle

    moments = [query for query in queries if isinstance(query, Moments)]
    branched = [query for query in queries if isinstance(query, Branched)]
    others = [query for query in queries if not isinstance(query, Moments | Branched)]
    degrees = np.concatenate([[0], *(np.diff(query.offsets) for query in moments)])
    modes = np.concatenate([np.empty(0, np.int64), *(query.modes for query in moments)])
    works = [_of_words(scene, Monomials(degrees.cumsum(), modes))]
    works += [query.work(scene) for query in branched]

    def finish(found: Sequence[Array], circuit: Circuit) -> list[Array]:
        by_query: dict[Query, Array] = dict(zip(branched, found[1:], strict=True))
        start = 0
        for query in moments:
            by_query[query] = found[0][:, start : (start := start + len(query.offsets) - 1)]
        if others:
            by_query |= zip(others, answers(gaussian_part(circuit), others), strict=True)
        return [by_query[query] for query in queries]

    return _joint(works, finish)


def _joint(
    works: Sequence[Work | Obstacle], finish: Callable[[Sequence[Array], Circuit], Array]
) -> Work | Obstacle:
    """One work for a function of the answers of several, or the first obstacle among them."""
    parts = []
    for work in works:
        if isinstance(work, Obstacle):
            return work
        parts.append(work)

    def run(circuit: Circuit, values: Values) -> Array:
        return finish([part.run(circuit, values) for part in parts], circuit)

    return Work(run, sum(part.terms for part in parts), sum(part.seconds for part in parts))


class Evaluator(NamedTuple):
    """One way to find the values of words.

    Attributes:
        takes: The mask, or one truth value, of those among some monomials that it can serve.
        work: The way to the ``[batch, monomial]`` values, with zeros outside the given groups.
    """

    takes: Callable[[Scene, Seen, Monomials], np.ndarray | bool]
    work: Callable[[Scene, Monomials, Groups], Work | Obstacle]


def _of_words(scene: Scene, monomials: Monomials) -> Work | Obstacle:
    left, works = _by_light_cone(scene.circuit, monomials), []
    for evaluator in EVALUATORS:
        groups = {}
        for seen, waiting in left.items():
            if waiting.any():
                taken = waiting.copy()
                taken[waiting] = evaluator.takes(scene, seen, monomials.select(waiting))
                groups[seen], left[seen] = taken, waiting & ~taken
        if groups := {seen: taken for seen, taken in groups.items() if taken.any()}:
            works.append(evaluator.work(scene, monomials, groups))
    count = len(monomials.degrees)
    return _joint(works, lambda parts, circuit: sum(parts, np.zeros((circuit.batch, count))))


def _by_light_cone(circuit: Circuit, monomials: Monomials) -> Groups:
    by_reach = defaultdict(list)
    for k, step in enumerate(circuit.steps):
        if isinstance(step, Branching):
            by_reach[step.cone.reach].append(k)
    members = defaultdict(list)
    for k, mask in enumerate(masks_of(monomials, circuit.n)):
        members[tuple(reach for reach in by_reach if reach & mask)].append(k)
    groups = {}
    for reaches, indices in members.items():
        seen = tuple(sorted(k for reach in reaches for k in by_reach[reach]))
        groups[seen] = np.zeros(len(monomials.degrees), bool)
        groups[seen][indices] = True
    return groups


def _pooled(monomials: Monomials, groups: Groups) -> tuple[Monomials, Callable[[Array], Array]]:
    """The monomials of all the groups, and the function that puts their values in their places."""
    mask = np.logical_or.reduce([*groups.values()])
    return monomials.select(mask), lambda values: placed(values, mask.nonzero()[0], len(mask))


def _by_wick(scene: Scene, monomials: Monomials, groups: Groups) -> Work | Obstacle:
    chosen, place = _pooled(monomials, groups)
    if chosen.degrees.max() > 2 and (obstacle := not_gaussian(scene)):
        return obstacle

    def run(circuit: Circuit, values: Values) -> Array:
        gaussian = gaussian_part(circuit)._replace(bordered=True)
        return place(answers(gaussian, [Moments(chosen.modes, chosen.offsets)])[0])

    return Work(run)


def _takes_blocks(scene: Scene, seen: Seen, monomials: Monomials) -> np.ndarray | bool:
    steps = (scene.circuit.steps[k] for k in seen)
    if not all(isinstance(step, ExpansionStep) and step.in_block for step in steps):
        return False
    if scene.blocks is None or (blocks := scene.blocks()) is None:
        return False
    most = 4 if scene.pure else 2
    return (monomials.degrees <= most) & ~(blocks.even_only & monomials.odd(scene.n))


def _by_cumulants(scene: Scene, monomials: Monomials, groups: Groups) -> Work:
    chosen, place = _pooled(monomials, groups)
    blocks = scene.blocks() if scene.blocks else None
    assert blocks is not None

    def run(circuit: Circuit, values: Values) -> Array:
        states = [(start, bound(state, values)) for start, state in blocks.states]
        return place(block_moments(bound(blocks.circuit, values), states, chosen))

    return Work(run)


def _islands(circuit: Circuit, indices: Sequence[int]) -> Collection[frozenset[int]]:
    steps = (circuit.steps[k] for k in indices)
    return dict.fromkeys(step.cone.island for step in steps if isinstance(step, Branching))


def _by_islands(scene: Scene, monomials: Monomials, groups: Groups) -> Work | Obstacle:
    chosen, place = _pooled(monomials, groups)
    islands = _islands(scene.circuit, range(len(scene.circuit.steps)))
    factors, multiply = island_factors(chosen, islands, scene.n)
    return _joint([_of_words(scene, factors)], lambda parts, _: place(multiply(parts[0])))


def _takes_ring(scene: Scene, seen: Seen, monomials: Monomials) -> bool:
    is_noisy = scene.noise is not None and not scene.has_trained_input
    return is_noisy and ring_of(scene.circuit, seen, monomials) is not None


def _by_noisy_ring(scene: Scene, monomials: Monomials, groups: Groups) -> Work:
    def run(circuit: Circuit, values: Values) -> Array:
        total = 0.0
        for seen, mask in groups.items():
            chosen, place = _pooled(monomials, {seen: mask})
            ring = ring_of(circuit, seen, chosen)
            assert ring is not None
            total = total + place(noisy_ring_moments(circuit, ring, chosen))
        return total

    return Work(run)


def _by_pfaffian_sums(scene: Scene, monomials: Monomials, groups: Groups) -> Work | Obstacle:
    everything, batch = sorted(set().union(*groups)), scene.circuit.batch
    if obstacle := beside_branching(scene, everything):
        return obstacle
    for seen in groups:
        if obstacle := hopeless(scene, seen, 2):
            return obstacle

    def jobs_of(member: Circuit, seen: Seen) -> list[Job]:
        mask = groups[seen]
        return [*monomial_jobs(member, seen, monomials.select(mask), mask.nonzero()[0])]

    first, first_jobs = scene.circuit.part(0, 1), []
    for seen in groups:
        first_jobs += (jobs := jobs_of(first, seen))
        terms, seconds = cost_of(jobs)
        if obstacle := past_limit(scene, seen, batch * terms, batch * seconds):
            return obstacle

    def run(circuit: Circuit, values: Values) -> Array:
        rows = []
        for k in range(batch):
            member, jobs = first, first_jobs
            if k or circuit is not scene.circuit:
                member = circuit.part(k, k + 1)
                jobs = [job for seen in groups for job in jobs_of(member, seen)]
            rows.append(values_of(member, jobs, len(monomials.degrees)))
        return anp.concatenate(rows)

    terms, seconds = cost_of(first_jobs)
    work = Work(run, batch * terms, batch * seconds)
    return past_limit(scene, everything, work.terms, work.seconds) or work


EVALUATORS = (
    Evaluator(lambda scene, seen, monomials: not seen, _by_wick),
    Evaluator(_takes_blocks, _by_cumulants),
    Evaluator(lambda scene, seen, monomials: len(_islands(scene.circuit, seen)) > 1, _by_islands),
    Evaluator(_takes_ring, _by_noisy_ring),
    Evaluator(lambda scene, seen, monomials: True, _by_pfaffian_sums),
)
"""From the cheapest to the dearest. Each word goes to the first that takes it."""
