"""Matchgate benchmarking against channels whose decays are known."""

from itertools import combinations
from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo.benchmarking import run
from tests.benchmarking.noise import dense_truth, pauli_noise
from tests.shadows import dense
from tests.shadows.devices import Watched


@pytest.mark.parametrize(
    ("name", "wires", "entangler"),
    [
        ("flo.matchgate", 1, "CNOT"),
        ("flo.matchgate", ["c", 1, "a", 0, 5], "CNOT"),
        ("lightning.qubit", ["b", "a", 0], "CZ"),
        ("default.qubit", 2, None),
    ],
)
def test_without_noise_every_decay_is_one(name, wires, entangler):
    result = run(
        qp.device(name, wires=wires), [1, 2, 5], 15, shots=300, seed=1, entangler=entangler
    )
    assert result.decays.value.shape == (2 * len(result.wires) + 1,)
    assert dense.agrees(result.decays, 1, sigmas=3.5) and result.decays.stderr.max() < 0.03
    assert dense.agrees(result.fidelity, 1, sigmas=3.5) and result.fidelity.stderr < 0.01
    assert dense.agrees(result.signals, 1)


@pytest.mark.parametrize("n", [2, pytest.param(3, marks=pytest.mark.long)])
def test_known_pauli_noise_on_default_mixed(n):
    device = qp.device("default.mixed", wires=n)
    result = run(device, [1, 2, 4], 25, shots=1000, seed=1, noise=pauli_noise, entangler=None)
    decays, fidelity = dense_truth(pauli_noise, n)
    assert dense.agrees(result.decays, decays, sigmas=3) and result.decays.stderr.max() < 0.03
    assert dense.agrees(result.fidelity, fidelity, sigmas=3) and result.fidelity.stderr < 0.01
    assert not dense.agrees(result.decays, decays[::-1])
    assert not dense.agrees(result.decays, np.append(1, np.full(2 * n, decays[1:].mean())))


def test_noise_that_is_no_pauli_channel_with_faulty_read_out():
    def noise():
        qp.AmplitudeDamping(0.15, 1)
        qp.RY(0.5, 0)

    device = qp.noise.insert(qp.device("default.mixed", wires=2), qp.BitFlip, 0.1, position="end")
    result = run(device, [1, 2, 4], 40, shots=1000, seed=3, noise=noise, entangler=None)
    decays, fidelity = dense_truth(noise, 2)
    assert dense.agrees(result.decays, decays, sigmas=3)
    assert dense.agrees(result.fidelity, fidelity, sigmas=3)
    assert not dense.agrees(result.fidelity, 1)
    assert not dense.agrees(result.signals, decays[:, None] ** result.lengths)


@pytest.mark.long
def test_error_bars_hold_the_truth_95_times_in_100():
    decays, fidelity = dense_truth(pauli_noise, 2)
    device = qp.device("flo.matchgate", wires=2)
    results = [run(device, [1, 4], 20, shots=50, seed=k, noise=pauli_noise) for k in range(100)]
    scores = np.array([(r.decays.value - decays)[1:] / r.decays.stderr[1:] for r in results])
    assert 0.92 <= np.mean(np.abs(scores[~np.isnan(scores)]) < 1.96) <= 0.98
    scores = np.array([(r.fidelity.value - fidelity) / r.fidelity.stderr for r in results])
    assert abs(np.nanmean(scores)) < 0.4 and 0.8 < np.nanstd(scores) < 1.25


