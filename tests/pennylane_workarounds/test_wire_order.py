"""On a device without wires, the order of first use is the order of the bits."""

from itertools import product

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.reference import agree, run
from tests.templates.examples import UNITARY_KINDS, example

DEVICES = ["flo.matchgate", "default.qubit"]


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    ("kind", "entangler"),
    [*product(UNITARY_KINDS, ["CNOT", "IsingXX"]), ("clifford-compact", None), ("unitary", None)],
)
@pytest.mark.parametrize("wires", [["c", "a", "d", "b"], [1, 2, 3, 4]])
def test_templates_keep_the_order_of_their_wires(wires, kind, entangler, device):
    def circuit():
        example(kind, wires)
        qp.X(wires[0])
        return qp.probs()

    expected = run(circuit, wires=wires, device="default.qubit")
    native = flo.synthesize(circuit, entangler=entangler) if entangler else circuit
    assert qp.tape.make_qscript(native)().wires.tolist() == wires
    if device == "default.qubit" or entangler is None:
        np.testing.assert_allclose(run(native, wires=None, device=device), expected, atol=1e-12)


@pytest.mark.parametrize("device", DEVICES)
def test_compress_keeps_the_order(device):
    def circuit():
        qp.IsingXX(0.3, ["a", "b"])
        qp.RY(0.4, "c")
        qp.IsingXX(0.1, ["a", "b"])
        return qp.probs()

    plain, short = (run(f, wires=None, device=device) for f in (circuit, flo.compress(circuit)))
    np.testing.assert_allclose(short, plain, atol=1e-12)


@pytest.mark.parametrize("n", [26, 27])
def test_a_reflection_of_the_last_wire_stays_last(n):
    def circuit():
        flo.GaussianUnitary(np.diag([1] * (2 * n - 1) + [-1]), range(1, n + 1))
        return qp.sample()

    assert run(circuit, wires=None, shots=1).tolist() == [[0] * (n - 1) + [1]]


def test_a_later_basis_state_counts_by_its_flips():
    def circuit():
        qp.RY(0.3, 1)
        qp.BasisState([0, 1], [2, 3])
        qp.RY(0.4, 2)
        return qp.probs()

    agree(circuit, wires=None)


@pytest.mark.parametrize("shots", [None, 10])
def test_probs_of_an_observable_without_wires_are_refused(shots):
    with pytest.raises(qp.exceptions.DeviceError, match="no wires"):
        run(lambda: qp.probs(op=qp.I()), shots=shots)
