"""Writes each run of constant gates on one pair of wires in its KAK form.

That form is ``exp(-i (a XX + b YY + c ZZ) / 2)`` between one-qubit gates. It is the same however a
compiler has spelled the run, and a Gaussian run has ``c = 0``. This preserves every run of the
program, but for the choice of a depolarising error, which it may turn into another.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from math import cos, pi, sin
from typing import NamedTuple

import numpy as np

from pennylane_flo._boxes import PAULIS
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import (
    Goal,
    Instruction,
    PauliNoise,
    Program,
    Rotation,
    SignedWord,
    Turn,
    Word,
    WordSum,
    applied,
    commute,
    constant_turn,
    images_by,
    is_open,
    multiply,
    rewritten,
    rotation,
    rotations_of,
    stand_in,
    word_matrices,
)

Pair = tuple[int, int]

_MAGIC = np.array([[1, 1j, 0, 0], [0, 0, 1j, 1], [0, 0, 1j, -1], [1, -1j, 0, 0]]) / np.sqrt(2)
"""The basis in which one-qubit gates are real, and XX, YY and ZZ are diagonal."""

_SIGNS = np.array([np.diag(_MAGIC.conj().T @ np.kron(p, p) @ _MAGIC).real for p in PAULIS[1:]])
_LOCAL = np.array([[np.kron(p, PAULIS[0]), np.kron(PAULIS[0], p)] for p in PAULIS[1:]])
_LOCAL = _MAGIC.conj().T @ _LOCAL.swapaxes(0, 1) @ _MAGIC


class _Form(NamedTuple):
    """Each wire's Bloch rotation ``before`` and ``after`` the ``angles`` of XX, YY and ZZ."""

    before: np.ndarray
    angles: list[float]
    after: np.ndarray


def with_pair_runs(program: Program) -> Program:
    """The program with each run of several entanglers, and each two-wire matrix, rewritten."""
    gates = program.instructions
    whole = runs_of(gates, _is_entangler, lambda g: _is_local(g) or _depolarises(g, program.goal))
    runs = [(pair, part) for pair, run in whole for part in _between_noise(gates, run)]
    if not runs:
        return program
    groups = [_factors([gates[k] for k in run]) for _, run in runs]
    pairs = zip(runs, groups, strict=True)
    all_forms = _kak(np.array([_product(f, pair) for (pair, _), fs in pairs for f in fs]))
    sizes, forms = np.abs([form.angles for form in all_forms]), iter(all_forms)
    program = program._replace(
        slack=sizes.max(initial=program.slack, where=sizes <= program.rounding)
    )

    replaced: dict[int, list[Instruction]] = {}
    for (pair, run), factors in zip(runs, groups, strict=True):
        members = [gates[k] for k in run]
        run_forms, origin = [next(forms) for _ in factors], members[0].origin
        if len(factors) == 1:
            new = _spelled(run_forms[0], pair, origin, program.rounding)
            new += [gate for gate in members if isinstance(gate, PauliNoise)]
        elif (bracket := _noisy_bracket(run_forms, members, pair, program.rounding)) is not None:
            new = bracket
        else:  # The noise stays where it is, between the forms of the two entanglers.
            first, last = (_spelled(form, pair, origin, program.rounding) for form in run_forms)
            new = [*first, *members[1:-1], *last]
        replaced |= {k: [] for k in run} | {run[-1]: new}
    return program.with_instructions(
        [new for k, gate in enumerate(gates) for new in replaced.get(k, (gate,))]
    )


def runs_of(
    gates: Sequence[Instruction],
    is_entangler: Callable[[Instruction], bool],
    may_lie_between: Callable[[Instruction], bool],
) -> list[tuple[Pair, list[int]]]:
    """Each run's pair and indices, from its first entangler to its last."""
    runs: list[tuple[Pair, list[int]]] = []
    latest: dict[int, tuple[Pair, list[int]]] = {}
    waiting: dict[int, list[int]] = defaultdict(list)  # What follows a run's last entangler.
    for k, gate in enumerate(gates):
        wires = gate.wires
        run = latest.get(wires[0]) if wires else None
        inside = run is not None and all(latest.get(wire) is run for wire in (*wires, *run[0]))
        if is_entangler(gate):
            if run is None or not inside:
                run = (min(wires), max(wires)), []
                runs.append(run)
                latest |= dict.fromkeys(wires, run)
            else:
                run[1].extend(sorted(waiting[wires[0]] + waiting[wires[1]]))
            run[1].append(k)
            waiting[wires[0]], waiting[wires[1]] = [], []
        elif inside and may_lie_between(gate):
            waiting[wires[0]].append(k)
        else:
            for wire in wires:
                latest.pop(wire, None)
    return runs


