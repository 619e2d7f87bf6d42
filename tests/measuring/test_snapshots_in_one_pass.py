"""All the snapshots of a circuit are taken while it runs once."""

from functools import partial

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.reference import fits, flat
from tests.templates.examples import gradient

WIRES = ["c", 2, "a", 0]


def period(wires, field, compiled=False):
    for wire in wires:
        qp.RX(field, wire)
    for pair in zip(wires, wires[1:], strict=False):
        if compiled:
            qp.CNOT(pair), qp.RZ(0.4, pair[1]), qp.CNOT(pair)
        else:
            qp.IsingZZ(0.4, pair)


def series(measure, device="flo.matchgate", wires=WIRES, periods=3, extra=None, **options):
    @qp.qnode(qp.device(device, wires=wires, seed=1))
    def circuit(field):
        for k in range(periods):
            period(wires, field, **options)
            if extra:
                extra()
            qp.Snapshot(f"after {k}", measure())
        return qp.expval(qp.X(wires[1]))

    return circuit


def assert_like(peer, measure, field=0.6, **options):
    found = qp.snapshots(series(measure, **options))(field)
    expected = qp.snapshots(series(measure, peer, **options))(field)
    assert list(found) == list(expected)
    for tag, value in expected.items():
        np.testing.assert_allclose(found[tag], value, atol=1e-11, strict=True)


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    "measure",
    [
        lambda: qp.expval(qp.Z("a")),
        lambda: qp.probs([0, "c"]),
        lambda: qp.vn_entropy(["c", 2]),
        lambda: flo.covariance(axis="X"),
    ],
)
def test_against_default_qubit(measure, compiled):
    assert_like("default.qubit", measure, compiled=compiled)


def test_a_batch():
    assert_like("default.qubit", lambda: qp.probs([2, "a"]), np.array([0.2, 0.9]))


def test_with_noise():
    noise = partial(qp.DepolarizingChannel, 0.1, "a")
    assert_like("default.mixed", lambda: qp.expval(qp.Z(2) @ qp.Z("a")), extra=noise)


def test_with_shots():
    node = qp.set_shots(series(lambda: qp.probs(WIRES)), 3000)
    found = qp.snapshots(node)(0.6)
    expected = qp.snapshots(series(lambda: qp.probs(WIRES), "default.qubit"))(0.6)
    assert all(fits(found[f"after {k}"], expected[f"after {k}"], 3000) for k in range(3))
    assert not fits(found["after 1"], expected["after 2"], 3000)


@pytest.mark.parametrize("framework", ["autograd", "jax", "torch"])
def test_the_gradient_of_a_snapshot(framework):
    def value(field, device="flo.matchgate"):
        results = qp.snapshots(series(lambda: qp.expval(qp.Z("a")), device))(field)
        return results["after 1"] + 2 * results["execution_results"]

    expected = (value(0.6 + 1e-5, "default.qubit") - value(0.6 - 1e-5, "default.qubit")) / 2e-5
    assert gradient(framework, value, np.array(0.6)) == pytest.approx(expected, abs=1e-8)


def test_a_long_series_is_one_execution_and_equals_the_shorter_circuits():
    wires, measure = list(range(30)), lambda: qp.expval(qp.X(1))
    node = series(measure, wires=wires, periods=20)
    with qp.Tracker(node.device) as tracker:
        found = qp.snapshots(node)(0.6)
    assert tracker.totals["simulations"] == 1
    expected = [series(measure, wires=wires, periods=k + 1)(0.6) for k in (0, 7, 19)]
    np.testing.assert_allclose(
        flat([found[f"after {k}"] for k in (0, 7, 19)]), expected, atol=1e-12
    )
