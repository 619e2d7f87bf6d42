"""Symmetry adjustment and postselection: their definitions, the bias they remove, their errors."""

from itertools import combinations

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from pennylane_flo.shadows import Plan, collect, load
from tests.effort import examples
from tests.shadows import dense

pytestmark = pytest.mark.filterwarnings("ignore:The standard error")

N, PARTICLES = 5, 1
ENERGY = qp.Z(0) + 0.5 * qp.X(0) @ qp.X(1) - qp.Z(0) @ qp.Z(3) + 0.7 * qp.Z(2) @ qp.Z(4)


def prepare():
    qp.X(0)
    qp.SingleExcitation(0.9, [0, 1])
    qp.SingleExcitation(0.6, [1, 2])


STATE = qp.matrix(prepare, wire_order=range(N))()[:, 0]
DENSITY = dense.density(STATE)
TRUE_ENERGY = np.vdot(qp.matrix(ENERGY, range(N)), DENSITY).real


def misread(circuits, shots, seed, prepare=prepare, n=N, **options):
    """A shadow with 5 % of its bits flipped, which is quicker than a noisy device."""
    options |= {"shots_per_circuit": shots, "seed": seed}
    shadow = collect(prepare, qp.device("flo.matchgate", wires=n), circuits * shots, **options)
    (part,) = shadow._parts
    flips = np.random.default_rng([seed, 1]).random(part.bits.shape) < 0.05
    return flo.shadows.Shadow(shadow.wires, [part._replace(bits=part.bits ^ flips)])


def scores(estimates, truth):
    values, errors = np.array(estimates).T
    return (values - truth) / errors


@pytest.mark.parametrize(
    ("ensemble", "remedy"),
    [
        ("matching", lambda shadow, op: shadow.expval(op, particles=PARTICLES)),
        ("matching", lambda shadow, op: shadow.postselect(parity=-1).expval(op)),
        ("passive", lambda shadow, op: shadow.postselect(particles=PARTICLES).expval(op)),
    ],
    ids=["adjusted", "parity", "particles"],
)
def test_each_remedy_removes_most_of_the_bias_of_a_noisy_device(ensemble, remedy):
    device, op = qp.device("flo.matchgate", wires=4), qp.Z(0) + 2 * qp.Z(1) + qp.Z(2)
    noisy = qp.noise.insert(device, qp.BitFlip, 0.05, position="end")
    options = {"ensemble": ensemble, "shots_per_circuit": 200, "seed": 1, "progress": False}
    # With the same circuits, the clean shadow shows what each estimate is without noise.
    shadow, clean = (collect(lambda: qp.X(3), own, 40_000, **options) for own in (noisy, device))
    bias = shadow.expval(op).value - clean.expval(op).value
    assert bias < -0.3
    assert abs(remedy(shadow, op).value - remedy(clean, op).value) < abs(bias) / 3
    assert dense.agrees(remedy(shadow, op), 4, sigmas=3)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_adjusted_matrices_lose_their_bias(ensemble):
    shadow, vacuum = (
        misread(2000, 4, 1, lambda: None, ensemble=ensemble),
        dense.density(np.eye(2**N)[0]),
    )
    for estimator, arguments, truth in [
        (shadow.covariance, [], dense.covariance(vacuum)),
        (shadow.rdm, [1], dense.rdm(vacuum, 1)),
        (shadow.rdm, [2], dense.rdm(vacuum, 2)),
    ]:
        assert dense.agrees(estimator(*arguments, particles=0), truth, sigmas=4)
    # Noise fills the vacuum with particles and with pairs of them.
    for k, trace in [(1, "pp"), (2, "pqqp")]:
        assert abs(np.einsum(trace, shadow.rdm(k, particles=0).value)) < 1e-12
        assert abs(np.einsum(trace, shadow.rdm(k).value)) > 0.01


def test_the_errors_cover():
    adjusted, selected = [], []
    for seed in range(60):
        shadow = misread(4000, 1, seed)
        adjusted.append(shadow.expval(ENERGY, particles=PARTICLES))
        selected.append(shadow.postselect(parity=-1).expval(qp.Z(4)))
    # A flip of one bit is caught, but two flips pass.
    left = (0.9 + 0.9 ** (N - 1)) / (1 + 0.9**N)
    for own in (scores(adjusted, TRUE_ENERGY), scores(selected, left)):
        assert abs(own.mean()) < 0.4 and 0.78 < own.std() < 1.22


