"""Simplifications that make different spellings of a circuit alike. Each preserves every run."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from math import atan2

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._program import (
    ANGLE_ROUNDING,
    NEGLIGIBLE,
    NO_ORIGIN,
    Angle,
    Evolution,
    Flip,
    GaussianInput,
    Goal,
    Instruction,
    PauliNoise,
    Probe,
    Program,
    Rotation,
    Turn,
    Word,
    WordSum,
    as_sum,
    batch_rotation,
    commute,
    commuting_letters,
    constant_turn,
    derived,
    flips,
    is_open,
    pauli_gate,
    rotation,
    stand_in,
    support,
    turning_words,
)
from pennylane_flo.gaussian import paired_covariance

_LARGEST_SUMMAND = 100.0
"""The sum of larger angles would lose digits."""


def simplified(program: Program) -> Program:
    """The program after all the simplifications below."""
    gates = _with_turns_merged(_with_rotations_merged(_with_turns_merged(program.instructions)))
    if program.goal is not Goal.UNITARY:
        gates = _without_known_bits([p for g in gates for p in _as_bits(g)], program.n)
    return program.with_instructions(_towards_ends(gates))


def _with_turns_merged(gates: Sequence[Instruction]) -> list[Instruction]:
    """Multiply out each run of constant one-qubit gates. A Pauli word is one such on each wire."""
    result: list[Instruction] = []
    runs: dict[int, list[Instruction]] = defaultdict(list)
    counts = Counter(map(_kind, gates))
    for gate in gates:
        if type(gate) is Turn:
            runs[gate.wires[0]].append(gate)
        elif type(gate) is not Rotation or gate.condition or not isinstance(gate.angle, float):
            result += [g for wire in gate.wires for g in _multiplied(runs.pop(wire, ()), counts)]
            result.append(gate)
        elif len(gate.wires) == 1:
            runs[gate.wires[0]].append(gate)
        elif turning_words(gate):
            result += [g for wire in gate.wires for g in _multiplied(runs.pop(wire, ()), counts)]
            result.append(gate)
        else:
            for word, count in zip(gate.words, gate.turns or (), strict=True):
                for pair in word if count else ():
                    runs[pair[0]].append(pauli_gate((pair,), gate.origin))
    unread = [gate for run in runs.values() for gate in _multiplied(run, counts)]
    return [*result[:-1], *unread, result[-1]]


def _kind(gate: Instruction) -> tuple[int, bool] | None:
    """The letter of a one-qubit rotation other than a Pauli gate, and whether it is Clifford."""
    if type(gate) is Rotation and len(gate.wires) == 1 and turning_words(gate):
        return gate.words[0][0][1], gate.turns is not None
    return None


def _origin_of(run: Sequence[Instruction], counts: Counter) -> int:
    """If a product is not Gaussian, its factor of the rarest kind is the likeliest cause."""
    suspects = [gate for gate in run if gate.origin != NO_ORIGIN and _kind(gate)]
    if not suspects:
        return max(gate.origin for gate in run)
    return min(suspects, key=lambda gate: counts[_kind(gate)]).origin


def _multiplied(run: Sequence[Instruction], counts: Counter) -> Sequence[Instruction]:
    """The product as a rotation about one letter, after a Pauli gate if need be; else as a turn."""
    if len(run) < 2:
        return run
    total = np.eye(3)
    for turn in map(constant_turn, run):
        assert turn is not None
        total = turn @ total
    [wire], origin = run[0].wires, _origin_of(run, counts)
    for letter in (Z, X, Y):
        a, b = letter % 3, (letter + 1) % 3
        if max(abs(total[a, letter - 1]), abs(total[b, letter - 1])) <= ANGLE_ROUNDING:
            flip = (
                [pauli_gate(((wire, a + 1),), origin)] if total[letter - 1, letter - 1] < 0 else []
            )
            angle = atan2(total[b, a], total[a, a])
            if abs(angle) <= ANGLE_ROUNDING:
                return flip
            return [*flip, rotation([((wire, letter),)], [1.0], angle, origin)]
    return [Turn(total, (wire,), origin)]


def _with_rotations_merged(gates: Sequence[Instruction]) -> list[Instruction]:
    """Add up the rotations about one word, through the gates that commute with it."""
    kept: dict[int, Instruction] = {}
    summands: dict[int, list[Rotation]] = {}
    on_wire: dict[int, list[int]] = defaultdict(list)
    latest: dict[Word, int] = {}
    for k, gate in enumerate(gates):
        if isinstance(gate, Rotation) and _is_summand(gate):
            [word] = gate.words
            earlier = latest.get(word)
            summands[k], latest[word] = [], k
            if earlier is not None and _commutes_since(word, earlier, kept, on_wire):
                summands[k] = summands.pop(earlier)
                del kept[earlier]
            summands[k].append(gate)
            if len(summands[k]) > 1 and not any(is_open(g.angle) for g in summands[k]):
                summands[k] = [_sum_of(summands[k])]
                if summands[k][0].turns == (0,):
                    del latest[word]
                    continue
        elif isinstance(gate, Rotation) and gate.turns is not None and not any(gate.turns):
            continue
        kept[k] = gate
        for wire in gate.wires:
            on_wire[wire].append(k)
    merged = (_sum_of(summands[k]) if k in summands else gate for k, gate in kept.items())
    return [part for gate in merged for part in _with_flips(gate)]


def _is_summand(gate: Rotation) -> bool:
    if len(gate.words) > 1 or gate.condition is not None or gate.turns == (0,):
        return False
    if isinstance(gate.angle, float):
        return abs(gate.angle) < _LARGEST_SUMMAND
    return not isinstance(gate.angle, np.ndarray) or np.abs(gate.angle).max() < _LARGEST_SUMMAND


def _sum_of(gates: Sequence[Rotation]) -> Rotation:
    if len(gates) == 1:
        return gates[0]
    weights = [gate.weights[0] for gate in gates]
    angle: Angle = derived(partial(_weighted_sum, weights), *(gate.angle for gate in gates))
    return rotation(gates[0].words, [1.0], angle, gates[-1].origin)._replace(wires=gates[-1].wires)


def _weighted_sum(weights: Sequence[float], *angles: Array) -> Array:
    return sum(weight * angle for weight, angle in zip(weights, angles, strict=True))


def _with_flips(gate: Instruction) -> Sequence[Instruction]:
    """A batch of constants may have added up to half turns."""
    if type(gate) is Rotation and isinstance(gate.angle, np.ndarray) and gate.condition is None:
        parts = batch_rotation(gate.words, gate.weights, gate.angle, gate.origin)
        return [gate] if any(isinstance(p, Rotation) and not p.turns for p in parts) else parts
    return [gate]


def _commutes_since(
    word: Word, start: int, kept: dict[int, Instruction], on_wire: dict[int, list[int]]
) -> bool:
    for wire, _ in word:
        for k in reversed(on_wire[wire]):
            if k <= start:
                break
            if k in kept and not _commutes(word, kept[k]):
                return False
    return True


def _commutes(word: Word, gate: Instruction) -> bool:
    if not isinstance(gate, Rotation | Flip | Evolution | WordSum | PauliNoise):
        return False
    return all(commute(word, other) for other in gate.words)


def _towards_ends(gates: Sequence[Instruction]) -> list[Instruction]:
    """Move each one-qubit rotation that commutes its way to an end of its wire there."""
    return [*_towards_start(_towards_start(gates[:-1])[::-1])[::-1], gates[-1]]


def _towards_start(gates: Sequence[Instruction]) -> list[Instruction]:
    first: list[Instruction] = []
    rest: list[Instruction] = []
    used: dict[int, int] = {}  # For each wire in ``rest``, its one letter there, or 0.
    for gate in gates:
        letters = commuting_letters(gate)
        if len(gate.wires) == 1 and gate.condition is None and isinstance(gate, Rotation | Turn):
            [wire] = gate.wires
            if wire not in used or used[wire] == letters.get(wire):
                first.append(gate)
                continue
        rest.append(gate)
        for wire in gate.wires:
            letter = letters.get(wire, 0)
            used[wire] = letter if used.get(wire, letter) == letter else 0
    return first + rest


def _as_bits(gate: Instruction) -> Sequence[Instruction]:
    """An input that is a basis state joins no wires, and so asks nothing of their order."""
    if type(gate) is not GaussianInput or is_open(gate.covariance):
        return [gate]
    covariances = stand_in(gate.covariance)
    signs = np.sign(np.diagonal(covariances[:, ::2, 1::2], axis1=1, axis2=2))
    # The entries between wires are of first order in an admixture, and those on a wire of second.
    if not signs.all() or np.abs(covariances - [*map(paired_covariance, signs)]).max() > NEGLIGIBLE:
        return [gate]
    pairs = zip(gate.wires, signs.T < 0, strict=True)
    return [flip for wire, is_one in pairs for flip in flips(((wire, X),), is_one, gate.origin)]


def _without_known_bits(gates: Sequence[Instruction], n: int) -> list[Instruction]:
    """Put in the value of Z on the wires that are still in a basis state."""
    bits = dict.fromkeys(range(n), 0)
    result: list[Instruction] = []
    for k, gate in enumerate(gates):
        if not bits:
            return result + list(gates[k:])
        if bits.keys().isdisjoint(gate.wires) or isinstance(gate, Probe):
            result.append(gate)
        elif isinstance(gate, Rotation | WordSum) and _is_plain(gate):
            for part in _on_known_bits(gate, bits):
                result.append(part)
                _follow_bits(part, bits)
        else:
            result.append(gate)
            for wire in gate.wires:
                bits.pop(wire, None)
    return result


def _is_plain(gate: Rotation | WordSum) -> bool:
    return gate.condition is None and not (isinstance(gate, WordSum) and gate.prepares)


def _follow_bits(gate: Rotation | WordSum, bits: dict[int, int]) -> None:
    turns = gate.turns if isinstance(gate, Rotation) else None
    for word, count in zip(gate.words, turns or [1] * len(gate.words), strict=True):
        for wire, letter in word:
            if wire in bits and letter != Z:
                if count % 2:
                    del bits[wire]
                else:
                    bits[wire] ^= count // 2


def _on_known_bits(gate: Rotation | WordSum, bits: dict[int, int]) -> list[Rotation | WordSum]:
    known = [wire for wire in gate.wires if wire in bits]
    steady = set(known).difference(w for word in gate.words for w, letter in word if letter != Z)
    if len(steady) == len(gate.wires):
        return []
    if len(gate.words) == 1:  # Taking a wire out of one word could spoil a quadratic one.
        return [gate]
    if len(known) == len(gate.wires) and (flipped := _only_image(gate, bits)) is not None:
        return [pauli_gate(flipped, gate.origin)] if flipped else []
    return _stripped(gate, steady, bits) if steady else [gate]


def _only_image(gate: Rotation | WordSum, bits: dict[int, int]) -> Word | None:
    """The flips that lead to the basis state which the gate makes of the bits, if it makes one."""
    words, coefficients = as_sum(gate)
    images: dict[Word, np.ndarray] = {}
    for word, column in zip(words, stand_in(coefficients).T, strict=True):
        phase = np.prod([(1j if l == Y else 1) * (-1) ** (bits[w] and l != X) for w, l in word])
        flipped = tuple((wire, X) for wire, letter in word if letter != Z)
        images[flipped] = images.get(flipped, 0) + phase * column
    found = [flipped for flipped, column in images.items() if np.abs(column).max() > NEGLIGIBLE]
    return found[0] if len(found) == 1 else None


def _stripped(
    gate: Rotation | WordSum, steady: set[int], bits: dict[int, int]
) -> list[Rotation | WordSum]:
    """The gate with the values of Z on the ``steady`` wires put in."""
    shorter = [tuple(pair for pair in word if pair[0] not in steady) for word in gate.words]
    words = list(dict.fromkeys(shorter))
    matrix = np.zeros((len(shorter), len(words)))
    for k, (word, weight) in enumerate(zip(gate.words, gate.weights, strict=True)):
        sign = (-1) ** sum(bits[wire] for wire, _ in word if wire in steady)
        matrix[k, words.index(shorter[k])] = sign * weight
    if isinstance(gate, Rotation):
        sums = zip(words, matrix.sum(axis=0).tolist(), strict=True)
        terms = {word: weight for word, weight in sums if word and weight}
        return [rotation([*terms], [*terms.values()], gate.angle, gate.origin)] if terms else []
    [used] = (np.abs(stand_in(gate.coefficients) @ matrix) > NEGLIGIBLE).any(axis=0).nonzero()
    kept = tuple(words[k] for k in used)
    if len(kept) == 1:
        return [pauli_gate(kept[0], gate.origin)] if kept[0] else []
    coefficients = derived(lambda old: anp.dot(old, matrix[:, used] + 0j), gate.coefficients)
    return [WordSum(kept, (1.0,) * len(kept), coefficients, support(kept), gate.origin)]
