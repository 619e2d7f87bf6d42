"""Multiplies out a run of gates on a few wires, if any one gate on them has fewer terms."""

from collections.abc import Sequence
from math import prod

import numpy as np

from pennylane_flo._expansions import Expansion
from pennylane_flo._frames._chain_gates import expansion_of
from pennylane_flo._frames._elements import ROTATION, SUM, Element
from pennylane_flo._frames._small_gates import multiplied
from pennylane_flo._lowering import Chain, Gate

_WIDEST = 4


def fused(gates: Sequence[Gate], chain: Chain) -> list[Gate]:
    """The gates, with the expansion of each such run's product where that run ends."""
    places = {k: [gate] for k, gate in enumerate(gates)}
    rng, stop = np.random.default_rng(0), 0
    for start, gate in enumerate(gates):
        if start >= stop and _terms(gate) > 1 and (run := _costliest_run(gates, start)):
            elements, stop = multiplied([gates[k].op for k in run], rng), run[-1] + 1
            places |= {k: [] for k in run}
            places[run[-1]] = [
                Gate(e, e.positions, [expansion_of(e, chain)], e.source) for e in elements
            ]
    return [gate for own in places.values() for gate in own]


def _costliest_run(gates: Sequence[Gate], start: int) -> list[int]:
    """The indices of the run from ``start`` whose terms most exceed the words on its wires."""
    wires: set[int] = set()
    run: list[int] = []
    terms, excess, length = 1, 1, 0
    for k in range(start, len(gates)):
        gate = gates[k]
        if len(gate.positions) == 1 and gate.positions[0] not in wires and _terms(gate) == 1:
            continue  # It commutes with the run so far.
        wires.update(gate.positions)
        if len(wires) > _WIDEST or not _is_plain(gate):
            break
        run.append(k)
        terms *= _terms(gate)
        if terms > excess * 4 ** len(wires) and _terms(gate) > 1:
            excess, length = terms // 4 ** len(wires), len(run)
    return run[:length]


def _terms(gate: Gate) -> int:
    return prod(len(piece.products) for piece in gate.pieces or () if type(piece) is Expansion)


def _is_plain(gate: Gate) -> bool:
    """Whether it is a unitary that its words describe, and that stays in its place."""
    if not (gate.pieces and isinstance(gate.op, Element) and gate.op.kind in (ROTATION, SUM)):
        return False
    return not gate.op.is_conditional
