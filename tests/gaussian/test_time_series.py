"""A batch of times shares one diagonalisation, and agrees with dense exponentials."""

import tracemalloc

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from pennylane import numpy as pnp

from tests.autodiff.jacobians import differences, node, vector
from tests.reference import agree, ising, run, scramble, tilt

X, Y, Z = qp.X, qp.Y, qp.Z
TERMS = {
    "real": [X(0) @ X(1), Z(1), Y(1) @ Y(2), Z(3)],
    "complex": [X(1) @ Y(2), Y(1) @ Z(2) @ X(3), Z(2), X(2) @ X(3)],
    "degenerate": [X(0) @ X(1), X(1) @ X(2), X(2) @ X(3), X(0) @ Y(1)],
}
START = np.array([0.7, 0.7, 0.7, 0.0, 0.0, 0.4, -2.5])


@pytest.mark.many_cases
@pytest.mark.parametrize("wrap", [lambda op: op, qp.adjoint])
@pytest.mark.parametrize(
    "after", [lambda: None, lambda: qp.PhaseFlip(0.1, 1)], ids=["pure", "noisy"]
)
@pytest.mark.parametrize("name", TERMS)
def test_gradients_by_times_and_coefficients(name, after, wrap):
    def circuit(x, item=slice(None)):
        scramble(seed=1)
        wrap(qp.evolve(qp.dot([*x[:4]], TERMS[name]), x[4:][item]))
        after()
        scramble()
        return qp.expval(ising(4))

    def one_by_one(x):
        return [node(circuit)(x, k) for k in range(3)]

    ours = qp.jacobian(vector(node(circuit)))(pnp.array(START))
    np.testing.assert_allclose(node(circuit)(START), one_by_one(START), atol=1e-12)
    np.testing.assert_allclose(ours, differences(one_by_one, START), atol=1e-9)


@pytest.mark.parametrize("name", TERMS)
def test_the_state_is_default_qubits(name):
    def circuit():
        tilt()
        qp.evolve(qp.dot([0.3, -0.8, 1.1, 0.5], TERMS[name]), START[4:])
        return qp.density_matrix(range(4))

    agree(circuit)


def test_branches_of_a_measurement_add_up_their_gradients():
    def circuit(x):
        scramble(seed=1)
        qp.cond(qp.measure(0), qp.evolve)(qp.dot([*x[:4]], TERMS["complex"]), x[4:])
        return qp.expval(ising(4))

    ours = qp.jacobian(node(circuit))(pnp.array(START))
    np.testing.assert_allclose(ours, differences(node(circuit), START), atol=1e-9)


def test_a_long_series_builds_no_matrix_for_each_time():
    n, times = 100, np.linspace(0, 30, 3000)
    xy = qp.sum(*(0.5 * p(q) @ p(q + 1) for q in range(n - 1) for p in (X, Y)))

    def circuit(times):
        X(30)
        qp.evolve(xy, times)
        return qp.expval(Z(35))

    run(circuit, times[:2], wires=n)
    tracemalloc.start()
    ours = run(circuit, times, wires=n)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    levels, modes = scipy.linalg.eigh(np.eye(n, k=1) + np.eye(n, k=-1))
    amplitudes = np.exp(-1j * np.outer(times, levels)) @ (modes[30] * modes[35])
    np.testing.assert_allclose(ours, 1 - 2 * np.abs(amplitudes) ** 2, atol=1e-12)
    assert peak < 0.1 * len(times) * (2 * n) ** 2 * 8


def test_both_ways_round_a_ring_add_up():
    terms = [X(0) @ X(1), X(1) @ X(2), X(2) @ X(3), X(3) @ X(0), Y(0) @ Z(1) @ Z(2) @ Y(3), Z(0)]
    hamiltonian = qp.dot([1.0, 0.8, 1.1, 0.7, 0.4, 0.9], terms)
    times = np.array([0.3, 0.6, 1.4])

    def circuit(time):
        qp.evolve(hamiltonian, time)
        return qp.expval(Z(0))

    expected = [run(circuit, time, device="default.qubit") for time in times]
    np.testing.assert_allclose(run(circuit, times), expected, atol=1e-11)
