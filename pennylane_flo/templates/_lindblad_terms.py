"""Reads a Hamiltonian and jumps as Pauli words, and checks that they are free fermions."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import compress
from numbers import Number
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qp
from autograd.tracer import isbox
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.typing import TensorLike

from pennylane_flo._checks import checked_array, openfermion_advice
from pennylane_flo._pennylane import concrete, is_differentiated, is_tensor

Spelling: TypeAlias = Operator | PauliSentence | PauliWord | FermiSentence | FermiWord

Word: TypeAlias = tuple[tuple[int, int], ...]
"""Pairs of a position among the wires and a letter (1, 2, 3 for X, Y, Z), by ascending position."""

Positions: TypeAlias = Mapping[Hashable, int]
"""The position of each wire."""

_X, _Y, _Z = 1, 2, 3

_NEGLIGIBLE = 1e-14
"""A coefficient this far below the largest is what rounding leaves of a cancelled term."""

_NOT_HERMITIAN = 1e-12
"""An imaginary part this far below the largest coefficient is rounding."""

_DEPHASING = (
    "For dephasing by sqrt(rate) * Z, put the Pauli channel qp.PhaseFlip((1 - exp(-2 * rate * dt)) "
    "/ 2, wire) between short steps dt; qp.BitFlip and qp.DepolarizingChannel serve likewise."
)


class PauliSum(NamedTuple):
    """An operator of the user's as a sum of words.

    Attributes:
        name: What errors call it.
        words: The distinct words.
        coefficients: One complex number for each word. Their framework still follows them.
        terms: For each word, a term of the user's that it comes from.
    """

    name: str
    words: tuple[Word, ...]
    coefficients: TensorLike
    terms: tuple[PauliWord | FermiWord, ...]


def pauli_sum(operator: Spelling, positions: Positions, name: str, keep_identity: bool) -> PauliSum:
    """``operator`` as a sum, without the words whose coefficients are constant and zero."""
    sentence = _sentence(operator, name)
    shares: dict[Word, list[tuple[int, complex]]] = defaultdict(list)
    for k, term in enumerate(sentence):
        expand = _fermi_words if isinstance(term, FermiWord) else _pauli_words
        for word, factor in expand(term, positions, name):
            if word or keep_identity:
                shares[word].append((k, factor))
    if not shares:
        return PauliSum(name, (), np.zeros(0, complex), ())

    # Each word gathers from a few terms. Gathering, unlike scattering, is alike in all frameworks.
    width = max(map(len, shares.values()))
    padded = np.array([row + [(row[0][0], 0)] * (width - len(row)) for row in shares.values()])
    sources, factors = padded[..., 0].real.astype(int), padded[..., 1].astype(complex)
    values, constants, varies = _coefficients(list(sentence.values()), name)

    summands = constants[sources] * factors
    present = np.abs(summands.sum(axis=1)) > _NEGLIGIBLE * np.abs(summands).max()
    kept = (present | varies[sources].any(axis=1)).nonzero()[0]
    words, terms = list(shares), list(sentence)
    gathered = values[sources[kept]]
    return PauliSum(
        name,
        tuple(words[k] for k in kept),
        qp.math.sum(gathered * qp.math.convert_like(factors[kept], gathered), axis=-1),
        tuple(terms[k] for k in sources[kept, 0]),
    )


def _sentence(operator: Spelling, name: str) -> PauliSentence | FermiSentence:
    if isinstance(operator, FermiWord):
        return FermiSentence({operator: 1.0})
    if isinstance(operator, FermiSentence):
        return operator
    if isinstance(operator, Operator | PauliSentence | PauliWord):
        if operator.pauli_rep is None:
            raise ValueError(
                f"Lindblad: {name} must be a sum of Pauli words with no batch axis, which this "
                f"{operator.name} is not. qp.pauli_decompose writes a matrix as one."
            )
        return operator.pauli_rep
    kind = type(operator).__name__
    if isbox(operator):
        raise TypeError(
            f"Lindblad: {name} is an {kind}, as autograd makes of `number * operator`. Put the "
            "trained number on the right: `operator * number`."
        )
    raise TypeError(
        f"Lindblad: {name} must be a Fermi operator or a Pauli sum; got {kind}."
        + openfermion_advice(operator)
    )


def _pauli_words(
    term: PauliWord, positions: Positions, name: str
) -> Iterator[tuple[Word, complex]]:
    for wire in term.keys() - positions.keys():
        raise ValueError(
            f"Lindblad: {name} acts on the wire {wire!r}, which is not among its wires."
        )
    yield tuple(sorted((positions[wire], "IXYZ".index(letter)) for wire, letter in term.items())), 1


def _fermi_words(
    term: FermiWord, positions: Positions, name: str
) -> Iterator[tuple[Word, complex]]:
    """The Jordan-Wigner words of the term on neighbouring modes, stretched to its own modes."""
    factors = [(mode, kind) for (_, mode), kind in sorted(term.items())]
    modes = sorted({mode for mode, _ in factors})
    if modes and not 0 <= modes[0] <= modes[-1] < len(positions):
        raise ValueError(
            f"Lindblad: the term {term} of {name} is out of range. A Fermi operator counts the "
            f"given wires from 0 to {len(positions) - 1}, whatever their labels."
        )
    strings = [
        _string(_Z, len(positions))[previous + 1 : mode]
        if sum(other >= mode for other, _ in factors) % 2
        else ()
        for previous, mode in zip([-1, *modes], modes, strict=False)
    ]
    for letters, factor in _packed(tuple((modes.index(mode), kind) for mode, kind in factors)):
        word: Word = ()
        for string, mode, letter in zip(strings, modes, letters, strict=True):
            word += (*string, (mode, letter)) if letter else string
        yield word, factor


@lru_cache(maxsize=256)
def _packed(factors: tuple[tuple[int, str], ...]) -> list[tuple[list[int], complex]]:
    """The letters and the coefficient of each word of a product on the modes 0, 1, ...."""
    term = FermiWord({(k, mode): kind for k, (mode, kind) in enumerate(factors)})
    modes = range(len(dict(factors)))
    return [
        (["IXYZ".index(word[mode]) for mode in modes], complex(factor))
        for word, factor in qp.jordan_wigner(term, ps=True).items()
        if factor
    ]


@lru_cache(maxsize=3)
def _string(axis: int, n: int) -> Word:
    return tuple((position, axis) for position in range(n))


def _coefficients(values: list, name: str) -> tuple[TensorLike, np.ndarray, np.ndarray]:
    """The ``values`` in one complex array; their numbers, where known; and which may be trained."""
    name = f"Lindblad: the coefficients of {name}"
    if any(getattr(value, "shape", ()) for value in values):
        raise ValueError(f"{name} must be single numbers. Only the time may be a batch.")
    varies = np.array([not isinstance(value, Number) and _may_vary(value) for value in values])
    numbers = [value if isinstance(value, Number) else concrete(value) for value in values]
    constants = checked_array(
        [0 if number is None else number for number in numbers], name, complex
    )
    if not varies.any():
        return constants, constants, varies
    trained = qp.math.stack([value + 0j for value in compress(values, varies)])
    order = np.where(varies, varies.cumsum() - 1, varies.sum() + np.arange(len(values)))
    return joined([trained, constants])[order], constants, varies


def _may_vary(value: TensorLike) -> bool:
    return is_tensor(value) and (
        is_differentiated(value) or qp.math.requires_grad(value) or concrete(value) is None
    )


def joined(arrays: Sequence[TensorLike]) -> TensorLike:
    """Arrays of NumPy and of at most one framework, end to end."""
    like = next(filter(is_tensor, arrays), arrays[0])
    return qp.math.concatenate(
        [x if is_tensor(x) else qp.math.convert_like(x, like) for x in arrays]
    )


def real_coefficients(hamiltonian: PauliSum) -> TensorLike:
    """Those of a Hermitian sum. Traced ones cannot be refused, and become NaN if they are not."""
    coefficients = hamiltonian.coefficients
    real, values = qp.math.real(coefficients), concrete(coefficients)
    if not hamiltonian.words:
        return real
    if values is None:
        excess = qp.math.abs(qp.math.imag(coefficients))
        tolerance = _NOT_HERMITIAN * qp.math.max(qp.math.abs(coefficients))
        return real * qp.math.where(excess > tolerance, np.nan, 1.0)
    excess = np.abs(values.imag)
    if excess.max() > _NOT_HERMITIAN * np.abs(values).max():
        term = hamiltonian.terms[excess.argmax()]
        raise ValueError(
            f"Lindblad: hamiltonian must be Hermitian; its term {term} is not, or lacks its "
            "conjugate."
        )
    return real


def axis_of(hamiltonian: PauliSum, n: int) -> int:
    """The first of Z, X and Y whose strings make the Hamiltonian quadratic."""
    misfits = []
    for axis in (_Z, _X, _Y):
        pairs = zip(hamiltonian.words, hamiltonian.terms, strict=True)
        misfits.append([term for word, term in pairs if not _is_quadratic(word, _string(axis, n))])
        if not misfits[-1]:
            return axis
    term = min(misfits, key=len)[0]
    advice = (
        ""
        if isinstance(term, FermiWord)
        else " List the wires in the order of the chain. A bond that closes a ring must be a Fermi "
        "operator: between spins it depends on the parity, which jumps change."
    )
    raise ValueError(
        f"Lindblad: hamiltonian must be quadratic in the fermions; its term {term} is not "
        f"supported.{advice}"
    )


def check_jumps(jumps: Sequence[PauliSum], axis: int, n: int) -> None:
    """Refuse a jump that is not linear in the fermions whose strings lie along the axis."""
    for jump in jumps:
        if not _is_linear(jump.words, _string(axis, n)):
            raise ValueError(_refusal(jump, _string(axis, n)))


def _is_quadratic(word: Word, string: Word) -> bool:
    """Whether it is one letter of the string, or a stretch of it between two other letters."""
    (first, _), (last, _) = word[0], word[-1]
    if first == last:
        return word[0] == string[first]
    ends_differ = word[0] != string[first] and word[-1] != string[last]
    return ends_differ and word[1:-1] == string[first + 1 : last]


def _is_linear(words: Sequence[Word], string: Word) -> bool:
    """Whether all words are Majoranas with strings from the first wire, or all from the last.

    The second kind is the first times the parity, which no even observable can tell. A sum of
    both kinds depends on the parity.
    """
    return any(
        all(word and word[:-1] == own[: len(word) - 1] and _ends(word, own) for word in part)
        for part, own in ((words, string), ([word[::-1] for word in words], string[::-1]))
    )


def _ends(word: Word, string: Word) -> bool:
    """Whether the word's last letter is where the string would go on, and is not the string's."""
    (position, letter), (expected, axis) = word[-1], string[len(word) - 1]
    return position == expected and letter != axis


def _refusal(jump: PauliSum, string: Word) -> str:
    terms = dict(zip(jump.words, jump.terms, strict=True))
    guilty = [term for word, term in terms.items() if not _is_linear([word], string)]
    start = f"Lindblad: {jump.name} is not supported, as it is not linear in the fermions"
    if not guilty:
        return (
            f"{start}: it adds {' and '.join(map(str, jump.terms[:: len(terms) - 1]))}, from both "
            "ends of the chain. Give each end a jump of its own, or add Fermi operators."
        )
    if (axis := string[0][1]) != _Z:
        letter, one, other = ("XYZ"[(axis + k) % 3] for k in (2, 0, 1))
        start += f" of this Hamiltonian, for which {letter}, {one} and {other} act as Z, X and Y"
    return (
        f"{start}; see its term {guilty[-1]}. A jump must be a sum of qp.FermiA and qp.FermiC, or "
        "of Pauli words like (X + iY) / 2 on the first wire, or on the last. To damp a spin inside "
        f"the chain, use qp.AmplitudeDamping with shots. {_DEPHASING}"
    )
