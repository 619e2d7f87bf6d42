"""A gradient is the slope of default.qubit's values, or it is refused."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane.exceptions import DeviceError
from pennylane.tape import make_qscript

import pennylane_flo as flo
from tests.autodiff.jacobians import JACOBIANS
from tests.effort import examples

X, Y, Z = qp.X, qp.Y, qp.Z


def weighted(x, word):
    return qp.s_prod(x, word) + 0.6 * Z(0)


GATES = {
    "RZ": lambda x: qp.RZ(x, 1),
    "RX": lambda x: qp.RX(x, 2),
    "IsingXX": lambda x: qp.IsingXX(x, [0, 1]),
    "IsingXY": lambda x: qp.IsingXY(x, [2, 1]),
    "IsingZZ": lambda x: qp.IsingZZ(x, [0, 1]),
    "CRZ": lambda x: qp.CRZ(x, [0, 1]),
    "PauliRot": lambda x: qp.PauliRot(x, "XZY", [0, 1, 2]),
    "template": lambda x: flo.HaarPassiveFLO(qp.math.stack([x, x / 2, -x, x]), [1, 2]),
    "time": lambda x: qp.evolve(weighted(0.4, X(0) @ X(1)), x),
    "coefficient": lambda x: qp.evolve(weighted(x, X(0) @ X(1)), 0.7),
    "interaction": lambda x: qp.evolve(weighted(x, Z(0) @ Z(1)), 0.7),
    "exp": lambda x: qp.exp(Y(1) @ X(2), 1j * x),
}
WRAPPERS = {
    "plain": lambda op: op,
    "adjoint": qp.adjoint,
    "square": lambda op: qp.pow(op, 2),
    "inverse cube": lambda op: qp.pow(op, -3),
    "eleventh power": lambda op: qp.pow(op, 11),
    "prod": lambda op: qp.prod(op, qp.S(1)),
}
VALUES = st.sampled_from([0.0, 1.0, np.pi / 2, np.pi, 1e-13, 1e-9, 0.37, 2.0**13])
LAYERS = st.tuples(st.sampled_from([*GATES]), st.sampled_from([*WRAPPERS]), st.integers(0, 1))
TAPES = st.tuples(st.lists(LAYERS, min_size=1, max_size=2), st.booleans())
TOLERANCES = {"best": 1e-6, "parameter-shift": 1e-6, "finite-diff": 1e-4}


def circuit(x, layers, postselected):
    qp.RY(0.8, 0)
    qp.IsingXX(0.5, [0, 1])
    qp.IsingYY(0.9, [1, 2])
    for gate, wrapper, k in layers:
        WRAPPERS[wrapper](GATES[gate](x[k]))
    qp.IsingXY(0.7, [0, 1])
    if postselected:
        qp.measure(1, postselect=0)
    return qp.expval(Z(0) + 0.5 * X(0) @ Y(2) + 0.3 * Y(0))


def total(x, tapes, device, method=None):
    options = (
        {"h": 1e-5, "strategy": "center", "approx_order": 2} if method == "finite-diff" else {}
    )
    batch = [make_qscript(circuit)(x, *tape) for tape in tapes]
    results = qp.execute(batch, qp.device(device, wires=4), method, gradient_kwargs=options)
    return sum((k + 1) * result for k, result in enumerate(results))


@pytest.mark.many_cases
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("framework", ["autograd", "jax", "torch"])
@pytest.mark.parametrize("method", TOLERANCES)
def test_the_same_as_default_qubit_or_refused(method, framework):
    answered = []

    @examples(12)
    @given(st.lists(TAPES, min_size=1, max_size=2), st.tuples(VALUES, VALUES).map(np.array))
    def check(tapes, x):
        try:
            ours = JACOBIANS[framework](lambda x: total(x, tapes, "flo.matchgate", method), x)
        except DeviceError:
            return
        answered.append(tapes)
        h = 2.0**-13 * np.eye(2)
        values = [
            [total(x + k * step, tapes, "default.qubit") for k in (-2, -1, 1, 2)] for step in h
        ]
        expected = np.array(values) @ [1, -8, 8, -1] / (12 * h[0, 0])
        np.testing.assert_allclose(ours, expected, rtol=0, atol=TOLERANCES[method])

    check()
    assert len(answered) >= 2
