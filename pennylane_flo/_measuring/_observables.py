"""Reads PennyLane observables, for measurements with and without shots."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector
from pennylane.pauli import PauliWord

from pennylane_flo._boxes import Array, boxed, numeric, plain
from pennylane_flo._checks import checked_array
from pennylane_flo._lowering import Chain, Lowered, Word, coefficients_of, imaginary, words_of
from pennylane_flo._measuring._word_values import MAX_DENSE_WIRES
from pennylane_flo._pennylane import hides_exponential, matrix_of
from pennylane_flo.gaussian import Inexact

MAX_OUTCOME_WIRES = 26
MAX_SQUARED_TERMS = 1024

_BATCHED = "its observable has a batch axis. Return one measurement for each member."
_NOT_HERMITIAN = "its observable is not Hermitian. Measure its Hermitian parts one by one."


def pauli_terms(obs: Operator | None, chain: Chain) -> tuple[list[Word], Array] | None:
    """The words and real coefficients of a Pauli sum; ``None`` for another observable."""
    if obs is None:
        raise Inexact("it is given by eigenvalues alone. Pass the observable.")
    if (sentence := obs.pauli_rep) is None:
        return None
    coefficients = coefficients_of(sentence)
    checked_array(plain(coefficients), "The coefficients of an observable", complex)
    if len(coefficients) > 1:
        raise Inexact(_BATCHED)
    if coefficients.dtype.kind == "c":
        if imaginary(coefficients).any():
            raise Inexact(_NOT_HERMITIAN)
        coefficients = anp.real(coefficients)
    return words_of(sentence, chain), coefficients[0]


def squared(obs: Operator, chain: Chain) -> tuple[list[Word], Array]:
    """The words and coefficients of the square of a Pauli sum."""
    if len(obs.pauli_rep) > MAX_SQUARED_TERMS:
        raise Inexact(
            f"with shots or read-out gates, the limit is {MAX_SQUARED_TERMS} terms. "
            "Measure it without them."
        )
    terms = list(obs.pauli_rep.items())
    square: dict[PauliWord, Array] = {}
    for k, (first, x) in enumerate(terms):
        for j, (second, y) in enumerate(terms[: k + 1]):
            if first.commutes_with(second):
                [(product, phase)] = (first @ second).items()
                square[product] = square.get(product, 0.0) + (1 + (j < k)) * phase * x * y
    return words_of(square, chain), anp.real(coefficients_of(square))[0]


def is_bit_string(obs: Operator | None) -> bool:
    """Whether the observable projects on one basis state."""
    return isinstance(obs, BasisStateProjector)


def _check_small(obs: Operator) -> None:
    if len(obs.wires) > MAX_DENSE_WIRES:
        raise Inexact(
            f"it needs the observable's matrix on {len(obs.wires)} wires, where the limit is "
            f"{MAX_DENSE_WIRES}. Measure expval of Pauli words, or sample the wires."
        )


def dense_matrix(obs: Operator) -> Array:
    """The matrix of a small Hermitian observable."""
    _check_small(obs)
    if hides_exponential(obs):
        raise Inexact("it holds a trainable exponential. Measure that as an observable of its own.")
    matrices = matrix_of(obs, obs.wires)
    values = checked_array(plain(matrices), "The matrix of an observable", complex)
    if len(values) > 1:
        raise Inexact(_BATCHED)
    if not np.allclose(values[0], values[0].conj().T):
        raise Inexact(_NOT_HERMITIAN)
    return matrices[0]


def diagonalizing_gates(obs: Operator) -> list[Operator]:
    """The gates that PennyLane measures the observable with."""
    if boxed(*qp.pytrees.flatten(obs)[0]) and len(obs.pauli_rep or ()) != 1:
        # PennyLane caches eigenvectors, and would hand back those of an earlier trace.
        raise Inexact("its eigenvectors depend on a trainable parameter. Measure expval or var.")
    if not obs.wires:
        raise Inexact("its observable has no wires. Pass wires= instead.")
    if not obs.has_diagonalizing_gates:
        raise Inexact("PennyLane gives it no eigenbasis. Pass it as a Pauli sum or qp.Hermitian.")
    return obs.diagonalizing_gates()


def eigenbasis(obs: Operator) -> Array:
    """The unitary that takes a small observable's eigenvectors to the basis states."""
    _check_small(obs)
    gates = qp.tape.QuantumScript([qp.Identity(obs.wires), *diagonalizing_gates(obs)])
    return numeric(qp.matrix(gates, wire_order=obs.wires))


def check_outcomes(wires: int) -> None:
    """Refuse a result with an entry for every bit string of too many wires."""
    if wires > MAX_OUTCOME_WIRES:
        raise Inexact(
            f"it has 2^{wires} entries, where the limit is {MAX_OUTCOME_WIRES} wires. Pass fewer "
            "wires, use qp.Projector for one bit string, or use sample or counts with shots. For "
            "the natural gradient, give step() metric_tensor_fn=flo.metric_tensor(qnode)."
        )


def mid_circuit_bits(value: Any, lowered: Lowered) -> tuple[int, Callable]:
    """The number of mid-circuit measurements in a list, and a function that picks their columns."""
    values = value if isinstance(value, Sequence) else [value]
    columns = [lowered.columns[m] for each in values for m in each.measurements]
    if len(set(columns)) < len(columns):
        raise Inexact("it lists one qp.measure twice. List each once.")
    return len(columns), lambda outcomes: outcomes[:, columns]
