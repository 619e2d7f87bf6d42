"""A tiny, zero or huge value does not send a gate down a path that gives another number."""

from contextlib import nullcontext, suppress
from fractions import Fraction

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import agree, random_covariance, run, scramble

ZZ, XX, Z0 = qp.Z(0) @ qp.Z(1), qp.X(0) @ qp.X(1), qp.Z(0)
TAU = Fraction("6.28318530717958647692528676655900576839433879875021")


def after_hadamard(make, *args, wires=4):
    def circuit(*args):
        qp.Hadamard(0)
        make(*args)
        return qp.expval(qp.X(0))

    return run(circuit, *args, wires=wires)


def tiny_zz(angle):
    return qp.QubitUnitary(qp.IsingZZ.compute_matrix(angle), [0, 1])


ANGLES = {
    "evolve": (lambda: qp.evolve(1e-9 * ZZ + 1e-9 * Z0, 1e9), 4),
    "exp": (lambda: qp.exp(1e-9 * ZZ + 1e-9 * Z0, 1e9j), 4),
    "adjoint": (lambda: qp.adjoint(qp.evolve(1e-9 * ZZ + 1e-9 * Z0, 1e9)), 4),
    "square": (lambda: qp.evolve(1e-9 * ZZ + 1e-9 * Z0, 1e9) ** 2, 8),
    "ctrl": (lambda: qp.ctrl(qp.evolve(1e-9 * ZZ + 1e-9 * Z0, 1e9), 2, control_values=0), 4),
    "beside a large term": (lambda: qp.evolve(1e-15 * ZZ + qp.Z(2), 1e15), 2),
    "beside a constant": (lambda: qp.evolve(ZZ + 1e15 * qp.I(0), 1), 2),
    "power": (lambda: qp.IsingZZ(1e-13, [0, 1]) ** 10**13, 1),
    "powers": (lambda: (qp.IsingZZ(1e-13, [0, 1]) ** 10**6) ** 10**7, 1),
    "power of a product": (lambda: (qp.IsingZZ(1e-13, [0, 1]) @ qp.S(1)) ** 10**7, 1e-6),
    "power of a word": (lambda: (qp.MultiRZ(1e-15, [0, 1]) @ qp.Z(1)) ** 10**15, 1),
    "power of a matrix": (lambda: tiny_zz(1e-13) ** 10**13, 1),
    "power of a decomposition": (lambda: tiny_zz(1e-8) ** 10**6, 1e-2),
    "power of a sum": (lambda: (qp.evolve(1e-15 * ZZ + qp.Z(2), 1e4) @ qp.S(1)) ** 10**7, 2e-4),
}


@pytest.mark.parametrize("name", ANGLES)
def test_a_small_term_that_adds_up_is_not_dropped(name):
    make, angle = ANGLES[name]

    def circuit():
        qp.Hadamard(0)
        make()
        return qp.expval(qp.X(0)), qp.expval(qp.Y(0))

    with suppress(DeviceError) if name.startswith("power of") else nullcontext():
        np.testing.assert_allclose(
            np.abs(run(circuit)), np.abs([np.cos(angle), np.sin(angle)]), 0, 1e-9
        )


@pytest.mark.parametrize("wrap", [lambda op: op, qp.adjoint, lambda op: op**-1, qp.prod])
def test_a_trainable_coefficient_of_zero_is_not_dropped(wrap):
    def gate(x):
        wrap(qp.evolve(qp.dot([x, 1], [ZZ, Z0]), 0.7))

    slope = qp.grad(lambda x: after_hadamard(gate, x))(pnp.array(0.0))
    assert slope == pytest.approx(-1.4 * np.sin(1.4), abs=1e-10)


def test_a_trainable_time_of_zero_keeps_every_term():
    def circuit(t, generator):
        qp.Hadamard(0)
        qp.evolve(generator, t)
        return qp.expval(qp.Y(0))

    def slope(generator):
        return qp.grad(lambda t: run(circuit, t, generator))(pnp.array(0.0))

    assert slope(ZZ + 1e20 * qp.I(0)) == pytest.approx(2)
    with pytest.raises(DeviceError, match="not unitary"):
        slope(1j * XX)


@pytest.mark.parametrize("angle, power", [(0.5, 2**60), (0.3, 10**17 + 1), (0.7, -(10**9))])
@pytest.mark.parametrize("make", [lambda t: qp.IsingXX(t, [0, 1]), lambda t: qp.evolve(XX / 2, t)])
def test_a_huge_power_of_a_rotation_is_exact(make, angle, power):
    def circuit(t):
        qp.pow(make(t), power)
        return qp.expval(qp.Z(1))

    reduced = float(Fraction(angle) * power % TAU)
    assert run(circuit, angle) == pytest.approx(np.cos(reduced), abs=1e-12)
    slope = qp.grad(lambda t: run(circuit, t))(pnp.array(angle))
    assert slope == pytest.approx(-power * np.sin(reduced), rel=1e-10)


