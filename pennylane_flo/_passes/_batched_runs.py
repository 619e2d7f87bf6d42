"""Rewrites the runs on one pair of wires that hold a batch of constants.

Each circuit of the batch would have its own KAK form, but all of them must share one frame. So such
a run is rewritten only if it is a matchgate in every circuit, together with the few one-qubit gates
next to it. This preserves every run of the program.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import islice, product, takewhile

import numpy as np

from pennylane_flo._passes._ends import tilts
from pennylane_flo._passes._pair_runs import Pair, runs_of
from pennylane_flo._program import (
    Flip,
    Instruction,
    Program,
    Rotation,
    SmallGate,
    applied,
    dense_majoranas,
    gaussian_rotations,
    is_open,
    stand_in,
)

_LONGEST_LEG = 3
"""Three rotations make any gate on one wire."""

_PARITY = np.diag([1.0, -1.0, -1.0, 1.0])


def with_batched_runs(program: Program) -> Program:
    """The program with Gaussian rotations for each such run in which a batch tilts a wire."""
    gates = program.instructions
    if not any(map(_is_tilting_batch, gates)):
        return program
    on_wire: dict[int, list[int]] = defaultdict(list)
    for k, gate in enumerate(gates):
        for wire in gate.wires:
            on_wire[wire].append(k)

    replaced: dict[int, list[Instruction]] = {}
    slack = program.slack
    for pair, run in runs_of(gates, lambda g: len(g.wires) == 2 and _is_constant(g), _is_constant):
        if not any(_is_tilting_batch(gates[k]) for k in run):
            continue
        earlier = (reversed(on_wire[w][: on_wire[w].index(run[0])]) for w in pair)
        later = (on_wire[w][on_wire[w].index(run[-1]) + 1 :] for w in pair)
        before, after = (_legs(gates, sides, replaced) for sides in (earlier, later))
        whole = _keeping_parity(gates, pair, before, run, after, program.rounding)
        if whole is None:
            continue
        matrices, miss = _majorana_matrices(_product(gates, whole, pair))
        if miss <= program.rounding:
            replaced |= {k: [] for k in whole}
            replaced[run[-1]] = gaussian_rotations(matrices, pair, gates[run[0]].origin)
            slack = max(slack, miss)
    if not replaced:
        return program
    result = [new for k, gate in enumerate(gates) for new in replaced.get(k, (gate,))]
    return program._replace(instructions=result, slack=slack)


def _is_constant(gate: Instruction) -> bool:
    is_known = type(gate) is Flip or (type(gate) is Rotation and not is_open(gate.angle))
    return is_known and gate.condition is None


def _is_tilting_batch(gate: Instruction) -> bool:
    return type(gate) is Rotation and isinstance(gate.angle, np.ndarray) and tilts(gate)


def _legs(
    gates: Sequence[Instruction], sides: Iterable[Iterable[int]], taken: Collection[int]
) -> list[list[int]]:
    """Each choice of the nearest one-qubit gates along two wires, the fewest gates first."""

    def is_free(k: int) -> bool:
        return k not in taken and len(gates[k].wires) == 1 and _is_constant(gates[k])

    first, second = ([*islice(takewhile(is_free, side), _LONGEST_LEG)] for side in sides)
    counts = sorted(product(range(len(first) + 1), range(len(second) + 1)), key=sum)
    return [sorted(first[:i] + second[:j]) for i, j in counts]


def _keeping_parity(
    gates: Sequence[Instruction],
    pair: Pair,
    before: Sequence[list[int]],
    run: list[int],
    after: Sequence[list[int]],
    rounding: float,
) -> list[int] | None:
    """The run between the first legs with which each circuit keeps the parity or reverses it."""
    middle = _product(gates, run, pair)
    ends = [_product(gates, leg, pair) for leg in after]
    for leg in before:
        start = middle @ _product(gates, leg, pair)
        for other, end in zip(after, ends, strict=True):
            image = end @ start @ _PARITY @ (end @ start).conj().mT
            if np.abs(image - image[:, :1, :1] * _PARITY).max() <= rounding:
                return [*leg, *run, *other]
    return None


def _product(gates: Sequence[Instruction], indices: Sequence[int], pair: Pair) -> np.ndarray:
    factors = [gate for k in indices if isinstance(gate := gates[k], SmallGate)]
    return stand_in(applied(factors, pair, np.eye(4)))


def _majorana_matrices(unitaries: np.ndarray) -> tuple[np.ndarray, float]:
    """Those of a batch of two-wire gates, and the most by which one misses being Gaussian."""
    majoranas = dense_majoranas(2)
    images = unitaries.conj().mT[:, None] @ majoranas @ unitaries[:, None]
    matrices = np.einsum("naij,bji->nab", images, majoranas).real / 4
    return matrices, float(np.abs(images - np.tensordot(matrices, majoranas, 1)).max())
