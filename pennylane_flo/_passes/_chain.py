"""Puts a program on its chain: the wires in their order, each with Z as its axis."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import cast

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import X, Z
from pennylane_flo._passes._arrangement import LETTERS, Arrangement
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    MAX_MATRIX_WIRES,
    NO_ORIGIN,
    Block,
    ByWords,
    Evolution,
    GaussianInput,
    Instruction,
    KrausChannel,
    Lindbladian,
    Obstacle,
    PauliNoise,
    Probe,
    Program,
    Readout,
    Rotation,
    SmallGate,
    Turn,
    batch_rotation,
    derived,
    gate_of,
    gaussian_rotations,
    images_by,
    is_open,
    rewritten,
    rotation,
    stand_in,
    turned_channel,
    unfit_gate,
    word_matrices,
    word_of_plane,
)
from pennylane_flo.gaussian import Rotations, exponentials, majorana_rows, normal_form

TO_AXIS = {axis: np.eye(3)[:, np.array(LETTERS[axis][1:]) - 1] for axis in LETTERS}
"""For each axis, the Bloch rotation that takes it to Z."""

_MAX_BROKEN_WIRES = 32
"""The widest block that is written out gate by gate where the chain cannot take it whole."""

_OFF_CHAIN = "its wires and axes do not fit the chain that the other gates form"
_NOT_QUADRATIC = "its terms are not quadratic in the fermions on any chain or ring that fits"


def on_chain(program: Program, arrangement: Arrangement) -> Program:
    """The same program in the wires and letters of the chain. It preserves every run."""
    places, axes = arrangement.places, arrangement.axes
    program = program._replace(rings=arrangement.rings)
    turned = [wire for wire, axis in enumerate(axes) if axis != Z]
    if not turned and list(places) == list(range(program.n)):
        return program
    images = cache(images_by(lambda word: (1.0, arrangement.word(word))))
    *gates, probe = program.instructions
    gates = [
        rewritten(gate, images)
        if type(gate) is Rotation or isinstance(gate, ByWords)
        else moved_whole(gate, axes, places)
        for gate in gates
    ]
    first = [Turn(TO_AXIS[axes[wire]], (places[wire],), NO_ORIGIN) for wire in turned]
    read = sorted(set(probe.wires).intersection(turned))
    last = [Turn(TO_AXIS[axes[wire]].T, (places[wire],), NO_ORIGIN) for wire in read]
    probe = moved_whole(probe, [Z] * program.n, places)
    return program.with_instructions([*first, *gates, *last, probe])


def moved_whole(
    gate: Instruction, axes: Sequence[int] | Mapping[int, int], places: Sequence[int]
) -> Instruction:
    """An instruction that has no words, on the chain. A block must have Z as each wire's axis."""
    wires = tuple(places[wire] for wire in gate.wires)
    if isinstance(gate, Probe):
        readouts = dict(gate.view.readouts)
        for wire in gate.wires:
            if axes[wire] != Z:
                matrix = stand_in(readouts[wire].matrix) if wire in readouts else np.eye(3)[None]
                readouts[wire] = Readout(matrix @ TO_AXIS[axes[wire]].T)
        view = gate.view._replace(readouts=readouts).renumbered(places)
        return gate._replace(view=view, wires=wires)
    turn = TO_AXIS[axes[gate.wires[0]]]
    if isinstance(gate, Turn):
        return Turn(turn @ gate.matrix @ turn.T, (wires[0],), gate.origin)
    if isinstance(gate, KrausChannel) and axes[gate.wires[0]] != Z:
        return turned_channel(gate, turn, wires[0])
    return gate._replace(wires=wires)


def in_parts(program: Program, arrangement: Arrangement) -> Program | Obstacle:
    """The program with smaller gates for each block or evolution that the chain cannot take."""
    gates: list[Instruction] = []
    changed = False
    for gate in program.instructions:
        if isinstance(gate, Lindbladian) and not arrangement.takes(gate.wires):
            return unfit_gate(gate.origin, "its wires are no row of the chain that the gates form")
        if isinstance(gate, Block | GaussianInput) and not arrangement.takes(gate.wires):
            if not _has_parts(gate):
                return unfit_gate(gate.origin, _OFF_CHAIN)
            parts = _block_parts(gate)
        elif isinstance(gate, Evolution) and not _fits(gate, arrangement):
            if len(gate.wires) > MAX_MATRIX_WIRES:
                return unfit_gate(gate.origin, _NOT_QUADRATIC)
            parts = evolution_as_sum(gate)
        else:
            gates.append(gate)
            continue
        gates += [part._replace(condition=gate.condition) for part in parts]
        changed = True
    return program.with_instructions(gates) if changed else program


