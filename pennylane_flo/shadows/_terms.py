"""Observables as weighted sums of Majorana monomials, in the convention of ``gaussian``."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pennylane as qp
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import Wires
from scipy import sparse

from pennylane_flo._checks import check_entries, openfermion_advice
from pennylane_flo._kernels import kernel
from pennylane_flo._program import monomials_of
from pennylane_flo._reading import Chain


class Addends(NamedTuple):
    """Row ``k`` adds ``weights[k]`` times the monomial ``modes[k]`` to output ``outputs[k]``."""

    modes: np.ndarray
    outputs: np.ndarray
    weights: np.ndarray


class Terms(NamedTuple):
    """Output ``j`` is ``constants[j]`` plus the monomials, weighted by ``weights[:, j]``.

    ``blocks`` lists the monomials: for each degree, an array whose rows are ascending modes.
    """

    blocks: list[np.ndarray]
    weights: sparse.csr_array
    constants: np.ndarray

    @property
    def pairs(self) -> np.ndarray:
        """Half the degree of each monomial."""
        halves = np.array([block.shape[1] // 2 for block in self.blocks], dtype=int)
        return halves.repeat([len(block) for block in self.blocks])


def gather(addends: Sequence[Addends], outputs: int) -> Terms:
    """Add up equal monomials, and drop those that cancel. Weights are real if they can be."""
    by_degree = defaultdict(list)
    for addend in addends:
        by_degree[addend.modes.shape[1]].append(addend)
    constants = np.zeros(outputs, complex)
    for addend in by_degree.pop(0, []):
        np.add.at(constants, addend.outputs, addend.weights)

    blocks, rows = [], [sparse.csr_array((0, outputs), dtype=complex)]
    for degree in sorted(by_degree):
        modes, columns, weights = map(np.concatenate, zip(*by_degree[degree], strict=True))
        order = np.lexsort(modes.T[::-1])
        new = np.append(True, np.diff(modes[order], axis=0).any(axis=1))
        entries = weights[order], (new.cumsum() - 1, columns[order])
        matrix = sparse.csr_array(entries, shape=(new.sum(), outputs))
        matrix.eliminate_zeros()
        if (needed := np.diff(matrix.indptr) > 0).any():
            blocks.append(modes[order[new][needed]])
            rows.append(matrix[needed])
    matrix = sparse.vstack(rows, format="csr")

    numbers, owners = (
        np.append(matrix.data, constants),
        np.append(matrix.indices, np.arange(outputs)),
    )
    if not np.isfinite(numbers).all():
        raise ValueError("The observable has a coefficient that is not finite.")
    imaginary, size = (np.bincount(owners, np.abs(x), outputs) for x in (numbers.imag, numbers))
    if (imaginary <= 1e-14 * size).all():
        return Terms(blocks, matrix.real, constants.real)
    return Terms(blocks, matrix, constants)


def operator_terms(operators: Sequence[Any], wires: Wires) -> Terms:
    """The terms of the user's Pauli sums and fermionic operators, one output for each."""
    paulis, ladders = [], defaultdict(list)
    for output, operator in enumerate(operators):
        for word, coefficient in _sentence(operator).items():
            if np.ndim(coefficient):
                raise ValueError(f"The term {word} has a batch of coefficients. Pass a list.")
            if not (weight := complex(qp.math.toarray(coefficient))):
                continue
            if isinstance(word, PauliWord):
                paulis.append((word, output, weight))
            else:
                ladders[len(word)].append((_ladder_factors(word, len(wires)), output, weight))
    addends = list(_pauli_addends(*zip(*paulis, strict=True), wires=wires)) if paulis else []
    for length, words in ladders.items():
        factors, outputs, weights = map(np.array, zip(*words, strict=True))
        orbitals, creates = factors.astype(int).reshape(len(words), length, 2).transpose(2, 0, 1)
        addends += ladder_addends(orbitals, creates, outputs, weights)
    return gather(addends, len(operators))


