"""Gates as textbooks spell them."""

import pennylane as qp


def compiled_zz(angle, wires):
    qp.CNOT(wires)
    qp.RZ(angle, wires[1])
    qp.CNOT(wires)
