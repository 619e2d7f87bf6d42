"""What is wanted of a state. Wires are numbered in the device's order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import Z
from pennylane_flo._program._paulis import Word, support
from pennylane_flo._program._values import Value
from pennylane_flo.gaussian import Inexact

FEW_WIRES = 8
"""On this many wires, every measurement follows from a short list of Pauli words."""

MAX_DENSE_WIRES = 9
"""The widest density matrix, or observable that is given by its matrix."""

MAX_OUTCOME_WIRES = 26
"""The most wires for which a result lists every bit string."""

IdleColumns = tuple[int, ...]
"""Where a result's columns for the wires that were left out go, as ``numpy.insert`` takes it."""


class PauliSum(NamedTuple):
    """``Σ coefficient word``. Single words of one ``group`` are read from the same shots."""

    words: Sequence[Word]
    coefficients: Value[Array]
    group: int | None = None


class Projector(NamedTuple):
    """A multiple of the projector on one basis state."""

    wires: tuple[int, ...]
    bits: np.ndarray
    scale: Value[Array] = 1.0


class Matrix(NamedTuple):
    """Any observable on a few wires."""

    wires: tuple[int, ...]
    matrix: Value[Array]


class ObservableSum(NamedTuple):
    """Observables whose means add up."""

    terms: Sequence["Observable"]


class Eigenbasis(NamedTuple):
    """An observable on a few wires. Its ``unitary`` takes each eigenvector to a basis state."""

    wires: tuple[int, ...]
    unitary: np.ndarray
    eigenvalues: np.ndarray | None = None


class Bits(NamedTuple):
    """The bits of some wires."""

    wires: tuple[int, ...]


class Outcome(NamedTuple):
    """A function of the mid-circuit outcomes in some columns, and one that lists all its values."""

    columns: tuple[int, ...]
    function: Callable[..., float]
    possible: Callable[[], Sequence[float]] = lambda: (0, 1)

    def of(self, outcomes: np.ndarray) -> np.ndarray:
        """Its value for each row of ``outcomes``."""
        # Row by row, on Python's integers: NumPy's booleans would add as a logical OR.
        chosen = outcomes[:, list(self.columns)]
        if len(chosen) <= 16:  # Finding the equal ones would take longer.
            return np.array([self.function(*row) for row in chosen.tolist()])
        rows, places = np.unique(chosen, axis=0, return_inverse=True)
        return np.array([self.function(*row) for row in rows.tolist()])[places.ravel()]

    def holds(self, outcomes: np.ndarray) -> np.ndarray:
        """As a condition: a mask of the rows for which it is true."""
        return self.of(outcomes).astype(bool)


class OutcomeBits(NamedTuple):
    """The mid-circuit outcomes in some columns."""

    columns: tuple[int, ...]

    def of(self, outcomes: np.ndarray) -> np.ndarray:
        """Those columns of each row."""
        return outcomes[:, list(self.columns)]


Observable = PauliSum | Projector | Matrix | ObservableSum
Subject = Observable | Eigenbasis | Bits | Outcome | OutcomeBits
"""All that a measurement can be of."""


class Mean(NamedTuple):
    """``qp.expval``."""

    of: Subject


class Variance(NamedTuple):
    """``qp.var``."""

    of: Subject


class Distribution(NamedTuple):
    """``qp.probs``."""

    of: Bits | Eigenbasis | OutcomeBits


class Sample(NamedTuple):
    """``qp.sample``."""

    of: Subject
    dtype: DTypeLike | None = None
    idle: IdleColumns = ()


class Frequency(NamedTuple):
    """``qp.counts``."""

    of: Subject
    all_outcomes: bool = False
    idle: IdleColumns = ()


class Strings(NamedTuple):
    """``flo.probs_of``, of the rows of ``strings``, or of one string that is ``lone``."""

    of: Bits
    strings: np.ndarray
    log: bool = False
    lone: bool = False


