"""On non-Gaussian states the estimates are unbiased, and 95 % intervals hold 92 to 98 % of them."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.shadows import dense
from tests.shadows.coverage import assert_honest, coverage

N, RUNS, CIRCUITS = 4, 400, 150

ORBITALS = np.linalg.qr(np.random.default_rng(1).normal(size=(N, 2, 2)) @ [1, 1j])[0]
TARGET = dense.gaussian_state(N, 2)
TARGET_COVARIANCE = dense.covariance(dense.density(TARGET))
STATE = TARGET + dense.random_state(N, 3) + np.eye(2**N)[0] + dense.slater(ORBITALS)
STATE /= np.linalg.norm(STATE)
DENSITY = dense.density(STATE)
ENERGY = qp.dot(
    [0.7, -0.4, 0.5, 0.9, 0.3],
    [
        qp.Z(0),
        qp.Z(1) @ qp.Z(3),
        qp.X(1) @ qp.X(2),
        qp.X(0) @ qp.Y(1) @ qp.Y(2) @ qp.X(3),
        qp.Y(0) @ qp.Y(3),
    ],
)
TRUE_ENERGY = np.vdot(STATE, qp.matrix(ENERGY, wire_order=range(N)) @ STATE).real


def runs(shots=1, count=RUNS, **options):
    """Independent shadows of the state, each from a seed of its own."""
    return [
        dense.simulated(STATE, CIRCUITS * shots, seed, shots_per_circuit=shots, **options)
        for seed in range(count)
    ]


@pytest.fixture(scope="module", params=[("matching", 1), ("clifford", 4), ("haar", 2)], ids=str)
def shadows(request):
    ensemble, shots = request.param
    return runs(shots, ensemble=ensemble)


def check_expval(shadows):
    assert_honest([shadow.expval(ENERGY) for shadow in shadows], TRUE_ENERGY)


def check_covariance(shadows):
    assert_honest([shadow.covariance() for shadow in shadows], dense.covariance(DENSITY))


def check_one_rdm(shadows):
    assert_honest([shadow.rdm(1) for shadow in shadows], dense.rdm(DENSITY, 1))


def check_two_rdm(shadows):
    assert_honest([shadow.rdm(2) for shadow in shadows], dense.rdm(DENSITY, 2))


def check_fidelity(shadows):
    truth = abs(np.vdot(TARGET, STATE)) ** 2
    assert_honest([shadow.fidelity(TARGET_COVARIANCE) for shadow in shadows], truth)


def check_overlap(shadows):
    truth = 2 * np.vdot(dense.slater(ORBITALS), DENSITY[:, 0])
    estimates = [shadow.overlap(ORBITALS) for shadow in shadows]
    # The error of a complex value spreads over its two parts, about evenly.
    parts = [(np.array([v.real, v.imag]), np.full(2, e / np.sqrt(2))) for v, e in estimates]
    assert_honest([type(estimates[0])(*part) for part in parts], [truth.real, truth.imag])


def check_median_of_means(shadows):
    estimates = [shadow.covariance(groups=5) for shadow in shadows]
    assert 0.92 <= coverage(estimates, dense.covariance(DENSITY)) <= 0.98


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "check",
    [
        check_expval,
        check_covariance,
        check_one_rdm,
        check_two_rdm,
        check_fidelity,
        check_overlap,
        check_median_of_means,
    ],
)
def test_every_estimator(shadows, check):
    check(shadows)


@pytest.mark.parametrize("groups", [50, 100])
def test_a_median_of_groups_that_seldom_measure_a_term_shows_its_bias(groups):
    device = qp.device("flo.matchgate", wires=16)
    shadow = flo.shadows.collect(lambda: None, device, 10_000, seed=1)
    words = [qp.Z(p) @ qp.Z(q) for p in range(16) for q in range(p)]
    value, stderr = shadow.expval(words, groups=groups)
    assert value.mean() < 0.7
    assert (abs(value - 1) < 2 * stderr).mean() > 0.92


def test_shots_that_share_a_circuit_are_not_taken_as_independent():
    shots, truth = 25, dense.covariance(DENSITY)
    estimates = [shadow.covariance() for shadow in runs(shots, count=60)]
    assert 0.92 <= coverage(estimates, truth) <= 0.98
    independent = np.sqrt((2 * N - 1 - truth**2) / (CIRCUITS * shots)) * (1 - np.eye(2 * N))
    assert coverage([(value, independent) for value, _ in estimates], truth) < 0.85


def test_ensembles_with_one_seed_are_independent():
    def prepare():
        flo.HaarActiveFLO(wires=range(N), seed=1)

    device, estimates = qp.device("flo.matchgate", wires=N), []
    for seed in range(100):
        first, *others = (
            flo.shadows.collect(prepare, device, 300, seed=seed, ensemble=ensemble)
            for ensemble in dense.ENSEMBLES
        )
        estimates.append(first.join(*others).covariance())
    assert_honest(estimates, qp.QNode(lambda: (prepare(), flo.covariance())[1], device)())


def test_joined_shadows_of_unlike_ensembles_and_shots():
    estimates = [
        dense.simulated(STATE, 100, seed)
        .join(dense.simulated(STATE, 600, 1000 + seed, ensemble="haar", shots_per_circuit=12))
        .covariance()
        for seed in range(100)
    ]
    assert_honest(estimates, dense.covariance(DENSITY))
