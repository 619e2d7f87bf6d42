"""Turns a finished program into the engine's steps, and a scene for each probe."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, batched, plain
from pennylane_flo._evaluation._baths import dissipation
from pennylane_flo._evaluation._expansion import ExpansionStep
from pennylane_flo._evaluation._inputs import input_steps
from pennylane_flo._evaluation._pieces import (
    EVEN,
    Givens,
    PauliGate,
    Piece,
    Planes,
    evolution_step,
    merged,
)
from pennylane_flo._evaluation._rings import Closing
from pennylane_flo._evaluation._scene import Scene
from pennylane_flo._kernels import X
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    Block,
    End,
    Evolution,
    Expansion,
    Flip,
    GaussianInput,
    Goal,
    Instruction,
    KrausChannel,
    Lindbladian,
    Measurement,
    Noise,
    PauliNoise,
    Probe,
    Program,
    Readout,
    RingEvolution,
    Rotation,
    Turn,
    Value,
    Word,
    derived,
    is_open,
    keeps_gaussian,
    plane_of,
    rotations_of,
    stand_in,
    total_transfer,
    transfer_of,
    unfit_gate,
)
from pennylane_flo.gaussian import (
    NO_VALUES,
    Channel,
    Circuit,
    EndChannel,
    Kraus,
    Measurement as MeasurementStep,
    Permutation,
    Step,
    Unitary,
    pauli_product,
)


class Stop(NamedTuple):
    """A probe's requests, by index, and what they see."""

    requests: Sequence[int]
    scene: Scene


def scheduled(program: Program, max_terms: int | None = None) -> list[Stop]:
    """The stop of each probe. Each one's steps begin with those of the one before."""
    inputs = input_steps(program)
    steps, bordered = list(inputs.steps), inputs.bordered
    facts = Scene(
        Circuit(program.n, bordered, ()),
        program.last_probe.view,
        noise=inputs.noise,
        pure=inputs.pure,
        has_pure_input=inputs.pure,
        has_trained_input=is_open(*inputs.steps),
        max_terms=max_terms,
        near_miss=program.near_miss,
        slack=program.slack,
    )
    is_trained = inputs.is_trained or any(map(_is_trained_channel, program.instructions))
    stops: list[Stop] = []
    pieces: list[Piece] = []
    probed: set[int] = set()
    for index, gate in enumerate(program.instructions):
        if type(gate) is Rotation and gate.turns is None and gate.condition is None:
            pieces.append(Givens(gate.angle, _planes(gate.words, gate.weights)))
        elif isinstance(gate, Probe):
            steps += merged(pieces)
            source = derived(partial(_circuit, program.n, bordered), *steps)
            view = gate.view
            if index == len(program.instructions) - 1:
                view = view._replace(readouts={w: _readout(g) for w, g in program.outputs.items()})
            stops.append(Stop(gate.requests, facts._replace(source=source, view=view)))
            pieces = []
            probed.update(gate.wires)
        elif isinstance(gate, GaussianInput):
            if not probed.isdisjoint(gate.wires):
                raise unfit_gate(gate.origin, "it must come before any snapshot of its wires")
        else:
            if isinstance(gate, Lindbladian):
                step, spoils_odd = dissipation(program, index, bordered)
                new: Sequence[Piece] = [step]
                facts = _after_channel(gate.origin, spoils_odd, facts) if gate.ends else facts
            else:
                new = _pieces(gate, program, not facts.pure and is_trained)
                facts = _after(gate, new, facts)
            if gate.condition is not None:
                new = [
                    derived(partial(replace, condition=gate.condition.holds), s)
                    for s in merged(new)
                ]
            pieces += new
    return stops


def _circuit(n: int, bordered: bool, *steps: Step) -> Circuit:
    return Circuit(n, bordered, steps)


