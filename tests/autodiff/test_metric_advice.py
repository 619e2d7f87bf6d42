"""The metric by layers takes a constant `flo.Lindblad`, and its refusals name a way that works."""

import numpy as np
import pennylane as qp
import pytest
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo


def node(gates, device="flo.matchgate", wires=3):
    def circuit(x):
        gates(x)
        return qp.expval(qp.Z(0))

    return qp.QNode(circuit, qp.device(device, wires=wires))


@pytest.mark.parametrize(("device", "n"), [("flo.matchgate", 12), ("default.mixed", 3)])
def test_a_layer_after_gain_has_the_variance_of_its_generator(device, n):
    def gates(x):
        qp.IsingXX(x[0], [0, 1])
        flo.Lindblad(None, [qp.FermiC(0)], 0.3, wires=range(n))
        qp.RZ(x[1], 0)

    empty = np.cos(0.7 / 2) ** 2 * np.exp(-0.3)
    metric = flo.metric_tensor(node(gates, device, n))(pnp.array([0.7, 0.4]))
    assert np.allclose(metric, np.diag([0.25, empty * (1 - empty)]))


def test_a_trained_lindblad_is_refused_by_its_own_name():
    circuit = node(lambda x: flo.Lindblad(None, [qp.FermiC(0)], x, wires=range(3)))
    with pytest.raises(DeviceError, match="training Lindblad"):
        flo.metric_tensor(circuit)(pnp.array(0.3))


def turn(x, size, a, b):
    """The rotation by `x` in the plane of the axes `a` and `b`."""
    plane = np.zeros((size, size))
    plane[a, b], plane[b, a] = -1, 1
    return np.eye(size) + pnp.sin(x) * plane + (1 - pnp.cos(x)) * plane @ plane


NO_GATE_IS_TRAINED = "ignore:Attempted to compute the metric tensor"


@pytest.mark.filterwarnings(NO_GATE_IS_TRAINED)
def test_a_trained_covariance_is_sent_to_a_template():
    vacuum = np.array([[0.0, 1], [-1, 0]])
    with pytest.raises(DeviceError, match=r"GaussianState. Train the angles of a Haar template\.$"):
        flo.metric_tensor(node(lambda x: flo.GaussianState(x * vacuum, [0])))(pnp.array(1.0))


@pytest.mark.filterwarnings(NO_GATE_IS_TRAINED)
@pytest.mark.parametrize(
    ("gates", "expected"),
    [
        (lambda x: flo.GaussianUnitary(turn(x, 4, 1, 2), [0, 1]), 0.25),
        (lambda x: qp.adjoint(flo.GaussianUnitary(turn(x, 4, 1, 2), [0, 1])), 0.25),
        (lambda x: flo.SlaterDeterminant(turn(x, 2, 0, 1)[:, :1], [0, 1]), 1),
        (lambda x: qp.evolve(qp.s_prod(x, qp.X(0) @ qp.X(1)), 2.0), 4),
    ],
)
def test_what_has_no_layers_is_sent_to_the_full_metric(gates, expected):
    with pytest.raises(DeviceError, match="no layers.*approx=None"):
        flo.metric_tensor(node(gates))(pnp.array(0.3))
    assert np.isclose(flo.metric_tensor(node(gates), approx=None)(pnp.array(0.3)), expected)


@pytest.mark.parametrize("approx", [None, "block-diag"])
def test_a_batch_is_not_sent_to_another_approximation(approx):
    circuit = node(lambda x: qp.IsingXX(x, [0, 1]))
    with pytest.raises(DeviceError, match="batch.*once for each"):
        flo.metric_tensor(circuit, approx=approx)(pnp.ones(2))
