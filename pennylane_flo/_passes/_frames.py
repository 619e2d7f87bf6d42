"""Chooses the frame: which Clifford gates move to the end, each wire's axis, and the order.

Three rules find it. Clifford gates that undo each other are pulled back, the plane rule gives the
axes, and the couplings give the order. The first rule can be applied in a few ways, which make the
*readings* of a program. They are tried in turn until one leaves no terms.
"""

from collections.abc import Iterator
from math import inf, log2
from typing import NamedTuple

from pennylane_flo._kernels import Z
from pennylane_flo._passes._arrangement import Arrangement, arranged, census_of
from pennylane_flo._passes._batched_runs import with_batched_runs
from pennylane_flo._passes._bit_gates import with_bit_gates
from pennylane_flo._passes._chain import in_parts, on_chain
from pennylane_flo._passes._cliffords import (
    all_cliffords,
    brackets,
    entangles,
    last_cliffords,
    pulled_back,
)
from pennylane_flo._passes._ends import peeled
from pennylane_flo._passes._expand import branches, expanded, fused, with_cones
from pennylane_flo._passes._input_blocks import with_input_blocks
from pennylane_flo._passes._last_noise import without_last_noise
from pennylane_flo._passes._light_cone import pruned
from pennylane_flo._passes._pair_runs import taken_apart, with_pair_runs
from pennylane_flo._passes._parity import with_parities
from pennylane_flo._passes._planes import straightened
from pennylane_flo._passes._simplify import simplified
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    Expansion,
    Goal,
    Obstacle,
    Probe,
    Program,
    RingEvolution,
    Rotation,
    takes_cliffords,
    turning_words,
)

_UNSUITED = 1e6
"""The cost of a frame that can only give Pauli words, where more is wanted."""


class Frame(NamedTuple):
    """A program on its chain, with the arrangement that put it there and its rough misfits."""

    program: Program
    arrangement: Arrangement
    misfits: float

    def finished(self, by_covariances: bool = False) -> Program | Obstacle:
        """The program after the passes that follow the frame, ready to be scheduled."""
        program = self.program
        if not self.misfits:
            return with_cones(with_parities(peeled(program)))
        program = with_input_blocks(fused(program), by_covariances)
        result = expanded(peeled(program, has_sums=True))
        return result if isinstance(result, Obstacle) else with_cones(with_parities(result))


class Framed(NamedTuple):
    """A frame and its finished program. ``cost`` is about the binary logarithm of its terms."""

    frame: Frame
    program: Program
    cost: float


def framings(program: Program) -> Iterator[Framed | Obstacle]:
    """The program in each frame that is worth a try, the cheapest first. Obstacles come last."""
    dearer: list[Framed] = []
    obstacles: list[Obstacle] = []
    misses, outlines = [inf], set[tuple]()
    for frame in _hopeful_first(_frames(program), program.n, dearer):
        if isinstance(frame, Obstacle):
            obstacles.append(frame)
            continue
        misses.append(frame.program.near_miss or inf)
        if isinstance(finished := frame.finished(), Obstacle):
            obstacles.append(finished)
        elif (outline := _outline(finished)) in outlines:
            continue
        elif cost := _cost(finished):
            outlines.add(outline)
            dearer.append(Framed(frame, finished, cost))
        else:
            outlines.add(outline)
            yield Framed(frame, finished, 0.0)
    near_miss = None if min(misses) == inf else min(misses)
    for frame, finished, cost in sorted(dearer, key=lambda framed: framed.cost):
        yield Framed(frame, finished._replace(near_miss=near_miss), cost)
    yield from obstacles


def _hopeful_first(
    frames: Iterator[Frame | Obstacle], n: int, dearer: list[Framed]
) -> Iterator[Frame | Obstacle]:
    """Frames that fit come at once. Those with far more misfits than the best may never come."""
    waiting: list[Frame] = []
    for frame in frames:
        if isinstance(frame, Obstacle) or not frame.misfits:
            yield frame
        else:
            waiting.append(frame)
    waiting.sort(key=lambda frame: frame.misfits)
    # Input blocks and fused runs can hide a few misfits on each wire, but not many.
    most = min(4 * waiting[0].misfits + 8 * n, 10 * n + 100) if waiting else 0
    for frame in waiting:
        is_settled = any(framed.cost < _UNSUITED for framed in dearer)
        if frame.misfits <= most or frame.program.near_miss or not is_settled:
            yield frame