def _readout(gates: Sequence[Instruction]) -> Readout:
    transfers = total_transfer(gates)
    matrix = derived(lambda transfer: transfer[:, 1:, 1:], transfers)
    if not any(isinstance(gate, KrausChannel) for gate in gates):
        return Readout(matrix, any(isinstance(gate, Noise) for gate in gates))
    return Readout(matrix, True, derived(lambda transfer: transfer[:, 1:, 0], transfers))


def _after(gate: Instruction, pieces: Sequence[Piece], facts: Scene) -> Scene:
    """What is known about the state, once the gate has acted too."""
    if type(gate) is PauliNoise and facts.noise is not None and facts.mixing is not None:
        return facts
    if isinstance(gate, Measurement):
        return facts._replace(
            postselections=(*facts.postselections, gate.postselect),
            measured_after_noise=facts.noise is not None,
        )
    if not isinstance(gate, Noise):
        return facts
    is_random = isinstance(pieces[0], Kraus)
    at_end = gate if isinstance(gate, KrausChannel) and not is_random else None
    if facts.noise is None and not (at_end and keeps_gaussian(at_end)):
        facts = facts._replace(noise=gate.origin)
    if facts.damping is None and is_random:
        facts = facts._replace(damping=gate.origin)
    spoils_odd = at_end is not None and at_end.end is End.FIRST
    return _after_channel(gate.origin, spoils_odd, facts)


def _after_channel(origin: int, spoils_odd: bool, facts: Scene) -> Scene:
    """What is known after any channel."""
    if facts.spoils_odd is None and spoils_odd:
        facts = facts._replace(spoils_odd=origin)
    return facts._replace(mixing=origin, pure=False) if facts.mixing is None else facts


def _is_trained_channel(gate: Instruction) -> bool:
    if type(gate) is Lindbladian:
        return is_open(gate.maps)
    return type(gate) is KrausChannel and is_open(gate.operators)


def _pieces(gate: Instruction, program: Program, may_be_mixed: bool) -> Sequence[Piece]:
    if type(gate) is Rotation:
        return _rotation(gate)
    if type(gate) is PauliNoise:
        if isinstance(gate.chances, np.ndarray) and len(gate.chances) == 1:
            return [_constant_channel(gate.words, *gate.chances[0].tolist())]
        return [derived(partial(_channel, ((), *gate.words)), gate.chances)]
    if isinstance(gate, KrausChannel):
        return [_kraus(gate, program)]
    if isinstance(gate, Turn):
        parts = rotations_of(gate.matrix, gate.wires[0], gate.origin, ANGLE_ROUNDING)
        return [piece for part in parts for piece in _rotation(part)]
    if isinstance(gate, Flip):
        return [_flip(gate.words[0], gate.applied)]
    if isinstance(gate, Block):
        return _block(gate)
    if isinstance(gate, Measurement):
        return _measurement(gate, may_be_mixed)
    if isinstance(gate, Evolution):
        coefficients = derived(anp.multiply, gate.coefficients, np.array(gate.weights))
        return [derived(partial(evolution_step, gate.words, program.n), gate.times, coefficients)]
    if isinstance(gate, RingEvolution):
        return [_ring_evolution(gate, program.n)]
    assert isinstance(gate, Expansion)
    step = partial(ExpansionStep, products=gate.products, n=program.n, in_block=gate.in_block)
    return [derived(partial(step, origin=gate.origin, cone=gate.cone), gate.coefficients)]


@lru_cache(maxsize=2**14)
def _planes(words: tuple[Word, ...], weights: tuple[float, ...]) -> Planes:
    pairs = zip(map(plane_of, words), weights, strict=True)
    return tuple((a, b, sign * weight) for (a, b, sign), weight in pairs)


def _rotation(gate: Rotation) -> list[Piece]:
    if gate.turns is None:
        return [Givens(gate.angle, _planes(gate.words, gate.weights))]
    pieces: list[Piece] = []
    for word, weight, count in zip(gate.words, gate.weights, gate.turns, strict=True):
        if count % 2:
            pieces.append(Givens(gate.angle, _planes((word,), (weight,))))
        elif count:
            pieces.append(PauliGate(word))
    return pieces


