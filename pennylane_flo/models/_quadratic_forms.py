"""Reads a Hamiltonian as ``constant + Σ form[a, b] (-i c_a c_b)``, summed over ``a < b``."""

from typing import Any, TypeAlias

import numpy as np
import pennylane as qp
import scipy.sparse
from numpy.typing import ArrayLike
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import WiresLike

from pennylane_flo._checks import checked_array, checked_width, openfermion_advice
from pennylane_flo._pennylane import concrete, is_differentiated
from pennylane_flo._program import NEGLIGIBLE, monomials_of
from pennylane_flo._reading import Chain

Hamiltonian: TypeAlias = Operator | PauliSentence | PauliWord | FermiSentence | FermiWord

Form: TypeAlias = scipy.sparse.csr_array
"""An antisymmetric ``[2n, 2n]`` matrix. It is sparse, so idle wires take no memory."""

NOT_HERMITIAN = 1e-12
"""An imaginary part this far below the largest term is rounding."""

GENERAL_SOLVER = (
    "On few wires, scipy.sparse.linalg.eigsh of the sparse matrix solves any Hamiltonian."
)


def chain_of(wires: WiresLike | int) -> Chain:
    """The chain of the given wires, or of that many."""
    if isinstance(wires, int | np.integer):
        wires = range(checked_width(wires, "wires"))
    chain = Chain.of(wires, ())
    checked_width(chain.n, "the number of wires")
    return chain


def sentence_of(hamiltonian: Hamiltonian) -> PauliSentence | FermiSentence:
    """The Hamiltonian's terms, each with its coefficient."""
    if isinstance(hamiltonian, FermiSentence | FermiWord):
        return FermiSentence({}) + hamiltonian
    if not isinstance(hamiltonian, Operator | PauliSentence | PauliWord):
        raise TypeError(
            f"hamiltonian must be a Pauli sum or a FermiSentence; got {type(hamiltonian).__name__}."
            + openfermion_advice(hamiltonian)
        )
    if hamiltonian.pauli_rep is None:
        raise ValueError(f"hamiltonian must be a sum of Pauli words; got {hamiltonian.name}.")
    return hamiltonian.pauli_rep


def form_of(planes: ArrayLike, weights: ArrayLike, n: int) -> Form:
    """The form that has each weight added at its plane ``(a, b)``, and taken away at ``(b, a)``."""
    a, b = np.array(planes, np.int64).reshape(-1, 2).T
    half = Form((weights, (a, b)), shape=(2 * n, 2 * n))
    return half - half.T


def real_form(sentence: PauliSentence | FermiSentence, chain: Chain) -> tuple[float, Form]:
    """The constant and the form of a Hamiltonian that is quadratic along the chain."""
    if isinstance(sentence, FermiSentence):
        constant, form = _from_fermions(sentence, chain.n)
    else:
        constant, form = _from_paulis(sentence, chain)
    tolerance = NOT_HERMITIAN * abs(form).max()
    if abs(form.imag).max() > tolerance:
        a, b = sorted(np.unravel_index(abs(form.imag).argmax(), form.shape))
        raise not_hermitian(f"its term {_term_between(sentence, a // 2, b // 2, chain)}")
    if abs(constant.imag) > max(tolerance, NOT_HERMITIAN * abs(constant)):
        raise not_hermitian("its constant")
    return float(constant.real), form.real


def not_hermitian(part: str) -> ValueError:
    """The error for a part of the Hamiltonian that is not Hermitian."""
    return ValueError(f"hamiltonian must be Hermitian; {part} is not, or lacks its conjugate.")


def plain_coefficients(sentence: dict) -> np.ndarray:
    """The coefficients as complex numbers, if that loses no derivative."""
    values = [concrete(value) if hasattr(value, "shape") else value for value in sentence.values()]
    if any(v is None for v in values) or any(map(is_differentiated, sentence.values())):
        raise ValueError(
            "hamiltonian: its diagonalisation cannot be differentiated or traced. Pass plain "
            "coefficients; the energy's gradient is that of expval(hamiltonian) in the eigenstate."
        )
    coefficients = checked_array(values, "hamiltonian: the coefficients", complex)
    if coefficients.ndim != 1:
        raise ValueError("hamiltonian: each coefficient must be one number, with no batch axis.")
    return coefficients