def _is_entangler(gate: Instruction) -> bool:
    if len(gate.wires) != 2 or gate.condition is not None:
        return False
    if isinstance(gate, WordSum):
        constant = not (gate.prepares or is_open(gate.coefficients))
        return constant and len(stand_in(gate.coefficients)) == 1
    return isinstance(gate, Rotation) and isinstance(gate.angle, float)


def _is_local(gate: Instruction) -> bool:
    return type(gate) is Rotation and isinstance(gate.angle, float) and gate.condition is None


def _depolarises(gate: Instruction, goal: Goal) -> bool:
    """Whether it commutes with every gate on its wires. On a single run, no error does."""
    if not isinstance(gate, PauliNoise) or gate.condition is not None or goal is Goal.RUNS:
        return False
    chances = stand_in(gate.chances)
    return len(gate.words) == 4 ** len(gate.wires) - 1 and np.ptp(chances, axis=1).max() < 1e-15


def _between_noise(gates: Sequence[Instruction], run: list[int]) -> Iterator[list[int]]:
    """The parts to rewrite: the run, or with noise on single wires, two entanglers each."""
    places = [j for j, k in enumerate(run) if _is_entangler(gates[k])]
    if not any(isinstance(gates[k], PauliNoise) and len(gates[k].wires) == 1 for k in run):
        if len(places) > 1 or isinstance(gates[run[0]], WordSum):
            yield run
        return
    # A synthesised state may begin with a lone entangler, so they are paired from the end.
    for last, first in zip(places[::-2], places[-2::-2], strict=False):
        yield run[first : last + 1]
    if len(places) % 2 and isinstance(gates[run[0]], WordSum):
        yield run[:1]


def _factors(members: list[Instruction]) -> list[list[Instruction]]:
    """The products that need a form: that of all gates, or each entangler around a wire's noise."""
    if any(isinstance(gate, PauliNoise) and len(gate.wires) == 1 for gate in members):
        return [members[:1], members[-1:]]
    return [[gate for gate in members if not isinstance(gate, PauliNoise)]]


def _product(gates: Sequence[Instruction], pair: Pair) -> np.ndarray:
    total = np.eye(4, dtype=complex)
    for gate in gates:
        if isinstance(gate, WordSum):
            total = stand_in(applied([gate], pair, total))[0]
            continue
        assert isinstance(gate, Rotation) and isinstance(gate.angle, float)
        for matrix, weight in zip(_matrices(gate.words, pair), gate.weights, strict=True):
            half = gate.angle * weight / 2
            total = cos(half) * total - 1j * sin(half) * (matrix @ total)
    return total


@lru_cache(maxsize=2**14)
def _matrices(words: tuple[Word, ...], pair: Pair) -> list[np.ndarray]:
    return list(word_matrices(words, pair))


def _kak(unitaries: np.ndarray) -> list[_Form]:
    """The form of each 4 x 4 unitary, with angles of at most π/2 in size."""
    magic = _MAGIC.conj().T @ unitaries @ _MAGIC / np.linalg.det(unitaries)[:, None, None] ** 0.25
    squares = magic.mT @ magic
    # The real and imaginary parts commute. Mix them so that different eigenvalues stay apart.
    phases = np.angle(np.linalg.eigvals(squares))
    middles = np.stack([(phases[:, i] + phases[:, j]) / 2 for i, j in combinations(range(4), 2)], 1)
    trials = np.arange(13) * pi / 13
    clearance = np.abs(np.sin(middles[:, :, None] - trials)).min(axis=1)
    mixed = squares * np.exp(-1j * trials[clearance.argmax(axis=1)])[:, None, None]
    basis = np.linalg.eigh(mixed.real).eigenvectors
    basis[:, :, 0] *= np.sign(np.linalg.det(basis))[:, None]

    halves = np.angle(np.diagonal(basis.mT @ squares @ basis, 0, 1, 2)) / 2
    halves[:, 0] += pi * (np.cos(halves.sum(axis=1)) < 0)
    angles = -halves @ _SIGNS.T / 2
    angles -= pi * np.round(angles / pi)  # A half turn is a Pauli gate, and joins the last gates.
    after = magic @ basis * np.exp(0.5j * angles @ _SIGNS)[:, None]
    turns = (
        np.einsum(
            "wiab,nwjba->nwij", _LOCAL, m[:, None, None] @ _LOCAL @ m.conj().mT[:, None, None]
        )
        for m in (basis.mT, after)
    )
    before, after = (turn.real / 4 for turn in turns)
    return [*map(_Form, before, angles.tolist(), after)]


