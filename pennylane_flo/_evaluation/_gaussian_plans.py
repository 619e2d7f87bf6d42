"""What has more than a gradient: second derivatives and the full metric need one Gaussian state.

Each rule here lists what is known to be exact. Whatever else a program holds is an obstacle.
"""

from collections.abc import Iterator
from itertools import chain

from pennylane_flo._evaluation._schedule import scheduled
from pennylane_flo._passes import framings
from pennylane_flo._program import (
    Block,
    Covariance,
    DensityMatrix,
    Evolution,
    Flip,
    GaussianInput,
    Instruction,
    Matrix,
    Mean,
    Noise,
    ObservableSum,
    Obstacle,
    PauliSum,
    Probe,
    Program,
    RingEvolution,
    Rotation,
    Subject,
    Turn,
    Value,
    Variance,
    is_open,
    transfer_of,
)
from pennylane_flo.gaussian import Circuit


def first_order_obstacle(program: Program) -> Obstacle | None:
    """What keeps a finished program's results from having exact second derivatives, if anything."""
    for gate in program.instructions:
        if not _is_gaussian(gate):
            return _blamed(gate)
    for gate in _ends(program):
        if isinstance(gate, Noise) and is_open(transfer_of(gate)):
            return Obstacle("the strength of {0} is trained", [gate.origin])
    probes = (gate for gate in program.instructions if isinstance(gate, Probe))
    for k in chain.from_iterable(probe.requests for probe in probes):
        request = program.requests[k]
        is_moment = isinstance(request, Mean | Variance) and _is_sum_of_words(request.of)
        if not (is_moment or isinstance(request, Covariance | DensityMatrix)):
            obstacle = Obstacle("the result is no mean or variance of a Pauli sum")
            obstacle.requests = [k]
            return obstacle
    return None


def pure_circuit(program: Program) -> Value[Circuit] | Obstacle:
    """Steps that make the program's state up to constant gates, if it is pure and Gaussian."""
    obstacles = []
    for framed in framings(program):
        found = framed if isinstance(framed, Obstacle) else _pure_steps(framed.program)
        if not isinstance(found, Obstacle):
            return found
        obstacles.append(found)
    return obstacles[0]


def _pure_steps(program: Program) -> Value[Circuit] | Obstacle:
    for gate in program.instructions:
        if not _is_gaussian(gate):
            return _blamed(gate)
    for gate in _ends(program):
        if isinstance(gate, Noise):
            return _blamed(gate)
    for gates in program.outputs.values():
        if trained := [gate.origin for gate in gates if is_open(transfer_of(gate))]:
            return Obstacle("{0} is trained, and is not Gaussian there", trained[:1])
    try:
        scene = scheduled(program)[-1].scene
    except Obstacle as obstacle:
        return obstacle
    if not scene.pure:
        states = [gate.origin for gate in program.instructions if isinstance(gate, GaussianInput)]
        return Obstacle("the state of {0} is mixed", states)
    if scene.circuit.batch > 1:
        return Obstacle("it has a batch of parameters")
    return scene.source


def _ends(program: Program) -> Iterator[Instruction]:
    return chain(*program.inputs.values(), *program.outputs.values())


def _is_gaussian(gate: Instruction) -> bool:
    """Whether it is a probe, or one Gaussian unitary or state whatever is trained."""
    if gate.condition is not None:
        return False
    if isinstance(gate, RingEvolution):
        return gate.settled
    if isinstance(gate, GaussianInput):
        return gate.amplitudes is None and not (is_open(gate.covariance) and gate.parity is None)
    return isinstance(gate, Rotation | Flip | Evolution | Turn | Block | Probe)


def _blamed(gate: Instruction) -> Obstacle:
    if isinstance(gate, RingEvolution):
        return Obstacle("{0} closes a ring whose state has no definite parity", [gate.origin])
    if isinstance(gate, GaussianInput):
        return Obstacle("training {0} may make its state mixed, or not Gaussian", [gate.origin])
    return Obstacle("{0} is not a Gaussian unitary there", [gate.origin])


def _is_sum_of_words(subject: Subject) -> bool:
    if isinstance(subject, ObservableSum):
        return all(map(_is_sum_of_words, subject.terms))
    return isinstance(subject, PauliSum | Matrix)
