"""The normal modes of a quadratic form, and the states that fill them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pennylane as qp
import scipy.sparse
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo._program import NEGLIGIBLE, modes_of
from pennylane_flo.gaussian import normal_form, pfaffian_sign
from pennylane_flo.models._quadratic_forms import Form
from pennylane_flo.templates import GaussianState, SlaterDeterminant

Matrix: TypeAlias = np.ndarray | scipy.sparse.csc_array
"""It is sparse if some wires are idle."""


class NormalModes(NamedTuple):
    """``H = lowest + Σ energies[k] n_k``, in no particular order of the modes.

    Attributes:
        matrix: The Majorana matrix that takes wire ``k`` to mode ``k``.
        orbitals: If the number of particles is conserved, each mode's orbital as a column.
        filled: Which of those the lowest state fills. To excite such a mode is to empty it.
        odd: Whether the lowest state has an odd number of particles.
    """

    lowest: float
    energies: np.ndarray
    matrix: Matrix
    orbitals: Matrix | None
    filled: np.ndarray
    odd: bool

    def energy(self, excited: np.ndarray) -> float:
        """The energy with the modes of a mask excited."""
        return self.lowest + float(self.energies[excited].sum())

    def is_odd(self, excited: np.ndarray) -> bool:
        """Whether the state with these modes excited has an odd number of particles."""
        return bool(self.odd != excited.sum() % 2)

    def with_parity(self, odd: int) -> np.ndarray:
        """The modes that the lowest state with an even or an odd number of particles excites."""
        excited = np.zeros(len(self.energies), bool)
        excited[self.energies.argmin()] = self.is_odd(excited) != odd
        return excited

    def with_particles(self, count: int) -> np.ndarray:
        """The same for a conserved number of particles, which fill the last orbitals first."""
        return self.filled ^ (np.arange(len(self.filled))[::-1] < count)

    def eigenstate(self, excited: np.ndarray, wires: Sequence[Hashable]) -> Operator:
        """The template for the state with these modes excited."""
        if len(wires) == 1 and self.filled[0] == excited[0]:
            return qp.Identity(wires)  # The wire stays idle on the device too.
        if self.orbitals is not None:
            return SlaterDeterminant(dense(self.orbitals[:, self.filled ^ excited]), wires)
        return self._state(np.where(excited, -1.0, 1.0), wires)

    def thermal_state(self, beta: TensorLike, wires: Sequence[Hashable]) -> Operator:
        """The template for the Gibbs state. At an infinite ``beta``, zero modes stay mixed."""
        if isinstance(beta, np.ndarray) and not isinstance(beta, qp.numpy.tensor):
            with np.errstate(over="ignore"):
                exponents = np.where(self.energies > 0, beta[..., None], 0) * (self.energies / 2)
        else:
            exponents = qp.math.expand_dims(beta, -1) * qp.math.convert_like(
                self.energies / 2, beta
            )
        return self._state(qp.math.tanh(exponents), wires)

    def _state(self, heights: TensorLike, wires: Sequence[Hashable]) -> Operator:
        """The state in which ``1 - 2 n_k`` has the mean ``heights[..., k]``."""
        x, y = (qp.math.convert_like(dense(self.matrix[:, k::2]), heights) for k in (0, 1))
        half = (x * qp.math.expand_dims(heights, -2)) @ y.T
        return GaussianState(half - qp.math.swapaxes(half, -1, -2), wires)


def dense(matrix: Matrix) -> np.ndarray:
    """The matrix as a NumPy array."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def ground_parity(form: np.ndarray) -> int:
    """The parity of a form's ground state, or 0 if a mode of zero energy leaves it open."""
    return pfaffian_sign(-form)


def normal_modes(form: Form) -> NormalModes:
    """The modes of ``Σ form[a, b] (-i c_a c_b)``, summed over ``a < b``.

    A wire that no term reaches is a mode of its own, empty and without energy.
    """
    n, busy = form.shape[0] // 2, np.unique(form.nonzero()[0] // 2)
    if len(busy) in (0, n):
        return _solved(form.toarray())
    modes = _solved(form[modes_of(busy)][:, modes_of(busy)].toarray())
    # The idle modes go between the empty and the filled ones, which keeps the order of filling.
    rows = np.concatenate([busy, np.setdiff1d(np.arange(n), busy)]).argsort()
    columns = np.insert(np.arange(len(busy)), (~modes.filled).sum(), np.arange(len(busy), n))
    return modes._replace(
        energies=np.pad(modes.energies, (0, n - len(busy)))[columns],
        matrix=_widened(modes.matrix, modes_of(rows), modes_of(columns)),
        orbitals=None if modes.orbitals is None else _widened(modes.orbitals, rows, columns),
        filled=np.pad(modes.filled, (0, n - len(busy)))[columns],
    )


def _widened(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> scipy.sparse.csc_array:
    """The matrix beside an identity, with the rows and the columns of both in these orders."""
    identity = scipy.sparse.eye_array(len(rows) - matrix.shape[0])
    return scipy.sparse.block_diag([matrix, identity], format="csc")[rows][:, columns]


def _solved(form: np.ndarray) -> NormalModes:
    """If the form conserves the number of particles, so does each mode.

    The general normal form may mix full and empty orbitals of one energy.
    """
    xx, xy, yx, yy = form[::2, ::2], form[::2, 1::2], form[1::2, ::2], form[1::2, 1::2]
    rounding = NEGLIGIBLE * np.abs(form).max()
    if max(np.abs(xx - yy).max(), np.abs(xy + yx).max()) > rounding:
        u, (O, levels) = None, normal_form(form)
        filled = np.ones(len(levels), bool)
    else:
        levels, u = np.linalg.eigh(xy + 1j * xx if xx.any() else xy)
        O = np.kron(u.real, np.eye(2)) + np.kron(u.imag, [[0, -1], [1, 0]])
        filled = levels > len(levels) * rounding
    sizes = np.abs(levels)
    energies = np.where(sizes > len(levels) * rounding, 2 * sizes, 0.0)
    if (lost := np.flatnonzero(energies == 0)).size:
        # Rounding has hidden which way the lowest mode goes, but the parity still tells.
        found = np.linalg.slogdet(O).sign * (-1) ** filled.sum()
        wanted = ground_parity(form) or (1 if u is None else found)
        filled[lost[-1]] ^= found != wanted
    # Exchanging the two Majoranas of a mode reverses its sign.
    matrix = O[:, np.arange(len(O)) ^ filled.repeat(2)]
    odd = bool(np.linalg.slogdet(matrix).sign < 0)
    return NormalModes(-float(sizes.sum()), energies, matrix, u, filled, odd)
