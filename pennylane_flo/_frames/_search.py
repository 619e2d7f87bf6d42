"""Tries a circuit as it is written, then in frames, and keeps the lowering with fewest terms."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from math import inf, log
from typing import NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError
from pennylane.operation import Channel, Operator
from pennylane.ops import MidMeasure

from pennylane_flo._expansions import Expansion, gaussian_part, mask_of, seen_by
from pennylane_flo._frames._attempt import Frame, lowered_in
from pennylane_flo._frames._basis_states import without_known_bits
from pennylane_flo._frames._chain_gates import misfit
from pennylane_flo._frames._clifford_frame import cliffords, matched, pulled_back, trailing
from pennylane_flo._frames._commuting import merged_back, taken_apart, towards_ends
from pennylane_flo._frames._elements import EVOLUTION, WHOLE, Element
from pennylane_flo._frames._order_and_axes import arranged
from pennylane_flo._frames._read_out import bit_table
from pennylane_flo._frames._reader import Reader
from pennylane_flo._frames._visible_gates import in_light_cone
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import BitGate, Chain, Lowered, Watch, lower, refusal, with_way_out

_RETRIES = 4
"""How often operations that do not fit a frame whole are read again, in smaller parts."""


class Wanted(NamedTuple):
    """What the measurements need of a lowering.

    Attributes:
        positions: The wires that they depend on.
        by_words: Whether a short list of Pauli words gives them all.
        diagonal: Whether they only read Z.
        by_bits: Whether they work with whole bit strings, to which classical gates can be applied.
        exact: Whether they are exact means, and not read off random runs.
        one_run: Whether they are taken on the state of each run, and not on the mixture.
    """

    positions: Sequence[int]
    by_words: bool = False
    diagonal: bool = False
    by_bits: bool = False
    exact: bool = False
    one_run: bool = False


@with_way_out
def lower_in_frame(
    operations: Sequence[Operator], chain: Chain, wanted: Callable[[], Wanted]
) -> Lowered:
    """Lower the operations, or raise a ``DeviceError`` that names one that no frame takes."""
    try:
        lowered = lower(operations, chain)
        if not (lowered.is_damped_late and wanted().one_run):
            return lowered
    except DeviceError:
        pass
    search = _Search(operations, chain, wanted())
    for frames in search.rounds():
        for frame in frames:
            if search.attempt(frame):
                break
        if search.least == 0:
            break
    if search.best is None:
        raise search.errors[0]
    return search.best


@with_way_out
def check_readable(operations: Sequence[Operator], chain: Chain) -> None:
    """Refuse any of the operations that no circuit could hold."""
    try:
        lower(operations, chain)
    except DeviceError:
        Reader(chain).read(operations)


class _Choice(NamedTuple):
    """Which Clifford gates a frame absorbs, and whether rotations and known bits are simplified."""

    absorbed: Callable[[Sequence[Element]], Collection[int]]
    widest: int
    thorough: bool = True
    by_bits: bool = False
    local: bool = False
    apart: bool = False


class _Search:
    """The frames tried so far for one circuit, and the best lowering among them."""

    def __init__(self, operations: Sequence[Operator], chain: Chain, wanted: Wanted) -> None:
        self._operations, self._chain, self._wanted = operations, chain, wanted
        self._reader = Reader(chain)
        elements = self._reader.read(operations)
        self._elements = in_light_cone(
            elements, wanted.positions, wanted.diagonal, chain.n, wanted.one_run
        )
        self.best: Lowered | None = None
        self.least = inf
        self.errors: list[DeviceError] = []

    def rounds(self) -> Iterator[list[Frame]]:
        """First the likeliest frame, if it fits at once; then all, the best fit first."""
        n, elements, everything = self._chain.n, self._elements, cliffords(self._elements)
        compiled = any(
            len(elements[k].positions) > 1 and len(elements[k].words) > 2 for k in everything
        )
        first = _Choice((lambda _: everything) if compiled else _none, n, thorough=False)
        yield [frame for frame in self._frames([first]) if not frame.misfits]

        frames = sorted(self._all_frames(everything, compiled), key=lambda frame: frame.misfits)
        most = min(4 * frames[0].misfits + 8 * n, _most_misfits(n)) if frames else 0
        hopeful = sum(frame.misfits <= most for frame in frames)
        yield frames[:hopeful]
        for frame in sorted(frames[hopeful:], key=lambda frame: not frame.cliffords.is_empty):
            yield [frame] if self.least > _NEEDS_WORDS else []

    def _all_frames(self, everything: frozenset[int], compiled: bool) -> list[Frame]:
        """Frames that differ only in the last gates are left out if those cannot mend the rest."""
        n, elements = self._chain.n, self._elements
        choices = [_Choice(_none, 0), _Choice(cliffords, n)]
        choices += [_Choice(cliffords, n, local=True)] * compiled
        if (brackets := _brackets(elements)) not in (frozenset(), everything):
            choices.append(_Choice(_brackets, 1))
        if _after_pairs(elements) not in (brackets, everything):
            choices.append(_Choice(_after_pairs, 1))
        measures = any(isinstance(e.data, MidMeasure | Channel | Watch) for e in elements)
        if measures and _one_qubit(elements) not in (frozenset(), brackets, everything):
            choices.append(_Choice(_one_qubit, 1))  # A measurement cannot pass an entangler.
        frames = list(self._frames(choices))
        if len(taken_apart(elements)) > len(elements):
            frames += self._frames([_Choice(_none, 0, apart=True)])

        last, bit_gates = _last(elements), _bit_gates(elements)[1] if self._wanted.by_bits else []
        mended = 3 * (len(last) + len(bit_gates))
        if frames and min(frame.misfits for frame in frames) - mended > _most_misfits(n):
            return frames
        endings = [choice._replace(by_bits=True) for choice in choices]
        endings *= any(len(gate.positions) > 1 for gate in bit_gates)
        if last and last != everything:
            endings.append(_Choice(_last, 0))
        if brackets | last not in (brackets, last, everything):
            endings.append(_Choice(_brackets_and_last, 1))
        return [*frames, *self._frames(endings)]

    def attempt(self, frame: Frame) -> bool:
        """Lower the circuit in a frame, and say whether no other can do better."""
        measured = {
            *self._wanted.positions,
            *(p for gate in frame.bit_gates for p in gate.positions),
        }
        try:
            lowered = lowered_in(
                frame,
                self._chain,
                sorted(measured),
                self._wanted.exact,
                self._wanted.one_run,
                self._operations,
            )
        except DeviceError as error:
            self.errors.append(error)
            return False
        steps = [lowered.circuit.steps[k] for k in self._seen(lowered, measured)]
        cost = sum(log(len(step.products) + 0.01) for step in steps if isinstance(step, Expansion))
        cost += 2 * _NEEDS_WORDS if lowered.residue and not self._wanted.by_words else 0
        cost += _LATE_DAMPING if self._wanted.one_run and lowered.is_damped_late else 0
        if cost < self.least:
            circuit = lowered.circuit if steps else gaussian_part(lowered.circuit)
            self.best, self.least = replace(lowered, circuit=circuit), cost
        return self.least == 0

    def _seen(self, lowered: Lowered, measured: Collection[int]) -> Sequence[int]:
        """The branching steps that any measurement can depend on."""
        positions = lowered.chain.positions(self._chain.labels[wire] for wire in measured)
        pairs = {
            (p, letter)
            for p in positions
            for letter in ([Z] if self._wanted.diagonal else [X, Y, Z])
        }
        if residue := lowered.residue:
            pairs = {pair for own in pairs for pair in residue((own,))[1]}
        counts = Counter(position for position, _ in pairs)  # Two letters multiply to the third.
        mask = mask_of(p for p, count in counts.items() if count > 1 or p in lowered.readouts)
        mask |= sum(1 << 4 * position + letter for position, letter in pairs)
        return seen_by(lowered.circuit, -1 if lowered.watched else mask)

    def _frames(self, choices: Sequence[_Choice]) -> Iterator[Frame]:
        for choice in choices:
            try:
                yield self._frame(choice)
            except DeviceError as error:
                if choice.thorough:
                    self.errors.append(error)

    def _frame(self, choice: _Choice) -> Frame:
        n = self._chain.n
        elements, bit_gates = _bit_gates(self._elements) if choice.by_bits else (self._elements, [])
        elements = taken_apart(elements) if choice.apart else elements
        for _ in range(_RETRIES):
            absorbed = choice.absorbed(elements)
            if choice.thorough:
                rest, frame = merged_back(elements, absorbed, choice.widest, choice.local, n)
                rest = towards_ends(without_known_bits(rest, n))
            else:
                rest, frame = pulled_back(elements, absorbed, n)
            pairs = (elements[k].positions for k in absorbed if len(elements[k].positions) == 2)
            arrangement, misfits = arranged(rest, n, pairs)
            reasons = {
                id(e.data): (e, r)
                for e in rest
                if e.kind in (WHOLE, EVOLUTION) and (r := misfit(e, arrangement))
            }
            if not reasons or not choice.thorough:
                return Frame(rest, frame, arrangement, misfits + len(reasons), bit_gates)
            elements = [
                part
                for e in elements
                for part in (
                    self._reader.in_parts(e, reasons[id(e.data)][1])
                    if id(e.data) in reasons
                    else [e]
                )
            ]
        element, reason = next(iter(reasons.values()))
        raise refusal(element.source, reason)


_NEEDS_WORDS = 1e6
"""The cost of a lowering that can only give Pauli words, where more is wanted."""

_LATE_DAMPING = 0.1
"""The cost of damping among the read-outs, which few trajectories can take. A term costs more."""


def _most_misfits(n: int) -> int:
    """Light cones and input blocks can hide a few misfits on each wire, but not many."""
    return 10 * n + 100


def _none(elements: Sequence[Element]) -> Collection[int]:
    return ()


def _one_qubit(elements: Sequence[Element]) -> frozenset[int]:
    return frozenset(k for k in cliffords(elements) if len(elements[k].positions) == 1)


def _brackets(elements: Sequence[Element]) -> frozenset[int]:
    return matched(elements, cliffords(elements))


def _after_pairs(elements: Sequence[Element]) -> frozenset[int]:
    """All but the entanglers that come first on their wires, and leave an even number there.

    A synthesised state starts with those. Brackets alone may pair them with a later gate.
    """
    among, seen, firsts = cliffords(elements), set[int](), set()
    wide = {k: frozenset(e.positions) for k, e in enumerate(elements) if len(e.positions) > 1}
    counts = Counter(own for k, own in wide.items() if k in among)
    for k, own in wide.items():
        if seen.isdisjoint(own) and counts[own] % 2:
            firsts.add(k)
        seen |= own
    return among - firsts


def _last(elements: Sequence[Element]) -> frozenset[int]:
    return trailing(elements, cliffords(elements).__contains__)


def _brackets_and_last(elements: Sequence[Element]) -> frozenset[int]:
    return _brackets(elements) | _last(elements)


def _bit_gates(elements: Sequence[Element]) -> tuple[list[Element], list[BitGate]]:
    """The elements before the last ones that only permute basis states, and those."""
    last = trailing(elements, lambda k: bit_table(elements[k]) is not None)
    gates = (
        BitGate(elements[k].positions, np.asarray(bit_table(elements[k]))) for k in sorted(last)
    )
    return [e for k, e in enumerate(elements) if k not in last], [g for g in gates if len(g.table)]