def depolarised_decay(n, k, p):
    """The mean over all monomials of degree k, from the weight of each as a Pauli word."""
    total = 0
    for modes in combinations(range(2 * n), k):
        x = np.bincount(np.array(modes) // 2, minlength=n) % 2
        z = [sum(mode > 2 * q for mode in modes) % 2 for q in range(n)]
        total += (1 - 4 * p / 3) ** np.count_nonzero(x | z)
    return total / comb(2 * n, k)


def test_low_degrees_on_sixteen_noisy_wires():
    n, p = 16, 0.005
    device = qp.noise.insert(qp.device("flo.matchgate", wires=n), qp.DepolarizingChannel, p)
    value, stderr = run(device, [1, 4, 10], 20, shots=100, seed=1).decays
    low = flo.Estimate(value[1:4], stderr[1:4])
    assert dense.agrees(low, [depolarised_decay(n, k, p) for k in (1, 2, 3)], sigmas=3)
    assert not dense.agrees(low, 1)


def test_decays_that_the_data_cannot_fix_are_unknown():
    def scramble_parity():
        qp.PauliError("ZZ", 0.5, [0, 1])  # Wipes out every odd degree, and leaves the even ones.

    device = qp.device("flo.matchgate", wires=2)
    result = run(device, [1, 2, 3], 20, shots=100, seed=1, noise=scramble_parity)
    for array in result.decays:
        assert np.isnan(array).tolist() == [False, True, False, True, False]
    assert np.isnan(result.fidelity).all()
    assert [line.split()[1] for line in repr(result).splitlines()[2::2]] == ["unknown"] * 3

    figure = result.plot()
    left, right = figure.axes
    assert [text.get_text() for text in left.get_legend().texts][:2] == ["1 (unknown)", "2"]
    np.testing.assert_array_equal(left.containers[1][0].get_ydata(), result.signals.value[2])
    np.testing.assert_array_equal(right.containers[0][0].get_ydata(), result.decays.value[::2])
    plt.close(figure)
    with pytest.raises(ValueError, match="degrees must be a list of integers from 0 to 4"):
        result.plot([5])


def test_a_negative_decay_keeps_its_sign():
    device = qp.device("flo.matchgate", wires=1)
    result = run(device, [1, 2, 3], 20, shots=200, seed=1, noise=lambda: qp.PhaseFlip(0.9, 0))
    assert dense.agrees(result.decays, [1, -0.8, 1], sigmas=3)


def test_sequences_use_both_bases_and_the_fewest_gates():
    n, device = 3, Watched(3)
    run(device, [2, 1], 2, shots=7, seed=1, batch_size=5)
    assert [len(job) for job in device.jobs] == [5, 3]
    tapes = [tape for job in device.jobs for tape in job]
    assert [sum(op.name == "CNOT" for op in tape.operations) for tape in tapes] == [
        n * (n - 1) * length for length in (1, 1, 2, 2) * 2
    ]
    for end in (0, -1):
        assert [tape.operations[end] == qp.Hadamard(0) for tape in tapes] == [False, True] * 4
    assert {tape.shots.total_shots for tape in tapes} == {7}


def small(device, **changes):
    options = {"lengths": [1, 2], "sequences": 3, "shots": 20, "seed": 1, "batch_size": 5} | changes
    return run(device, **options)


def test_a_failed_run_resumes_from_its_checkpoint(tmp_path):
    path = tmp_path / "benchmark.npz"
    with pytest.raises(ConnectionError):
        small(Watched(2, limit=1), checkpoint=path)
    content = path.read_bytes()
    for changes in (
        {"lengths": [1, 3]},
        {"shots": 9},
        {"noise": lambda: qp.Z(0)},
    ):
        with pytest.raises(ValueError, match=f"other settings: {next(iter(changes))}"):
            small(Watched(2), checkpoint=path, **changes)
    with pytest.raises(ValueError, match="holds a benchmark"):
        flo.shadows.load(path)
    assert path.read_bytes() == content

    device = Watched(2)
    resumed = small(device, checkpoint=path, seed=None)
    assert [len(job) for job in device.jobs] == [5, 2]
    np.testing.assert_array_equal(resumed.signals, small(Watched(2)).signals)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"lengths": 5}, TypeError, "lengths must be a list"),
        ({"lengths": [3]}, ValueError, "two or more different"),
        ({"lengths": [1, 2, 2]}, ValueError, "two or more different"),
        ({"lengths": [0, 2]}, ValueError, "lengths must be a positive integer"),
        ({"lengths": [1, 10**12]}, ValueError, "memory limit"),
        ({"sequences": 1}, ValueError, "sequences must be an integer of at least 2"),
        ({"shots": None}, ValueError, "shots must be a positive integer"),
        ({"shots": 10**12}, ValueError, "memory limit"),
        ({"noise": 0.1}, TypeError, "noise must be a quantum function"),
        ({"wires": range(1001)}, ValueError, "at most 1000 wires"),
        ({"wires": None}, ValueError, "pass wires="),
        ({"wires": None, "noise": lambda: qp.Z(0)}, ValueError, "pass wires="),
    ],
)
def test_bad_input_is_refused_before_the_device_is_used(changes, error, message):
    device = Watched(None)
    with pytest.raises(error, match=message):
        small(device, **{"wires": [0, 1]} | changes)
    assert not device.jobs
