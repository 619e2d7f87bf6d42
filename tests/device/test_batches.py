"""Every tape of a batch is checked, and the cache tells all tapes apart."""

from contextlib import suppress

import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript, make_qscript

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS

FRAMEWORKS = ["autograd", "jax", "torch"]
XX, Z0 = qp.X(0) @ qp.X(1), qp.Z(0)


def device(wires=3):
    return qp.device("flo.matchgate", wires=wires, seed=1)


def turned(x, shots=None):
    return QuantumScript([qp.IsingXX(x, [0, 1])], [qp.expval(Z0)], shots=shots)


def postselected(x):
    qp.IsingXX(x, [0, 1])
    qp.IsingXX(0.9, [1, 2])
    qp.measure(1, postselect=0)
    return qp.expval(Z0)


def evolved(x):
    qp.evolve(qp.dot([x, 0.7], [XX, Z0]), 0.8)
    return qp.expval(Z0)


@pytest.mark.parametrize("framework", FRAMEWORKS)
@pytest.mark.parametrize("later, slope", [(postselected, -0.2143), (evolved, -1.3698)])
def test_a_trap_in_a_later_tape(framework, later, slope):
    def second(x, method):
        return qp.execute([turned(x), make_qscript(later)(x)], device(), method)[1]

    exact = JACOBIANS[framework](lambda x: second(x, "best"), np.array(0.8))
    assert float(exact) == pytest.approx(slope, abs=1e-4)
    with pytest.raises(DeviceError, match=r"IsingXX.*postselection|Evolution.*coefficients"):
        JACOBIANS[framework](lambda x: second(x, "parameter-shift"), np.array(0.8))


@pytest.mark.parametrize("method", ["best", "parameter-shift"])
def test_a_trainable_matrix_in_a_later_group(method):
    @qp.transforms.split_non_commuting
    @qp.qnode(device(), diff_method=method)
    def circuit(m):
        qp.Hadamard(0)
        return qp.expval(Z0), qp.expval(qp.Hermitian(m, 0))

    with suppress(*[DeviceError] * (method != "best")):
        slope = qp.grad(lambda m: circuit(m)[1])(pnp.array([[1.0, 0.3], [0.3, 2.0]]))
        np.testing.assert_allclose(slope, np.full((2, 2), 0.5), atol=1e-12)


@pytest.mark.parametrize("trainable", [False, True])
def test_a_constant_first_tape(trainable):
    angles = pnp.array(flo.sample_active(2, seed=1), requires_grad=trainable)
    first = QuantumScript([flo.HaarActiveFLO(angles, [0, 1])], [qp.expval(Z0)])
    slope = qp.grad(lambda x: sum(qp.execute([first, turned(x)], device(), "parameter-shift")))
    assert slope(pnp.array(0.8)) == pytest.approx(-np.sin(0.8), abs=1e-12)


@pytest.mark.parametrize("framework", JACOBIANS)
@pytest.mark.parametrize("shots", [(None, 20_000), (20_000, None)])
def test_tapes_with_and_without_shots(framework, shots):
    def total(x):
        return sum(qp.execute([turned(x, count) for count in shots], device(), "best"))

    slope = JACOBIANS[framework](total, np.array(0.8))
    assert float(slope) == pytest.approx(-2 * np.sin(0.8), abs=0.02)


def test_no_method_means_no_gradient():
    with pytest.raises(qp.exceptions.QuantumFunctionError, match="diff_method=None"):
        qp.grad(lambda x: qp.execute([turned(x)], device(), None)[0])(pnp.array(0.8))


def test_other_devices_are_left_as_they_are():
    device()
    rules = qp.ops.functions.bind_new_parameters.registry
    ours = [kind for kind, rule in rules.items() if rule.__module__.startswith("pennylane_flo")]
    assert all(kind.__module__.startswith("pennylane_flo") for kind in ours)

    @qp.qnode(qp.device("default.qubit"), diff_method="parameter-shift")
    def circuit(x):
        qp.evolve(qp.dot([x[0], 0.7], [XX, Z0]), x[1])
        return qp.expval(Z0)

    with pytest.raises(IndexError):  # PennyLane's own failure, which our work-around is for.
        torch.autograd.functional.jacobian(circuit, torch.tensor([0.5, 0.8]))


def rotated(angle):
    u = np.eye(32)
    u[15:17, 15:17] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    qp.X(15)
    qp.BasisRotation(range(32), u)
    return qp.expval(qp.Z(15))


def flipped(bit):
    qp.BasisState(np.eye(1001, dtype=int)[500] * bit, range(1001))
    return qp.expval(qp.Z(500))


OUTCOME = qp.measure(0)
PAIRS = {
    "BasisRotation": [make_qscript(rotated)(angle) for angle in (np.pi / 2, 0)],
    "BasisState": [make_qscript(flipped)(bit) for bit in (0, 1)],
    "cond": [
        QuantumScript(
            [*OUTCOME.measurements, qp.ops.Conditional(bit == OUTCOME, qp.X(1))],
            [qp.expval(qp.Z(1))],
        )
        for bit in (1, 0)
    ],
    "function of an outcome": [
        QuantumScript(OUTCOME.measurements, [qp.expval(OUTCOME + shift)]) for shift in (1, -1)
    ],
}


@pytest.mark.parametrize("method", [None, "best", "parameter-shift"])
@pytest.mark.parametrize("name", PAIRS)
def test_the_cache_tells_tapes_apart(name, method):
    results = qp.execute(
        PAIRS[name], device(1001 if name == "BasisState" else 32), method, cache=True
    )
    np.testing.assert_allclose(results, [1, -1], atol=1e-12)


def test_the_cache_tells_close_batches_apart_and_still_finds_equal_tapes():
    angles, dev = np.array([1.0, 2.0]), device()
    with qp.Tracker(dev) as tracker:
        results = qp.execute([turned(angles + h) for h in (0, 1e-9, 0)], dev, cache=True)
    assert tracker.totals["simulations"] == 2
    np.testing.assert_allclose((results[1] - results[2]) / 1e-9, -np.sin(angles), atol=1e-6)


@pytest.mark.parametrize("framework", FRAMEWORKS)
def test_the_cache_tells_two_variables_of_one_value_apart(framework):
    def total(x):
        return sum(qp.execute([turned(x[0]), turned(x[1])], device(), "best", cache=True))

    np.testing.assert_allclose(JACOBIANS[framework](total, np.ones(2)), -np.sin([1, 1]), atol=1e-6)