def _spelled(form: _Form, pair: Pair, origin: int, rounding: float) -> list[Instruction]:
    couplings = [
        rotation([((pair[0], letter), (pair[1], letter))], [1.0], angle, origin)
        for letter, angle in zip((X, Y, Z), form.angles, strict=True)
        if abs(angle) > rounding
    ]
    return [*_turns(form.before, pair, origin), *couplings, *_turns(form.after, pair, origin)]


def _turns(matrices: np.ndarray, pair: Pair, origin: int) -> list[Instruction]:
    return [Turn(matrix, (wire,), origin) for matrix, wire in zip(matrices, pair, strict=True)]


def _as_quarter_turn(form: _Form, rounding: float) -> _Form | None:
    """The form with a quarter turn about ZZ alone, if it is a Clifford gate like ``CZ``."""
    axis = int(np.abs(form.angles).argmax())
    if abs(np.abs(form.angles).sum() - pi / 2) > rounding or cos(form.angles[axis]) > rounding:
        return None
    cycle = np.roll(np.eye(3), axis + 1, axis=1)
    return _Form(cycle @ form.before, [0.0, 0.0, form.angles[axis]], form.after @ cycle.T)


def _noisy_bracket(
    forms: Sequence[_Form], members: Sequence[Instruction], pair: Pair, rounding: float
) -> list[Instruction] | None:
    """Two quarter turns about ZZ as a bracket, through which the noise between them pulls back.

    Each wire's gate inside is a rotation about X between two about Z, which leave the bracket.
    """
    first, second = (_as_quarter_turn(form, rounding) for form in forms)
    if first is None or second is None:
        return None
    origin, zz = members[0].origin, ((pair[0], Z), (pair[1], Z))
    inside: list[Rotation | PauliNoise] = [g for g in members if isinstance(g, PauliNoise)]
    before, after = _turns(first.before, pair, origin), []
    for side, wire in enumerate(pair):
        middle = first.after[side]
        for gate in members:
            if gate.wires == (wire,) and (turn := constant_turn(gate)) is not None:
                middle = turn @ middle
        parts = rotations_of(second.before[side] @ middle, wire, origin, rounding)
        tilt = next((k for k, part in enumerate(parts) if part.words[0][0][1] == X), len(parts))
        before += parts[:tilt]
        inside += parts[tilt : tilt + 1]
        after += parts[tilt + 1 :]

    def image(word: Word) -> SignedWord:
        if commute(word, zz):
            return 1.0, word
        phase, product = multiply(word, zz)
        return (-1j * phase).real * np.sign(first.angles[2]).item(), product

    closing = [rotation([zz], [1.0], pi, origin)] if first.angles[2] * second.angles[2] > 0 else []
    pulled = [rewritten(gate, images_by(image)) for gate in inside]
    return [*before, *pulled, *closing, *after, *_turns(second.after, pair, origin)]


def taken_apart(program: Program) -> Program:
    """The program with a rotation for each word of a constant gate like ``CZ`` or ``CRZ``.

    Its one-qubit words may then cancel against other gates. This preserves every run.
    """
    gates: list[Instruction] = []
    for gate in program.instructions:
        if _has_local_part(gate):
            assert isinstance(gate, Rotation)
            pairs = zip(gate.words, gate.weights, strict=True)
            gates += [rotation([word], [weight], gate.angle, gate.origin) for word, weight in pairs]
        else:
            gates.append(gate)
    return program if len(gates) == len(program.instructions) else program.with_instructions(gates)


def _has_local_part(gate: Instruction) -> bool:
    if type(gate) is not Rotation or len(gate.words) == 1 or gate.condition is not None:
        return False
    return not is_open(gate.angle) and any(len(word) == 1 for word in gate.words)
