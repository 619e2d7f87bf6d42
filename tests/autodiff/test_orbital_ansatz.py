"""The manual's ways to turn spin orbitals."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.fermi import FermiA, FermiC
from scipy.stats import ortho_group, unitary_group

import pennylane_flo as flo

ALTERNATING, IN_HALVES = [(0, 1), (2, 3), (4, 5)], [(0, 3), (1, 4), (2, 5)]
ANGLES = flo.sample_passive(3, seed=1)
MATRICES = [unitary_group.rvs(3, random_state=1), ortho_group.rvs(3, random_state=1)]


def spin_squared(rotate, orbitals, filled):
    """S² = S⁻S⁺ + Sz (Sz + 1) after `rotate`, for the (orbital, spin) pairs that are `filled`."""
    raising = sum(FermiC(up) * FermiA(down) for up, down in orbitals)
    z = sum(0.5 * FermiC(up) * FermiA(up) - 0.5 * FermiC(dn) * FermiA(dn) for up, dn in orbitals)
    observable = qp.jordan_wigner(raising.adjoint() * raising + z * z + z, tol=1e-12)

    def circuit():
        for orbital, spin in filled:
            qp.X(orbitals[orbital][spin])
        rotate()
        return qp.expval(observable)

    return qp.QNode(circuit, qp.device("flo.matchgate", wires=6))()


def on_halves(gate):
    return lambda: (gate(range(3)), gate(range(3, 6)))


@pytest.mark.parametrize(
    ("rotate", "orbitals"),
    [
        *(
            (lambda u=u: qp.BasisRotation(range(6), np.kron(u, np.eye(2))), ALTERNATING)
            for u in MATRICES
        ),
        *((on_halves(lambda wires, u=u: qp.BasisRotation(wires, u)), IN_HALVES) for u in MATRICES),
        (on_halves(lambda wires: flo.HaarPassiveFLO(ANGLES, wires)), IN_HALVES),
    ],
)
def test_turning_both_spins_alike_keeps_the_total_spin(rotate, orbitals):
    singlet = [(0, 0), (0, 1)]
    assert spin_squared(rotate, orbitals, singlet) == pytest.approx(0, abs=1e-12)
    assert spin_squared(rotate, orbitals, [*singlet, (2, 1)]) == pytest.approx(0.75)


def test_one_template_on_the_even_and_the_odd_wires_does_not():
    def rotate():
        flo.HaarPassiveFLO(ANGLES, [0, 2, 4])
        flo.HaarPassiveFLO(ANGLES, [1, 3, 5])

    assert spin_squared(rotate, ALTERNATING, [(0, 0), (0, 1)]) > 0.1
