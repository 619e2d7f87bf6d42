"""Rules for Pauli gates and their exponentials."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from pennylane.operation import Operator

from pennylane_flo._boxes import boxed
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._named_gates import NAMED
from pennylane_flo._lowering._pauli_words import NEGLIGIBLE, is_quadratic, monomials_of, word
from pennylane_flo._lowering._pieces import Givens, NotGaussian, PauliGate, Piece

Rule = Callable[[Any, tuple[int, ...], Chain], Sequence[Piece]]
"""Lowers an operation at the given positions of a chain, or raises ``NotGaussian``."""


def pauli(letter: str) -> Rule:
    """The rule of a Pauli gate."""
    return lambda op, positions, chain: [PauliGate(word(positions, letter))]


def rotation(generator: Mapping[str, float], angle: float | None = None) -> Rule:
    """The rule of ``exp(-i angle/2 sum(weight * word))``, for words that commute.

    The angle is the operation's parameter unless it is given here.
    """
    terms = tuple(generator.items())

    def rule(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
        return (Givens(op.data[0] if angle is None else angle, _planes(terms, positions)),)

    return rule


def by_name(kind: type) -> Rule:
    """The rule of a named gate that is one rotation."""
    [(words, weights, angle)] = NAMED[kind]
    return rotation(dict(zip(words, weights, strict=True)), angle)


@lru_cache(maxsize=2**14)
def _planes(
    terms: tuple[tuple[str, float], ...], positions: tuple[int, ...]
) -> tuple[tuple[int, int, float], ...]:
    n = max(positions) + 1
    monomials, signs = monomials_of([word(positions, letters) for letters, _ in terms], n)
    if not is_quadratic(monomials, n).all():
        apart = max(positions) - min(positions) >= len(positions)
        raise NotGaussian("its wires are not neighbours in the wire order" if apart else "")
    scales = signs * [weight for _, weight in terms]
    modes = monomials.modes.tolist()
    return tuple(zip(modes[::2], modes[1::2], scales.tolist(), strict=True))


def pauli_rotation(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``PauliRot`` and ``MultiRZ``: a quadratic word at any angle, any word at a multiple of pi."""
    letters = op.hyperparameters.get("pauli_word", "Z" * len(positions))
    [angle], generator = op.data, word(positions, letters)
    if not generator:
        return []
    if not boxed(angle) and np.ndim(angle) == 0 and abs(np.sin(angle)) < NEGLIGIBLE:
        return [PauliGate(generator)] if np.cos(angle) < 0 else []
    return [Givens(angle, _planes(((letters, 1.0),), positions))]


def fermionic_excitation(op: Operator, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``FermionicSingleExcitation``."""
    string = "Z" * (len(positions) - 2)
    return rotation({f"Y{string}X": -0.5, f"X{string}Y": 0.5})(op, positions, chain)
