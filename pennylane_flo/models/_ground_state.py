"""Ground states of quadratic Hamiltonians."""

from typing import Any

import numpy as np
import pennylane as qp
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.wires import WiresLike

from pennylane_flo._checks import checked_array, checked_width
from pennylane_flo._lowering import NEGLIGIBLE, Chain, is_quadratic, monomials_of, words_of
from pennylane_flo._pennylane import concrete, is_differentiated
from pennylane_flo.gaussian import normal_form

_NOT_HERMITIAN = 1e-12


def ground_state(
    hamiltonian: Operator | PauliSentence | FermiSentence | FermiWord, wires: WiresLike | int
) -> tuple[float, np.ndarray]:
    """The lowest energy of a quadratic Hamiltonian, and a circuit that prepares a state with it.

    Args:
        hamiltonian: A Hermitian sum of a constant and products of two fermion operators. Its Pauli
            words are ``Z`` and ``{X,Y}Z…Z{X,Y}`` along ``wires``. In a ``FermiSentence``, orbital
            ``i`` is ``wires[i]``.
        wires: The wires in Jordan-Wigner order, or their number.

    Returns:
        The energy, and the matrix ``O`` for which ``GaussianUnitary(O, wires)`` takes ``|0…0>`` to
        a ground state. Its determinant is -1 if that state has an odd number of particles.
        If the Hamiltonian conserves the number of particles, the state has a definite one.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> energy, O = flo.ground_state(3 * qp.X(0) @ qp.X(1) + 2 * (qp.Z(0) + qp.Z(1)), [0, 1])
        >>> round(energy, 10)
        -5.0
    """
    if isinstance(wires, int | np.integer):
        wires = range(checked_width(wires, "wires"))
    chain = Chain.of(wires, ())
    checked_width(chain.n, "the number of wires")
    # H = constant + sum over a < b of form[a, b] * (-i c_a c_b)
    if isinstance(hamiltonian, FermiSentence | FermiWord):
        constant, form = _from_fermions(FermiSentence({}) + hamiltonian, chain.n)
    elif isinstance(hamiltonian, Operator | PauliSentence | PauliWord):
        if hamiltonian.pauli_rep is None:
            raise ValueError(f"hamiltonian must be a sum of Pauli words; got {hamiltonian.name}.")
        constant, form = _from_paulis(hamiltonian.pauli_rep, chain)
    else:
        raise TypeError(
            f"hamiltonian must be a Pauli sum or a FermiSentence; got {type(hamiltonian).__name__}."
        )

    tolerance = _NOT_HERMITIAN * np.abs(form).max()
    constant_tolerance = max(tolerance, _NOT_HERMITIAN * abs(constant))
    if np.abs(form.imag).max() > tolerance or abs(constant.imag) > constant_tolerance:
        where = "its constant"
        if np.abs(form.imag).max() > tolerance:
            a, b = sorted(np.unravel_index(np.abs(form.imag).argmax(), form.shape))
            term = _term_between(hamiltonian, a // 2, b // 2, chain)
            where = f"its term {term}"
        raise ValueError(f"hamiltonian must be Hermitian; {where} is not, or lacks its conjugate.")

    if (modes := _particle_modes(form.real)) is not None:
        return float(constant.real - modes[1].sum()), modes[0]
    O, energies = normal_form(form.real)
    filled = np.arange(2 * chain.n) ^ 1  # Exchanging the two modes of a pair reverses its sign.
    return float(constant.real - energies.sum()), O[:, filled]


def _particle_modes(form: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The ground state's matrix and the energies, if the form conserves the number of particles.

    Each orbital is then full or empty. The general normal form may mix the two at zero energy.
    """
    xx, xy, yx, yy = form[::2, ::2], form[::2, 1::2], form[1::2, ::2], form[1::2, 1::2]
    rounding = NEGLIGIBLE * np.abs(form).max()
    if max(np.abs(xx - yy).max(), np.abs(xy + yx).max()) > rounding:
        return None
    levels, u = np.linalg.eigh(xy + 1j * xx if xx.any() else xy)
    O = np.kron(u.real, np.eye(2)) + np.kron(u.imag, [[0, -1], [1, 0]])
    filled = np.repeat(levels > len(levels) * rounding, 2)
    return O[:, np.arange(len(O)) ^ filled], np.abs(levels)


def _coefficients(sentence: dict) -> np.ndarray:
    values = [concrete(value) if hasattr(value, "shape") else value for value in sentence.values()]
    if any(v is None for v in values) or any(map(is_differentiated, sentence.values())):
        raise ValueError(
            "ground_state cannot be differentiated or traced. Pass plain coefficients; the "
            "energy's gradient is that of expval(hamiltonian) in the state that it returns."
        )
    coefficients = checked_array(values, "hamiltonian: the coefficients", complex)
    if coefficients.ndim != 1:
        raise ValueError("hamiltonian: each coefficient must be one number, with no batch axis.")
    return coefficients


def _from_paulis(
    sentence: PauliSentence, chain: Chain, scale: float = 0.0
) -> tuple[complex, np.ndarray]:
    """Terms far below the largest, or below ``scale``, are what rounding left of them."""
    monomials, signs = monomials_of(words_of(sentence, chain), chain.n)
    weights, quadratic = _coefficients(sentence) * signs, is_quadratic(monomials, chain.n)
    sizes = np.abs(weights) * (monomials.degrees > 0)
    for k in ((sizes > NEGLIGIBLE * sizes.max(initial=scale)) & ~quadratic).nonzero()[0]:
        raise _NotQuadratic(list(sentence)[k])
    form = np.zeros((2 * chain.n, 2 * chain.n), complex)
    form[*monomials.select(quadratic).modes.reshape(-1, 2).T] = weights[quadratic]
    return weights[monomials.degrees == 0].sum(), form - form.T


def _from_fermions(sentence: FermiSentence, n: int) -> tuple[complex, np.ndarray]:
    """Products of two are read directly, since their Pauli words can be long."""
    products, others = np.zeros((2 * n, 2 * n), complex), FermiSentence({})
    for term, coefficient in zip(sentence, _coefficients(sentence), strict=True):
        factors = [(orbital, kind) for (_, orbital), kind in sorted(term.items())]
        if any(not 0 <= orbital < n for orbital, _ in factors):
            raise ValueError(f"hamiltonian: its term {term} needs more than the {n} wires given.")
        if len(factors) == 2:
            (p, _), (q, _) = factors
            left, right = (np.array([1, 1j if kind == "-" else -1j]) / 2 for _, kind in factors)
            products[2 * p : 2 * p + 2, 2 * q : 2 * q + 2] += coefficient * np.outer(left, right)
        elif coefficient:
            others[term] = coefficient
    paulis, scale = PauliSentence({}), np.abs(products).max()
    for term, coefficient in others.items():  # jordan_wigner would drop small coefficients.
        paulis += coefficient * qp.jordan_wigner(term, ps=True)
        scale = max(scale, abs(coefficient) if term else 0)
    try:
        constant, form = _from_paulis(paulis, Chain(range(n)), scale)
    except _NotQuadratic as error:
        guilty = (term for term in others if error.term in qp.jordan_wigner(term, ps=True))
        raise _NotQuadratic(next(guilty)) from None
    return constant + products.trace(), form + 1j * (products - products.T)


class _NotQuadratic(ValueError):
    def __init__(self, term: Any) -> None:
        super().__init__(term)
        self.term = term

    def __str__(self) -> str:
        return (
            f"hamiltonian must be quadratic in the fermions, along the given wires; its term "
            f"{self.term} is not. For free fermions in another spelling, such as a chain or ring "
            "of ZZ and X terms, use flo.diagonalize. Interacting fermions need a general solver, "
            "such as scipy.sparse.linalg.eigsh on the Hamiltonian's sparse matrix."
        )


def _term_between(hamiltonian: Any, p: int, q: int, chain: Chain) -> Any:
    """A term that joins the positions ``p <= q``, with a complex coefficient if one has."""
    if isinstance(hamiltonian, FermiSentence | FermiWord):
        sentence = FermiSentence({}) + hamiltonian
        spans = [[orbital for _, orbital in term] for term in sentence]
    else:
        sentence = hamiltonian.pauli_rep
        spans = [list(chain.positions(term)) for term in sentence]
    terms = zip(sentence, spans, np.abs(_coefficients(sentence).imag), strict=True)
    return max(terms, key=lambda t: (p in t[1] and q in t[1], t[2]))[0]
