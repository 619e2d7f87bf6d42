"""Rules that spare a circuit its sum, or shorten it, each with the value of a dense simulator."""

import tracemalloc

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from tests.effort import examples
from tests.plans import plans_of
from tests.reference import agree, random_covariance, run, scramble


def terms(circuit, n):
    return sum(plan.terms for plan in plans_of(qp.tape.make_qscript(circuit)(), n))


def gradients_agree(circuit, wires, peer="default.qubit"):
    ours, theirs = (
        qp.grad(qp.QNode(circuit, qp.device(name, wires=wires)))(qp.numpy.array(0.3))
        for name in ("flo.matchgate", peer)
    )
    assert abs(theirs) > 1e-5
    assert ours == pytest.approx(theirs, abs=1e-10)


GAUSSIAN_STEPS = {
    "template": lambda k: flo.HaarActiveFLO(wires=range(3), seed=k),
    "reversed template": lambda k: flo.CliffordFLO(wires=[2, 1, 0], seed=k),
    "evolution": lambda k: qp.evolve(qp.X(0) @ qp.X(1) + qp.Y(1) @ qp.X(2) + qp.Z(1), 0.3 + k),
}


@pytest.mark.parametrize("step", GAUSSIAN_STEPS.values(), ids=GAUSSIAN_STEPS)
@pytest.mark.parametrize("is_first", [True, False])
def test_gates_on_three_wires_cost_no_more_than_one_matrix(step, is_first):
    def circuit(angle=0.3):
        if not is_first:
            scramble(range(8))
        for k in range(12):
            step(k)
            qp.CRX(angle + k, [k % 3, (k + 1) % 3])
        scramble(range(8), seed=2)
        return flo.probs_of("01100000")

    assert terms(circuit, 8) <= (8 if is_first else 64)
    agree(circuit, wires=8)
    if is_first:
        gradients_agree(circuit, 8)


def test_a_gaussian_input_joins_the_gates_after_it():
    def circuit():
        flo.GaussianState(random_covariance(3, 1, mixed=False), [2, 1, 0])
        for k in range(12):
            qp.CRX(0.3 + k, [k % 3, (k + 1) % 3])
        scramble(range(8))
        return flo.probs_of("01100000")

    assert terms(circuit, 8) <= 8
    agree(circuit, wires=8)


def test_a_gaussian_list_of_amplitudes_is_not_spoiled_by_the_next_gate():
    def circuit():
        qp.StatePrep([0, 0.1, 0.5, 0, 0.7, 0, 0, 0, 0.5j, *[0] * 7], range(4))
        qp.RX(0.4, 3)
        scramble(range(8))
        return flo.probs_of("01100000")

    assert terms(circuit, 8) == 2
    agree(circuit, wires=8)


@pytest.mark.parametrize("bond", [qp.IsingXX, qp.IsingZZ, qp.IsingYY])
def test_a_list_of_amplitudes_on_wires_with_another_axis(bond):
    amplitudes = np.array([0.1, 0.5j, 0.7, 0.2, 0.3, -0.2j, 0.2, 0.2])

    def circuit():
        qp.StatePrep([0.6, 0, 0, 0.8], [0, 1]), qp.StatePrep(amplitudes, [2, 3, 4])
        qp.IsingXX(0.4, [1, 2]), qp.RY(0.9, 2), qp.IsingXX(0.5, [2, 3]), bond(0.6, [3, 4])
        qp.PauliRot(0.7, "XZ", [3, 4])
        return [qp.expval(letter(q)) for q in range(5) for letter in (qp.X, qp.Y, qp.Z)]

    agree(circuit, wires=5)


@pytest.mark.parametrize("measure", [qp.vn_entropy, qp.purity])
@pytest.mark.parametrize("wires", [range(1, 12), [0, 1, 2, 3, 4, 5, 7, 8, 9, 11], range(12)])
def test_most_wires_of_a_pure_state_have_the_spectrum_of_the_others(measure, wires):
    def circuit(others=False):
        scramble(range(12))
        qp.CRX(0.8, [3, 7])
        scramble(range(12), seed=2)
        qp.RY(0.4, 0), qp.RY(0.3, 5)
        return qp.state() if others else measure(wires)

    state = run(circuit, True, wires=12, device="default.qubit").reshape([2] * 12)
    halves = np.moveaxis(state, wires, range(len(wires))).reshape(2 ** len(wires), -1)
    levels = np.linalg.svd(halves, compute_uv=False) ** 2
    expected = levels @ levels if measure is qp.purity else -levels @ np.log(levels)
    assert run(circuit, wires=12) == pytest.approx(expected, abs=1e-11)


