"""Leaves out the wires that stay in ``|0>``, so that the engine spends no memory on them.

A wire is idle if each request can be answered without it, and no instruction touches it but those
that nothing joins to a request.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from typing import TypeVar

import numpy as np

from pennylane_flo._boxes import Array, placed
from pennylane_flo._kernels import Z
from pennylane_flo._passes._expand import islands_of
from pennylane_flo._program import (
    Bits,
    ByWords,
    Covariance,
    Distribution,
    Entropy,
    Frequency,
    Goal,
    Instruction,
    Mean,
    Measurement,
    ObservableSum,
    Outcome,
    OutcomeBits,
    PauliSum,
    Probe,
    Program,
    Projector,
    Purity,
    Request,
    Sample,
    Shadow,
    Statistic,
    Strings,
    Subject,
    Word,
    derived,
    probe_for,
    wires_of,
)

FEW_IDLE_WIRES = 128
"""Fewer than this cost less than it does to renumber the others."""

Numbers = Mapping[int, int]
"""The new number of each wire that stays. They keep their order."""

Wanted = TypeVar("Wanted", bound=Request | Subject)


def without_idle_wires(program: Program) -> Program:
    """A program as it was read, on fewer wires and with the same results on every run."""
    if program.n <= FEW_IDLE_WIRES:
        return program
    program = _without_unread_islands(program)
    touched: set[int] = set()
    for gate in program.instructions:
        if type(gate) is not Probe or not gate.requests:
            touched.update(gate.wires)
            if program.n - len(touched) < FEW_IDLE_WIRES:
                return program
    needed = (_needed_by(request, touched, program.goal) for request in program.requests)
    kept = sorted(touched.union(*needed)) or [0]
    if program.n - len(kept) < FEW_IDLE_WIRES:
        return program
    numbers = {wire: number for number, wire in enumerate(kept)}
    requests = [_narrowed(request, numbers) for request in program.requests]
    gates = [_renumbered(gate, numbers, requests) for gate in program.instructions]
    return program._replace(n=len(kept), instructions=gates, requests=requests)


def _without_unread_islands(program: Program) -> Program:
    """Leave out the instructions on wires that nothing joins to a probe or an outcome."""
    gates = program.instructions
    read = {wire for gate in gates if type(gate) in (Probe, Measurement) for wire in gate.wires}
    if program.n - len(read) < FEW_IDLE_WIRES:
        return program
    islands = islands_of(gate.wires for gate in gates if type(gate) is not Probe)
    distinct = {id(island): island for island in islands.values()}.values()
    unread = set().union(*(island for island in distinct if read.isdisjoint(island)))
    if not unread:
        return program
    return program.with_instructions([gate for gate in gates if unread.isdisjoint(gate.wires)])


def _renumbered(gate: Instruction, numbers: Numbers, requests: Sequence[Request]) -> Instruction:
    if isinstance(gate, Probe):
        return probe_for(requests, gate.requests)
    if isinstance(gate, ByWords):
        gate = gate._replace(words=tuple(_word(word, numbers) for word in gate.words))
    return gate._replace(wires=_wires(gate.wires, numbers))


def _wires(wires: Iterable[int], numbers: Numbers) -> tuple[int, ...]:
    return tuple(numbers[wire] for wire in wires if wire in numbers)


def _word(word: Word, numbers: Numbers) -> Word:
    return tuple((numbers[wire], letter) for wire, letter in word if wire in numbers)


def _needed_by(wanted: Request | Subject, touched: Set[int], goal: Goal) -> Iterable[int]:
    """Wires that it needs even if they are not touched. No list of wires is left empty."""
    if isinstance(wanted, Distribution) or (isinstance(wanted, Frequency) and wanted.all_outcomes):
        return wires_of(wanted)
    if isinstance(wanted, Strings):
        return _needed_by_strings(wanted.of.wires, wanted.strings, touched)
    if isinstance(wanted, Mean) and isinstance(wanted.of, PauliSum) and goal is not Goal.SHOTS:
        return ()
    if isinstance(wanted, Statistic):
        return _needed_by(wanted.of, touched, goal)
    if isinstance(wanted, PauliSum):
        return [wire for word in wanted.words for wire, letter in word if letter != Z]
    if isinstance(wanted, ObservableSum):
        return [wire for term in wanted.terms for wire in _needed_by(term, touched, goal)]
    if isinstance(wanted, Projector):
        return _needed_by_strings(wanted.wires, wanted.bits[None], touched)
    if isinstance(wanted, Covariance):  # Strings pass unchanged through an idle wire along Z.
        return [*wanted.wires, *(wire for wire in wires_of(wanted) if wire in (wanted.bases or ()))]
    if isinstance(wanted, Entropy):
        return wanted.wires[:1] + (wanted.others or ())[:1]
    if isinstance(wanted, Shadow):
        measured = [
            wire for observable in wanted.observables or () for wire in wires_of(observable)
        ]
        return [*wanted.wires[:1], *measured]
    return wanted.wires[:1] if isinstance(wanted, Bits | Purity) else wires_of(wanted)


def _needed_by_strings(wires: Sequence[int], strings: np.ndarray, touched: Set[int]) -> list[int]:
    """One untouched wire on which a string has a 1 is enough to make that string impossible."""
    is_untouched = np.array([wire not in touched for wire in wires])
    return [wires[column] for column in np.logical_and(strings, is_untouched).argmax(axis=1)]


def _narrowed(wanted: Wanted, numbers: Numbers) -> Wanted:
    """The same request or subject, of the wires that stay."""
    if isinstance(wanted, Outcome | OutcomeBits):
        return wanted
    return wanted._replace(**_changes(wanted, numbers))  # type: ignore[return-value]


def _changes(wanted: Request | Subject, numbers: Numbers) -> dict:
    if isinstance(wanted, PauliSum):
        return _merged_terms(wanted, numbers)
    if isinstance(wanted, ObservableSum):
        return {"terms": [_narrowed(term, numbers) for term in wanted.terms]}
    changes: dict = {}
    if isinstance(wanted, Statistic):
        changes["of"] = _narrowed(wanted.of, numbers)
    else:
        assert not isinstance(wanted, Outcome | OutcomeBits)
        changes["wires"] = _wires(wanted.wires, numbers)

    if isinstance(wanted, Sample | Frequency) and isinstance(wanted.of, Bits):
        changes["idle"] = _gaps(wanted.of.wires, numbers)
    elif isinstance(wanted, Strings):
        changes["strings"] = wanted.strings[:, [wire in numbers for wire in wanted.of.wires]]
    elif isinstance(wanted, Projector):
        changes["bits"] = wanted.bits[[wire in numbers for wire in wanted.wires]]
    elif isinstance(wanted, Covariance) and wanted.bases is not None:
        changes["bases"] = {numbers[w]: turn for w, turn in wanted.bases.items() if w in numbers}
    elif isinstance(wanted, Entropy) and wanted.others is not None:
        changes["others"] = _wires(wanted.others, numbers)
    elif isinstance(wanted, Shadow):
        changes["idle"] = _gaps(wanted.wires, numbers)
        if wanted.observables is not None:
            changes["observables"] = [_narrowed(each, numbers) for each in wanted.observables]
    return changes


def _gaps(wires: Sequence[int], numbers: Numbers) -> tuple[int, ...]:
    """For each idle wire of the list, how many before it stay."""
    stays = np.array([wire in numbers for wire in wires], bool)
    return tuple(stays.cumsum()[~stays].tolist())


def _merged_terms(observable: PauliSum, numbers: Numbers) -> dict:
    """On an idle wire Z is 1. X or Y stands there only in an exact mean, to which it adds 0."""
    places: dict[Word, int] = {}
    indices, factors = [], []
    for word in observable.words:
        counts = all(letter == Z or wire in numbers for wire, letter in word)
        indices.append(places.setdefault(_word(word, numbers) if counts else (), len(places)))
        factors.append(float(counts))
    merge = partial(_added, np.array(indices, int), np.array(factors), len(places))
    return {"words": list(places), "coefficients": derived(merge, observable.coefficients)}


def _added(indices: np.ndarray, factors: np.ndarray, count: int, coefficients: Array) -> Array:
    return placed((coefficients * factors)[None], indices, count)[0]
