"""Ground states of quadratic Hamiltonians."""

import numpy as np
from pennylane.wires import WiresLike

from pennylane_flo.models._normal_modes import dense, normal_modes
from pennylane_flo.models._quadratic_forms import Hamiltonian, chain_of, real_form, sentence_of


def ground_state(hamiltonian: Hamiltonian, wires: WiresLike | int) -> tuple[float, np.ndarray]:
    """The lowest energy of a quadratic Hamiltonian, and a circuit that prepares a state with it.

    For other axes or orders of the wires, for rings of spins, and for excited and thermal states,
    use :func:`~pennylane_flo.diagonalize`.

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
    chain = chain_of(wires)
    constant, form = real_form(sentence_of(hamiltonian), chain)
    modes = normal_modes(form)
    return constant + modes.lowest, dense(modes.matrix)
