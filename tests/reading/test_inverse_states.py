"""The adjoint of a state, and states whose matrix is trained where they cannot be taken whole."""

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import run, scramble
from tests.sampler.reference import random_orbitals


@pytest.mark.parametrize("wires", [[0, 1, 2, 3, 4], [4, 3, 2, 1], [1, 2]])
@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("k", [0, 1, 2])
def test_the_adjoint_of_a_slater_determinant_is_that_of_its_gates(wires, batch, k):
    orbitals = np.array([random_orbitals(len(wires), k, seed) for seed in range(3)])

    def circuit():
        qp.RY(0.7, 0)
        qp.RX(0.4, 3)
        scramble(range(6))
        qp.adjoint(flo.SlaterDeterminant(orbitals if batch else orbitals[0], wires))
        return qp.density_matrix(range(6))

    expected = run(circuit, wires=6, device="default.qubit")
    np.testing.assert_allclose(run(circuit, wires=6), expected, atol=1e-12)


def test_a_wide_adjoint_makes_no_gates(monkeypatch):
    n = 60
    ket = random_orbitals(n, 25, 0)
    bra = np.linalg.qr(ket + 0.1 * random_orbitals(n, 25, 1)).Q
    monkeypatch.delattr(flo.SlaterDeterminant, "compute_decomposition")

    def circuit():
        flo.SlaterDeterminant(ket, range(n))
        qp.adjoint(flo.SlaterDeterminant(bra, range(n)))
        return flo.probs_of([0] * n)

    assert run(circuit, wires=n) == pytest.approx(abs(np.linalg.det(bra.conj().T @ ket)) ** 2)


def orbital(x):
    return pnp.stack([0.6 * pnp.cos(x), pnp.sin(x), 0.8 * pnp.cos(x)])[:, None]


def test_trained_orbitals_on_wires_in_any_order():
    def circuit(x):
        flo.SlaterDeterminant(orbital(x), [0, 3, 1])
        qp.IsingXY(0.7, [1, 2])
        return qp.expval(qp.Z(2) + qp.Z(3))

    above, below = (run(circuit, 0.4 + h, device="default.qubit") for h in (1e-5, -1e-5))
    slope = qp.grad(lambda x: run(circuit, x))(pnp.array(0.4))
    assert slope == pytest.approx((above - below) / 2e-5, abs=1e-8)


@pytest.mark.parametrize("wrap", [qp.adjoint, lambda op: op**-1, lambda op: qp.ctrl(op, 3)])
def test_no_other_device_is_advised_for_trained_orbitals(wrap):
    def circuit(x):
        scramble()
        wrap(flo.SlaterDeterminant(orbital(x), range(3)))
        return qp.expval(qp.Z(1))

    with pytest.raises(DeviceError, match="SlaterDeterminant.*No other device.*constant"):
        qp.grad(lambda x: run(circuit, x))(pnp.array(0.4))
    assert run(circuit, 0.4) == pytest.approx(run(circuit, 0.4, device="default.qubit"))
