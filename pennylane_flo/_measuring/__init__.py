"""Turns measurements without shots into queries to the engine."""

from pennylane_flo._measuring._covariance import CovarianceMP, covariance, gaussian_covariance
from pennylane_flo._measuring._formulas import Formula, together
from pennylane_flo._measuring._measurements import eigen_probabilities, formula_of
from pennylane_flo._measuring._observables import (
    MAX_OUTCOME_WIRES,
    check_outcomes,
    dense_matrix,
    diagonalizing_gates,
    is_bit_string,
    mid_circuit_bits,
    pauli_terms,
    squared,
)
from pennylane_flo._measuring._word_values import MAX_DENSE_WIRES, is_turned, word_values

__all__ = [
    "CovarianceMP",
    "Formula",
    "MAX_DENSE_WIRES",
    "MAX_OUTCOME_WIRES",
    "check_outcomes",
    "covariance",
    "dense_matrix",
    "diagonalizing_gates",
    "eigen_probabilities",
    "formula_of",
    "gaussian_covariance",
    "is_bit_string",
    "is_turned",
    "mid_circuit_bits",
    "pauli_terms",
    "squared",
    "together",
    "word_values",
]
