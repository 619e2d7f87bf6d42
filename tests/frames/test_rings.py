"""Rings whose parity is not definite, so that both sectors count."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS, check
from tests.reference import agree, fits, pauli_sum, random_covariance, run, tilt

pytestmark = pytest.mark.usefixtures("x64")


def ring(wires, x=(0.7, 0.4), steps=3):
    for _ in range(steps):
        for a, b in zip(wires, [*wires[1:], wires[0]], strict=True):
            qp.IsingXX(x[0], [a, b])
            qp.RZ(x[1], a)


def hamiltonian(x, n):
    bonds = [qp.Z(q) @ qp.Z((q + 1) % n) for q in range(n)]
    return qp.dot(
        [x[0] * (1 + q % 2) for q in range(n)] + [x[1]] * n, [*bonds, *map(qp.X, range(n))]
    )


@pytest.mark.parametrize("framework", JACOBIANS)
def test_gradients_of_an_evolution_by_its_coefficients_and_time(framework):
    def circuit(x):
        qp.RY(x[2], 1)
        qp.evolve(hamiltonian(x, 4), 2 * x[2])
        return qp.expval(qp.Z(0)), qp.expval(qp.X(2)), qp.probs([0, 3])

    check(circuit, framework=framework)


def test_the_gradient_at_time_zero_and_at_a_pole():
    def circuit(x):
        qp.Hadamard(0)
        qp.RY(x[0], 2)
        qp.evolve(hamiltonian([1.0, 1.0], 4), x[1])
        return qp.expval(pauli_sum(range(4), 1)), qp.expval(qp.Y(1))

    check(circuit, np.zeros(2))


def test_two_rings_and_flips_between_their_gates():
    def circuit(x):
        tilt(range(7))
        for wires in ([0, 2, 4], [1, 3, 6, 5]):
            ring(wires, (x, 0.4), 2)
            qp.Y(wires[1])
            ring(wires, steps=1)
        return qp.expval(pauli_sum(range(7), 2, 12)), qp.probs([0, 1])

    agree(circuit, np.array([0.3, 1.2]), wires=7)


@pytest.mark.parametrize("mixed", [False, True])
def test_a_gaussian_state_as_the_input(mixed):
    def circuit():
        flo.GaussianState(random_covariance(3, 1, mixed), [1, 2, 3])
        ring(range(5))
        return qp.expval(pauli_sum(range(5), 2, 20)), qp.probs([0, 4])

    agree(circuit, wires=5, peer="default.mixed")


def test_templates_all_round_a_ring():
    def circuit():
        tilt(range(7))
        for k, q in enumerate([*range(7), *range(7)]):
            flo.HaarActiveFLO(wires=[q, (q + 1) % 7], seed=k)
        return qp.expval(pauli_sum(range(7), 2))

    agree(circuit, wires=7)


@pytest.mark.parametrize(
    "gate", [lambda: qp.RX(0.5, 3), lambda: qp.CZ([0, 6]), lambda: qp.IsingXX(0.3, [6, 7])]
)
def test_other_gates_on_a_ring(gate):
    def circuit(measure):
        qp.RY(0.4, 2)
        ring(range(7))
        gate()
        ring(range(7))
        return measure()

    agree(circuit, lambda: (qp.expval(pauli_sum(range(8), 2)), qp.probs()), wires=8)
    assert fits(
        run(circuit, qp.probs, wires=8, shots=3000),
        run(circuit, qp.probs, wires=8, device="default.qubit"),
        3000,
    )


def noisy_ring(channel, measure):
    ring(range(5), steps=2)
    channel(0.2, 2)
    ring(range(5), steps=2)
    channel(0.1, 4)
    ring(range(5), steps=1)
    return measure()


def test_noise_on_a_ring():
    def quadratic():
        return qp.expval(qp.Z(0)), qp.expval(qp.X(1) @ qp.X(2)), qp.expval(qp.X(4) @ qp.Y(0))

    agree(noisy_ring, qp.PhaseFlip, quadratic, wires=5, peer="default.mixed")
    frequencies = run(noisy_ring, qp.BitFlip, qp.probs, wires=5, shots=4000)
    assert fits(
        frequencies, run(noisy_ring, qp.BitFlip, qp.probs, wires=5, device="default.mixed"), 4000
    )
    with pytest.raises(DeviceError, match="BitFlip.*shots"):
        run(noisy_ring, qp.BitFlip, lambda: qp.expval(qp.Z(0) @ qp.Z(2)), wires=5)


@pytest.mark.parametrize("start", [lambda: qp.X(1), lambda: tilt(range(5))])
def test_quadratic_words_under_noise_that_changes_the_parity(start):
    def circuit(x):
        start()
        for q in (0, 4, 2):
            ring(range(5), x, 1)
            qp.DepolarizingChannel(x[2] / 5, q)
            qp.PauliError("XY", 0.1, [1, 3])
            qp.Y(q)
        return [qp.expval(w) for q in range(5) for w in (qp.Z(q), qp.X(q) @ qp.Y((q + 1) % 5))]

    agree(circuit, np.array([0.7, 0.4, 0.5]), wires=5, peer="default.mixed")
    check(circuit, np.array([0.7, 0.4, 0.5]), wires=5, peer="default.mixed")


def test_an_entropy_needs_a_definite_parity_if_both_sides_are_wide():
    def circuit(angle, n, wires=range(1, 11)):
        qp.RY(angle, 0)
        ring(range(n), steps=n // 2)
        return qp.vn_entropy(wires)

    for angle in (np.pi, 0.5):  # The two sides of a pure state have one entropy.
        expected = run(circuit, angle, 12, [0, 11], wires=12, device="default.qubit")
        assert run(circuit, angle, 12, wires=12) == pytest.approx(expected, abs=1e-9)
    with pytest.raises(DeviceError, match="vn_entropy.*not in a Gaussian state"):
        run(circuit, 0.5, 20, wires=20)


def test_one_evolution_of_two_rings():
    def circuit():
        with qp.QueuingManager.stop_recording():
            first = hamiltonian([1.0, 0.7], 4)
            both = first + qp.map_wires(first, {q: q + 4 for q in range(4)})
        qp.evolve(both, 0.9)
        return qp.expval(qp.Z(0) @ qp.Z(5)), qp.probs([1, 6])

    agree(circuit, wires=8)


def test_later_gates_do_not_decide_the_order_of_an_evolution():
    def circuit():
        with qp.QueuingManager.stop_recording():
            model = qp.sum(*(qp.X(q) @ qp.X((q + 1) % 7) + qp.Z(q) for q in range(7)))
        qp.evolve(model, 0.9)
        qp.PSWAP(0.3, [0, 4])
        qp.SISWAP([4, 5])
        return qp.probs([2, 5, 3])

    agree(circuit, wires=7)


@pytest.mark.parametrize("angle", [0.0, 0.8], ids=["one sector", "both sectors"])
def test_a_bond_and_the_string_the_other_way_round_add_up(angle):
    X, Y, Z = qp.X, qp.Y, qp.Z
    terms = [X(0) @ X(1), X(1) @ X(2), X(2) @ X(3), X(3) @ X(0), Y(0) @ Z(1) @ Z(2) @ Y(3), Z(0)]
    hamiltonian = qp.dot([1.0, 0.8, 1.1, 0.7, 0.4, 0.9], terms)

    def circuit():
        qp.RY(angle, 1)
        qp.evolve(hamiltonian, 0.6)
        return qp.expval(Z(0)), qp.expval(X(2))

    agree(circuit)


def test_words_across_twelve_separate_rings_are_products():
    def circuit(x, count):
        for k in range(count):
            qp.RY(1.0, 3 * k)
            ring([3 * k, 3 * k + 1, 3 * k + 2], (x, 0.4))
        spins = [qp.X(3 * k) @ qp.Z(3 * k + 2) for k in range(count)]
        return qp.expval(qp.prod(*spins)), qp.var(qp.sum(*spins))

    def with_slopes(count, **options):
        def values(x):
            return qp.math.stack(run(circuit, x, count, wires=3 * count, **options))

        x = qp.numpy.array(0.7)
        return values(x), qp.jacobian(values)(x)

    (mean, variance), slopes = with_slopes(1, device="default.qubit")
    wide, wide_slopes = with_slopes(12)
    np.testing.assert_allclose(wide, [mean**12, 12 * variance], rtol=1e-9)
    np.testing.assert_allclose(wide_slopes, 12 * slopes * [mean**11, 1], rtol=1e-9)