def test_a_huge_power_of_a_product_is_refused():
    with pytest.raises(DeviceError, match="Prod.*rounding spoils"):
        after_hadamard(lambda: (qp.IsingXX(0.5, [0, 1]) @ qp.RZ(0.2, 0)) ** 2**60)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qp.Hadamard(1) ** 2**60,
        lambda: qp.CNOT([0, 1]) ** 10,
        lambda: qp.RX(np.pi, 1) ** 100_001,
        lambda: qp.MultiRZ(np.pi / 2, range(8)) ** 2,
        lambda: qp.evolve(qp.prod(*map(qp.Z, range(8))), np.pi / 2),
        lambda: qp.evolve(XX + Z0 + 1e-17 * qp.Z(0) @ qp.Z(7), 30.0),
        lambda: qp.exp(1j * XX + 0.4j * Z0, 0.3),
    ],
)
def test_values_that_make_a_gate_gaussian_still_do(make):
    def circuit(ours):
        scramble(range(8))
        if ours or getattr(op, "z", 0) < 2**60:
            qp.apply(op)
        scramble(range(8), seed=2)
        return qp.probs([0, 1, 7])

    op = make()
    expected = run(circuit, False, wires=8, device="default.qubit")
    np.testing.assert_allclose(run(circuit, True, wires=8), expected, atol=1e-10)


def test_a_product_of_one_qubit_matrices_is_still_an_input():
    def circuit():
        qp.QubitUnitary(np.kron(qp.RX.compute_matrix(0.3), qp.RY.compute_matrix(0.8)), [0, 1])
        scramble()
        return qp.probs()

    agree(circuit)


@pytest.mark.parametrize("p", [0.0, 1e-17, 1e-9, 0.3, 1.0])
def test_an_outcome_that_noise_makes_possible_has_a_derivative(p):
    def circuit(p):
        qp.Hadamard(0)
        qp.PhaseFlip(p, 0)
        qp.Hadamard(0)
        first = qp.measure(0)
        scramble()
        qp.cond(qp.measure(2), qp.X)(1)
        return qp.expval(first), qp.expval(ZZ @ qp.Z(3))

    def values(p):
        return qp.math.stack(run(circuit, p))

    slopes = qp.jacobian(values)(pnp.array(p))
    ends = [run(circuit, p, device="default.mixed", wires=6)[1] for p in (0.0, 1.0)]
    np.testing.assert_allclose(slopes, [1, ends[1] - ends[0]], atol=1e-7)


def test_an_outcome_that_a_mixed_state_makes_possible_has_a_derivative():
    pure, other = np.kron(np.eye(2), [[0, 1], [-1, 0]]), random_covariance(2, 1)

    def circuit(s):
        flo.GaussianState((1 - s) * pure + s * other, [0, 1])
        qp.cond(qp.measure(0), qp.IsingXX)(0.7, [1, 2])
        qp.cond(qp.measure(1), qp.X)(3)
        scramble()
        return qp.expval(ZZ @ qp.Z(3))

    h = 1e-4
    dense = [run(circuit, k * h, device="default.mixed", wires=6) for k in range(3)]
    slope = qp.grad(lambda s: run(circuit, s))(pnp.array(0.0))
    assert slope == pytest.approx(np.dot(dense, [-3, 4, -1]) / (2 * h), abs=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: qp.evolve(1e-15 * qp.Z(0) + qp.Z(2), 1e15),
        lambda: qp.evolve(1e-30 * (qp.Z(0) @ qp.Z(1)) + qp.Z(2), 1e30),
        lambda: qp.pow(qp.evolve(qp.Z(0) @ qp.Z(1) + qp.Z(0), 1.0), 0.5),
        lambda: qp.ctrl(qp.evolve(1e-9 * qp.Z(0) + 1e-7 * qp.Z(1), 1e9), 2, [0]),
    ],
)
def test_no_term_of_an_exponential_is_lost_beside_a_larger_one(make):
    def circuit():
        qp.Hadamard(0)
        make()
        return qp.expval(qp.X(0))

    found = qp.QNode(circuit, qp.device("flo.matchgate", wires=3))()
    assert found == pytest.approx(np.cos(2), abs=1e-10)