def has_matrix(gate: Instruction) -> bool:
    """Whether :func:`small_gates` takes it: a unitary or a pure input on a few wires."""
    if gate.condition is not None or len(gate.wires) > MAX_MATRIX_WIRES:
        return False
    if isinstance(gate, Block):
        return _has_parts(gate)
    if isinstance(gate, GaussianInput) and _has_parts(gate):
        heights = np.linalg.svd(stand_in(gate.covariance), compute_uv=False)
        return bool(heights.min() > 1 - 10 * ANGLE_ROUNDING)
    return isinstance(gate, SmallGate | Evolution)


def small_gates(gates: Iterable[Instruction]) -> list[SmallGate]:
    """The same instructions as gates that can be multiplied out."""
    parts: list[Instruction] = []
    for gate in gates:
        if isinstance(gate, Block | GaussianInput):
            parts += _block_parts(gate)
        else:
            parts += evolution_as_sum(gate) if isinstance(gate, Evolution) else [gate]
    return cast(list[SmallGate], parts)


def _fits(gate: Evolution, arrangement: Arrangement) -> bool:
    return all(arrangement.fits(arrangement.word(word)) for word in gate.words)


def evolution_as_sum(gate: Evolution) -> list[Instruction]:
    """An evolution on a few wires, through its matrix."""
    generators = -1j * word_matrices(gate.words, gate.wires) * np.array(gate.weights)[:, None, None]

    def matrices(times: Array, coefficients: Array) -> Array:
        return exponentials(anp.tensordot(times[:, None] * coefficients + 0j, generators, 1))

    return gate_of(derived(matrices, gate.times, gate.coefficients), gate.wires, gate.origin)


def _has_parts(gate: Block | GaussianInput) -> bool:
    """A trained matrix has no parts whose derivative is known."""
    value = gate.step if isinstance(gate, Block) else gate.covariance
    is_known = not is_open(value) or isinstance(stand_in(value), Rotations)
    return is_known and len(gate.wires) <= _MAX_BROKEN_WIRES


def _block_parts(gate: Block | GaussianInput) -> list[Instruction]:
    wires, origin = gate.wires, gate.origin
    if isinstance(gate, GaussianInput):
        return _state_parts(stand_in(gate.covariance), wires, origin)
    if isinstance(stand_in(gate.step), Rotations):
        return _rotation_parts(gate)
    size = 2 * len(wires)
    matrices = majorana_rows([stand_in(gate.step)], np.arange(size), size)
    return gaussian_rotations(matrices, wires, origin)


def _rotation_parts(gate: Block) -> list[Instruction]:
    step = stand_in(gate.step)
    assert isinstance(step, Rotations)
    pairs, sources, scales, _ = step.schedule
    turns = list(zip(pairs.tolist(), sources.tolist(), scales.tolist(), strict=True))
    parts: list[Instruction] = []
    for (a, b), source, scale in reversed(turns) if step.inverted else turns:
        sign, word = word_of_plane(a, b)
        words = [tuple(sorted((gate.wires[place], letter) for place, letter in word))]
        weights = [-sign * scale if step.inverted else sign * scale]
        if is_open(gate.step):
            angle = derived(partial(_column, source), gate.step)
            parts.append(rotation(words, weights, angle, gate.origin))
        else:
            parts += batch_rotation(words, weights, step.values[:, source], gate.origin)
    return parts


def _column(source: int, step: Rotations) -> Array:
    return step.values[:, source]


def _state_parts(covariances: np.ndarray, wires: Sequence[int], origin: int) -> list[Instruction]:
    """The vacuum, a bit flip on each wire whose mode is mixed, and a unitary."""
    matrices, heights = map(np.stack, zip(*map(normal_form, covariances), strict=True))
    noise: list[Instruction] = [
        PauliNoise((((wire, X),),), (1 - height[:, None]) / 2, (wire,), origin)
        for wire, height in zip(wires, heights.T, strict=True)
        if height.min() < 1 - 20 * ANGLE_ROUNDING
    ]
    return noise + gaussian_rotations(matrices, wires, origin)