def _sentence(operator: Any) -> dict[Any, Any]:
    if isinstance(operator, FermiWord | PauliWord):
        return {operator: 1.0}
    if isinstance(operator, FermiSentence | PauliSentence):
        return operator
    if not isinstance(operator, qp.operation.Operator):
        raise TypeError(
            "Expected a Pauli sum, a FermiWord, a FermiSentence or a list of them, "
            f"not {type(operator).__name__}.{openfermion_advice(operator)}"
        )
    if operator.pauli_rep is None:
        raise ValueError(
            f"{operator.name} is not a sum of Pauli words. Write it as one with "
            "qp.pauli_decompose(qp.matrix(op), wire_order=op.wires)."
        )
    return operator.pauli_rep


def _refuse_odd(word: Any) -> None:
    raise ValueError(
        f"The term {word} is odd: it changes the fermionic parity, and matchgate shadows only see "
        "even operators. Measure it directly, or with qp.classical_shadow."
    )


def _pauli_addends(
    words: Sequence[PauliWord], outputs: Sequence[int], weights: Sequence[complex], *, wires: Wires
) -> Iterator[Addends]:
    known = set(wires)
    for word in words:
        if not known.issuperset(word):
            raise ValueError(f"The term {word} acts outside the shadow's wires, {wires.tolist()}.")
    monomials, signs = monomials_of(Chain(wires).words(words), len(wires))
    if (odd := monomials.odd(len(wires))).any():
        _refuse_odd(words[int(odd.argmax())])
    for degree in np.unique(monomials.degrees):
        keep = monomials.degrees == degree
        modes = monomials.select(keep).modes.reshape(keep.sum(), degree).astype(np.int16)
        yield Addends(modes, np.array(outputs)[keep], (signs * weights)[keep])


def _ladder_factors(word: FermiWord, n: int) -> list[tuple[int, bool]]:
    """The orbital of each factor, from left to right, and whether the factor creates."""
    factors = [(orbital, sign == "+") for (_, orbital), sign in sorted(word.items())]
    if len(factors) % 2:
        _refuse_odd(word)
    if not all(orbital in range(n) for orbital, _ in factors):
        raise ValueError(f"The term {word} acts outside the shadow's orbitals, 0 to {n - 1}.")
    return factors


def ladder_addends(
    orbitals: np.ndarray, creates: np.ndarray, outputs: np.ndarray, weights: np.ndarray
) -> list[Addends]:
    """Expand products ``[word, factor]`` of ladder operators, ``(c[2p] ± i c[2p + 1]) / 2``."""
    count, length = orbitals.shape
    check_entries(count * length * 2**length, f"Expanding products of {length} ladder operators")
    choices = np.array(list(product((0, 1), repeat=length)), np.int16)
    modes = (2 * orbitals.astype(np.int16)[:, None] + choices).reshape(count * len(choices), length)
    degrees, swaps = _reduce(modes)
    quarter_turns = ((1 - 2 * creates) @ choices.T).ravel() + 2 * swaps + degrees // 2
    weights = np.array([1, 1j, -1, -1j])[quarter_turns % 4] * weights.repeat(2**length) / 2**length
    outputs = outputs.repeat(2**length)
    return [
        Addends(modes[keep, :degree], outputs[keep], weights[keep])
        for degree in range(0, length + 1, 2)
        if (keep := degrees == degree).any()
    ]


@kernel
def _reduce(modes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort each product of Majoranas in place and cancel squares; count what is left, and swaps."""
    degrees, swaps = np.empty(len(modes), np.int64), np.empty(len(modes), np.int64)
    for row in range(len(modes)):
        swaps[row], kept = sort_modes(modes[row]), 0
        for mode in modes[row]:
            if kept and modes[row, kept - 1] == mode:
                kept -= 1
            else:
                modes[row, kept] = mode
                kept += 1
        degrees[row] = kept
    return degrees, swaps


@kernel
def sort_modes(modes: np.ndarray) -> int:
    """Sort in place, and return the number of swaps of unequal neighbours that it took."""
    swaps = 0
    for i in range(1, len(modes)):
        for j in range(i, 0, -1):
            left, right = modes[j - 1], modes[j]
            swaps += left > right
            modes[j - 1], modes[j] = min(left, right), max(left, right)
    return swaps