def test_a_rough_factor_gives_a_warning():
    shadow, vacuum = misread(200, 1, 1), misread(100, 1, 2, lambda: None)
    with pytest.warns(UserWarning, match="noise factor.*circuits are needed in the shadow"):
        shadow.covariance(particles=PARTICLES)
    with pytest.warns(UserWarning, match="circuits are needed in the calibration"):
        misread(3000, 1, 1).expval(qp.Z(4), calibration=vacuum)


def symmetric_sum(k, n=N):
    words = [qp.pauli.PauliWord(dict.fromkeys(wires, "Z")) for wires in combinations(range(n), k)]
    return qp.pauli.PauliSentence(dict.fromkeys(words, 1.0))


@pytest.mark.parametrize("ensemble", ["matching", "haar"])
def test_adjustment_equals_its_definition_and_its_error_that_of_a_jackknife(ensemble):
    shadow = misread(100, 30, 2, lambda: None, ensemble=ensemble)
    words = [qp.Z(0), qp.Z(1) @ qp.Z(2), qp.Z(0) @ qp.Z(1) @ qp.Z(4)]

    def by_hand(part):
        own, sums = part.expval([*words, *map(symmetric_sum, (1, 2, 3))]).value.reshape(2, 3)
        return (own / (sums / [5, 10, 10])).sum()

    expected, found = shadow.resample(by_hand), shadow.expval(qp.sum(*words), particles=0)
    assert found.value == pytest.approx(expected.value, abs=1e-12)
    assert found.stderr == pytest.approx(expected.stderr, rel=0.1)


@pytest.mark.parametrize("unlike", [False, True])
@pytest.mark.parametrize("parity", [None, -1])
def test_the_adjusted_particle_number_is_exact(parity, unlike):
    shadow = misread(500, 8, 1).join(misread(500, 1, 2)) if unlike else misread(500, 8, 1)
    shadow = shadow.postselect(parity=parity) if parity else shadow
    value, stderr = shadow.expval(symmetric_sum(1), particles=PARTICLES)
    assert value == pytest.approx(3, abs=1e-9) and stderr < 1e-6
    assert shadow.expval(2 * qp.I(0), particles=PARTICLES) == (2, 0)


def test_half_filling_is_refused_and_a_spare_wire_mends_it():
    def two():
        qp.BasisState([1, 1], [0, 1])

    with pytest.raises(ValueError, match="degree 2.*one spare wire"):
        misread(50, 1, 1, two, n=4).rdm(1, particles=2)
    with pytest.raises(ValueError, match="degree 4.*one spare wire"):
        misread(50, 1, 1, n=4).rdm(2, particles=1)
    assert dense.agrees(misread(3000, 1, 1, two, n=4).expval(qp.Z(0) @ qp.Z(1), particles=2), 1)
    occupations = misread(8000, 1, 1, two).rdm(1, particles=2)
    assert dense.agrees(occupations, np.diag([1, 1, 0, 0, 0]))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s.rdm(1, particles=4), ValueError, "does not seem to have 4 particles"),
        (lambda s: s.rdm(1, particles=2), ValueError, "does not seem to have 2 particles"),
        (lambda s: s[:9].rdm(1, particles=1), ValueError, "degree 2 from zero.*more circuits"),
        (lambda s: s[:1].rdm(1, particles=1), ValueError, "more than one circuit"),
        (lambda s: s.rdm(1, particles=6), ValueError, "at most the number of wires"),
        (lambda s: s.rdm(1, particles=1.5), ValueError, "particles must be an integer"),
        (lambda s: s.rdm(1, particles=1, calibration=s), ValueError, "not both"),
        (lambda s: s.postselect(parity=1).rdm(1, particles=1), ValueError, "No state of 1"),
        (lambda s: s.postselect(), TypeError, "needs particles= or parity="),
        (lambda s: s.postselect(parity=0), ValueError, "1 for an even number"),
        (lambda s: s.postselect(parity=True), ValueError, "1 for an even number"),
        (lambda s: s.postselect(particles=1), ValueError, r"postselect\(parity=-1\)"),
        (lambda s: s.postselect(parity=1).postselect(parity=-1), ValueError, "No shot has"),
        (lambda s: s.postselect(parity=1).join(s), ValueError, "Postselect all alike"),
    ],
)
def test_what_cannot_work_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(misread(2000, 1, 1))


