"""Each way out that a refusal names is followed here."""

import re

import jax
import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

from tests.reference import ising, run


def hard(n=6):
    """So many interactions that the circuit is free fermions in no sense."""
    qp.StronglyEntanglingLayers(np.random.default_rng(1).random((12, n, 3)), range(n))


def advice(circuit, wires):
    with pytest.raises(DeviceError) as caught:
        run(circuit, wires=wires)
    assert caught.type is DeviceError and "docs/" not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize(
    "extra, device",
    [
        (lambda: None, "lightning.qubit"),
        (lambda: qp.evolve(ising(6), 0.3), "default.qubit"),
        (lambda: qp.adjoint(qp.evolve(ising(6), 0.3)), "default.qubit"),
        (lambda: qp.BitFlip(0.1, 0), "default.mixed"),
    ],
)
def test_the_named_device_runs_the_whole_circuit(extra, device):
    def circuit():
        hard()
        extra()
        return qp.expval(qp.Z(0))

    assert advice(circuit, 6).endswith(f"Run this circuit on {device}.")
    expected = run(circuit, wires=6, device=device)
    assert 0 < abs(expected) < 1

    wide = advice(circuit, 100)
    assert "lightning" not in wide
    smaller = re.search(r"at most \d+ wires on (\S+)\.$", wide)[1]
    assert run(circuit, wires=6, device=smaller) == pytest.approx(expected)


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
