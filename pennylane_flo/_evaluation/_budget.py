"""Counts the terms of a computation before any work, and finds what is in its way."""

from collections.abc import Callable, Iterable, Sequence
from math import inf, log10, prod
from typing import Any, NamedTuple

from pennylane_flo._evaluation._expansion import Branching, ExpansionStep
from pennylane_flo._evaluation._rings import Closing
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo._program import Advice, Obstacle, Values
from pennylane_flo.gaussian import Circuit, GivenState, PauliNoise, ProductState, Unitary

_SECONDS = 120.0
"""The default limit: the work that two cores do in about a minute."""

_HOPELESS = 10**15


class Work(NamedTuple):
    """What an evaluator offers: the function that gives its answer, and what that will cost.

    Attributes:
        terms: The Pfaffians that gates which are not Gaussian cause; 0 if there are none.
        seconds: Roughly their time on one core.
    """

    run: Callable[[Circuit, Values], Any]
    terms: int = 0
    seconds: float = 0.0


def past_limit(scene: Scene, seen: Iterable[int], terms: int, seconds: float) -> Obstacle | None:
    """The obstacle of a sum of so many Pfaffians, due to the ``seen`` steps, if it is too long."""
    limit, terms, seconds = scene.max_terms, terms * scene.repeats, seconds * scene.repeats
    if seconds <= _SECONDS if limit is None else terms <= limit:
        return None
    count = f"{terms:,}" if terms < _HOPELESS else f"about 10^{log10(terms):.0f}"
    allowed = "by default about a minute's work" if limit is None else f"{limit:,}"
    subject, origins = _culprits(scene, seen)
    reason = (
        f"{subject} a sum of {count} terms, which is not supported: it is past the device's "
        f"max_terms ({allowed})."
    )
    enough = terms if seconds < 10**4 * _SECONDS else None
    return Obstacle(reason + _near_miss(scene), origins, advice=Advice.FEWER_TERMS, terms=enough)


def hopeless(scene: Scene, seen: Sequence[int], sides: int) -> Obstacle | None:
    """The obstacle of a sum over one or two ``sides`` that no limit should let through."""
    steps = [scene.circuit.steps[k] for k in seen]
    terms = prod(len(step.products) for step in steps if isinstance(step, ExpansionStep)) ** sides
    terms *= 4 ** len({step.ring for step in steps if isinstance(step, Closing)})
    return past_limit(scene, seen, terms, inf) if terms > _HOPELESS else None


def _culprits(scene: Scene, seen: Iterable[int]) -> tuple[str, list[int]]:
    """The start of a sentence about some branching steps, and their origins."""
    steps = [scene.circuit.steps[k] for k in sorted(set(seen))]
    origins = [*dict.fromkeys(step.origin for step in steps if isinstance(step, Branching))]
    why = "not Gaussian along the chain and axes that fit the other gates"
    if all(isinstance(step, Closing) for step in steps):
        why = "closing a ring whose parity is not fixed"
    return f"{{0}} ({why}) {'makes' if len(origins) == 1 else 'make'}", origins


def _near_miss(scene: Scene) -> str:
    if scene.near_miss is None:
        return ""
    return (
        f" The circuit misses being Gaussian by only {scene.near_miss:.1e} radians, which looks "
        "like rounded angles: give them with all their digits, and compile without approximation."
    )


def beside_branching(scene: Scene, seen: Iterable[int], shots: bool = False) -> Obstacle | None:
    """The obstacle of any step that branching steps cannot be combined with.

    ``shots`` draw their Pauli errors and mixed inputs first, and so allow those.
    """
    subject, origins = _culprits(scene, seen)
    start, steps = f"{subject} a sum of Gaussian circuits, which", scene.circuit.steps
    noise = [origin for origin in (scene.damping, scene.noise, scene.mixing) if origin is not None]
    if scene.postselections:
        reason = (
            f"{start} is not supported together with qp.measure. Measure at the end instead, or "
            "on few wires use {device}."
        )
        return Obstacle(reason + _near_miss(scene), origins)
    if not all(
        isinstance(s, Unitary | Branching | PauliNoise | ProductState | GivenState) for s in steps
    ):
        reason = (
            f"{start} is not supported together with {{1}}, nor with any noise but Pauli channels."
        )
    elif not shots and any(step.random for step in steps):
        reason = f"{start} beside {'{1}' if noise else 'noise'} is supported only with shots."
    else:
        return None
    return Obstacle(reason + _near_miss(scene), origins, noise[:1], advice=Advice.RANDOM_RUNS)


def branching_in_runs(scene: Scene) -> Obstacle | None:
    """The obstacle of branching steps under ``flo.trajectories``."""
    if not (seen := [k for k, s in enumerate(scene.circuit.steps) if isinstance(s, Branching)]):
        return None
    subject, origins = _culprits(scene, seen)
    reason = (
        f"{subject} a sum of Gaussian circuits, which is not supported under flo.trajectories. On "
        "few wires, the plain QNode gives their mixture on {device}."
    )
    if scene.damping is None:
        return Obstacle(reason + _near_miss(scene), origins)
    reason += (
        " On a single run, {1} is a measurement too, and so must lie along its wire's axis: its "
        "Kraus operators must be diagonal or anti-diagonal there. Without flo.trajectories, with "
        "or without shots, any channel may come last."
    )
    return Obstacle(reason + _near_miss(scene), origins, [scene.damping])
