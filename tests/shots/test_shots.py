"""Measurements with shots."""

import tracemalloc

import numpy as np
import pennylane as qp
import pytest
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from pennylane_flo._kernels import _threads as _compiled
from tests.measuring.cases import HERMITIAN, STATES
from tests.reference import fits, ising, pauli_sum, run, scramble, tilt

SHOTS = 20_000


def outline(result):
    """Nesting, shapes and types, without the random values."""
    if isinstance(result, tuple | list):
        return type(result), [outline(part) for part in result]
    if isinstance(result, dict):
        return {(type(key), type(count)) for key, count in result.items()}, sum(result.values())
    return type(result), np.shape(result), result.dtype


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize("wires", [[0, 1, 2, 3], [3, 1], [2]])
def test_bit_strings_follow_the_born_rule(state, wires):
    def circuit():
        STATES[state]()
        return qp.probs(wires)

    assert fits(run(circuit, shots=SHOTS), run(circuit, device="default.qubit"), SHOTS)


def test_the_born_rule_test_rejects_a_nearby_state():
    def circuit(t):
        STATES["both"]()
        qp.RX(t, 2)
        return qp.probs()

    assert not fits(
        run(circuit, 0.0, shots=SHOTS), run(circuit, 0.15, device="default.qubit"), SHOTS
    )


def test_wide_samples_match_exact_marginals_across_blocks():
    def circuit():
        tilt([0, 20])
        for layer in range(3):
            for q in range(layer % 2, 39, 2):
                scramble([q, q + 1], seed=40 * layer + q)
        tilt([15, 16, 39])
        return qp.probs([14, 15, 16, 17]), qp.probs([30, 31, 32, 33, 39]), qp.probs([0, 1, 20])

    for seen, exact in zip(
        run(circuit, wires=40, shots=SHOTS), run(circuit, wires=40), strict=True
    ):
        assert fits(seen, exact, SHOTS)


@pytest.mark.parametrize("state", STATES)
@pytest.mark.parametrize(
    "observable",
    [
        lambda: qp.X(0) @ qp.Y(1),
        lambda: -2 * qp.Y(2),
        lambda: qp.X(1) @ qp.Y(3) + 0.5 * qp.X(1) - qp.Z(2) + qp.I(0),
        lambda: pauli_sum([0, 1, 3], 3, 5),
        lambda: qp.Hermitian(HERMITIAN, [3, 1]),
        lambda: qp.Projector([1, 0], [2, 0]),
        lambda: qp.Projector([1], 0) + qp.X(2),
    ],
)
def test_observables_have_the_right_mean_and_variance(state, observable):
    def circuit():
        STATES[state]()
        return qp.expval(observable()), qp.var(observable())

    size = np.abs(np.linalg.eigvalsh(qp.matrix(observable()))).max()
    ours, exact = run(circuit, shots=SHOTS), run(circuit, device="default.qubit")
    assert ours[0] == pytest.approx(exact[0], abs=5 * size / np.sqrt(SHOTS))
    assert ours[1] == pytest.approx(exact[1], abs=5 * size**2 / np.sqrt(SHOTS))


def test_variance_of_a_wide_sum_that_shares_no_basis():
    def circuit():
        scramble(range(12))
        return qp.var(ising(12))

    assert run(circuit, wires=12, shots=SHOTS) == pytest.approx(run(circuit, wires=12), rel=0.05)


def test_covariance_from_shots():
    def circuit():
        scramble()
        return flo.covariance()

    estimate, exact = run(circuit, shots=SHOTS), run(circuit)
    assert (estimate == -estimate.T).all()
    assert 1e-4 < np.abs(estimate - exact).max() < 4.5 / np.sqrt(SHOTS)


@pytest.mark.parametrize("shots", [1, 7, (10, 10, 25)])
@pytest.mark.parametrize("t", [0.7, np.array([0.7, 1.1])])
def test_nesting_shapes_and_types(shots, t):
    def circuit():
        qp.IsingXX(t, [0, 1])
        return (
            qp.sample(),
            qp.sample(wires=1),
            qp.sample(qp.X(0) @ qp.Y(1)),
            qp.sample(qp.Hermitian(HERMITIAN, [0, 1])),
            qp.sample(wires=[0, 1], dtype="int8"),
            qp.expval(qp.Z(0)),
            qp.expval(ising(3)),
            qp.var(qp.Z(1)),
            qp.probs([1, 0]),
            qp.counts(),
            qp.counts(qp.Z(0)),
        )

    assert outline(run(circuit, shots=shots)) == outline(
        run(circuit, shots=shots, device="default.qubit")
    )


@pytest.mark.parametrize(
    "target", [{"wires": [2, 0]}, {"op": 2 * qp.X(0)}, {"op": qp.Z(0) + 0.5 * qp.Z(1)}]
)
def test_all_outcomes(target):
    def circuit():
        return qp.counts(**target, all_outcomes=True)

    ours, theirs = run(circuit, shots=1), run(circuit, shots=1, device="default.qubit")
    assert set(ours) == set(theirs) and sum(ours.values()) == 1


