"""Noise, mid-circuit measurements and conditions."""

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.reference import agree, fits, ising, random_covariance, run, scramble, tilt

SHOTS = 20_000

CHANNELS = {
    "BitFlip": lambda: qp.BitFlip(0.3, 1),
    "PhaseFlip": lambda: qp.PhaseFlip(0.5, 2),
    "Depolarizing": lambda: qp.DepolarizingChannel(0.4, 1),
    "PhaseDamping": lambda: qp.PhaseDamping(0.6, 1),
    "PauliError": lambda: qp.PauliError("YX", 0.3, [3, 1]),
    "QubitChannel": lambda: qp.QubitChannel([0.8 * np.eye(2), 0.6 * qp.matrix(qp.Y(0))], 2),
}


def noisy(channel, measurement):
    tilt([0, 2])
    scramble(seed=1)
    CHANNELS[channel]()
    scramble(seed=2)
    return measurement()


@pytest.mark.parametrize("channel", CHANNELS)
def test_noise_is_exact_for_quadratic_observables(channel):
    def measurement():
        return flo.covariance(), qp.expval(ising(4)), qp.var(qp.Z(1)), qp.probs(2)

    agree(noisy, channel, measurement, peer="default.mixed")


@pytest.mark.parametrize("channel", CHANNELS)
def test_noise_by_trajectories(channel):
    frequencies = run(noisy, channel, qp.probs, shots=SHOTS)
    assert fits(frequencies, run(noisy, channel, qp.probs, device="default.mixed"), SHOTS)
    clean = run(lambda: (tilt([0, 2]), scramble(seed=1), scramble(seed=2), qp.probs())[3])
    assert not fits(frequencies, clean, SHOTS)


@pytest.mark.parametrize(
    "measurement",
    [
        qp.probs,
        lambda: qp.expval(qp.Z(0) @ qp.Z(1)),
        lambda: qp.var(ising(4)),
        lambda: qp.vn_entropy([0, 1]),
        lambda: qp.expval(qp.Projector([0, 0], [0, 1])),
    ],
)
def test_higher_moments_after_noise_are_refused(measurement):
    with pytest.raises(DeviceError, match="after BitFlip on wires.*shots"):
        run(noisy, "BitFlip", measurement)


@pytest.mark.parametrize("way", ["insert", "add_noise"])
def test_noise_transforms_around_one_qubit_gates(way):
    def circuit(measurement):
        tilt([0, 1, 3])
        for q in (0, 2, 1):
            qp.IsingXX(0.4 + q, [q, q + 1])
        qp.RX(0.5, 1)
        qp.Hadamard(2)
        return measurement()

    def node(name, shots=None):
        plain = qp.set_shots(qp.QNode(circuit, qp.device(name, wires=4, seed=1)), shots)
        if way == "insert":
            return qp.noise.insert(plain, qp.DepolarizingChannel, 0.1, position="all")
        rule = {
            qp.noise.op_in(["Rot", "RX", "IsingXX"]): lambda op, **_: qp.BitFlip(0.1, op.wires[0])
        }
        return qp.add_noise(plain, qp.NoiseModel(rule))

    assert fits(node("flo.matchgate", SHOTS)(qp.probs), node("default.mixed")(qp.probs), SHOTS)

    def quadratic():
        return qp.expval(qp.Z(0) + qp.Z(3) + qp.Y(0))

    assert node("flo.matchgate")(quadratic) == pytest.approx(
        node("default.mixed")(quadratic), abs=1e-11
    )


@pytest.mark.parametrize("tilted", [[], [3]])
def test_shots_of_a_mixed_gaussian_state(tilted):
    def circuit():
        flo.GaussianState(random_covariance(3, 2), [0, 1, 2])
        tilt(tilted)
        scramble()
        qp.Hadamard(1)
        return qp.probs()

    assert fits(run(circuit, shots=SHOTS), run(circuit, device="default.mixed"), SHOTS)


def dynamic(measurement, reset=False, postselect=None, t=0.8):
    tilt([0, 3])
    scramble(seed=1)
    first = qp.measure(1, reset=reset)
    qp.cond(first, qp.IsingXY, qp.IsingYY)(t, [1, 2])
    second = qp.measure(2, postselect=postselect)
    qp.cond(first ^ second, qp.X)(0)
    qp.cond(second == 0, flo.HaarPassiveFLO)(wires=[1, 2, 3], seed=2)
    scramble(seed=3)
    qp.RY(0.4, 2)
    return measurement(first, second)


