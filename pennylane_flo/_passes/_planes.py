"""The plane rule, which finds each wire's axis whatever one-qubit gates are in the way.

Follow a wire, and keep the rotation that its constant one-qubit gates have made so far. Seen from
the start of the wire, every other instruction, a *contact*, then leaves directions that the axis
must be across or along. A wire is Gaussian if one axis suits them all. Otherwise it is cut into
stretches that each have one, and each cut is one gate that is not Gaussian.

This preserves every run, but for the choice between errors that a channel makes equally likely.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import hypot, inf
from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes._arrangement import LETTERS, census_of, coupling_order
from pennylane_flo._passes._chain import moved_whole
from pennylane_flo._passes._demands import ALL, FREE, MISFIT, Demand, demands_of
from pennylane_flo._passes._ends import Pins, tilts
from pennylane_flo._program import (
    NO_ORIGIN,
    ByWords,
    Instruction,
    Probe,
    Program,
    Readout,
    Turn,
    constant_turn,
    images_by,
    rewritten,
    rotations_of,
    tilt_of,
)

Vector = Sequence[float]

_CUT, _FREE_CUT = 1.0, 0.01
"""The cost of a cut in doublings of the terms, and a token cost for one at an end of the wire."""

_LOOK_AHEAD = 32
_NEAR = 0.02
"""A wire that misses its plane by less looks as if its angles had been rounded."""


class _Contact(NamedTuple):
    """An instruction on a wire. The rows of ``frame`` are its X, Y and Z, seen from the start."""

    place: int
    frame: Sequence[Vector]
    demand: Demand
    origin: int


class _Path(NamedTuple):
    """Stretches of a wire: the last one's axis and first contact, and those before."""

    cost: float
    axis: Vector
    start: int
    earlier: "_Path | None"


def straightened(program: Program) -> Program:
    """The same program with Z as every wire's axis, and with constant gates about Z only."""
    gates, pins = program.instructions, Pins.of(program)
    contacts, ends = _contacts(program)
    turns: dict[tuple[int, int], list[Instruction]] = {}
    letters: dict[int, dict[int, int]] = defaultdict(dict)
    readouts: dict[int, dict[int, Readout]] = defaultdict(dict)
    last: list[Instruction] = []
    misses, slips = [0.0], [0.0]
    crooked = {gate.wires[0] for gate in gates if tilts(gate) and _is_constant(gate)}
    crooked.update(w for w, own in contacts.items() if any(Z not in c.demand.axes for c in own))
    if not crooked:
        return program
    for wire in sorted(crooked):
        end, origin = ends.get(wire, (np.eye(3), NO_ORIGIN))
        normal, distance = _best_plane([c for c in contacts[wire] if pins.holds(c.place, wire)])
        axes = _stretches(contacts[wire], [*normal, end[2].tolist()], pins, wire, program.rounding)
        misses.append(distance)
        previous = np.eye(3)
        for contact, axis in zip(contacts[wire], axes, strict=True):
            letter, basis = _basis(contact, axis, previous[2].tolist(), program.rounding)
            turns[contact.place, wire] = _between(
                previous, basis, wire, contact.origin, program, slips
            )
            if letter is None:  # A probe reads a wire whose axis is none of its letters.
                readouts[contact.place][wire] = Readout((contact.frame @ basis.T)[None])
            letters[contact.place][wire], previous = letter or Z, basis
        last += _between(previous, end, wire, origin, program, slips)

    result: list[Instruction] = []
    for k, gate in enumerate(gates[:-1]):
        if not _is_constant(gate) or gate.wires[0] not in crooked:
            result += [turn for wire in gate.wires for turn in turns.get((k, wire), ())]
            result.append(_in_letters(gate, letters[k], readouts[k], program.n))
    return program._replace(
        instructions=[*result, *last, gates[-1]],
        near_miss=max(misses) if program.rounding < max(misses) < _NEAR else None,
        slack=max(program.slack, *(tilt for tilt in misses + slips if tilt <= program.rounding)),
    )