def test_noise_on_the_measured_side_is_not_left_out_of_its_entropy():
    def circuit():
        scramble(range(7))
        qp.CRX(0.8, [1, 4])
        scramble(range(7), seed=2)
        qp.BitFlip(0.2, 2), qp.AmplitudeDamping(0.3, 6)
        return qp.vn_entropy(range(4)), qp.vn_entropy([0, 1, 3, 4])

    agree(circuit, wires=7, peer="default.mixed")


def test_correlated_noise_at_the_end_leaves_every_word_exact():
    def circuit(chance=0.3):
        scramble(range(5))
        qp.CRX(0.8, [1, 3])
        scramble(range(5), seed=2)
        qp.PauliError("XY", chance, [0, 3]), qp.PauliError("ZX", 0.2, [3, 4]), qp.BitFlip(0.1, 0)
        return qp.expval(qp.Z(0) @ qp.Z(2) + 2 * qp.X(3) @ qp.Y(1) + 3 * qp.Z(4) + qp.X(0))

    agree(circuit, wires=5, peer="default.mixed")
    gradients_agree(circuit, 5, "default.mixed")


@pytest.mark.parametrize("last", [lambda: None, lambda: qp.RY(0.3, 1)])
def test_a_word_that_noise_erases_need_not_be_quadratic(last):
    def circuit():
        scramble(range(4))
        qp.DepolarizingChannel(0.2, 1)
        scramble(range(4), seed=2)
        last()
        qp.BitFlip(0.5, 2)
        return qp.expval(qp.X(1) @ qp.Z(2) @ qp.X(3) + qp.Z(0) @ qp.Y(2) + qp.X(2) @ qp.Y(3))

    agree(circuit, peer="default.mixed")


@pytest.mark.parametrize("angle", [np.pi / 2, -np.pi / 2, 0.4])
def test_a_bracket_may_hold_a_quarter_turn_and_noise(angle):
    def circuit():
        scramble(range(6))
        for q in [0, 2, 4, 1, 3] * 3:
            qp.H(q), qp.H(q + 1), qp.CNOT([q, q + 1])
            qp.RZ(angle, q + 1), qp.PhaseDamping(0.3, q)
            qp.CNOT([q, q + 1]), qp.H(q), qp.H(q + 1), qp.RZ(0.5, q)
        return qp.expval(qp.Z(2))

    assert terms(circuit, 6) == 1
    agree(circuit, wires=6, peer="default.mixed")


def test_a_ring_that_is_closed_once_at_the_start_can_be_measured():
    def circuit():
        qp.IsingXX(0.5, [0, 1]), qp.RZ(0.3, 1), qp.IsingXX(0.6, [1, 2])
        qp.measure(1, reset=True)
        qp.IsingXX(0.7, [0, 2])
        qp.IsingXY(0.8, [0, 1]), qp.IsingXY(0.9, [1, 2])
        qp.IsingXY(0.4, [0, 1]), qp.IsingXY(0.3, [1, 2])
        return qp.probs([0, 2])

    np.testing.assert_allclose(
        run(circuit, wires=3), run(circuit, wires=4, device="default.qubit"), atol=1e-11
    )


def test_a_full_slater_determinant_asks_nothing_of_the_order():
    def circuit():
        flo.SlaterDeterminant(qp.IsingXY.compute_matrix(0.7)[1:, 1:], [2, 3, 0])
        qp.DepolarizingChannel(0.5, 1)
        for q in [0, 1, 2, 0, 1, 2]:
            qp.IsingXY(0.9, [q, q + 1])
        return qp.expval(qp.Z(1))

    assert terms(circuit, 4) == 1
    agree(circuit, peer="default.mixed")


