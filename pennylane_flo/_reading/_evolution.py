"""The rule of ``exp`` and ``evolve``."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import combinations

import autograd.numpy as anp
import numpy as np
import pennylane as qp
import scipy.linalg
from pennylane.ops import Exp

from pennylane_flo._boxes import Array, batched, boxed, columns, plain
from pennylane_flo._passes import evolution_as_sum, islands_of
from pennylane_flo._pennylane import is_held
from pennylane_flo._program import (
    NEGLIGIBLE,
    Angle,
    Evolution,
    Instruction,
    Rotation,
    Value,
    Word,
    batch_rotation,
    commute,
    derived,
    is_open,
    quarter_turns,
    stand_in,
    support,
    word_matrices,
)
from pennylane_flo._reading._matrix_rules import LARGEST_ANGLE, TOO_FAR, one_qubit_gates
from pennylane_flo._reading._refusals import unsupported
from pennylane_flo._reading._slots import Place, Unreadable
from pennylane_flo._reading._wires import Name

_UNSEEN_ANGLE = 1e-10
"""The most that rounding in a coefficient may come to, once it is multiplied by the time."""


def has_plain_generator(op: Exp) -> bool:
    """Whether its terms are real constants, of which none could be rounding at some times only."""
    terms = [value for word, value in (op.base.pauli_rep or {}).items() if word]
    if not terms or not all(isinstance(value, int | float | complex) for value in terms):
        return False
    sizes = np.abs(terms)
    is_real = not np.imag(terms).any() and "complex" not in qp.math.get_dtype_name(op.data[0])
    is_real &= not np.imag(op.base.pauli_rep.get(qp.pauli.PauliWord({}), 0))
    return bool(is_real and sizes.min() > NEGLIGIBLE * sizes.max())


def evolution(op: Exp, at: Place) -> list[Instruction]:
    """One evolution for each set of wires that the words join; rotations where those commute."""
    words, times, coefficients = _generator(op, at)
    islands = islands_of([wire for wire, _ in word] for word in words)
    parts: dict[frozenset[int], list[int]] = defaultdict(list)
    for k, word in enumerate(words):
        parts[islands[word[0][0]]].append(k)
    gates: list[Instruction] = []
    for indices in parts.values():
        part = tuple(words[k] for k in indices)
        if _all_commute(part):
            gates += [g for k in indices for g in _rotation(words[k], times, coefficients, k, at)]
            continue
        rates = derived(partial(_columns, indices), coefficients)
        if not is_open(times, rates) and _turns_too_far(times, rates):
            raise Unreadable(TOO_FAR)
        checked = derived(partial(_checked_times, at.name), times, rates)
        gate = Evolution(part, (1.0,) * len(part), checked, rates, support(part), at.origin)
        gates += [gate] if len(gate.wires) > 1 else _on_one_wire(gate, at)
    return gates


def _columns(indices: Sequence[int] | int, coefficients: Array) -> Array:
    return coefficients[:, indices]


def _turns_too_far(times: Array, coefficients: Array) -> bool:
    return (
        2 * (np.abs(plain(times)) * np.abs(plain(coefficients)).max(axis=1)).max() > LARGEST_ANGLE
    )


def _checked_times(name: Name, times: Array, coefficients: Array) -> Array:
    if _turns_too_far(times, coefficients):
        raise unsupported(name, TOO_FAR)
    times = batched(times, 0)
    return times if len(times) >= len(coefficients) else anp.repeat(times, len(coefficients))


def _rotation(
    word: Word, times: Angle, coefficients: Value[Array], k: int, at: Place
) -> list[Instruction]:
    wires, weight = support((word,)), 2 * float(stand_in(coefficients)[0, k])
    is_fixed = not is_open(coefficients) and len(stand_in(coefficients)) == 1
    if is_open(times) and is_fixed and weight == np.float32(weight):  # A schedule can hold it.
        return [Rotation((word,), (weight,), times, wires, at.origin)]
    angle = derived(lambda t, h: 2 * t * h[:, k], times, coefficients)
    if is_open(angle):
        return [Rotation((word,), (1.0,), angle, wires, at.origin)]
    if len(angles := stand_in(angle)) > 1:
        return batch_rotation([word], [1.0], angles, at.origin)
    turns = quarter_turns(float(angles[0]), (1.0,), at.rounding)
    return [Rotation((word,), (1.0,), float(angles[0]), wires, at.origin, turns)]


def _on_one_wire(gate: Evolution, at: Place) -> list[Instruction]:
    if is_open(gate.times, gate.coefficients):
        return evolution_as_sum(gate)
    angles = stand_in(gate.times)[:, None] * stand_in(gate.coefficients)
    generators = np.tensordot(-1j * angles, word_matrices(gate.words, gate.wires), 1)
    return one_qubit_gates(scipy.linalg.expm(generators), gate.wires[0], at)


def _all_commute(words: Sequence[Word]) -> bool:
    by_wire: dict[int, list[Word]] = defaultdict(list)
    for word in words:
        for wire, _ in word:
            by_wire[wire].append(word)
    return all(commute(*pair) for group in by_wire.values() for pair in combinations(group, 2))


def _generator(op: Exp, at: Place) -> tuple[list[Word], Angle, Value[Array]]:
    """Words, times and ``[batch, word]`` coefficients, for ``exp(-i t Σ coefficient word)``.

    The identity is left out, as are constant terms that are zero, or that are rounding and stay so
    over all repeats.
    """
    if (sentence := op.base.pauli_rep) is None:
        raise Unreadable("its generator is not a sum of Pauli words")
    if not sentence:
        return [], 0.0, np.zeros((1, 0))
    words, terms = at.chain.words(sentence), [*sentence.values()]
    acts = np.array([bool(word) for word in words])
    if type(op) is qp.ops.Evolution and is_held(op.data[0]) and has_plain_generator(op):
        return (
            [*filter(None, words)],
            at.slots.number(op.data[0], at.name),
            columns(terms).real[:, acts],
        )

    times, coefficients = _real_factors(op, terms, columns(terms))
    sizes = np.abs(plain(coefficients))
    angles = np.abs(plain(times))[:, None] * sizes
    rounding = sizes <= NEGLIGIBLE * (sizes * acts).max(axis=1, keepdims=True)
    absent = rounding & (angles <= _UNSEEN_ANGLE / at.repeats)
    if not boxed(times):
        absent |= angles == 0
    trained = np.array([*map(boxed, terms)])
    [kept] = (acts & (trained | ~absent.all(axis=0))).nonzero()
    coefficients = coefficients[:, kept]
    present = plain(coefficients)

    def draw(rng: np.random.Generator) -> np.ndarray:
        return np.where(trained[kept], rng.uniform(0.3, 0.9, present.shape), present)

    times = at.slots.number(times if len(times) > 1 else times[0], at.name)
    return [words[k] for k in kept], times, at.slots.array(coefficients, at.name, draw)


def _real_factors(op: Exp, terms: Sequence[Array], coefficients: Array) -> tuple[Array, Array]:
    """Real times and coefficients, with any phase that the coefficients share moved to the time."""
    unit, scalar = (1, op.data[0]) if isinstance(op, qp.ops.Evolution) else (1j, op.coeff)
    scalar = batched(scalar, 0)
    t, h = unit * plain(scalar), plain(coefficients)
    if not (np.isfinite(t).all() and np.isfinite(h).all()):
        raise Unreadable("its parameters are not finite")
    largest = h.flat[np.abs(h).argmax()] or np.conj(t[np.abs(t).argmax()]) or 1
    phase = 1 if abs(largest.imag) <= abs(largest) * _UNSEEN_ANGLE else largest / abs(largest)

    t, h = t * phase, h / phase
    growth = np.abs(t.imag)[:, None] * np.abs(h) + np.abs(t)[:, None] * np.abs(h.imag)
    unitary = growth.max() <= max(_UNSEEN_ANGLE, NEGLIGIBLE * np.abs(t).max() * np.abs(h).max())
    if boxed(scalar):  # It must stay unitary as the time moves, even away from zero.
        unitary &= np.abs(h.imag).max() <= _UNSEEN_ANGLE * np.abs(h).max()
        unitary &= np.iscomplexobj(plain(scalar)) or (unit * phase).imag == 0
    if phase != 1:
        unitary &= all(np.iscomplexobj(plain(term)) for term in terms if boxed(term))
    if not unitary:
        raise Unreadable("it is not unitary")
    return anp.real(scalar * (unit * phase)), anp.real(coefficients / phase)