def _is_constant(gate: Instruction) -> bool:
    return len(gate.wires) == 1 and constant_turn(gate) is not None


def _contacts(
    program: Program,
) -> tuple[dict[int, list[_Contact]], dict[int, tuple[np.ndarray, int]]]:
    """Each wire's contacts, and the product of its constant gates with the last one's origin."""
    order = coupling_order(census_of(program), program.n)
    contacts: dict[int, list[_Contact]] = defaultdict(list)
    products: dict[int, tuple[np.ndarray, int]] = {}
    start = np.eye(3), NO_ORIGIN
    for k, gate in enumerate(program.instructions[:-1]):
        if len(gate.wires) == 1 and (turn := constant_turn(gate)) is not None:
            product, origin = products.get(gate.wires[0], start)
            products[gate.wires[0]] = turn @ product, max(origin, gate.origin)
            continue
        for wire, demand in demands_of(gate, order, program.goal).items():
            product, origin = products.get(wire, start)
            contacts[wire].append(_Contact(k, product.tolist(), demand, max(origin, 0)))
    return contacts, products


def _directions(contact: _Contact) -> list[Vector]:
    """The directions that must lie in the wire's plane."""
    demand = contact.demand
    if demand.penalty < MISFIT:
        return []
    return [contact.frame[letter - 1] for letter in (X, Y, Z) if letter not in demand.axes]


def _best_plane(contacts: Sequence[_Contact]) -> tuple[list[Vector], float]:
    """The normal of the plane that best holds all directions, if any does, and the worst miss."""
    rows = [np.multiply(d, c.demand.angle) for c in contacts for d in _directions(c)]
    if len(rows) < 2:
        return [], 0.0
    _, sizes, vectors = np.linalg.svd(np.array([*rows, np.zeros(3)]), full_matrices=False)
    normals = [vectors[2].tolist()] if sizes[1] > 1e-13 * sizes[0] else []
    return normals, float(np.abs(rows @ vectors[2]).max())


def _stretches(
    contacts: Sequence[_Contact], guesses: Sequence[Vector], pins: Pins, wire: int, rounding: float
) -> list[Vector]:
    """The axis at each contact, with the fewest cuts and contacts that are not Gaussian.

    A cut pays only where the best path so far fails, or where it is free.
    """
    paths = [_Path(0.0, (0.0, 0.0, 1.0), 0, None)]
    for k, contact in enumerate(contacts):
        best = paths[0]
        is_input = contact.place <= pins.first[wire]
        if is_input or _cost(contact, best.axis, rounding):
            is_free = is_input or contact.place > pins.last[wire]
            cost = best.cost + (_FREE_CUT if is_free else _CUT)
            axes = [*(guesses if is_input else ()), *_new_axes(contacts, k)]
            paths += [_Path(cost, axis, k, best) for axis in axes]
        costs = [(path.cost + _cost(contact, path.axis, rounding), path) for path in paths]
        paths = _distinct(costs, rounding)
    # Of equally good paths, take one that needs no read-out gates.
    final = min(
        paths, key=lambda p: p.cost - _FREE_CUT / 2 * _parallel(p.axis, guesses[-1], rounding)
    )
    found: list[Vector] = []
    path: _Path | None = final
    while path is not None:
        found += [path.axis] * (len(contacts) - len(found) - path.start)
        path = path.earlier
    return found[::-1]


def _distinct(costs: list[tuple[float, _Path]], rounding: float) -> list[_Path]:
    """The cheapest path for each axis, in order, without those that a cut would overtake."""
    if len(costs) == 1 and costs[0][0] == costs[0][1].cost:
        return [costs[0][1]]
    costs.sort(key=lambda pair: pair[0])
    paths: list[_Path] = []
    for cost, path in costs:
        if cost > costs[0][0] + _CUT:
            break
        if not any(_parallel(path.axis, other.axis, rounding / 100) for other in paths):
            paths.append(_Path(cost, *path[1:]))
    return paths