def test_a_wire_that_stays_in_a_basis_state_sees_no_other():
    def circuit():
        scramble(range(4))
        qp.CRX(0.8, [0, 2])
        scramble(range(4), seed=2)
        qp.MultiRZ(0.7, [1, 3, 4])
        return qp.density_matrix([4])

    assert terms(circuit, 5) == 1
    agree(circuit, wires=5)


def test_wires_that_nothing_joins_to_a_measurement_take_no_memory():
    def circuit():
        for q in range(2, 2048):
            qp.BitFlip(0.2, q)
        qp.IsingXX(0.7, [2, 3]), qp.IsingXX(0.5, [0, 1]), qp.BitFlip(0.1, 0)
        qp.IsingXX(0.3, [1, 0])
        return qp.expval(qp.Z(0))

    run(circuit, wires=2048)
    tracemalloc.start()
    value = run(circuit, wires=2048)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert value == pytest.approx(0.8 * np.cos(0.8))
    assert peak < 4096**2  # An eighth of one covariance matrix.


@pytest.mark.parametrize("amplitudes", [[0.6, 0.8j, 0, 0], [0.6, 0, 0.8j, 0], [0, 0, 0.6, 0.8j]])
def test_a_list_of_amplitudes_that_tilts_one_wire(amplitudes):
    def circuit():
        qp.StatePrep(amplitudes, [2, 1])
        qp.IsingZZ(0.4, [1, 2]), qp.RX(0.3, 1), qp.CRY(0.5, [1, 0]), qp.IsingZZ(0.6, [0, 1])
        return qp.density_matrix(range(3))

    agree(circuit, wires=3)


def test_a_snapshot_may_come_before_a_list_of_amplitudes():
    def circuit(watched):
        if watched:
            qp.Snapshot("early", qp.expval(qp.Z(1)))
        qp.StatePrep([0.1, 0.5j, 0.7, 0.5], [1, 2])
        qp.IsingXX(0.4, [0, 1])
        return qp.expval(qp.X(1) + qp.X(2))

    found = qp.snapshots(qp.QNode(circuit, qp.device("flo.matchgate", wires=3)))(True)
    expected = run(circuit, False, wires=3, device="default.qubit")
    np.testing.assert_allclose([*found.values()], [1, expected], rtol=0, atol=1e-12)


@examples(20)
@given(st.integers(0, 2**32))
def test_input_blocks_that_interleave(seed):
    """Each is followed by a template, so that there are several ways to cut it."""
    rng = np.random.default_rng(seed)
    order = rng.permutation(7).tolist()
    gates = []
    for wires in (order[:4], order[4:]):
        ones = np.bitwise_count(np.arange(2 ** len(wires)))
        keep = [ones == 1, ones % 2 == 0, ones >= 0][rng.integers(3)]
        gates.append(qp.StatePrep(keep * rng.normal(size=len(keep)), wires, normalize=True))
    for _ in range(rng.integers(1, 4)):
        q = int(rng.integers(6))
        gates.append(flo.HaarActiveFLO(wires=[q, q + 1], seed=rng))
        gates.append([qp.IsingZZ, qp.IsingXX, qp.CRX][rng.integers(3)](0.7, [q, q + 1]))

    def circuit():
        for gate in gates:
            qp.apply(gate)
        return qp.expval(qp.X(order[0]) @ qp.Y(order[4]) + qp.Z(order[1]) + qp.X(order[5]))

    agree(circuit, wires=7)


def test_two_interleaved_blocks_do_not_both_take_the_wires_between_theirs():
    def circuit():
        qp.StatePrep([0, 0.1, 0.5, 0, 0.7, 0, 0, 0, 0.5j, *[0] * 7], [0, 1, 2, 4])
        qp.StatePrep([0.1, 0, 0, 0.5, 0, 0.7, 0.5j, 0], [3, 5, 6])
        qp.RX(0.4, 4), qp.RX(0.5, 3)
        scramble(range(7))
        return qp.expval(qp.Z(3)), qp.expval(qp.X(4) @ qp.Y(5))

    agree(circuit, wires=7)