def everything(first, second):
    return (
        *(qp.probs(range(4)), qp.expval(ising(4)), qp.var(ising(4)), qp.density_matrix([0, 2])),
        *(qp.vn_entropy([0, 1]), qp.purity([1]), qp.expval(first), qp.var(first + 2 * second)),
        qp.probs(op=[second, first]),
    )


@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("postselect", [None, 0, 1])
class TestMidCircuitMeasurements:
    def test_without_shots(self, reset, postselect):
        agree(dynamic, everything, reset, postselect, wires=None)

    def test_with_shots(self, reset, postselect):
        def counts(first, second):
            return qp.sample(wires=range(4)), qp.sample(op=[first, second])

        def probs(first, second):
            return qp.probs(range(4)), qp.probs(op=[first, second])

        samples = run(dynamic, counts, reset, postselect, shots=SHOTS)
        exact = run(dynamic, probs, reset, postselect, device="default.qubit", wires=None)
        assert (len(samples[0]) < SHOTS) == (postselect is not None)
        for bits, expected in zip(samples, exact, strict=True):
            index = bits @ 2 ** np.arange(bits.shape[1])[::-1]
            assert fits(
                np.bincount(index, minlength=len(expected)) / len(bits), expected, len(bits)
            )


@pytest.mark.parametrize("shots", [None, 10])
def test_comparisons_of_outcomes_add_as_integers(shots):
    def circuit():
        a, b = qp.measure(0), qp.measure(1)
        qp.cond((a == 0) + (b == 0) == 2, qp.X)(2)
        values = (a == 0) + (b == 0), (a == 1) - (b == 0), a - 1, 200 * (a + 1) + 200 * (b + 1)
        return [qp.expval(value) for value in (qp.Z(2), *values)]

    assert run(circuit, shots=shots) == [-1, 2, -1, -1, 400]


def test_an_outcome_listed_twice_is_refused():
    with pytest.raises(DeviceError, match="twice"):
        run(lambda: qp.probs(op=2 * [qp.measure(0)]))


def test_a_batch_of_dynamic_circuits():
    agree(dynamic, lambda a, b: qp.probs(range(4)), True, None, np.array([0.1, 2.0]), wires=None)


def test_outcomes_agree_with_final_samples_and_have_default_qubits_form():
    def circuit():
        scramble()
        a, b = qp.measure(0), qp.measure(2, reset=True)
        return (
            qp.sample(a),
            qp.sample([a, b]),
            qp.sample(wires=[0, 2]),
            qp.counts(a),
            qp.counts([a, b]),
        )

    ours, theirs = run(circuit, shots=60), run(circuit, shots=60, device="default.qubit")
    assert (ours[0] == ours[2][:, 0]).all() and not ours[2][:, 1].any()
    assert [(x.shape, x.dtype) for x in ours[:3]] == [(x.shape, x.dtype) for x in theirs[:3]]
    assert [set(x) for x in ours[3:]] == [set(x) for x in theirs[3:]]


def test_fill_shots_replaces_discarded_runs():
    bits = run(dynamic, lambda a, b: qp.sample(b), False, 1, shots=50, postselect_mode="fill-shots")
    assert bits.tolist() == [1] * 50


def test_entropy_of_a_wide_block_after_postselection():
    def circuit():
        scramble(range(12))
        qp.measure(11, postselect=1)
        return qp.vn_entropy(range(1, 11)), qp.vn_entropy([0])

    block, rest = run(circuit, wires=12)
    assert block == pytest.approx(rest, abs=1e-10) and rest > 0.1


def test_certain_outcomes_make_no_branches():
    def circuit():
        qp.X(3)
        outcomes = [qp.measure(q % 4) for q in range(40)]
        return qp.expval(sum(outcomes))

    assert run(circuit) == 10


@pytest.mark.parametrize(
    "body, shots, message",
    [
        (lambda: [scramble(range(15)), *map(qp.measure, range(14))], None, "4096 branches.*shots"),
        (lambda: qp.measure(0, postselect=1), None, "qp.measure on wire.*probability 0"),
        (lambda: qp.measure(0, postselect=1), 10, "0 of 10 runs"),
        (lambda: (scramble(), qp.BitFlip(0.1, 0), qp.measure(0)), None, "follows BitFlip.*shots"),
        (
            lambda: (scramble(), qp.cond(qp.measure(0), qp.Hadamard)(1), scramble()),
            10,
            r"Conditional\(Hadamard\)",
        ),
    ],
)
def test_refusals(body, shots, message):
    with pytest.raises(DeviceError, match=message):
        run(lambda: (body(), qp.expval(qp.Z(0)))[1], wires=15, shots=shots)
