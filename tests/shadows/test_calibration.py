"""Calibration against the vacuum removes the bias of noise, and counts its own error."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo.shadows import Shadow, collect
from tests.shadows import dense

N = 3
VACUUM = np.eye(2**N)[0]
ORBITALS = np.array([[1, 0], [0, 0.6], [0, 0.8j]])
TARGET = dense.gaussian_state(N, 1)
STATE = VACUUM + dense.slater(ORBITALS) + 0.7 * TARGET + 0.3 * dense.random_state(N, 2)
STATE /= np.linalg.norm(STATE)
DENSITY = dense.density(STATE)


def misread(state, snapshots, seed, down=0.15, up=0.03, **options):
    """A shadow in which a 1 is read as 0 with probability `down`, and a 0 as 1 with `up`."""
    shadow = dense.simulated(state, snapshots, seed, **options)
    (part,) = shadow._parts
    flips = np.random.default_rng([seed, 2]).random(part.bits.shape) < np.where(part.bits, down, up)
    return Shadow(shadow.wires, [part._replace(bits=part.bits ^ flips)])


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_every_estimator_loses_its_read_out_bias(ensemble):
    shadow = misread(STATE, 60_000, 1, ensemble=ensemble)
    vacuum = misread(VACUUM, 60_000, 2, ensemble=ensemble)
    target = dense.covariance(dense.density(TARGET))
    energy = qp.Z(0) @ qp.Z(1) - qp.Z(0)
    for estimator, arguments, truth in [
        (
            shadow.expval,
            [qp.Z(0) @ qp.Z(1) @ qp.Z(2)],
            DENSITY.diagonal() @ [1, -1, -1, 1, -1, 1, 1, -1],
        ),
        (shadow.expval, [energy], np.vdot(qp.matrix(energy, range(N)), DENSITY)),
        (shadow.covariance, [], dense.covariance(DENSITY)),
        (shadow.rdm, [2], dense.rdm(DENSITY, 2)),
        (shadow.fidelity, [target], abs(np.vdot(TARGET, STATE)) ** 2),
        (shadow.overlap, [ORBITALS], 2 * np.vdot(dense.slater(ORBITALS), DENSITY[:, 0])),
    ]:
        assert dense.agrees(estimator(*arguments, calibration=vacuum), truth, sigmas=3.5)
        assert not dense.agrees(estimator(*arguments), truth, sigmas=3.5)


def test_the_vacuums_own_error_is_in_the_error_bar():
    energy = qp.Z(0) + qp.Z(1) + qp.Z(0) @ qp.Z(2)
    state = np.sqrt(0.9) * VACUUM + np.sqrt(0.1) * np.eye(2**N)[3]
    truth = np.vdot(state, qp.matrix(energy, range(N)) @ state).real
    hits, hits_without = [], []
    for seed in range(300):
        shadow, vacuum = misread(state, 900, 2 * seed), misread(VACUUM, 300, 2 * seed + 1)
        value, stderr = shadow.expval(energy, calibration=vacuum)
        hits.append(abs(value - truth) <= 1.96 * stderr)
        vacuum._calibration.covariance[:] = 0
        hits_without.append(
            abs(value - truth) <= 1.96 * shadow.expval(energy, calibration=vacuum)[1]
        )
    assert 0.92 <= np.mean(hits) <= 0.98
    assert np.mean(hits_without) < 0.85


def test_gate_and_read_out_noise_on_a_noisy_device():
    def depolarise(op, **_):
        for wire in op.wires:
            qp.DepolarizingChannel(0.02, wire)

    model = qp.NoiseModel(
        {qp.noise.op_eq(qp.CNOT): depolarise},
        {qp.noise.meas_eq(qp.sample): qp.noise.partial_wires(qp.AmplitudeDamping, 0.15)},
    )
    device = qp.add_noise(qp.device("default.mixed", wires=N), model)
    options = {"ensemble": "clifford", "shots_per_circuit": 250}
    shadow = collect(lambda: qp.StatePrep(STATE, range(N)), device, 40_000, seed=1, **options)
    vacuum = collect(lambda: None, device, 40_000, seed=2, **options)
    operators = [qp.Z(0) @ qp.Z(1) @ qp.Z(2), qp.Z(0) @ qp.Z(1) + qp.Z(0) @ qp.Z(2)]
    truth = [np.vdot(qp.matrix(op, range(N)), DENSITY).real for op in operators]
    assert dense.agrees(shadow.expval(operators, calibration=vacuum), truth, sigmas=3)
    assert not dense.agrees(shadow.expval(operators), truth, sigmas=10)


def test_one_bad_wire_needs_an_ensemble_that_spreads_it():
    options = {"down": [0.3, 0, 0], "up": [0.3, 0, 0]}
    shadow, vacuum = (misread(VACUUM, 5000, seed, **options) for seed in (1, 2))
    with pytest.warns(UserWarning, match="bias of that size can remain"):
        assert not dense.agrees(shadow.expval(qp.Z(0), calibration=vacuum), 1)
    shadow, vacuum = (
        misread(VACUUM, 5000, seed, ensemble="clifford", **options) for seed in (1, 2)
    )
    assert dense.agrees(shadow.expval(qp.Z(0), calibration=vacuum), 1, sigmas=3)


def test_calibrations_that_cannot_work_are_refused():
    shadow = misread(STATE, 100, 1)
    for vacuum, error, message in [
        (misread(VACUUM, 200, 2, down=0.5, up=0.5), ValueError, "degree 2 from zero"),
        (misread(VACUUM, 1, 2), ValueError, "more than one circuit"),
        (misread(VACUUM, 9, 2, ensemble="haar"), ValueError, "haar and matching"),
        (flo.shadows.Plan(["a"], 2).shadow(np.zeros((2, 1))), ValueError, "must have the wires"),
        (0.9, TypeError, "calibration must be a Shadow"),
    ]:
        with pytest.raises(error, match=message):
            shadow.covariance(calibration=vacuum)
