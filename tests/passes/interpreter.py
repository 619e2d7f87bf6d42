"""What a program means, found with density matrices and none of the package's evaluation."""

from collections import defaultdict
from functools import cache, reduce
from itertools import product

import numpy as np
import scipy.linalg

from pennylane_flo._program import (
    Block,
    Evolution,
    Expansion,
    Flip,
    GaussianInput,
    Goal,
    KrausChannel,
    Measurement,
    PauliNoise,
    Probe,
    Rotation,
    Turn,
    Values,
    WordSum,
    bound,
)
from pennylane_flo.gaussian import majorana_rows
from tests.passes.dense import after, vacuum
from tests.reference import majoranas

PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

TRAINED = Values(np.array([0.83, -1.91, 2.37]), ())
"""The numbers that slots stand for."""


@cache
def matrix_of(word, wires):
    letters = dict(word)
    assert letters.keys() <= set(wires), "A word reaches past the wires of its instruction."
    return reduce(np.kron, [PAULIS[letters.get(wire, 0)] for wire in wires], np.eye(1))


def _row(value, item):
    array = np.atleast_1d(bound(value, TRAINED))
    return array[item % len(array)]


def _sum(gate, coefficients=1):
    matrices = [matrix_of(word, gate.wires) for word in gate.words]
    return np.tensordot(np.multiply(gate.weights, coefficients), matrices, 1)


def _exponential(hermitian):
    levels, vectors = np.linalg.eigh(hermitian)
    return vectors * np.exp(-1j * levels) @ vectors.conj().T


def _intertwiner(generators, turn):
    """The unitary with ``U† g_a U = Σ turn[a, b] g_b``, for generators that anticommute."""
    size = len(generators[0])
    unitary = np.random.default_rng(0).normal(size=(size, size, 2)) @ [1, 1j]
    for generator, image in zip(generators, np.tensordot(turn, generators, 1), strict=True):
        unitary = unitary + generator @ unitary @ image
    return unitary / np.linalg.norm(unitary, 2)