def _flip(word: Word, applied: np.ndarray) -> Permutation:
    step = pauli_product(word)
    values = np.where(applied[:, None], step.values, np.abs(step.values))
    return Permutation(values, step.start, applied & step.odd)


def _block(gate: Block) -> list[Piece]:
    start, size = 2 * min(gate.wires), 2 * len(gate.wires)
    step: Value[Unitary] = derived(lambda step: replace(step, start=start + step.start), gate.step)
    if gate.wires[0] <= gate.wires[-1]:
        return [step]
    # The block's own strings run from its other end, so its Majoranas carry its parity.
    order = np.arange(size, 0, -1) * np.tile([-1, 1], size // 2)
    back = Permutation(order * np.where(gate.odd, -1, 1)[:, None], start, EVEN)
    return [Permutation(order[None], start, EVEN), step, back.inverse()]


def _channel(errors: tuple[Word, ...], chances: Array) -> Channel:
    join = np.concatenate if type(chances) is np.ndarray else anp.concatenate
    return Channel(join([1 - chances.sum(axis=1, keepdims=True), chances], axis=1), errors)


@lru_cache(maxsize=2**14)
def _constant_channel(errors: tuple[Word, ...], *chances: float) -> Channel:
    return _channel(((), *errors), np.array([chances]))


def _kraus(gate: KrausChannel, program: Program) -> Piece:
    """Shots share one state after a channel at an end, if that state is Gaussian and even."""
    is_mean = gate.end is not None
    if is_mean and program.goal is Goal.SHOTS:
        is_mean = keeps_gaussian(gate) and not program.inputs and not program.rings
    if is_mean:
        return derived(partial(EndChannel, wire=gate.wires[0]), transfer_of(gate))
    operators = np.asarray(stand_in(gate.operators), complex)
    return Kraus(gate.wires[0], _without_rounding(operators.tobytes()))


@lru_cache(maxsize=2**10)
def _without_rounding(data: bytes) -> np.ndarray:
    """Each operator with only its larger part, the diagonal or the other."""
    operators = np.frombuffer(data, complex).reshape(-1, 2, 2)
    diagonal = operators * np.eye(2)
    sizes = [np.abs(part).max(axis=(1, 2)) for part in (diagonal, operators - diagonal)]
    return np.where((sizes[0] >= sizes[1])[:, None, None], diagonal, operators - diagonal)


def _measurement(gate: Measurement, may_be_mixed: bool) -> list[Piece]:
    step = MeasurementStep(NO_VALUES, gate.wires[0], gate.postselect, gate.name, may_be_mixed)
    flip = PauliGate(((gate.wires[0], X),))
    return [step] if gate.weights[0] > 0 else [flip, step, flip]


def _is_one_number(value: Value[Array]) -> bool:
    return not is_open(value) and stand_in(value).size == 1


def _ring_evolution(gate: RingEvolution, n: int) -> Piece:
    if gate.settled and len(gate.flip) == 1 and _is_one_number(gate.coefficients):
        weight = float(2 * stand_in(gate.coefficients)[0, 0] * gate.flip[0])
        if weight == np.float32(weight):  # A schedule holds its scales in single precision.
            return Givens(gate.times, _planes(gate.words, (weight,)))

    def step(times: Array, coefficients: Array) -> Step:
        times = batched(times, 0)
        closing = Closing(
            values=plain(times)[:, None] * plain(coefficients) * gate.flip[:, None],
            origin=gate.origin,
            cone=gate.cone,
            words=gate.words,
            closes=gate.closes,
            times=times,
            coefficients=coefficients,
            ring=gate.ring,
            n=n,
            flip=gate.flip,
            from_product=gate.from_product,
        )
        return closing.in_sector(1) if gate.settled else closing

    return derived(step, gate.times, gate.coefficients)
