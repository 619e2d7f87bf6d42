import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg, stats

from pennylane_flo.sampler._matrix_checks import checked_covariance, nearest_orthogonal
from tests.sampler.reference import random_covariance

ROUNDINGS = [
    lambda m: m.astype(np.float32),
    lambda m: m.astype(np.float32).tolist(),
    lambda m: m.round(8),
]


def test_only_the_rounded_members_of_a_batch_change():
    O = stats.ortho_group.rvs(200, size=2, random_state=0)
    O[1] = O[1].round(6)
    result = nearest_orthogonal(O)
    np.testing.assert_array_equal(result[0], O[0])
    np.testing.assert_allclose(result[1], linalg.polar(O[1])[0], atol=1e-14, rtol=0)


def test_one_wrong_entry_of_a_large_matrix_is_found():
    O = stats.ortho_group.rvs(300, random_state=0)
    O[17, 250] += 1e-3
    with pytest.raises(ValueError, match="must be orthogonal"):
        nearest_orthogonal(O)


@given(st.integers(1, 12), st.integers(0, 1000), st.sampled_from(ROUNDINGS))
def test_a_rounded_pure_state_comes_back_pure(n, seed, rounding):
    exact = random_covariance([1] * n, seed)
    result = checked_covariance(rounding(exact))
    np.testing.assert_allclose(result, exact, atol=1e-7, rtol=0)
    np.testing.assert_allclose(result @ result, -np.eye(2 * n), atol=1e-12, rtol=0)
    np.testing.assert_array_equal(result, -result.T)


@given(st.integers(0, 1000), st.sampled_from(ROUNDINGS))
def test_a_rounded_mixed_state_comes_back_physical(seed, rounding):
    exact = random_covariance([1, 1, 0.3, 0], seed)
    result = checked_covariance(rounding(exact))
    np.testing.assert_allclose(result, exact, atol=1e-7, rtol=0)
    assert linalg.svdvals(result)[0] <= 1 + 1e-12


def test_a_nearly_pure_state_in_full_precision_is_kept():
    exact = random_covariance([1, 1 - 1e-9, 1 - 1e-8], seed=0)
    np.testing.assert_allclose(checked_covariance(exact), exact, atol=1e-15, rtol=0)
