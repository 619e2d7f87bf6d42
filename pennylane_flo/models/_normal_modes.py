"""The normal modes of a quadratic form, and the states that fill them."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.typing import TensorLike

from pennylane_flo._program import NEGLIGIBLE
from pennylane_flo.gaussian import normal_form, pfaffian_sign
from pennylane_flo.templates import GaussianState, SlaterDeterminant


class NormalModes(NamedTuple):
    """``H = lowest + Σ energies[k] n_k``, in no particular order of the modes.

    Attributes:
        matrix: The Majorana matrix that takes wire ``k`` to mode ``k``.
        orbitals: If the number of particles is conserved, each mode's orbital as a column.
        filled: Which of those the lowest state fills. To excite such a mode is to empty it.
    """

    lowest: float
    energies: np.ndarray
    matrix: np.ndarray
    orbitals: np.ndarray | None
    filled: np.ndarray

    def energy(self, excited: np.ndarray) -> float:
        """The energy with the modes of a mask excited."""
        return self.lowest + float(self.energies[excited].sum())

    def is_odd(self, excited: np.ndarray) -> bool:
        """Whether the state with these modes excited has an odd number of particles."""
        return bool((np.linalg.slogdet(self.matrix).sign < 0) != excited.sum() % 2)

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
        if self.orbitals is not None:
            return SlaterDeterminant(self.orbitals[:, self.filled ^ excited], wires)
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
        x, y = (qp.math.convert_like(self.matrix[:, k::2], heights) for k in (0, 1))
        half = (x * qp.math.expand_dims(heights, -2)) @ y.T
        return GaussianState(half - qp.math.swapaxes(half, -1, -2), wires)


def ground_parity(form: np.ndarray) -> int:
    """The parity of a form's ground state, or 0 if a mode of zero energy leaves it open."""
    return pfaffian_sign(-form)


def normal_modes(form: np.ndarray) -> NormalModes:
    """The modes of ``Σ form[a, b] (-i c_a c_b)``, summed over ``a < b``.

    If the form conserves the number of particles, so does each mode. The general normal form may
    mix full and empty orbitals of one energy.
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
    return NormalModes(-float(sizes.sum()), energies, matrix, u, filled)
