"""Each way out that a refusal names is followed here."""

import re

import jax
import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import ising, run, scramble


def hard(n=8):
    """So many interactions that the circuit is free fermions in no sense."""
    qp.StronglyEntanglingLayers(np.random.default_rng(1).random((6, n, 3)), range(n))


def advice(circuit, wires):
    with pytest.raises(DeviceError) as caught:
        run(circuit, wires=wires)
    assert caught.type is DeviceError and "docs/" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    "extra, device",
    [
        (lambda: None, "lightning.qubit"),
        (lambda: qp.evolve(ising(8), 0.3), "default.qubit"),
        (lambda: qp.adjoint(qp.evolve(ising(8), 0.3)), "default.qubit"),
        (lambda: qp.BitFlip(0.1, 0), "default.mixed"),
    ],
)
def test_the_named_device_runs_the_whole_circuit(extra, device):
    def circuit():
        hard()
        extra()
        return qp.expval(qp.Z(0))

    assert re.search(
        f"[Rr]un this circuit on {device}|on few wires use {device}", advice(circuit, 8)
    )
    expected = run(circuit, wires=8, device=device)
    assert 0 < abs(expected) < 1

    assert "lightning" not in advice(circuit, 100)


def test_a_gate_that_cannot_be_read_names_the_device_that_holds_a_smaller_circuit():
    def circuit():
        qp.QFT(range(8))
        return qp.expval(qp.X(0))

    assert advice(circuit, 8).endswith("Run this circuit on lightning.qubit.")
    smaller = re.search(r"at most \d+ wires on (\S+)\.$", advice(circuit, 100))[1]
    assert run(circuit, wires=8, device=smaller) == pytest.approx(1)


def test_a_pulse_runs_in_short_steps():
    hamiltonian = qp.Z(0) + (lambda p, t: p * t) * (qp.X(0) @ qp.X(1))

    def pulse():
        qp.evolve(hamiltonian)([jax.numpy.array(0.8)], t=1.0)
        return qp.expval(qp.Z(0))

    def steps(count=100):
        for t in (np.arange(count) + 0.5) / count:
            with qp.QueuingManager.stop_recording():
                frozen = hamiltonian([0.8], t)
            qp.evolve(frozen, 1 / count)
        return qp.expval(qp.Z(0))

    assert re.search("depends on time.*short steps.*default.qubit", advice(pulse, 2))
    assert run(steps) == pytest.approx(float(run(pulse, device="default.qubit")), abs=1e-4)


def test_the_ways_to_train_damping_work():
    def circuit(gamma):
        qp.IsingXX(2.0, [0, 1])
        qp.AmplitudeDamping(gamma, 0)
        qp.IsingXY(0.3, [0, 1])
        return qp.expval(qp.Z(0))

    device, gamma = qp.device("flo.matchgate", seed=1), qp.numpy.array(0.3)
    with pytest.raises(DeviceError, match="on default.mixed, or use diff_method='finite-diff'"):
        qp.grad(qp.QNode(circuit, device, shots=10))(gamma)
    options = {"diff_method": "finite-diff", "gradient_kwargs": {"h": 0.4}, "shots": 20_000}
    exact = qp.grad(qp.QNode(circuit, qp.device("default.mixed")))(gamma)
    assert qp.grad(qp.QNode(circuit, device, **options))(gamma) == pytest.approx(exact, abs=0.08)


def test_the_way_to_run_a_noisy_evolution_on_default_mixed():
    hamiltonian = qp.spin.heisenberg("chain", [7])

    def circuit(gate):
        qp.X(1)
        qp.BitFlip(0.1, 0)
        qp.apply(gate)
        return qp.expval(qp.Z(0))

    gate = qp.evolve(hamiltonian, 0.3)
    assert "default.mixed (with qp.QubitUnitary of the matrix" in advice(lambda: circuit(gate), 7)
    unitary = qp.QubitUnitary(qp.matrix(gate), gate.wires)
    assert 0 < run(circuit, unitary, wires=7, device="default.mixed") < 0.8


@pytest.mark.parametrize("wrapper", [qp.adjoint, lambda op: qp.ctrl(op, 1)])
@pytest.mark.parametrize(
    "noise", [lambda: qp.BitFlip(0.25, 0), lambda: flo.GaussianState([[0, 0.5], [-0.5, 0]], [0])]
)
def test_no_device_is_named_for_wrapped_noise(wrapper, noise):
    def circuit(wrapper):
        qp.Hadamard(1)
        wrapper(noise())
        return qp.expval(qp.Z(0))

    assert advice(lambda: circuit(wrapper), 2).endswith("outside qp.adjoint and qp.ctrl.")
    assert run(circuit, lambda op: op, wires=2) == pytest.approx(0.5)


def test_the_ways_to_a_dense_state_work():
    def circuit(noisy):
        qp.IsingXX(np.pi / 2, [0, 1])
        if noisy:
            qp.PhaseFlip(0.5, 0)
        return qp.state()

    message = advice(lambda: circuit(True), 100)
    assert re.search("few wires, default.qubit .* default.mixed", message)
    assert "lightning" not in message
    pure = run(circuit, False, wires=2, device="default.qubit")
    mixed = run(circuit, True, wires=2, device="default.mixed")
    np.testing.assert_allclose(mixed, np.diag(np.abs(pure) ** 2), atol=1e-12)


@pytest.mark.parametrize(
    "model, n",
    [(qp.spin.transverse_ising, 8), (qp.spin.transverse_ising, 40), (qp.spin.heisenberg, 4)],
)
def test_a_hamiltonian_that_was_built_inside_the_qnode(model, n):
    def circuit():
        qp.evolve(model("chain", [n]), 0.3)
        return qp.expval(qp.Z(0))

    assert advice(circuit, n).endswith("recorded as a gate: build it outside the QNode.")


@pytest.mark.parametrize("channel", [qp.AmplitudeDamping, qp.PhaseDamping, qp.PhaseFlip])
def test_trajectories_are_named_only_where_they_run(channel):
    def circuit():
        scramble(range(4))
        qp.BitFlip(0.1, 1)
        scramble(range(4), 1)
        qp.Hadamard(0)
        channel(0.3, 0)
        return qp.probs()

    runs = flo.trajectories(qp.QNode(circuit, qp.device("flo.matchgate", wires=4, seed=1)), 2)
    if "flo.trajectories" in advice(circuit, 4):
        np.testing.assert_allclose(runs().sum(axis=1), 1)
    else:
        with pytest.raises(DeviceError, match="not supported under flo.trajectories"):
            runs()
