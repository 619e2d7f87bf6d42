import numpy as np
import pennylane as qp
import pytest
import torch
from pennylane import numpy as pnp
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.autodiff.dense import metric_of_state

HAMILTONIAN = qp.X(0) @ qp.X(1) + 0.5 * qp.Z(1) + qp.Y(1) @ qp.Y(2)
GATES = {
    **{
        gate.__name__: lambda x, gate=gate: [gate(x[0], [0, 1]), gate(x[1], [2, 3])]
        for gate in (qp.IsingXX, qp.IsingYY, qp.IsingXY, qp.SingleExcitation)
    },
    "phases": lambda x: [qp.PhaseShift(x[0], 0), qp.U1(x[1], 2), qp.RZ(x[0] * x[1], 3)],
    "PauliRot": lambda x: qp.PauliRot(x[0], "XZY", range(3)),
    "OrbitalRotation": lambda x: qp.OrbitalRotation(x[0], range(4)),
    "TrotterProduct": lambda x: qp.TrotterProduct(HAMILTONIAN, x[0], n=2),
    "HaarActiveFLO": lambda x: flo.HaarActiveFLO(x[:6], wires=[1, 2]),
    "HaarPassiveFLO": lambda x: flo.HaarPassiveFLO(x[:4], wires=[1, 2]),
    "IsingZZ": lambda x: qp.IsingZZ(x[0], [0, 2]),
}
ANGLES = np.linspace(0.3, 1, 7)


def node(gates, device="flo.matchgate", **options):
    @qp.qnode(qp.device(device, wires=4, seed=1), **options)
    def circuit(x):
        qp.X(0)
        flo.HaarActiveFLO(wires=range(4), seed=1)
        gates(x)
        qp.IsingXX(x[6], [1, 2])
        return qp.expval(qp.X(0) @ qp.X(1))

    return circuit


def test_one_step_of_the_natural_gradient():
    @qp.qnode(qp.device("flo.matchgate", wires=2))
    def circuit(x):
        qp.X(0)
        qp.SingleExcitation(x[0], [0, 1])
        qp.RZ(x[1], 0)
        return qp.expval(qp.Z(0))

    step = qp.QNGOptimizer(0.05, lam=0.01).step(circuit, pnp.array([0.3, 0.4]))
    np.testing.assert_allclose(step, [0.24316919, 0.4], atol=1e-8)


@pytest.mark.parametrize("name", GATES)
def test_each_gate_has_the_metric_of_default_qubit(name):
    x = pnp.array(ANGLES)
    theirs = qp.metric_tensor(node(GATES[name], "default.qubit"), approx="block-diag")(x)
    for transform in (qp.metric_tensor, flo.metric_tensor):
        ours = transform(node(GATES[name]), approx="block-diag")(x)
        np.testing.assert_allclose(ours, theirs, atol=1e-11, strict=True)


@pytest.mark.parametrize(
    "array, options",
    [
        (pnp.array, {"approx": "diag"}),
        (lambda x: torch.tensor(x, requires_grad=True), {"approx": "block-diag"}),
    ],
)
@pytest.mark.parametrize("transform", [qp.metric_tensor, flo.metric_tensor])
def test_options_and_interfaces(array, options, transform):
    ours = transform(node(GATES["phases"]), **options)(array(ANGLES))
    theirs = qp.metric_tensor(node(GATES["phases"], "default.qubit"), **options)(array(ANGLES))
    assert type(ours) is type(theirs)
    np.testing.assert_allclose(ours.tolist(), theirs.tolist(), atol=1e-6)


def test_a_layer_against_the_order_of_the_wires_has_the_metric_of_its_state():
    """PennyLane's own post-processing pairs the eigenvalues wrongly here."""

    def circuit(x, measure):
        flo.HaarActiveFLO(wires=range(3), seed=1)
        qp.PhaseShift(x[0], 2)
        qp.IsingXX(x[1], [0, 1])
        return measure()

    ours = qp.QNode(circuit, qp.device("flo.matchgate", wires=3))
    metric = flo.metric_tensor(ours)(pnp.array(ANGLES[:2]), measure=qp.probs)
    np.testing.assert_allclose(
        metric, metric_of_state(lambda x: circuit(x, lambda: None), ANGLES[:2], 3), atol=1e-9
    )


@pytest.mark.filterwarnings("ignore:Operator Evolution does not define")
@pytest.mark.parametrize("transform", [qp.metric_tensor, flo.metric_tensor])
def test_a_gate_after_an_evolution_has_the_metric_of_its_state(transform):
    def circuit(x, measure):
        flo.HaarActiveFLO(wires=range(3), seed=1)
        qp.evolve(HAMILTONIAN, x[0])
        qp.IsingXX(x[1], [1, 2])
        return measure()

    ours = qp.QNode(circuit, qp.device("flo.matchgate", wires=3))
    metric = transform(ours, approx="diag")(pnp.array(ANGLES[:2]), measure=qp.probs)
    exact = metric_of_state(lambda x: circuit(x, lambda: None), ANGLES[:2], 3)
    np.testing.assert_allclose(np.diag(metric), np.diag(exact), atol=1e-9)