def _from_paulis(sentence: PauliSentence, chain: Chain, scale: float = 0.0) -> tuple[complex, Form]:
    """Terms far below the largest, or below ``scale``, are what rounding left of them."""
    monomials, signs = monomials_of(chain.words(sentence), chain.n)
    weights = plain_coefficients(sentence) * signs
    quadratic = (monomials.degrees == 2) & ~monomials.odd(chain.n)
    sizes = np.abs(weights) * (monomials.degrees > 0)
    for k in ((sizes > NEGLIGIBLE * sizes.max(initial=scale)) & ~quadratic).nonzero()[0]:
        raise NotQuadratic(list(sentence)[k])
    form = form_of(monomials.select(quadratic).modes, weights[quadratic], chain.n)
    return weights[monomials.degrees == 0].sum(), form


def _from_fermions(sentence: FermiSentence, n: int) -> tuple[complex, Form]:
    """Products of two are read directly, since their Pauli words can be long."""
    ladders: list[tuple[int, int, int, int]] = []
    coefficients, others = [], FermiSentence({})
    for term, coefficient in zip(sentence, plain_coefficients(sentence), strict=True):
        factors = [(orbital, kind) for (_, orbital), kind in sorted(term.items())]
        if any(not 0 <= orbital < n for orbital, _ in factors):
            raise ValueError(f"hamiltonian: its term {term} needs more than the {n} wires given.")
        if len(factors) == 2:
            (p, left), (q, right) = factors
            ladders.append((p, q, left == "+", right == "+"))
            coefficients.append(coefficient)
        elif coefficient:
            others[term] = coefficient
    products = _majorana_products(np.array(ladders, int).reshape(-1, 4), coefficients, n)
    paulis, scale = PauliSentence({}), abs(products).max()
    for term, coefficient in others.items():  # jordan_wigner would drop small coefficients.
        paulis += coefficient * qp.jordan_wigner(term, ps=True)
        scale = max(scale, abs(coefficient) if term else 0)
    try:
        constant, form = _from_paulis(paulis, Chain(range(n)), scale)
    except NotQuadratic as error:
        guilty = (term for term in others if error.term in qp.jordan_wigner(term, ps=True))
        raise NotQuadratic(next(guilty)) from None
    return constant + products.trace(), form + 1j * (products - products.T)


def _majorana_products(
    ladders: np.ndarray, coefficients: ArrayLike, n: int
) -> scipy.sparse.csr_array:
    """The weight of each ``c_a c_b``, from rows of two orbitals and whether each is created."""
    lowering = scipy.sparse.kron(scipy.sparse.eye_array(n), [[0.5, 0.5j]], format="csr")
    both = scipy.sparse.vstack([lowering, lowering.conj()], format="csr")
    rows, columns = (ladders[:, :2] + n * ladders[:, 2:]).T
    weights = scipy.sparse.csr_array((coefficients, (rows, columns)), shape=(2 * n, 2 * n))
    return scipy.sparse.csr_array(both.T @ weights @ both)


class NotQuadratic(ValueError):
    """A term is no product of two fermion operators."""

    def __init__(self, term: Any) -> None:
        super().__init__(term)
        self.term = term

    def __str__(self) -> str:
        return (
            f"hamiltonian must be quadratic in the fermions, along the given wires; its term "
            f"{self.term} is not. For free fermions in another spelling, such as a chain or ring "
            f"of ZZ and X terms, use flo.diagonalize. {GENERAL_SOLVER}"
        )


def _term_between(sentence: Any, p: int, q: int, chain: Chain) -> Any:
    """A term that joins the positions ``p <= q``, with a complex coefficient if one has."""
    if isinstance(sentence, FermiSentence):
        spans = [[orbital for _, orbital in term] for term in sentence]
    else:
        spans = [list(chain.positions(term)) for term in sentence]
    terms = zip(sentence, spans, np.abs(plain_coefficients(sentence).imag), strict=True)
    return max(terms, key=lambda t: (p in t[1] and q in t[1], t[2]))[0]
