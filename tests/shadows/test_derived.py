"""Errors of functions of a shadow, and overlaps with many determinants at once."""

import warnings

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

from pennylane_flo.shadows import Plan, _overlaps
from tests.effort import examples
from tests.shadows import dense

pytestmark = pytest.mark.filterwarnings("ignore:The standard error")

STATE = dense.random_state(3, 1)
OPERATORS = [qp.Z(0), qp.Z(0) @ qp.Z(2), qp.FermiC(0) * qp.FermiA(1)]


@pytest.mark.parametrize("ensemble", ["haar", "passive"])
def test_one_circuit_in_each_block_gives_the_built_in_error(ensemble):
    shadow = dense.simulated(STATE, 90, 1, ensemble=ensemble, shots_per_circuit=3)
    np.testing.assert_allclose(shadow.resample(lambda s: s.rdm(1)), shadow.rdm(1), atol=1e-12)


@pytest.mark.parametrize("kind", ["plain", "unlike shots", "postselected"])
def test_a_linear_function_has_about_the_built_in_error(kind):
    shadow = dense.simulated(STATE, 3030, 1, shots_per_circuit=10)
    if kind == "unlike shots":
        shadow = shadow[:150].join(dense.simulated(STATE, 777, 2))

    def function(part):
        return (part.postselect(parity=1) if kind == "postselected" else part).expval(OPERATORS)

    found, expected = shadow.resample(function), function(shadow)
    np.testing.assert_array_equal(found.value, expected.value)
    np.testing.assert_allclose(found.stderr, expected.stderr, rtol=0.2)


def test_natural_occupations_have_the_error_that_repeated_experiments_show():
    def occupations(shadow):
        return np.linalg.eigvalsh(shadow.rdm(1).value)

    shadows = [dense.simulated(STATE, 2000, seed) for seed in range(60)]
    found = shadows[0].resample(occupations)
    assert dense.agrees(found, np.linalg.eigvalsh(dense.rdm(dense.density(STATE), 1)), sigmas=3)
    np.testing.assert_allclose(found.stderr, np.std([*map(occupations, shadows)], axis=0), rtol=0.3)


def test_results_and_refusals_of_resample():
    shadow = dense.simulated(STATE, 8, 1)
    assert shadow.resample(lambda s: 2) == (2, 0)
    assert shadow[:1].resample(lambda s: s.bits.mean()).stderr == np.inf
    ones = shadow.bits.mean(axis=1)
    expected = ones.mean(), ones.std(ddof=1) / np.sqrt(8)
    assert shadow.resample(lambda s: s.bits.mean()) == pytest.approx(expected)
    assert shadow.resample(lambda s: [s.expval(qp.Z(0)), s.expval(qp.Z(1))]).value.shape == (2,)
    for function, error, message in [
        (shadow.rdm(1), TypeError, "must take a shadow"),
        (lambda s: None, TypeError, "not NoneType"),
        (lambda s: s.bits, ValueError, "always return one shape"),
        (lambda s: (s.rdm(1), s.rdm(2)), ValueError, "differ in shape"),
    ]:
        with pytest.raises(error, match=message):
            shadow.resample(function)
    with warnings.catch_warnings(record=True, action="always") as caught:
        shadow.resample(lambda s: s.fidelity(np.kron(np.eye(3), [[0, 1], [-1, 0]])))
    assert len(caught) == 1


@examples(12)
@given(st.integers(2, 4), st.integers(1, 2), st.sampled_from(dense.ENSEMBLES), st.integers(0, 99))
def test_a_batch_of_overlaps_equals_its_definition(n, pairs, ensemble, seed):
    rng, particles = np.random.default_rng(seed), 2 * min(pairs, n // 2)
    plan, bits = Plan(range(n), 2, ensemble=ensemble, seed=seed), rng.integers(2, size=(2, 3, n))
    walkers = rng.normal(size=(3, n, particles, 2)) @ [1, 1j]
    walkers[0], walkers[1, :, 0] = np.eye(n)[:, :particles], walkers[1, :, 1]  # The second is 0.
    columns = np.array([state[:, 0] for state in dense.circuit_estimates(plan, bits)])
    each = 2 * np.array([*map(dense.slater, walkers)]).conj() @ columns.T
    expected = each.mean(axis=1), np.abs(each[:, 0] - each[:, 1]) / 2
    np.testing.assert_allclose(plan.shadow(bits).overlap(walkers), expected, atol=1e-6, rtol=1e-9)


def test_a_batch_takes_every_option_and_is_split_anywhere(monkeypatch):
    shadow = dense.simulated(STATE, 600, 1, shots_per_circuit=3).postselect(parity=1)
    options = {"groups": 3, "calibration": dense.simulated(np.eye(8)[0], 900, 2)}
    walkers = np.random.default_rng(1).normal(size=(2, 2, 3, 2))
    loop = [[shadow.overlap(walker, **options) for walker in row] for row in walkers]
    monkeypatch.setattr("pennylane_flo._kernels._threads._WORK_PER_THREAD", 1)
    monkeypatch.setattr(_overlaps, "CHUNK", 4000)
    np.testing.assert_allclose(shadow.overlap(walkers, **options), np.moveaxis(loop, 2, 0))
    assert shadow.overlap(walkers[0, :0]).value.shape == (0,)
    assert shadow.overlap(walkers[0, :1]).stderr.shape == (1,)
    assert type(shadow.overlap(walkers[0, 0]).value) is complex
