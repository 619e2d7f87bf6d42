"""Follows each ring's parity through the gates. Where it is known, the ring is Gaussian.

The bond that closes a ring is a quadratic word times that parity. This preserves every run.
"""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np

from pennylane_flo._kernels import Monomials, wick
from pennylane_flo._passes._arrangement import Arrangement
from pennylane_flo._passes._expand import by_word
from pennylane_flo._program import (
    CHANNEL_ROUNDING,
    Block,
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
    Program,
    RingEvolution,
    Rotation,
    Word,
    derived,
    is_bilinear,
    is_odd_on,
    is_open,
    single_letters,
    stand_in,
    turning_words,
)

_DEFINITE = 1e-12
_SAME = np.ones(1)


def with_parities(program: Program) -> Program:
    """The expanded program, with a ``RingEvolution`` for each gate that closes a ring."""
    if not program.rings:
        return program
    chain = Arrangement.as_written(program.n, program.rings)
    gates = [part for gate in program.instructions for part in _with_closings(gate, chain)]
    kinds = set(map(type, gates))
    # The mean under noise of a word across a ring's last bond needs both sectors.
    is_averaged = program.goal is Goal.MEANS and PauliNoise in kinds and Measurement not in kinds
    is_mixed = any(isinstance(g, Noise) for first in program.inputs.values() for g in first)
    from_product = not is_mixed and GaussianInput not in kinds
    for ring in {gate.ring for gate in gates if isinstance(gate, RingEvolution)}:
        known = not is_averaged and not any(wire in ring for wire in program.inputs)
        flip = _SAME
        for k, gate in enumerate(gates):
            if isinstance(gate, RingEvolution) and gate.ring == ring:
                gates[k] = gate._replace(flip=flip, settled=known, from_product=from_product)
            elif (change := _change(gate, ring)) is None:
                known = False
            elif change is not _SAME:
                flip = flip * change
    return program.with_instructions(gates)


def _with_closings(gate: Instruction, chain: Arrangement) -> Sequence[Instruction]:
    if isinstance(gate, Evolution) and not all(map(is_bilinear, gate.words)):
        return [_closing(gate, chain)]
    if not isinstance(gate, Rotation) or all(map(is_bilinear, turning_words(gate))):
        return [gate]
    parts: list[Instruction] = []
    for part in by_word(gate):
        if all(map(is_bilinear, turning_words(part))):
            parts.append(part)
        else:
            parts.append(_closing(part, chain))
    return parts


def _closing(gate: Rotation | Evolution, chain: Arrangement) -> RingEvolution:
    """The words that close the ring are replaced by their quadratic partners."""
    words: list[Word] = list(gate.words)
    weights, closes, ring = np.array(gate.weights), np.zeros(len(words), bool), range(0)
    for k, word in enumerate(gate.words):
        if not is_bilinear(word) and (closing := chain.closing(word)):
            ring, sign, words[k] = closing
            weights[k], closes[k] = sign * weights[k], True
    if isinstance(gate, Rotation):
        times, coefficients = gate.angle, weights[None] / 2
    else:
        times, coefficients = gate.times, derived(anp.multiply, gate.coefficients, weights)
    return RingEvolution(
        words=tuple(words),
        closes=closes,
        times=times,
        coefficients=coefficients,
        ring=ring,
        flip=_SAME,
        settled=False,
        from_product=False,
        letters=single_letters(gate.words),
        wires=gate.wires,
        origin=gate.origin,
        condition=gate.condition,
    )


def _change(gate: Instruction, ring: range) -> np.ndarray | None:
    """The factor that the ring's parity takes from a gate, or ``None`` if it has no one value."""
    if type(gate) is Rotation and gate.turns is None:
        return _SAME
    if not any(wire in ring for wire in gate.wires):
        return _SAME
    if isinstance(gate, Expansion):
        return None if any(is_odd_on(term.word, ring) for term in gate.products) else _SAME
    if isinstance(gate, PauliNoise):
        return None if any(is_odd_on(word, ring) for word in gate.words) else _SAME
    if isinstance(gate, KrausChannel):
        off_diagonal = stand_in(gate.operators)[:, [0, 1], [1, 0]]
        return None if np.abs(off_diagonal).max() > CHANNEL_ROUNDING else _SAME
    if isinstance(gate, Lindbladian):
        return None if gate.ends else _SAME
    if isinstance(gate, GaussianInput):
        return parity_of(gate) if all(wire in ring for wire in gate.wires) else None
    if not (odd := _is_odd(gate, ring)).any():
        return _SAME
    return None if gate.condition is not None else np.where(odd, -1.0, 1.0)


def _is_odd(gate: Instruction, ring: range) -> np.ndarray:
    if isinstance(gate, Block):
        return gate.odd
    if isinstance(gate, Flip):
        return gate.applied & is_odd_on(gate.words[0], ring)
    if isinstance(gate, Rotation) and gate.turns is not None:
        pairs = zip(gate.words, gate.turns, strict=True)
        return np.array([sum(count == 2 and is_odd_on(word, ring) for word, count in pairs) % 2])
    return np.zeros(1, bool)


def parity_of(state: GaussianInput) -> np.ndarray | None:
    """The parity of each state of the batch, if all have one whatever is trained."""
    if state.parity is not None:
        return np.array([float(state.parity)])
    if is_open(state.covariance) or state.amplitudes is not None:
        return None
    size = 2 * len(state.wires)
    parity = wick(stand_in(state.covariance), Monomials(np.array([0, size]), np.arange(size)))[:, 0]
    return parity.round() if np.abs(parity).min() > 1 - _DEFINITE else None
