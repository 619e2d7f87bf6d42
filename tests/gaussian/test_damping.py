"""Channels that are not Pauli channels, with shots; and layers of Pauli channels."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from pennylane_flo.gaussian import Circuit, PauliNoise, exact_states
from tests.effort import examples
from tests.gaussian.channels import DAMPING
from tests.plans import circuit_of
from tests.reference import agree, fits, ising, run, scramble, tilt

SHOTS = 10_000


def damped(channel, measurement):
    """A channel in the input, among the gates and in the read-out."""
    qp.RY(2.0, 0)
    channel(0)
    tilt([0, 2])
    scramble(seed=1)
    for q in range(4):
        channel(q)
        qp.IsingXY(0.4 + q, [q % 3, q % 3 + 1])
    qp.Hadamard(1)
    channel(1)
    qp.RX(0.4, 1)
    return measurement()


@pytest.mark.parametrize("name", DAMPING)
def test_shots_agree_with_default_mixed(name):
    frequencies = run(damped, DAMPING[name], qp.probs, shots=SHOTS)
    assert fits(frequencies, run(damped, DAMPING[name], qp.probs, device="default.mixed"), SHOTS)
    assert not fits(frequencies, run(damped, qp.Identity, qp.probs), SHOTS)


def test_observables_after_a_damped_read_out():
    def measurement():
        matrix = np.array([[0.3, 0.5j], [-0.5j, -0.6]])
        observables = qp.Z(1), qp.X(1) @ qp.Y(2), qp.Hermitian(matrix, 1)
        return *map(qp.expval, observables), flo.covariance()

    channel = DAMPING["AmplitudeDamping"]
    ours = run(damped, channel, measurement, shots=SHOTS)
    theirs = run(damped, channel, measurement, device="default.mixed")
    for a, b in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(a, b, atol=4.5 / np.sqrt(SHOTS))


def test_damping_on_a_condition():
    def circuit():
        scramble()
        qp.cond(qp.measure(0), qp.AmplitudeDamping)(0.8, 2)
        scramble(seed=2)
        return qp.probs(range(4))

    def controlled():
        scramble()
        kraus = qp.AmplitudeDamping.compute_kraus_matrices(0.8)
        ones = [np.kron(np.diag([0, 1]), k) for k in kraus]
        qp.QubitChannel([np.diag([1, 1, 0, 0]), *ones], [0, 2])
        scramble(seed=2)
        return qp.probs(range(4))

    assert fits(run(circuit, shots=SHOTS), run(controlled, device="default.mixed"), SHOTS)


def test_particles_decay_one_by_one_on_a_hundred_wires():
    def circuit():
        qp.BasisState(np.arange(100) % 2, range(100))
        for layer in range(2):
            flo.HaarPassiveFLO(wires=range(100), seed=layer)
            for q in range(100):
                qp.AmplitudeDamping(0.2, q)
        return qp.sample()

    counts = run(circuit, wires=100, shots=60).sum(axis=1)
    assert abs(counts.mean() - 50 * 0.64) < 4 * np.sqrt(50 * 0.64 * 0.36 / 60)


def test_damping_within_the_input_is_exact_without_shots():
    def circuit():
        qp.RY(2.0, 3)
        qp.AmplitudeDamping(0.3, 3)
        qp.RX(0.5, 3)
        scramble()
        return qp.probs()

    agree(circuit, peer="default.mixed")


@pytest.mark.parametrize(
    "channel, shots, error, message",
    [
        (DAMPING["ResetError"], None, DeviceError, "ResetError.*set_shots, or run.*mixed"),
        (lambda q: qp.AmplitudeDamping(1.5, q), 5, ValueError, "gamma"),
        (lambda q: qp.AmplitudeDamping(np.array([0.1, 0.2]), q), 5, DeviceError, "batch"),
        (
            lambda q: qp.QubitChannel([qp.matrix(qp.Hadamard(q))], q),
            5,
            DeviceError,
            "together with QubitChannel.*default.mixed",
        ),
    ],
)
def test_refusals(channel, shots, error, message):
    with pytest.raises(error, match=message):
        run(damped, channel, lambda: qp.expval(qp.Z(0)), shots=shots)


def test_damping_among_the_gates_is_pointed_to_trajectories():
    def circuit():
        scramble()
        DAMPING["ResetError"](1)
        scramble(seed=2)
        return qp.expval(qp.Z(0))

    with pytest.raises(DeviceError, match="ResetError.*shots.*flo.trajectories"):
        run(circuit)


def random_noisy_gates(seed, n=5, angle=0.7):
    rng = np.random.default_rng(seed)
    for _ in range(25):
        q, wires = rng.integers(n - 1), rng.choice(n, rng.integers(1, 4), replace=False).tolist()
        [
            lambda q, wires: qp.IsingXX(angle * rng.normal(), [q, q + 1]),
            lambda q, wires: qp.FermionicSingleExcitation(rng.normal(), wires=range(q, n)),
            lambda q, wires: qp.RZ(rng.normal(), wires[0]),
            lambda q, wires: qp.Y(wires[0]),
            lambda q, wires: qp.DepolarizingChannel(rng.choice([0.1, 0.3]), wires[0]),
            lambda q, wires: qp.PauliError("".join(rng.choice([*"XYZ"], len(wires))), 0.2, wires),
        ][rng.integers(6)](int(q), wires)


@examples(12)
@given(st.integers(0, 10**6))
def test_gates_and_pauli_channels_in_any_order(seed):
    def circuit():
        tilt([0, 3])
        scramble(range(5))
        random_noisy_gates(seed)
        return flo.covariance(), qp.expval(qp.X(0)), qp.expval(qp.Z(0) @ qp.Z(1) @ qp.Y(2))

    agree(circuit, wires=5, peer="default.mixed")


def test_the_gradient_passes_through_layers_of_channels():
    def circuit(angle):
        qp.RY(angle, 0)
        scramble(range(5))
        random_noisy_gates(3, angle=angle)
        qp.BitFlip(angle / 2, 2)
        random_noisy_gates(4, angle=angle)
        return qp.expval(ising(5) + qp.X(0))

    ours = qp.grad(lambda x: run(circuit, x, wires=5), argnums=0)(0.7)
    up, down = (run(circuit, 0.7 + h, wires=5, device="default.mixed") for h in (1e-5, -1e-5))
    assert ours == pytest.approx((up - down) / 2e-5, abs=1e-8) and abs(ours) > 1e-3


def test_alternating_gates_and_channels_take_as_many_steps_as_the_circuit_is_deep():
    gates = [
        op
        for layer in range(10)
        for q in range(layer % 2, 59, 2)
        for op in (qp.IsingXX(0.3, [q, q + 1]), qp.DepolarizingChannel(0.1, q))
    ]
    assert len(circuit_of(gates, 60).steps) == 19  # The last channels are read-outs.


def test_errors_drawn_as_gates_average_to_the_channel():
    gates = [qp.IsingXX(0.9, [0, 1]), qp.IsingYY(0.8, [1, 2]), qp.IsingXX(0.5, [0, 1])]
    noise = [qp.BitFlip(0.3, 1), qp.PauliError("YZ", 0.2, [0, 2]), qp.DepolarizingChannel(0.3, 2)]
    circuit, modes = circuit_of(gates + noise, 3), np.arange(6)
    first, layer = circuit.steps
    assert isinstance(layer, PauliNoise)
    rng = np.random.default_rng(0)
    draws = [
        exact_states(Circuit(3, False, (first, *layer.drawn(rng))), modes) for _ in range(1500)
    ]
    np.testing.assert_allclose(np.mean(draws, axis=0), exact_states(circuit, modes), atol=0.1)
