"""The templates under PennyLane's program capture, beside the same circuit without it."""

from contextlib import contextmanager

import jax
import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import ising, random_covariance, run
from tests.templates.examples import UNITARY_KINDS, example

pytestmark = [
    pytest.mark.skipif(jax.__version__ != "0.7.1", reason="Program capture needs JAX 0.7.1"),
    pytest.mark.filterwarnings("ignore:Executing PennyLane programs with capture"),
]

WIRES = [1, 0]
ANGLES = flo.sample_active(2, seed=3)
O = example("unitary", WIRES).data[0]
MODEL = flo.diagonalize(ising(2, 0.7), 2)


@contextmanager
def captured(double=True):
    qp.capture.enable()
    try:
        with jax.experimental.enable_x64(double):
            yield
    finally:
        qp.capture.disable()


CALLS = {kind: lambda kind=kind: example(kind, WIRES) for kind in UNITARY_KINDS} | {
    "state": lambda: flo.GaussianState(random_covariance(2, 1, mixed=False), WIRES),
    "slater": lambda: flo.SlaterDeterminant(np.array([[0.6], [0.8j]]), WIRES),
    "list": lambda: flo.HaarActiveFLO(ANGLES.tolist(), WIRES),
    "keywords": lambda: flo.GaussianUnitary(O=O, wires=WIRES),
    "jax": lambda: flo.GaussianUnitary(JAX_O, WIRES),
    "generator": lambda: flo.HaarActiveFLO(None, WIRES, seed=np.random.default_rng(1)),
    "adjoint": lambda: qp.adjoint(flo.HaarActiveFLO(ANGLES, WIRES)),
    "control": lambda: qp.ctrl(flo.GaussianUnitary(O, WIRES), 2),
    "model": MODEL.ground_state,
}
with jax.experimental.enable_x64():
    JAX_O = jax.numpy.array(O)


@pytest.mark.parametrize("call", CALLS)
def test_templates_act_as_without_capture(call):
    def circuit():
        if call not in ("state", "slater", "model"):
            qp.RY(0.7, 0)
        qp.RY(1.1, 2)
        CALLS[call]()
        return qp.state()

    with jax.experimental.enable_x64():
        expected = run(circuit, wires=3, device="default.qubit")
    with captured():
        state = run(circuit, wires=3, device="default.qubit")
    np.testing.assert_allclose(state, expected, atol=1e-12)


@pytest.mark.parametrize("call", ["unitary", "state", "slater", "clifford-compact"])
def test_in_single_precision(call):
    def circuit():
        CALLS[call]()
        return qp.probs()

    with captured(double=False):
        probabilities = run(circuit, wires=2, device="default.qubit")
    np.testing.assert_allclose(probabilities, run(circuit, wires=2), atol=1e-5)


def test_angles_may_be_traced():
    def circuit(angles):
        flo.HaarActiveFLO(angles, WIRES)
        return qp.expval(qp.Z(0))

    with captured():
        value = run(circuit, jax.numpy.array(ANGLES), wires=2, device="default.qubit")
    assert value == pytest.approx(run(circuit, ANGLES, wires=2))


@pytest.mark.parametrize("wrap", [lambda f: f, jax.grad])
def test_our_device_says_that_capture_is_not_supported(wrap):
    def value(angle):
        return run(lambda t: (qp.RX(t, 0), qp.expval(qp.Z(0)))[1], angle)

    with captured(), pytest.raises(DeviceError, match=r"capture is not supported.*disable"):
        wrap(value)(0.3)