def _outline(program: Program) -> tuple:
    """What frames have in common that differ only in spelling, and so serve the same requests."""
    view = program.last_probe.view
    sums = [
        (len(g.products), g.wires, g.cone) for g in program.instructions if type(g) is Expansion
    ]
    ends = frozenset(program.inputs), frozenset(program.outputs)
    return (
        *sums,
        *program.rings,
        ends,
        view.cliffords is None,
        len(view.bit_gates),
        *view.places.values(),
    )


def _cost(program: Program) -> float:
    terms = (len(gate.products) for gate in program.instructions if type(gate) is Expansion)
    cost = sum(log2(count + 0.01) for count in terms)
    if cost:  # A ring that is alone costs a constant, and needs no search for another frame.
        gates = filter(branches, program.instructions)
        cost += len({gate.ring for gate in gates if type(gate) is RingEvolution})
    return cost if _suits_requests(program) else cost + _UNSUITED


def _suits_requests(program: Program) -> bool:
    shots = program.goal is Goal.SHOTS
    for probe in program.instructions:
        if type(probe) is Probe and probe.view.cliffords is not None:
            requests = [program.requests[k] for k in probe.requests]
            if not requests or not all(takes_cliffords(request, shots) for request in requests):
                return False
    return True


def _frames(program: Program) -> Iterator[Frame | Obstacle]:
    """Most circuits fit as they are written or with all Clifford gates moved. Try that first."""
    cliffords = all_cliffords(program)
    entanglers = [gate for k in cliffords if entangles(gate := program.instructions[k])]
    is_compiled = any(isinstance(gate, Rotation) and len(gate.words) > 2 for gate in entanglers)
    likeliest = pulled_back(program, cliffords) if is_compiled else program
    if likeliest is not None:
        likeliest = pruned(likeliest)
        arrangement, misfits = _arranged(likeliest, None, True)
        if not misfits:
            yield Frame(on_chain(likeliest, arrangement), arrangement, 0)

    if program.rounding < ANGLE_ROUNDING:  # Every other reading multiplies gates, and rounds.
        return
    for start in filter(None, [without_last_noise(program), with_bit_gates(program)]):
        for reading in _readings(start):
            for ending in _endings(reading):
                yield from _arranged_frames(ending)


def _readings(program: Program) -> Iterator[Program]:
    """The program with its runs on pairs rewritten, as it is, without brackets, and without all."""
    if (by_pairs := with_pair_runs(with_batched_runs(program))) is not program:
        yield by_pairs
    yield program
    cliffords, paired = all_cliffords(program), brackets(program)
    for moved in dict.fromkeys([paired, cliffords]):
        is_new = any(
            turning_words(g) for k in moved if type(g := program.instructions[k]) is Rotation
        )
        if is_new and (rest := pulled_back(program, moved)) is not None:
            yield rest


def _endings(program: Program) -> Iterator[Program]:
    """The program as it is, and with its last Clifford gates in the view."""
    yield program
    if program.goal is Goal.UNITARY:
        return
    seen = pruned(program)
    if (last := last_cliffords(seen)) and (rest := pulled_back(seen, last)) is not None:
        yield rest


def _arranged_frames(program: Program) -> Iterator[Frame | Obstacle]:
    """The axes by the plane rule and by a vote of the letters; and by the rule for split gates."""
    simple = pruned(simplified(program))
    yield from _closed_and_open(simple, None)
    if (straight := straightened(simple)) is not simple:
        yield from _closed_and_open(straight, Z)
    if (parts := taken_apart(program)) is not program:
        yield from _closed_and_open(straightened(pruned(simplified(parts))), Z)


def _closed_and_open(program: Program, axis: int | None) -> Iterator[Frame | Obstacle]:
    """A ring's last bond may also count as any other gate that is not Gaussian."""
    yield (frame := _fitted(program, axis, True))
    if isinstance(frame, Frame) and frame.arrangement.rings:
        yield _fitted(program, axis, False)


def _fitted(program: Program, axis: int | None, with_rings: bool) -> Frame | Obstacle:
    """A block or evolution that does not fit is written in parts, and those get their say."""
    while True:
        arrangement, misfits = _arranged(program, axis, with_rings)
        parts = in_parts(program, arrangement) if misfits else program
        if parts is program:
            return Frame(on_chain(program, arrangement), arrangement, misfits)
        if isinstance(parts, Obstacle):
            return parts
        program = parts


def _arranged(program: Program, axis: int | None, with_rings: bool) -> tuple[Arrangement, float]:
    census, n = census_of(program), program.n
    arrangement, misfits = arranged(census, n, None if axis is None else [axis] * n)
    # A ring is no Gaussian unitary.
    if arrangement.rings and (program.goal is Goal.UNITARY or not with_rings):
        arrangement = arrangement._replace(rings=())
        misfits = census.misfits(arrangement)
    return arrangement, misfits