def test_what_a_passive_shadow_refuses():
    shadow = Plan(range(3), 2, ensemble="passive", seed=1).shadow(["100", "010"])
    with pytest.raises(ValueError, match=r"Use postselect\(particles=1\)"):
        shadow.rdm(1, particles=1)
    with pytest.raises(ValueError, match="None of the shadow's 2 shots has particles=2"):
        shadow.postselect(particles=2)
    with pytest.raises(ValueError, match="No shot has both"):
        shadow.postselect(particles=1, parity=1)


@examples(8)
@given(st.sampled_from([*dense.ENSEMBLES, "passive"]), st.integers(1, 6), st.integers(0, 99))
def test_postselection_is_a_ratio_of_two_means(ensemble, shots, seed):
    plan = Plan(range(3), 40, ensemble=ensemble, seed=seed)
    bits = np.random.default_rng(seed).integers(2, size=(40, shots, 3))
    passes = bits.sum(axis=2) == 1 if ensemble == "passive" else bits.sum(axis=2) % 2 == 1
    wanted = {"particles": 1} if ensemble == "passive" else {"parity": -1}
    shadow = plan.shadow(bits).postselect(**wanted)
    counts = passes.sum(axis=1)
    assert (len(shadow), shadow.snapshots) == (np.count_nonzero(counts), counts.sum())
    assert shadow.kept == passes.mean() and f"kept {passes.mean():.1%}" in repr(shadow)
    np.testing.assert_array_equal(shadow.bits, bits[passes])

    op, counts = qp.Z(0) @ qp.Z(1) @ qp.Z(2) + qp.Z(0) + qp.Z(1), counts[counts > 0]
    means = np.array([shadow[k : k + 1].expval(op).value for k in range(len(shadow))])
    mean = counts @ means / counts.sum()
    variance = np.var(counts * (means - mean), ddof=1) * len(counts) / counts.sum() ** 2
    value, stderr = shadow.expval(op)
    assert value == pytest.approx(mean, abs=1e-10)
    # A term that these few circuits never measured adds to the error.
    assert stderr == pytest.approx(np.sqrt(variance)) or stderr**2 > variance + 0.01


@pytest.mark.parametrize("ensemble", [*dense.ENSEMBLES, "passive"])
def test_without_noise_postselection_projects_the_state(ensemble):
    state = dense.random_state(3, 1)
    ones = np.array([bin(k).count("1") for k in range(8)])
    shadow = dense.simulated(state, 12_000, 1, ensemble=ensemble, shots_per_circuit=3)
    if ensemble == "passive":
        kept, projected = shadow.postselect(parity=1).postselect(particles=2), state * (ones == 2)
    else:
        kept, projected = shadow.postselect(parity=-1), state * (ones % 2)
    chance = np.vdot(projected, projected).real
    assert kept.kept == pytest.approx(chance, abs=0.02)
    for groups in (1, 5):
        assert dense.agrees(
            kept.rdm(1, groups=groups), dense.rdm(dense.density(projected), 1) / chance
        )
    assert not dense.agrees(kept.rdm(1), dense.rdm(dense.density(state), 1))


def test_a_calibration_is_postselected_along_with_its_shadow():
    shadow, vacuum = misread(8000, 2, 1).postselect(parity=-1), misread(8000, 2, 2, lambda: None)
    parity = qp.prod(*map(qp.Z, range(N)))
    assert shadow.expval(parity, calibration=vacuum).value == pytest.approx(-1)
    assert dense.agrees(shadow.expval(ENERGY, calibration=vacuum), TRUE_ENERGY, sigmas=3)
    assert dense.agrees(shadow.fidelity(dense.covariance(DENSITY), calibration=vacuum), 1, sigmas=3)


def test_a_postselected_shadow_is_saved_sliced_and_joined(tmp_path):
    whole = misread(200, 2, 1, ensemble="passive")
    shadow = whole.postselect(particles=PARTICLES)
    shadow.save(tmp_path / "kept.npz")
    rejoined = shadow[:50].join(shadow[50:], shadow[20:90])
    for same in (load(tmp_path / "kept.npz"), rejoined):
        assert repr(same) == repr(shadow) and same.kept == shadow.kept < whole.kept == 1
        np.testing.assert_allclose(same.rdm(1), shadow.rdm(1), atol=1e-12)