def _new_axes(contacts: Sequence[_Contact], k: int) -> Iterator[Vector]:
    """The axes for a stretch from contact ``k``: its letters, and normals to later ones."""
    x, y, z = contacts[k].frame
    yield from (z, x, y)
    if contacts[k].demand.letter not in (X, Y, Z):
        return
    direction, found = contacts[k].frame[contacts[k].demand.letter - 1], 0
    for later in contacts[k + 1 : k + 1 + _LOOK_AHEAD]:
        if later.demand.letter == FREE:
            continue
        if len(_directions(later)) != 1:
            yield from later.frame
            found += 1
        for other in _directions(later)[:1]:
            normal = _cross(direction, other)
            if (size := hypot(*normal)) * later.demand.angle > 1e-4:
                yield [entry / size for entry in normal]
                found += 1
        if found >= 3:
            return


def _role(contact: _Contact, axis: Vector, rounding: float) -> int | None:
    """The contact's letter that the axis lies along; 0 if it is across the one that matters."""
    x, y, z = (row[0] * axis[0] + row[1] * axis[1] + row[2] * axis[2] for row in contact.frame)
    letter = contact.demand.letter
    for along, tilt in ((Z, hypot(x, y)), (X, hypot(y, z)), (Y, hypot(z, x))):
        if tilt <= rounding and letter in (along, ALL, FREE):
            return along
    if letter in (X, Y, Z) and abs((x, y, z)[letter - 1]) * contact.demand.angle <= rounding:
        return 0
    return None


def _cost(contact: _Contact, axis: Vector, rounding: float) -> float:
    demand = contact.demand
    if demand.letter == FREE:
        return 0.0
    if (role := _role(contact, axis, rounding)) is None:
        return inf
    return 0.0 if (role or _across(demand.letter)) in demand.axes else demand.penalty


def _across(letter: int) -> int:
    """The axis whose exchange of the letters makes this one X."""
    return (letter + 1) % 3 + 1


def _basis(
    contact: _Contact, axis: Vector, previous: Vector, rounding: float
) -> tuple[int | None, np.ndarray]:
    """The letter that stands for Z at the contact, and X, Y and Z there, seen from the start."""
    role, frame = _role(contact, axis, rounding), contact.frame
    letter = role
    if role == 0:
        letter = _across(contact.demand.letter)
    upward = frame[role - 1] if role else previous
    z = axis if _dot(axis, upward) >= 0 else [-entry for entry in axis]
    x = min(frame, key=lambda row: abs(_dot(row, z))) if letter is None else frame[letter % 3]
    y = _cross(z, x)
    size = hypot(*y)
    y = [entry / size for entry in y]
    return letter, np.array([_cross(y, z), y, z])


def _between(
    before: np.ndarray,
    after: np.ndarray,
    wire: int,
    origin: int,
    program: Program,
    slips: list[float],
) -> list[Instruction]:
    """The gates from one basis to the next. Their tilt is added to the list."""
    turn = after @ before.T
    slips.append(tilt_of(turn))
    if np.abs(turn - (whole := turn.round())).max() <= program.rounding:
        turn = whole
    if tilt_of(turn) > program.rounding:
        return [Turn(turn, (wire,), origin)]
    return [*rotations_of(turn, wire, origin, program.rounding)]


def _in_letters(
    gate: Instruction, axes: dict[int, int], readouts: dict[int, Readout], n: int
) -> Instruction:
    axes = dict.fromkeys(gate.wires, Z) | axes
    if isinstance(gate, Probe):
        gate = gate._replace(view=gate.view._replace(readouts=readouts))
    if set(axes.values()) <= {Z}:
        return gate
    if not isinstance(gate, ByWords):
        return moved_whole(gate, axes, range(n))
    images = images_by(lambda word: (1.0, tuple((w, LETTERS[axes[w]][l]) for w, l in word)))
    return rewritten(gate, images)


def _dot(u: Vector, v: Vector) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


def _cross(u: Vector, v: Vector) -> Vector:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


def _parallel(u: Vector, v: Vector, rounding: float) -> bool:
    return hypot(*_cross(u, v)) <= rounding
