"""Measurements without shots."""

import numpy as np
import pennylane as qp
import pytest
import scipy.special
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.measuring.cases import MEASUREMENTS, STATES
from tests.reference import (
    agree,
    ising,
    majoranas,
    random_covariance,
    run,
    scramble,
    tilt,
)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("measurement", MEASUREMENTS)
def test_against_default_qubit(state, measurement):
    agree(lambda: (STATES[state](), MEASUREMENTS[measurement]())[1])


@pytest.mark.parametrize("device", ["flo.matchgate", "default.qubit", "default.mixed"])
def test_covariance_follows_the_definition(device):
    psi = run(lambda: (STATES["both"](), qp.state())[1], device="default.qubit")
    images = majoranas(4) @ psi
    measured = run(lambda: (STATES["both"](), flo.covariance())[1], device=device)
    np.testing.assert_allclose(measured, (images.conj() @ images.T).imag, atol=1e-12)


@pytest.mark.parametrize("state", STATES)
def test_covariance_of_some_wires_is_a_block_of_the_whole(state):
    part, whole = run(lambda: (STATES[state](), flo.covariance([3, 1]), flo.covariance())[1:])
    np.testing.assert_allclose(part, whole[np.ix_([6, 7, 2, 3], [6, 7, 2, 3])], atol=1e-13)


def test_covariance_on_a_dense_simulator_follows_its_wire_order_or_is_refused():
    def circuit(wires):
        tilt([2, 0])
        return flo.covariance(wires)

    agree(circuit, None)
    agree(circuit, None, wires=[2, 3, 0])
    with pytest.raises(DeviceError, match="Slice the whole matrix"):
        run(circuit, [0, 2], device="default.qubit")


def test_long_strings_and_projectors_on_a_hundred_wires():
    n = 100
    bits = np.arange(n) % 3 == 0

    def circuit():
        qp.BasisState(bits.astype(int), range(n))
        qp.IsingXX(0.7, [40, 41])
        return qp.expval(qp.Projector(bits.astype(int), range(n))), qp.expval(
            qp.prod(*(qp.Z(q) for q in range(41)))
        )

    np.testing.assert_allclose(run(circuit, wires=n), [np.cos(0.35) ** 2, np.cos(0.7)], atol=1e-12)


def test_far_apart_words_of_a_wide_product_state():
    def circuit():
        for q in range(60):
            qp.RY(0.1 + q / 50, q)
        return qp.expval(qp.X(3) @ qp.X(57)), qp.expval(qp.X(59))

    expected = [np.sin(0.16) * np.sin(1.24), np.sin(1.28)]
    np.testing.assert_allclose(run(circuit, wires=60), expected, atol=1e-12)


def test_variance_of_a_wide_quadratic_sum():
    n = 200
    assert run(lambda: qp.var(ising(n)), wires=n) == pytest.approx(n - 1, abs=1e-9)
    energy, O = flo.ground_state(ising(n), range(n))
    mean, variance = run(
        lambda: (flo.GaussianUnitary(O, range(n)), qp.expval(ising(n)), qp.var(ising(n)))[1:],
        wires=n,
    )
    assert (mean, variance) == pytest.approx((energy, 0), abs=1e-8)


def test_entropy_of_wide_blocks():
    heights = np.linspace(0.05, 1, 30)
    thermal = np.kron(np.diag(heights), [[0, 1], [-1, 0]])

    def circuit():
        flo.GaussianState(thermal, range(10, 40))
        scramble(range(5, 45))
        return qp.vn_entropy(range(5, 45)), qp.purity(range(45))

    entropy = scipy.special.entr([(1 + heights) / 2, (1 - heights) / 2]).sum()
    expected = [entropy, np.prod((1 + heights**2) / 2)]
    np.testing.assert_allclose(run(circuit, wires=50), expected, rtol=1e-10)


def test_a_pure_state_lends_a_scattered_set_the_entropy_of_its_complement():
    ends = [*range(8), *range(22, 30)]
    outer, inner = run(
        lambda: (scramble(range(30)), qp.vn_entropy(ends), qp.vn_entropy(range(8, 22)))[1:],
        wires=30,
    )
    assert outer == pytest.approx(inner) and inner > 1


@pytest.mark.parametrize(
    "measurement, message",
    [
        (qp.state, r"state.*flo\.covariance"),
        (qp.probs, r"probs.*2\^100.*sample"),
        (lambda: qp.density_matrix(range(20)), "density_matrix.*limit is 9"),
        (lambda: qp.vn_entropy(range(0, 100, 2)), "vn_entropy.*contiguous block"),
        (lambda: qp.expval(qp.prod(*map(qp.Z, range(20)))), "expval.*shots"),
        (lambda: qp.expval(1j * qp.Z(0)), "not Hermitian"),
        (qp.sample, "sample.*needs shots"),
        (lambda: qp.classical_shadow([0]), "needs shots"),
    ],
)
def test_refusals_name_the_measurement_and_the_way_out(measurement, message):
    with pytest.raises(DeviceError, match=message):
        run(lambda: (scramble(range(100)), tilt(range(20)), measurement())[2], wires=100)


def test_a_result_past_the_memory_limit_is_refused():
    with pytest.raises(DeviceError, match="memory limit"):
        run(lambda: (qp.RZ(np.zeros(10**4), 0), flo.covariance())[1], wires=1000)


def test_a_mixed_state_left_of_a_tilted_wire_is_exact_only_for_quadratic_observables():
    def circuit(measurement):
        flo.GaussianState(random_covariance(2, 0), [0, 1])
        qp.RY(0.7, 3)
        scramble()
        return measurement()

    agree(circuit, flo.covariance, peer="default.mixed")
    with pytest.raises(DeviceError, match="after GaussianState"):
        run(circuit, qp.probs)


def test_tracker_and_snapshots():
    def circuit():
        qp.IsingXX(0.4, [0, 1])
        qp.Snapshot("first", qp.expval(qp.Z(0)))
        scramble()
        qp.Snapshot(measurement=qp.probs([0, 1]))
        qp.Snapshot("first", qp.expval(qp.Z(1)))
        return qp.expval(qp.Z(0))

    taken, totals = [], []
    for name in ("flo.matchgate", "default.qubit"):
        node = qp.QNode(circuit, qp.device(name, wires=4))
        taken.append(qp.snapshots(node)())
        with qp.Tracker(node.device) as tracker:
            node()
        totals.append(
            {key: tracker.totals[key] for key in ("batches", "simulations", "executions")}
        )
    assert totals[0] == totals[1] and list(taken[0]) == list(taken[1])
    for key, value in taken[1].items():
        np.testing.assert_allclose(taken[0][key], value, atol=1e-12)
