"""Answers queries: by the Gaussian engine, unless a branching step is in their light cone."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import autograd.numpy as anp
import numpy as np

from pennylane_flo._autodiff import answers
from pennylane_flo._boxes import Array, placed
from pennylane_flo._expansions._budget import check_hope, require_unitary
from pennylane_flo._expansions._cumulants import block_moments
from pennylane_flo._expansions._expansion import Branching, Expansion
from pennylane_flo._expansions._expectations import check_jobs, monomial_jobs, values_of
from pennylane_flo._expansions._islands import island_by_island
from pennylane_flo._expansions._light_cone import masks_of, seen_by
from pennylane_flo._expansions._noisy_rings import noisy_ring_moments, ring_of
from pennylane_flo._kernels import Monomials
from pennylane_flo._lowering import Lowered, require_gaussian
from pennylane_flo.gaussian import Circuit, Moments, Query


@dataclass(frozen=True, eq=False)
class Branched(Query):
    """A query that needs branching steps. It finds its own answer."""

    def answer(self, lowered: Lowered) -> Array:
        """The answer, with a leading batch axis."""
        raise NotImplementedError


def is_branching(circuit: Circuit) -> bool:
    """Whether any step is not Gaussian."""
    return any(isinstance(step, Branching) for step in circuit.steps)


def gaussian_part(circuit: Circuit) -> Circuit:
    """The circuit without its branching steps, which serves what is outside their reach."""
    return circuit._replace(steps=tuple(s for s in circuit.steps if not isinstance(s, Branching)))


def answers_to(lowered: Lowered, queries: Sequence[Query]) -> Sequence[Array]:
    """The answer to each query, with a leading batch axis."""
    if not is_branching(lowered.circuit):
        return answers(lowered.circuit, queries)
    if seen := seen_by(lowered.circuit, 1):
        require_unitary(lowered, seen)
    found: dict[Query, Array] = {}
    if moments := [query for query in queries if isinstance(query, Moments)]:
        degrees = np.concatenate([np.diff(query.offsets) for query in moments])
        modes = np.concatenate([query.modes for query in moments])
        values, start = _moments(lowered, Monomials(np.append(0, degrees.cumsum()), modes)), 0
        for query in moments:
            found[query] = values[:, start : (start := start + len(query.offsets) - 1)]
    found |= {query: query.answer(lowered) for query in queries if isinstance(query, Branched)}
    if others := [query for query in queries if query not in found]:
        found |= zip(others, answers(gaussian_part(lowered.circuit), others), strict=True)
    return [found[query] for query in queries]


def _moments(lowered: Lowered, monomials: Monomials) -> Array:
    circuit, count = lowered.circuit, len(monomials.degrees)
    groups = _by_light_cone(circuit, monomials)
    gaussian, blocks = groups.pop((), np.zeros(count, bool)), np.zeros(count, bool)
    for seen, keep in groups.items():
        steps = (circuit.steps[k] for k in seen)
        inputs = all(isinstance(s, Expansion) and s.in_block for s in steps)
        if inputs and lowered.blocks and (found := lowered.blocks()):
            blocks |= (
                keep & (monomials.degrees <= 4) & ~(found.even_only & monomials.odd(circuit.n))
            )
            keep &= ~blocks

    total, spread = np.zeros((circuit.batch, count)), np.zeros(count, bool)
    for seen, keep in groups.items():
        if len(_islands(circuit, seen)) > 1:
            spread |= keep
            keep[:] = False
    if spread.any():
        islands, own = _islands(circuit, range(len(circuit.steps))), monomials.select(spread)
        values = island_by_island(own, islands, circuit.n, partial(_moments, lowered))
        total = total + placed(values, spread.nonzero()[0], count)
    for seen, keep in groups.items() if lowered.noise is not None else ():
        if keep.any() and (ring := ring_of(circuit, seen, own := monomials.select(keep))):
            total = total + placed(noisy_ring_moments(circuit, ring, own), keep.nonzero()[0], count)
            keep[:] = False
    if monomials.degrees[gaussian | blocks].max(initial=0) > 2:
        require_gaussian(lowered)
    if groups := {seen: keep for seen, keep in groups.items() if keep.any()}:
        require_unitary(lowered, everything := sorted(set().union(*groups)))
        for seen in groups:
            check_hope(lowered, seen, 2)
        rows = []
        for k in range(circuit.batch):
            member = circuit.part(k, k + 1)
            parts = (
                (seen, monomials.select(keep), keep.nonzero()[0]) for seen, keep in groups.items()
            )
            jobs = []
            for part in parts:
                jobs += (new := list(monomial_jobs(member, *part)))
                check_jobs(lowered, part[0], new)
            check_jobs(lowered, everything, jobs)
            rows.append(values_of(member, jobs, count))
        total = total + anp.concatenate(rows)
    if gaussian.any():
        offsets, modes = monomials.select(gaussian)
        query = Moments(modes, offsets)
        [values] = answers(gaussian_part(circuit)._replace(bordered=True), [query])
        total = total + placed(values, gaussian.nonzero()[0], count)
    if lowered.blocks and blocks.any():
        values = block_moments(lowered.blocks(), monomials.select(blocks))
        total = total + placed(values, blocks.nonzero()[0], count)
    return total


def _islands(circuit: Circuit, indices: Sequence[int]) -> Collection[frozenset[int]]:
    steps = (circuit.steps[k] for k in indices)
    return dict.fromkeys(step.island for step in steps if isinstance(step, Branching))


def _by_light_cone(circuit: Circuit, monomials: Monomials) -> dict[tuple[int, ...], np.ndarray]:
    """For each set of branching steps, a mask of the monomials that depend on just those."""
    by_reach = defaultdict(list)
    for k, step in enumerate(circuit.steps):
        if isinstance(step, Branching):
            by_reach[step.reach].append(k)
    members = defaultdict(list)
    for k, mask in enumerate(masks_of(monomials, circuit.n)):
        members[tuple(reach for reach in by_reach if reach & mask)].append(k)
    groups = {}
    for reaches, own in members.items():
        keep = np.zeros(len(monomials.degrees), bool)
        keep[own] = True
        groups[tuple(sorted(k for reach in reaches for k in by_reach[reach]))] = keep
    return groups
