"""An example of each gate in the reader's table."""

import numpy as np
import pennylane as qp
from scipy.stats import ortho_group, unitary_group

import pennylane_flo as flo
from tests.reference import (
    ising,
)

PI = np.pi
MATCHGATE = qp.matrix(flo.HaarActiveFLO(wires=[0, 1], seed=3), wire_order=[0, 1])
HOPPING = qp.FermiC(0) * qp.FermiA(2) * (1 + 2j) + qp.FermiC(1) * qp.FermiC(3) * 0.4j
QUADRATIC = qp.jordan_wigner(HOPPING + HOPPING.adjoint() + qp.FermiC(1) * qp.FermiA(1))


def orthogonal(size, determinant, seed=0):
    O = ortho_group.rvs(size, random_state=seed)
    O[:, 0] *= determinant * np.sign(np.linalg.det(O))
    return O


def rotation(u, wires=(0, 1, 2)):
    return lambda: qp.BasisRotation(wires=list(wires), unitary_matrix=u)


GATES = {
    **{
        f"{gate.__name__}{wires}": lambda gate=gate, wires=wires: gate(0.7, wires)
        for gate in (qp.IsingXX, qp.IsingYY, qp.IsingXY, qp.SingleExcitation, qp.FermionicSWAP)
        for wires in ([1, 2], [2, 1])
    },
    **{g.__name__: lambda g=g: g(0.7, 1) for g in (qp.RZ, qp.PhaseShift, qp.U1, qp.MultiRZ)},
    **{g.__name__: lambda g=g: g(1) for g in (qp.X, qp.Y, qp.Z, qp.S, qp.T, qp.Identity)},
    **{
        f"{template.__name__}-{layout}{list(wires)}": (
            lambda t=template, layout=layout, wires=wires: t(wires=wires, layout=layout, seed=2)
        )
        for template, layouts in (
            (flo.HaarActiveFLO, ("brickwall", "triangle", "paired")),
            (flo.HaarPassiveFLO, ("brickwall", "triangle")),
            (flo.CliffordFLO, ("compact", "triangle")),
        )
        for layout in layouts
        for wires in ([2], [1, 2, 3], [2, 1, 0])
    },
    **{
        f"GaussianUnitary{d}{wires}": lambda d=d, w=wires: flo.GaussianUnitary(orthogonal(4, d), w)
        for d in (1, -1)
        for wires in ([1, 2], [2, 1])
    },
    "ISWAP": lambda: qp.ISWAP([2, 1]),
    "SISWAP": lambda: qp.SISWAP([1, 2]),
    "GlobalPhase": lambda: qp.GlobalPhase(0.3, wires=0),
    "QubitUnitary": lambda: qp.QubitUnitary(MATCHGATE, [2, 1]),
    "odd QubitUnitary": lambda: qp.QubitUnitary(MATCHGATE[::-1][[1, 0, 3, 2]], [1, 2]),
    "SWAP@CZ": lambda: qp.SWAP([1, 2]) @ qp.CZ([1, 2]),
    "product": lambda: qp.prod(qp.IsingXX(0.3, [0, 1]), qp.RZ(0.2, 1), qp.IsingYY(1.0, [2, 1])),
    "PSWAP": lambda: qp.PSWAP(PI / 2, [1, 2]),
    "IsingZZ": lambda: qp.IsingZZ(PI, [1, 2]),
    "far IsingZZ": lambda: qp.IsingZZ(PI, [3, 0]),
    "far IsingXX": lambda: qp.IsingXX(PI, [0, 3]),
    "RX(pi)": lambda: qp.RX(PI, 1),
    "Rot": lambda: qp.Rot(0.3, PI, 0.9, 2),
    "CRZ(0)": lambda: qp.CRZ(0.0, [0, 2]),
    "PauliRot": lambda: qp.PauliRot(0.7, "YZZX", [0, 1, 2, 3]),
    "shuffled PauliRot": lambda: qp.PauliRot(0.7, "ZIYY", [2, 0, 3, 1]),
    "PauliRot(pi)": lambda: qp.PauliRot(PI, "XZY", [0, 3, 1]),
    "FermionicSingleExcitation": lambda: qp.FermionicSingleExcitation(0.7, [0, 1, 2, 3]),
    "FermionicSingleExcitation back": lambda: qp.FermionicSingleExcitation(0.7, [2, 1]),
    "OrbitalRotation": lambda: qp.OrbitalRotation(0.7, [0, 1, 2, 3]),
    "AngleEmbedding": lambda: qp.AngleEmbedding([0.1, 0.2], [3, 1], rotation="Z"),
    "BasisEmbedding": lambda: qp.BasisEmbedding([1, 0, 1], [3, 1, 0]),
    "ParticleConservingU2": lambda: qp.ParticleConservingU2(
        np.linspace(0, 2, 14).reshape(2, 7), range(4), init_state=np.array([1, 0, 1, 0])
    ),
    "BasisRotation complex": rotation(unitary_group.rvs(3, random_state=1)),
    "BasisRotation reversed": rotation(unitary_group.rvs(3, random_state=1), (3, 2, 1)),
    "BasisRotation real": rotation(orthogonal(3, 1)),
    "BasisRotation reflection": rotation(orthogonal(3, -1)),
    "BasisRotation even reflection": rotation(orthogonal(4, -1), range(4)),
    "BasisRotation complex-typed": rotation(orthogonal(3, 1) + 0j),
    "BasisRotation complex-typed reflection": rotation(orthogonal(3, -1) + 0j),
    "evolve": lambda: qp.evolve(ising(4), 0.6),
    "evolve fermions": lambda: qp.evolve(QUADRATIC, 0.6),
    "evolve word": lambda: qp.evolve(2 * qp.Y(1) @ qp.X(2), 0.6),
    "exp": lambda: qp.exp(ising(3, 0.4) + qp.I(0), 0.6j),
    "TrotterProduct": lambda: qp.TrotterProduct(ising(4), 0.6, n=2, order=2),
    "ApproxTimeEvolution": lambda: qp.ApproxTimeEvolution(ising(4), 0.6, 2),
    "CommutingEvolution": lambda: qp.CommutingEvolution(qp.X(0) @ qp.X(1) + qp.Z(2), 0.6),
    "QDrift": lambda: qp.QDrift(ising(4), 0.6, n=5, seed=3),
    "root of ISWAP": lambda: qp.pow(qp.ISWAP([1, 2]), 0.3),
    "root past the branch cut": lambda: qp.pow(qp.IsingXX(7.5, [1, 2]), 0.5),
}
