"""Counts the terms of a computation before any work, and refuses too many."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf, log10, prod

from pennylane_flo._expansions._expansion import Branching, Expansion
from pennylane_flo._expansions._rings import Closing
from pennylane_flo._lowering import Lowered, Mixture, describe, general_simulator
from pennylane_flo.gaussian import Inexact

_SECONDS = 120.0
"""The default limit: the work that two cores do in about a minute."""

_HOPELESS = 10**15
_NAMED = 4


def check_terms(lowered: Lowered, seen: Iterable[int], terms: int, seconds: float) -> None:
    """Refuse a sum of this many Pfaffians, due to the ``seen`` steps, if it is past the limit."""
    limit, terms, seconds = lowered.max_terms, terms * lowered.repeats, seconds * lowered.repeats
    if seconds <= _SECONDS if limit is None else terms <= limit:
        return
    count = f"{terms:,}" if terms < _HOPELESS else f"about 10^{log10(terms):.0f}"
    ways = []
    if seconds < 10**4 * _SECONDS:
        ways.append(f"raise the limit, as in qp.device('flo.matchgate', max_terms={terms})")
    device, widest = general_simulator(lowered.operations)
    if lowered.chain.n <= widest:
        ways.append(f"run this circuit on {device}")
    ways.append("use an approximate tool such as monoprop, ffsim or a tensor network")
    allowed = "by default about a minute's work" if limit is None else f"{limit:,}"
    raise Inexact(
        f"{named(lowered, seen)} a sum of {count} terms, which is not supported: it is past the "
        f"device's max_terms ({allowed}). Use fewer such gates, or {', or '.join(ways)}."
    )


def check_hope(lowered: Lowered, seen: Sequence[int], sides: int) -> None:
    """Refuse at once a sum over one or two ``sides`` that no limit should let through."""
    steps = [lowered.circuit.steps[k] for k in seen]
    terms = prod(len(step.products) for step in steps if isinstance(step, Expansion)) ** sides
    terms *= 4 ** len({step.ring for step in steps if isinstance(step, Closing)})
    if terms > _HOPELESS:
        check_terms(lowered, seen, terms, inf)


def named(lowered: Lowered, seen: Iterable[int]) -> str:
    """The user's operations behind some branching steps, as the start of a sentence."""
    steps = [lowered.circuit.steps[k] for k in sorted(set(seen))]
    sources = [*{id(s.source): s.source for s in steps if isinstance(s, Branching)}.values()]
    names = ", ".join(map(describe, sources[:_NAMED]))
    if rest := Counter(op.name for op in sources[_NAMED:]):
        names += " and " + ", ".join(f"{count} more {name}" for name, count in rest.most_common())
    why = "not Gaussian along the chain and axes that fit the other gates"
    if all(isinstance(step, Closing) for step in steps):
        why = "closing a ring whose parity is not fixed"
    return f"{names} ({why}) {'makes' if len(sources) == 1 else 'make'}"


def require_unitary(lowered: Lowered, seen: Iterable[int]) -> None:
    """Refuse branching steps beside what they cannot be combined with."""
    if lowered.columns:
        raise Inexact(
            f"{named(lowered, seen)} a sum of Gaussian circuits, which is not supported together "
            "with qp.measure. Measure at the end instead, or on few wires use "
            f"{general_simulator(lowered.operations)[0]}."
        )
    if lowered.damping is not None and lowered.is_damped_inside:
        raise Mixture(
            f"{named(lowered, seen)} a sum of Gaussian circuits, which is not supported together "
            f"with {describe(lowered.damping)}, nor with any noise but Pauli channels.",
            lowered,
        )
    if any(step.random for step in lowered.circuit.steps):
        noise = "noise" if lowered.noise is None else describe(lowered.noise)
        raise Mixture(
            f"{named(lowered, seen)} a sum of Gaussian circuits, which beside {noise} is supported "
            "only with shots.",
            lowered,
        )


def require_one_gaussian(lowered: Lowered) -> None:
    """Refuse branching steps in a trajectory."""
    if seen := [k for k, step in enumerate(lowered.circuit.steps) if isinstance(step, Branching)]:
        raise Inexact(
            f"{named(lowered, seen)} a sum of Gaussian circuits, which is not supported under "
            "flo.trajectories. On few wires, the plain QNode gives their mixture on "
            f"{general_simulator(lowered.operations)[0]}."
        )
