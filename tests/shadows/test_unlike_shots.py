"""Circuits with unlike numbers of shots count by their precision, without bias."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo._protocols import Part
from pennylane_flo.shadows import Plan, collect
from tests.shadows import dense
from tests.shadows.coverage import assert_honest

N = 4
DEVICE = qp.device("flo.matchgate", wires=N)


def prepare():
    """Wire 0 is certain, so more shots do not help there. On wires 1 and 2 they help in full."""
    qp.X(0)
    qp.IsingXX(np.pi / 2, [1, 2])
    qp.IsingXX(0.9, [2, 3])


TRUTH = qp.QNode(lambda: (prepare(), flo.covariance())[1], DEVICE)()


def taken(circuits, shots, seed, prepare=prepare, **options):
    return collect(prepare, DEVICE, circuits * shots, shots_per_circuit=shots, seed=seed, **options)


@pytest.mark.parametrize("sizes", [[(200, 200), (200, 1)], [(30, 300), (2000, 1)]], ids=str)
def test_a_join_is_as_precise_as_its_best_part_and_unbiased(sizes):
    runs = []
    for seed in range(40):
        first, second = (taken(*size, [seed, k]) for k, size in enumerate(sizes))
        runs.append([shadow.covariance() for shadow in (first, second, first.join(second))])
    upper = np.triu_indices(2 * N, 1)
    values, errors = np.transpose(runs, (2, 1, 3, 4, 0))[:, :, *upper]
    for first, second, joined in np.sqrt([np.mean(errors**2, axis=2)]):
        assert (joined < 1.06 * np.minimum(first, second)).all()
        assert joined.mean() < np.minimum(first, second).mean()
    first, second, joined = np.sqrt(np.mean((values - TRUTH[upper][:, None]) ** 2, axis=2))
    assert joined.mean() < 1.02 * np.minimum(first, second).mean()
    assert_honest([run[2] for run in runs], TRUTH)


def test_weights_that_are_fitted_to_few_circuits_leave_no_bias():
    shots = np.tile([1, 1, 8, 3, 8, 0], 4)
    values = []
    for seed in range(250):
        bits = taken(24, 8, seed).bits.reshape(24, 8, N)
        plan = Plan(range(N), 24, seed=seed)
        parts = [
            Part("matching", plan._circuits[k : k + 1], bits[k : k + 1, :count])
            for k, count in enumerate(shots)
            if count
        ]
        values.append(flo.shadows.Shadow(plan.wires, parts).expval(qp.Z(0) + qp.Z(3)).value)
    truth = TRUTH[0, 1] + TRUTH[6, 7]
    assert abs(np.mean(values) - truth) < 3 * np.std(values) / np.sqrt(250) < 0.2


def test_failed_and_short_jobs_leave_the_estimates_honest(tmp_path):
    shadows = []
    for seed in range(30):
        bits = taken(300, 20, seed).bits.reshape(300, 20, N)
        shots = np.random.default_rng(seed).integers(-5, 21, size=300)
        results = [
            own[:count] if count > 0 else None for own, count in zip(bits, shots, strict=True)
        ]
        shadows.append(Plan(range(N), 6000, shots_per_circuit=20, seed=seed).shadow(results))
    assert (len(shadows[-1]), shadows[-1].snapshots) == (sum(shots > 0), shots.clip(0).sum())
    assert_honest([shadow.covariance() for shadow in shadows], TRUTH)
    assert dense.agrees(shadows[0].covariance(groups=3), TRUTH)
    assert dense.agrees(shadows[0].fidelity(TRUTH), 1)
    shadows[0].save(tmp_path / "ragged.npz")
    assert dense.identical(flo.shadows.load(tmp_path / "ragged.npz"), shadows[0])


def test_a_joined_calibration_is_as_precise_as_its_best_part():
    def misread(circuits, shots, seed):
        bits = taken(circuits, shots, seed, lambda: None).bits.reshape(circuits, shots, N)
        flips = np.random.default_rng(seed).random(bits.shape) < 0.1
        return Plan(range(N), circuits, seed=seed).shadow(bits ^ flips)

    shadow, precise, rough = misread(200, 2000, 1), misread(200, 200, 2), misread(200, 1, 3)
    parity = qp.prod(*map(qp.Z, range(N)))
    alone, joined = (shadow.expval(parity, calibration=v) for v in (precise, precise.join(rough)))
    assert joined.stderr < 1.03 * alone.stderr and dense.agrees(joined, 1, sigmas=3)