def test_measurements_agree_within_a_shot():
    def circuit():
        scramble()
        return (
            *(qp.sample(), qp.sample(wires=[2, 0]), qp.probs([1]), qp.counts(wires=3)),
            *(qp.sample(qp.X(0)), qp.sample(qp.Y(2)), qp.sample(qp.X(0) @ qp.Y(2))),
            qp.expval(qp.X(0) @ qp.Y(2)),
        )

    bits, pair, probs, counts, x, y, xy, mean = run(circuit, shots=200)
    assert (bits[:, [2, 0]] == pair).all() and (x * y == xy).all()
    assert (probs[1], counts["1"]) == (bits[:, 1].mean(), bits[:, 3].sum())
    assert mean == pytest.approx(xy.mean())


def test_a_conserved_sum_has_no_shot_noise():
    def circuit():
        qp.BasisState(np.arange(30) % 3 == 0, range(30))
        flo.HaarPassiveFLO(wires=range(30), seed=1)
        return qp.expval(qp.sum(*map(qp.Z, range(30))))

    assert run(circuit, wires=30, shots=50) == 10


def test_bit_strings_wider_than_a_machine_integer():
    bits = run(lambda: (qp.X(69), qp.sample())[1], wires=70, shots=3)
    assert bits.tolist() == [[0] * 69 + [1]] * 3
    ones = np.ones(70, int)
    counts = run(lambda: (qp.BasisState(ones, range(70)), qp.counts())[1], wires=70, shots=5)
    assert counts == {"1" * 70: 5}


def test_small_cases():
    assert run(lambda: (qp.Hadamard(0), qp.expval(qp.X(0)))[1], wires=100, shots=1000) == 1
    mean = run(lambda: (qp.IsingXX(0.7, [0, 1]), qp.expval(qp.X(0) @ qp.Y(1)))[1], shots=SHOTS)
    assert mean == pytest.approx(-np.sin(0.7), abs=4 * np.cos(0.7) / np.sqrt(SHOTS))


def test_read_out_in_any_basis_at_any_width():
    _, O = flo.ground_state(-ising(80, 0.0), range(80))

    def ghz():
        flo.GaussianUnitary(O, range(80))
        for q in range(80):
            qp.Hadamard(q)
        return qp.counts()

    assert set(run(ghz, wires=80, shots=50)) <= {"0" * 80, "1" * 80}


def test_each_circuit_of_a_batch_has_its_own_read_out():
    def circuit():
        qp.IsingXX(np.array([0, np.pi]), [0, 1])
        qp.RY(np.array([np.pi, 0.0]) + 1e-9, 0)
        return qp.counts(wires=[0, 1])

    assert run(circuit, shots=9) == [{"10": 9}, {"11": 9}]


def test_a_bad_seed_is_named():
    with pytest.raises(TypeError, match="seed must be .* got 'global'"):
        qp.device("flo.matchgate", wires=2, seed="global")


def test_a_seed_repeats_a_run_whatever_the_thread_count(monkeypatch):
    def sample(seed, threads):
        monkeypatch.setattr(_compiled, "thread_count", lambda: threads)
        return run(lambda: (scramble(range(100)), qp.sample())[1], wires=100, shots=101, seed=seed)

    first = sample(1, 1)
    assert (first == sample(1, 3)).all() and (first != sample(2, 1)).any()


def test_a_long_run_keeps_no_shots():
    def circuit():
        scramble()
        return qp.expval(qp.Z(0) + qp.Z(1)), qp.probs()

    run(circuit, shots=2)
    tracemalloc.start()
    run(circuit, shots=4_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4_000_000 * 4


@pytest.mark.parametrize(
    "measurement, shots, message",
    [
        (qp.probs, 5, r"probs.*2\^100"),
        (lambda: qp.counts(all_outcomes=True), 5, r"counts.*2\^100"),
        (lambda: qp.purity(0), 5, "purity.*without shots"),
        (lambda: qp.sample(pauli_sum(range(12), 1)), 5, "sample of Sum"),
        (qp.sample, 10**8, "memory limit"),
    ],
)
def test_refusals(measurement, shots, message):
    with pytest.raises(DeviceError, match=message):
        run(measurement, wires=100, shots=shots)


@pytest.mark.parametrize(
    ("observable", "message"),
    [
        (lambda: qp.SparseHamiltonian(qp.X(0).sparse_matrix(), 0), "no eigenbasis"),
        (lambda: qp.s_prod(np.array([1.0, 2.0]), qp.Z(0)), "batch axis"),
    ],
)
def test_an_observable_that_cannot_be_sampled_says_why(observable, message):
    with pytest.raises(qp.exceptions.DeviceError, match=message):
        run(lambda: qp.expval(observable()), shots=10)


def test_a_batch_of_one_keeps_its_axis():
    assert run(lambda: (qp.RZ(np.zeros(1), 0), qp.expval(qp.Z(0)))[1], shots=10).shape == (1,)
