"""Turns measurements without shots into queries to the engine."""

from pennylane_flo._measuring._covariance import CovarianceMP, covariance, gaussian_covariance
from pennylane_flo._measuring._formulas import Formula, together
from pennylane_flo._measuring._measurements import check_exact, eigen_probabilities, formula_of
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
from pennylane_flo._measuring._probs_of import ProbsOfMP, probs_of
from pennylane_flo._measuring._refusing import refusing
from pennylane_flo._measuring._wanted import FEW_WIRES, is_whole_string, wanted_by
from pennylane_flo._measuring._word_values import (
    MAX_DENSE_WIRES,
    is_gaussian_on,
    is_turned,
    local_values,
    word_values,
)

__all__ = [
    "CovarianceMP",
    "FEW_WIRES",
    "Formula",
    "MAX_DENSE_WIRES",
    "MAX_OUTCOME_WIRES",
    "ProbsOfMP",
    "check_exact",
    "check_outcomes",
    "covariance",
    "dense_matrix",
    "diagonalizing_gates",
    "eigen_probabilities",
    "formula_of",
    "gaussian_covariance",
    "is_bit_string",
    "is_gaussian_on",
    "is_turned",
    "is_whole_string",
    "local_values",
    "mid_circuit_bits",
    "pauli_terms",
    "probs_of",
    "refusing",
    "squared",
    "together",
    "wanted_by",
    "word_values",
]
