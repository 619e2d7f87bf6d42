"""The correlations and the fit, apart from any device."""

from dataclasses import replace
from math import comb

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from scipy.stats import ortho_group

import pennylane_flo as flo
from pennylane_flo._protocols import Outcomes, Part
from pennylane_flo.benchmarking._correlations import correlations
from pennylane_flo.benchmarking._fit import _fit, analyse
from pennylane_flo.benchmarking._run import _draw_steps
from tests.shadows import dense


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_correlations_equal_their_definition(n):
    O = ortho_group.rvs(2 * n, size=2, random_state=n)
    bits = np.random.default_rng(n).integers(2, size=(2, 5, n), dtype=np.uint8)
    outcomes = Outcomes("benchmark", range(n), {}, entropy=0, pieces={0: Part("sequence", O, bits)})
    (measured,), _ = correlations(outcomes, pairs=1, progress=False)
    for k in range(2 * n + 1):
        odd = k % 2
        basis = qp.matrix(qp.Hadamard(0) if odd else qp.Identity(0), range(n))
        output = qp.matrix(flo.GaussianUnitary(O[odd], range(n))) @ basis[:, 0]
        rows = basis[bits[odd] @ 2 ** np.arange(n)[::-1]]
        effect = rows.T @ rows / len(rows)
        part = sum(np.vdot(c, effect) * np.vdot(output, c @ output) for c in dense.monomials(n, k))
        assert measured[k] == pytest.approx(part * comb(2 * n, k) / comb(n - odd, k // 2) ** 2)


def test_steps_have_both_determinants():
    determinants = np.linalg.det(_draw_steps(3, 400, np.random.default_rng(1)))
    np.testing.assert_allclose(np.abs(determinants), 1)
    assert abs(determinants.mean()) < 0.15


@given(st.floats(0.1, 1.2), st.floats(0.3, 1), st.sampled_from([-1, 1]), st.integers(2, 5000))
def test_an_exact_exponential_is_recovered(start, decay, sign, last):
    steps = np.array([0, 1, last])
    fit, _ = _fit(steps, start * (sign * decay) ** steps, np.full(3, 1e-4))
    np.testing.assert_allclose(fit, [start, sign * decay], rtol=1e-7)


def test_a_slow_decay_over_long_sequences():
    steps = np.array([0, 300, 1000, 4000])
    fit, _ = _fit(steps, 0.9 * 0.9995**steps, np.full(4, 0.01))
    np.testing.assert_allclose(fit, [0.9, 0.9995], rtol=1e-9)


@pytest.mark.parametrize("start", [0, 1])
def test_noise_alone_or_one_point_above_it_gives_no_decay(start):
    steps, errors = np.array([0, 1, 3, 7]), np.full(4, 0.05)
    signals = np.random.default_rng(1).normal(start * (steps == 0), errors, size=(100, 4))
    assert all(np.isnan(_fit(steps, signal, errors)[0]).all() for signal in signals)


def test_errors_from_eight_sequences_miss_under_one_time_in_100():
    n, lengths, rng = 4, [1, 4], np.random.default_rng(1)
    O = ortho_group.rvs(2 * n, size=1600, random_state=1)
    bits = np.zeros((1600, 32, n), np.uint8)
    outcomes = Outcomes("benchmark", range(n), {}, entropy=0, pieces={0: Part("sequence", O, bits)})
    # Two sets of noiseless shots of the same sequences, one of which is made to decay.
    first, second = (correlations(replace(outcomes, entropy=k), 800, False)[1] for k in (0, 1))
    truth = np.append(1, np.full(2 * n, 0.9))

    def scores(sequences):
        rows = rng.integers(800, size=(sequences, 2))
        measured = first[rows] * truth ** np.array(lengths)[:, None]
        value, stderr = analyse(range(n), lengths, measured, second[rows], 32).decays
        return (value - truth)[1:-1] / stderr[1:-1]

    few, many = np.array([scores(8) for _ in range(70)]), np.array([scores(100) for _ in range(20)])
    assert np.mean(np.abs(few) > 3) <= 0.01 and 0.7 < np.nanstd(few) < 1.1
    assert 0.8 < many.std() < 1.2
