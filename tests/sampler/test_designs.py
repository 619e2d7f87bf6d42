import itertools
import math

import numpy as np
import pytest
from scipy import stats

import pennylane_flo as flo
from tests.sampler.reference import (
    active_matrix,
    clifford_group,
    dense,
    passive_matrix,
    permutation_matrix,
    realified,
)


@pytest.mark.parametrize("passive", [False, True])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_clifford_closed_forms_by_enumeration(n, passive):
    O = permutation_matrix(clifford_group(n, passive))
    traces = [round(value) for value in np.linalg.det(np.eye(2 * n) + O)]
    for t in range(1, 9):
        exact = flo.exact_frame_potential("passive-clifford" if passive else "clifford", n, t)
        assert exact * len(O) == sum(trace**t for trace in traces)


@pytest.mark.parametrize("ensemble", ["active", "passive"])
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_lie_closed_forms_by_weyl_integration(n, ensemble):
    """The integrand is a trigonometric polynomial of low degree, so a grid is exact."""
    phases = np.array(np.meshgrid(*[np.arange(16) * np.pi / 8] * n))
    roots = np.cos(phases) if ensemble == "active" else np.exp(1j * phases)
    weight = np.ones_like(phases[0])
    for a, b in itertools.combinations(roots, 2):
        weight *= abs(a - b) ** 2
    trace = np.prod(2 + 2 * np.cos(phases), axis=0)
    for t in range(1, 7):
        expected = np.average(trace**t, weights=weight)
        assert flo.exact_frame_potential(ensemble, n, t) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("n", [2, 5, 1000, 10**12])
def test_which_groups_are_designs(n):
    def gaps(subgroup, group, orders):
        exact = flo.exact_frame_potential
        return [exact(subgroup, n, t) > exact(group, n, t) for t in orders]

    assert gaps("clifford", "active", [1, 2, 3, 4]) == [False, False, False, True]
    assert gaps("passive-clifford", "passive", [1, 2]) == [False, True]


def test_large_values_are_exact_integers():
    f, n, t = math.factorial, 30, 40
    top = math.prod(f(j) * f(j + 2 * t) for j in range(n))
    value = flo.exact_frame_potential("passive", np.int8(n), np.int8(t))
    assert type(value) is int
    assert value * math.prod(f(j + t) ** 2 for j in range(n)) == top
    assert flo.exact_frame_potential("active", 1, 200) == math.comb(400, 200)


def test_estimate_equals_dense_traces():
    angles = flo.sample_active(3, 20, seed=0)
    unitaries = dense([flo.HaarActiveFLO(angles, range(3))], range(3))
    terms = abs(np.trace(unitaries, axis1=1, axis2=2)) ** 6
    estimate = flo.frame_potential(active_matrix(angles, 3), 3)
    np.testing.assert_allclose(estimate, [terms.mean(), stats.sem(terms)], rtol=1e-10)


@pytest.mark.parametrize("t", [1, 2])
def test_estimates_meet_the_exact_values_and_tell_ensembles_apart(t):
    n, size = 3, 50_000
    uniform = np.random.default_rng(0).uniform(0, 2 * np.pi, (size, 15))

    def z_score(O, ensemble):
        estimate = flo.frame_potential(O, t)
        return abs(estimate.value - flo.exact_frame_potential(ensemble, n, t)) / estimate.stderr

    assert z_score(active_matrix(flo.sample_active(n, size, seed=1), n), "active") < 3.5
    assert z_score(permutation_matrix(flo.sample_clifford(n, size, seed=1)), "clifford") < 3.5
    u = passive_matrix(flo.sample_passive(n, size, seed=1), n)
    assert z_score(realified(u), "passive") < 3.5
    assert t == 1 or z_score(active_matrix(uniform, n), "active") > 6


def test_values_near_the_end_of_the_floats():
    """One term is 2^1024, past the floats, and its square is far past them."""
    O = np.stack([np.eye(64), *[-np.eye(64)] * 3])
    np.testing.assert_allclose(flo.frame_potential(O, 16), [2.0**1022] * 2, rtol=1e-11)
    with pytest.raises(OverflowError, match="about 1e327"):
        flo.frame_potential(O, 17)


def test_zero_traces_and_a_single_circuit():
    assert flo.frame_potential([np.diag([1, -1]), -np.eye(2)], 2) == (0, 0)
    assert flo.frame_potential(np.eye(2), 1) == (pytest.approx(4), math.inf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: flo.frame_potential([np.eye(2)], 0), "t must be a positive integer"),
        (lambda: flo.frame_potential([2 * np.eye(2)], 1), "majorana_matrices must be orthogonal"),
        (lambda: flo.frame_potential(np.empty((0, 2, 2)), 1), "at least one matrix"),
        (lambda: flo.exact_frame_potential("haar", 2, 2), "ensemble must be one of"),
        (lambda: flo.exact_frame_potential("active", 2.5, 2), "n must be a positive integer"),
        (lambda: flo.exact_frame_potential("clifford", 2, 10**12), "memory limit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
