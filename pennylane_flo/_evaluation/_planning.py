"""Finds the plans for a program: the cheapest frame that serves, for all requests or for groups."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple, TypeVar

from pennylane_flo._boxes import Array
from pennylane_flo._evaluation._expansion import is_branching
from pennylane_flo._evaluation._plans import Plan
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo._evaluation._schedule import scheduled
from pennylane_flo._passes import Framed, branches, framings, without_idle_wires
from pennylane_flo._program import (
    GaussianInput,
    Goal,
    Lindbladian,
    Measurement,
    Noise,
    Obstacle,
    Probe,
    Program,
    Value,
    derived,
    probe_for,
    takes_bit_gates,
    takes_cliffords,
    total_transfer,
    unfit_gate,
)
from pennylane_flo.gaussian import Circuit

P = TypeVar("P", bound=Plan)

_MOST_FRAMES = 6
"""A frame's cost is only a guess at its plan's, but a much dearer frame seldom serves better."""

_WORTH_SPLITTING = 0.05
"""The seconds from which it pays to look for separate frames."""


def plans_for(program: Program, make: Callable[[Framed], P]) -> list[P] | Obstacle:
    """Plans that together serve every request, or what is in the way."""
    program = without_idle_wires(program)
    whole = _cheapest(program, make)
    if not isinstance(whole, Obstacle) and whole.seconds < _WORTH_SPLITTING:
        return [whole]
    parts: list[P] = []
    for part in _by_need(program):
        plan = _cheapest(part, make)
        if isinstance(plan, Obstacle):
            return plan if isinstance(whole, Obstacle) else [whole]
        parts.append(plan)
    if isinstance(whole, Obstacle):
        return parts or whole
    return parts if parts and sum(plan.seconds for plan in parts) < whole.seconds else [whole]


def _cheapest(program: Program, make: Callable[[Framed], P]) -> P | Obstacle:
    """The plan with the fewest terms, among those of the best frames."""
    best: P | None = None
    obstacles = []
    for framed in islice(framings(program), _MOST_FRAMES):
        plan = framed if isinstance(framed, Obstacle) else _attempt(make, framed)
        if isinstance(plan, Obstacle):
            obstacles.append(plan)
        elif plan.terms == 1 or not plan.has_expansions:
            return plan
        elif best is None or plan.terms < best.terms:
            best = plan
    if best is not None:
        return best
    past_limit = [obstacle for obstacle in obstacles if obstacle.terms is not None]
    if obstacles[0] in past_limit:
        return min(past_limit, key=lambda obstacle: obstacle.terms or 0)
    return obstacles[0]


def _attempt(make: Callable[[Framed], P], framed: Framed) -> P | Obstacle:
    try:
        return make(framed)
    except Obstacle as obstacle:  # Formulas raise theirs, from deep within.
        return obstacle


def _by_need(program: Program) -> list[Program]:
    """A program for each group of requests that share a place and take the same kind of view.

    There is none if they all do, or if they must see the same random runs.
    """
    gates, shots = program.instructions, program.goal is Goal.SHOTS
    if program.goal is Goal.RUNS:
        return []
    shares_outcomes = shots and Measurement in map(type, gates)
    groups: dict[tuple, list[int]] = defaultdict(list)
    for place, probe in enumerate(gates):
        for k in probe.requests if isinstance(probe, Probe) else ():
            request = program.requests[k]
            need = takes_bit_gates(request, program.n, shots), takes_cliffords(request, shots)
            if shots:  # Requests that share shots must stay together.
                need = shares_outcomes or hasattr(getattr(request, "of", None), "words"), False
            groups[place, need].append(k)
    if len(groups) == 1 and program.last_probe.requests:
        return []
    return [
        program.with_instructions(
            [
                *(g for g in gates[:place] if type(g) is not Probe),
                probe_for(program.requests, group),
            ]
        )
        for (place, _), group in groups.items()
    ]


def gaussian_state(program: Program) -> Scene | None:
    """The scene at the end of a program, if that is one Gaussian state with its read-outs."""
    framed = next(framings(program), None)
    if framed is None or isinstance(framed, Obstacle) or framed.cost:
        return None
    try:
        scene = scheduled(framed.program)[-1].scene
    except Obstacle:
        return None
    is_simple = scene.noise is None and not scene.postselections
    return scene if is_simple and not is_branching(scene.circuit) else None


class GaussianForm(NamedTuple):
    """A unitary as a Gaussian circuit on a chain, between two layers of one-qubit gates.

    Attributes:
        order: The wire at each position of the chain.
        before: By position, the ``[batch, 3, 3]`` rotation of the Bloch vector that comes first.
        after: The same for those that come last.
    """

    order: Sequence[int]
    before: dict[int, Value[Array]]
    circuit: Value[Circuit]
    after: dict[int, Value[Array]]


def gaussian_form(
    program: Program, suits: Callable[[GaussianForm], bool] = lambda form: True
) -> GaussianForm | Obstacle:
    """A form of a program with the goal ``UNITARY`` that ``suits``, or the gates in its way."""
    for gate in program.instructions:
        kinds = Noise | Lindbladian | Measurement | GaussianInput
        if isinstance(gate, kinds) or gate.condition is not None:
            return unfit_gate(gate.origin, "it is not a Gaussian unitary")
    obstacles = []
    for framed in framings(program):
        if isinstance(framed, Obstacle):
            obstacles.append(framed)
            continue
        finished, places = framed.program, framed.frame.arrangement.places
        view = finished.last_probe.view
        if origins := [gate.origin for gate in finished.instructions if branches(gate)]:
            obstacles.append(unfit_gates(origins))
            continue
        is_local = view.cliffords is None and dict(view.places) == dict(enumerate(places))
        if is_local and suits(form := _form(finished, places)):
            return form
    return min(obstacles, key=lambda obstacle: len(obstacle.gates[0]), default=unfit_gates([]))


def unfit_gates(origins: Sequence[int]) -> Obstacle:
    """The obstacle of the gates that keep a unitary from being Gaussian."""
    return Obstacle("it is not a Gaussian (matchgate) operation there", [*dict.fromkeys(origins)])


def _form(program: Program, places: Sequence[int]) -> GaussianForm:
    before, after = (
        {p: derived(lambda t: t[:, 1:, 1:], total_transfer(gates)) for p, gates in ends.items()}
        for ends in (program.inputs, program.outputs)
    )
    circuit = scheduled(program._replace(inputs={}, outputs={}))[-1].scene.source
    return GaussianForm(sorted(range(program.n), key=places.__getitem__), before, circuit, after)