def _preparing(covariance):
    """Kraus operators that make the Gaussian state of the vacuum."""
    size = 2 ** (len(covariance) // 2)
    form, basis = scipy.linalg.schur(covariance)
    modes, rho = np.tensordot(basis.T, majoranas(len(covariance) // 2), 1), np.eye(size) / size
    for a in np.flatnonzero(np.abs(form.diagonal(1)) > 1e-12):
        rho = rho @ (np.eye(size) - 1j * form[a, a + 1] * modes[a] @ modes[a + 1])
    levels, vectors = np.linalg.eigh(rho)
    return (vectors * levels.clip(0) ** 0.5).T[:, :, None] * np.eye(size)[0]


def _term(term, wires):
    matrix = matrix_of(term.word, wires)
    for wire, value in term.projectors:
        matrix = matrix @ (matrix_of((), wires) + value * matrix_of(((wire, 3),), wires)) / 2
    return matrix


def wires_of(gate):
    """The words that make an input block may have strings over other wires in the vacuum."""
    words = [term.word for term in gate.products] if isinstance(gate, Expansion) else []
    return tuple(dict.fromkeys([*gate.wires, *(wire for word in words for wire, _ in word)]))


def operators_of(gate, item):
    """The Kraus operators of an instruction, in one circuit of the batch."""
    match gate:
        case Rotation():
            if gate.turns is not None:
                quarters = np.multiply(gate.weights, gate.angle) / (np.pi / 2)
                assert np.allclose(1j**quarters, 1j ** np.array(gate.turns)), gate
            return [_exponential(_row(gate.angle, item) / 2 * _sum(gate))]
        case Flip():
            return [matrix_of(gate.words[0] if _row(gate.applied, item) else (), gate.wires)]
        case Evolution():
            return [
                _exponential(_row(gate.times, item) * _sum(gate, _row(gate.coefficients, item)))
            ]
        case WordSum():
            return [_sum(gate, _row(gate.coefficients, item))]
        case Turn():
            return [_intertwiner(PAULIS[1:], gate.matrix)]
        case Block():
            size = 2 * len(gate.wires)
            matrices = majorana_rows([bound(gate.step, TRAINED)], np.arange(size), size)
            return [_intertwiner(majoranas(len(gate.wires)), _row(matrices, item))]
        case GaussianInput():
            return _preparing(_row(gate.covariance, item))
        case PauliNoise():
            chances = _row(gate.chances, item)
            pairs = zip([1 - chances.sum(), *chances], [(), *gate.words], strict=True)
            return [max(chance, 0) ** 0.5 * matrix_of(word, gate.wires) for chance, word in pairs]
        case KrausChannel():
            return bound(gate.operators, TRAINED)
        case Expansion():
            terms = [_term(term, wires_of(gate)) for term in gate.products]
            return [np.tensordot(_row(gate.coefficients, item), terms, 1)]
    raise TypeError(gate)


def _stepped(states, gate, item):
    """States by their outcomes so far, each scaled by its chance."""
    if isinstance(gate, Measurement):
        halves = [(matrix_of((), gate.wires) + sign * _sum(gate)) / 2 for sign in (1, -1)]
        return {
            (*bits, bit): after(rho, [half], gate.wires)
            for bits, rho in states.items()
            for bit, half in enumerate(halves)
        }
    operators = operators_of(gate, item)

    def acts(bits):
        if gate.condition is None:
            return True
        return gate.condition.function(*(bits[column] for column in gate.condition.columns))

    return {
        bits: after(rho, operators, wires_of(gate)) if acts(bits) else rho
        for bits, rho in states.items()
    }


def _port_letters(view, port, n, item):
    """What I, X, Y and Z of a wire on the requests' side of a view are on the state's side."""
    wires = tuple(range(n))

    def letter_of(wire, letter):
        if wire not in view.readouts:
            return matrix_of(((wire, letter),), wires)
        matrix, shift = view.readouts[wire].matrix, view.readouts[wire].shift
        row = [
            0 if shift is None else _row(shift, item)[letter - 1],
            *_row(matrix, item)[letter - 1],
        ]
        return np.tensordot(row, [matrix_of(((wire, k),), wires) for k in range(4)], 1)

    if view.cliffords is None:
        return [np.eye(2**n), *(letter_of(port, letter) for letter in (1, 2, 3))]
    x, z = (
        reduce(np.matmul, [letter_of(*pair) for pair in word]) * sign
        for sign, word in view.cliffords[port]
    )
    return [np.eye(2**n), x, 1j * x @ z, z]


def seen_through(probe, rho, item):
    """The density matrix of the device's wires that a probe reads, or only its diagonal."""
    view, n = probe.view, len(rho).bit_length() - 1
    read = [view.places[wire] for wire in sorted(view.places)]
    ports = [*dict.fromkeys([*read, *(wire for gate in view.bit_gates for wire in gate.wires)])]
    letters = [_port_letters(view, port, n, item) for port in ports]
    seen = 0
    for word in product((0, 3) if probe.diagonal else range(4), repeat=len(ports)):
        value = reduce(
            np.matmul, (own[k] for own, k in zip(letters, word, strict=True)), rho
        ).trace()
        seen = seen + value * matrix_of(tuple(enumerate(word)), tuple(range(len(ports))))
    seen = seen / 2 ** len(ports)
    for wires, table in view.bit_gates:
        seen = after(seen, [np.eye(len(table))[:, table]], [ports.index(wire) for wire in wires])
    rest = 2 ** (len(ports) - len(read))
    return np.einsum("akbk->ab", seen.reshape(-1, rest, 2 ** len(read), rest))


def meaning(program, item=0):
    """What each probe sees, by its requests and the mid-circuit outcomes before it."""
    start = vacuum(program.n)
    if program.goal is Goal.UNITARY:  # The same tilted state on every wire, in any order.
        spinor = reduce(np.kron, program.n * [np.array([0.6, 0.48 + 0.64j])])
        start = np.outer(spinor, spinor.conj())
    *gates, last = program.instructions
    first, final = (
        [g for own in ends.values() for g in own] for ends in (program.inputs, program.outputs)
    )
    states, found = {(): start}, defaultdict(dict)
    for gate in [*first, *gates, *final, last]:
        if isinstance(gate, Probe):
            for bits, rho in states.items():
                found[gate.requests][bits] = seen_through(gate, rho, item)
        else:
            states = _stepped(states, gate, item)
    return found


def distance(first, second, batch=1):
    """The largest difference between what the probes of two programs see."""
    gaps = []
    for item in range(batch):
        ours, theirs = meaning(first, item), meaning(second, item)
        assert ours.keys() == theirs.keys()
        for requests, states in ours.items():
            gaps += [np.abs(rho - theirs[requests][bits]).max() for bits, rho in states.items()]
    return np.max(gaps)