class Covariance(NamedTuple):
    """``flo.covariance``, after the Bloch rotation ``bases[wire]`` on each wire that has one.

    ``bases`` is ``None`` if the user has named no axis.
    """

    wires: tuple[int, ...]
    bases: dict[int, np.ndarray] | None = None


class DensityMatrix(NamedTuple):
    """``qp.density_matrix``."""

    wires: tuple[int, ...]


class Purity(NamedTuple):
    """``qp.purity``."""

    wires: tuple[int, ...]


class Entropy(NamedTuple):
    """``qp.vn_entropy`` or, with ``others``, ``qp.mutual_info``. One ``unit`` is so many nats."""

    wires: tuple[int, ...]
    unit: float = 1.0
    others: tuple[int, ...] | None = None


class Shadow(NamedTuple):
    """``qp.classical_shadow`` or, with ``observables``, the medians of ``k`` means of those."""

    wires: tuple[int, ...]
    seed: int | None
    observables: Sequence[PauliSum] | None = None
    k: int = 1
    idle: IdleColumns = ()


Statistic = Mean | Variance | Distribution | Sample | Frequency | Strings
Request = Statistic | Covariance | DensityMatrix | Purity | Entropy | Shadow


def check_outcomes(wires: int) -> None:
    """Refuse a result with an entry for every bit string of too many wires."""
    if wires > MAX_OUTCOME_WIRES:
        raise Inexact(
            f"it has 2^{wires} entries, where the limit is {MAX_OUTCOME_WIRES} wires. Pass fewer "
            "wires, use qp.Projector for one bit string, or use sample or counts with shots. For "
            "the natural gradient, give step() metric_tensor_fn=flo.metric_tensor(qnode)."
        )


def check_dense(wires: int) -> None:
    """Refuse the density matrix of too many wires."""
    if wires > MAX_DENSE_WIRES:
        raise Inexact(
            f"it needs the density matrix of {wires} wires, where the limit is {MAX_DENSE_WIRES}. "
            "Use fewer wires, a sum of Pauli words, or flo.covariance."
        )


def wires_of(wanted: Request | Subject) -> Sequence[int]:
    """The wires that a request or its subject depends on."""
    if isinstance(wanted, Statistic):
        return wires_of(wanted.of)
    if isinstance(wanted, PauliSum):
        return support(tuple(wanted.words))
    if isinstance(wanted, ObservableSum):
        return sorted({wire for term in wanted.terms for wire in wires_of(term)})
    if isinstance(wanted, Outcome | OutcomeBits):
        return ()
    if isinstance(wanted, Covariance) and wanted.wires:  # Z strings pass through those between.
        return range(min(wanted.wires), max(wanted.wires) + 1)
    if isinstance(wanted, Entropy):
        return wanted.wires + (wanted.others or ())
    return wanted.wires


def is_diagonal(wanted: Request | Subject) -> bool:
    """Whether it only reads Z."""
    if isinstance(wanted, Statistic):
        return is_diagonal(wanted.of)
    if isinstance(wanted, PauliSum):
        return all(letter == Z for word in wanted.words for _, letter in word)
    if isinstance(wanted, ObservableSum):
        return all(map(is_diagonal, wanted.terms))
    return isinstance(wanted, Projector | Bits | Outcome | OutcomeBits)


def takes_bit_gates(request: Request, n: int, shots: bool) -> bool:
    """Whether it works with whole bit strings, to which classical gates can be applied."""
    if not isinstance(request, Statistic) or not is_diagonal(request):
        return False
    if shots or isinstance(request.of, Outcome | OutcomeBits):
        return True
    by_strings = isinstance(request, Strings) or isinstance(request.of, Projector)
    return by_strings and len(wires_of(request)) == n


def takes_cliffords(request: Request, shots: bool) -> bool:
    """Whether it follows from a short list of Pauli words, which Clifford gates map one to one."""
    subject = request.of if isinstance(request, Mean | Variance) else None
    if isinstance(subject, PauliSum) and (not shots or len(subject.words) == 1):
        return True
    return len(wires_of(request)) <= FEW_WIRES and not isinstance(request, Shadow)
