"""Turns PennyLane operations into the engine's steps; ``lower`` lists the stages."""

from pennylane_flo._lowering._assemble import assembled, lower, lower_unitary
from pennylane_flo._lowering._chain import Chain, abbreviated, is_block, modes_of
from pennylane_flo._lowering._channel_rules import pauli_channel
from pennylane_flo._lowering._decompose import expand, trusted_parts
from pennylane_flo._lowering._evolution import evolution, generator_of
from pennylane_flo._lowering._inputs import is_pure
from pennylane_flo._lowering._lowered import (
    BitGate,
    Lowered,
    Mixture,
    Readout,
    outcome_of,
    require_exact_means,
    require_gaussian,
    through_bit_gates,
)
from pennylane_flo._lowering._marks import MARKS, Watch
from pennylane_flo._lowering._matrix_rules import (
    MAX_MATRIX_WIRES,
    dense_majoranas,
    unitary_rounding,
)
from pennylane_flo._lowering._named_gates import NAMED
from pennylane_flo._lowering._one_qubit import bloch_map, bloch_rotation, is_noise, split_ends
from pennylane_flo._lowering._pauli_words import (
    NEGLIGIBLE,
    Word,
    coefficients_of,
    imaginary,
    is_quadratic,
    monomials_of,
    quadratic_form,
    word,
    words_of,
)
from pennylane_flo._lowering._pieces import (
    Gate,
    Givens,
    NotGaussian,
    PauliGate,
    Piece,
    merged,
    unitary_pieces,
)
from pennylane_flo._lowering._powers import LARGEST_POWER, TOO_HIGH, base_and_exponent, folded
from pennylane_flo._lowering._refusals import (
    check_finite,
    describe,
    general_simulator,
    naming,
    refusal,
    with_way_out,
)
from pennylane_flo._lowering._rules import RULES
from pennylane_flo._lowering._unravelling import can_unravel, unravelled, with_own_operators

__all__ = [
    "BitGate",
    "Chain",
    "Gate",
    "Givens",
    "LARGEST_POWER",
    "Lowered",
    "MARKS",
    "MAX_MATRIX_WIRES",
    "Mixture",
    "NAMED",
    "NEGLIGIBLE",
    "NotGaussian",
    "PauliGate",
    "Piece",
    "RULES",
    "Readout",
    "TOO_HIGH",
    "Watch",
    "Word",
    "abbreviated",
    "assembled",
    "base_and_exponent",
    "bloch_map",
    "bloch_rotation",
    "can_unravel",
    "check_finite",
    "coefficients_of",
    "dense_majoranas",
    "describe",
    "evolution",
    "expand",
    "folded",
    "general_simulator",
    "generator_of",
    "imaginary",
    "is_block",
    "is_noise",
    "is_pure",
    "is_quadratic",
    "lower",
    "lower_unitary",
    "merged",
    "modes_of",
    "monomials_of",
    "naming",
    "outcome_of",
    "pauli_channel",
    "quadratic_form",
    "refusal",
    "require_exact_means",
    "require_gaussian",
    "split_ends",
    "through_bit_gates",
    "trusted_parts",
    "unitary_pieces",
    "unitary_rounding",
    "unravelled",
    "with_own_operators",
    "with_way_out",
    "word",
    "words_of",
]