@pytest.mark.parametrize("transform", [qp.metric_tensor, flo.metric_tensor])
def test_chosen_parameters_and_shots(transform):
    def circuit(x):
        qp.IsingXX(0.7, [0, 1])
        qp.RZ(x[0], 0)
        qp.RZ(x[1], 1)
        qp.IsingXX(x[2], [0, 1])
        return qp.expval(qp.Z(0))

    ours, theirs = (
        qp.QNode(circuit, qp.device(name, wires=2, seed=1))
        for name in ("flo.matchgate", "default.qubit")
    )
    x = pnp.array(ANGLES[:3])
    for argnum in (2, [1, 3], None):
        exact = qp.metric_tensor(theirs, argnum=argnum, approx="block-diag")(x)
        found = transform(ours, argnum=argnum, approx="block-diag")(x)
        np.testing.assert_allclose(found, exact, atol=1e-12)
    sampled = transform(qp.set_shots(ours, 20_000), approx="block-diag")(x)
    np.testing.assert_allclose(sampled, exact, atol=0.01)
    assert exact[0, 1] > 0.1


@pytest.mark.filterwarnings("ignore:Operator Evolution does not define")
def test_the_metric_of_a_wide_evolution_is_the_variance_of_its_energy():
    n = 30
    hamiltonian = qp.spin.transverse_ising("chain", [n], coupling=1, h=0.7)

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def circuit(t):
        qp.evolve(hamiltonian, t)
        return qp.expval(qp.X(0))

    assert flo.metric_tensor(circuit, approx="diag")(pnp.array(0.3)) == pytest.approx(n * 0.7**2)


def wide_circuit(x):
    for q in range(0, 40, 2):
        qp.X(q)
        qp.SingleExcitation(x[0], [q, q + 1])
    for q in range(40):
        qp.RZ(x[1] * (q % 2), q)
    return qp.expval(qp.Z(0))


def test_the_natural_gradient_beyond_a_state_vector():
    circuit, x = qp.QNode(wide_circuit, qp.device("flo.matchgate", wires=40)), pnp.array([0.3, 0.4])
    optimizer = qp.QNGOptimizer(0.05, lam=0.01)
    with pytest.raises(DeviceError, match=r"2\^40.*metric_tensor_fn=flo\.metric_tensor\(qnode\)"):
        optimizer.step(circuit, x)
    step = optimizer.step(circuit, x, metric_tensor_fn=flo.metric_tensor(circuit))
    metric = np.diag([20 / 4, 20 / 4 * np.sin(0.3) ** 2]) + 0.01 * np.eye(2)
    np.testing.assert_allclose(optimizer.metric_tensor, metric, atol=1e-11)
    np.testing.assert_allclose(step, [0.3 - 0.05 * np.sin(0.3) / metric[0, 0], 0.4], atol=1e-11)


@pytest.mark.parametrize("device", ["flo.matchgate", "default.qubit"])
def test_pennylanes_own_transform_is_left_alone(device):
    own = qp.metric_tensor(node(GATES["phases"], device), approx="diag")
    assert own.compile_pipeline[-1].tape_transform is qp.metric_tensor.tape_transform
    assert own.compile_pipeline[-1].kwargs["device_wires"] == own.device.wires


@pytest.mark.filterwarnings("ignore:Operator Evolution does not define")
@pytest.mark.filterwarnings("ignore:Operator Adjoint", "ignore:The base")
@pytest.mark.parametrize("array", [pnp.array, lambda t: torch.tensor(t, requires_grad=True)])
@pytest.mark.parametrize(
    "gate",
    [
        lambda t: qp.exp(HAMILTONIAN, 1j * t),
        lambda t: qp.adjoint(qp.exp(-1j * HAMILTONIAN, t)),
        lambda t: qp.evolve(1e-9 * HAMILTONIAN, 1e9 * t),
        lambda t: qp.pow(qp.evolve(HAMILTONIAN, t / 2), 2),
    ],
)
def test_each_spelling_of_an_evolution_has_the_variance_of_its_energy(gate, array):
    circuit = qp.QNode(lambda t: (gate(t), qp.expval(qp.Z(0)))[1], qp.device("flo.matchgate"))
    assert flo.metric_tensor(circuit, approx="diag")(array(0.3)).item() == pytest.approx(2)


def test_the_coefficients_of_an_evolution_are_not_left_out():
    def metric(evolve):
        circuit = node(lambda x: evolve(qp.dot(x[:2], [qp.Z(0), qp.X(0) @ qp.X(1)]), 0.7))
        return flo.metric_tensor(circuit, approx="diag")(pnp.array(ANGLES))

    with pytest.raises(DeviceError, match="coefficients of Evolution.*ApproxTimeEvolution"):
        metric(qp.evolve)
    assert metric(lambda *args: qp.ApproxTimeEvolution(*args, 1))[0, 0] > 0.1
