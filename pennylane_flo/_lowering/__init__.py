"""Turns PennyLane operations into the engine's steps; ``lower`` lists the stages."""

from pennylane_flo._lowering._assemble import lower, lower_unitary
from pennylane_flo._lowering._chain import Chain, abbreviated, is_block, modes_of
from pennylane_flo._lowering._decompose import expand
from pennylane_flo._lowering._evolution import evolution, generator_of
from pennylane_flo._lowering._lowered import Lowered, outcome_of
from pennylane_flo._lowering._marks import Watch
from pennylane_flo._lowering._pauli_words import (
    NEGLIGIBLE,
    Word,
    coefficients_of,
    imaginary,
    is_quadratic,
    monomials_of,
    quadratic_form,
    words_of,
)
from pennylane_flo._lowering._pieces import NotGaussian, unitary_pieces
from pennylane_flo._lowering._refusals import describe
from pennylane_flo._lowering._unravelling import unravelled, with_own_operators

__all__ = [
    "Chain",
    "Lowered",
    "NEGLIGIBLE",
    "NotGaussian",
    "Watch",
    "Word",
    "abbreviated",
    "coefficients_of",
    "describe",
    "evolution",
    "expand",
    "generator_of",
    "imaginary",
    "is_block",
    "is_quadratic",
    "lower",
    "lower_unitary",
    "modes_of",
    "monomials_of",
    "outcome_of",
    "quadratic_form",
    "unitary_pieces",
    "unravelled",
    "with_own_operators",
    "words_of",
]
