import numpy as np
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from pennylane_flo.sampler._clifford_synthesis import clifford_circuit
from pennylane_flo.sampler._permutations import checked_permutation, determinant
from tests.sampler.reference import (
    clifford_group,
    count_and_depth,
    givens_product,
    permutation_matrix,
)


def matrices(circuit):
    """The Majorana matrices: a Pauli negates the Majoranas that it anticommutes with."""
    x, z = circuit.x.astype(int), circuit.z.astype(int)
    string = x.cumsum(axis=1) - x
    signs = (-1) ** np.stack([string + z, string + z + x], axis=2).reshape(len(x), -1, 1)
    return signs * givens_product(circuit.positions, np.pi / 2 * circuit.used, 2 * x.shape[1])


def mean_cost(permutations, layout):
    positions, used, _, _ = clifford_circuit(permutations, layout)
    exchanges = (positions[row & (positions % 2 == 1)] // 2 for row in used)
    return np.mean([count_and_depth((q, q + 1) for q in row.tolist()) for row in exchanges], axis=0)


@pytest.mark.parametrize("layout", ["compact", "triangle"])
class TestSynthesis:
    @pytest.mark.parametrize("n", [1, 2, 3])
    def test_the_whole_group(self, n, layout):
        group = np.array(clifford_group(n))
        actual = matrices(clifford_circuit(group, layout))
        np.testing.assert_allclose(actual, permutation_matrix(group), atol=1e-14)

    @given(n=st.integers(1, 25), seed=st.integers(0, 2**32), passive=st.booleans())
    def test_random_elements(self, layout, n, seed, passive):
        draws = flo.sample_clifford(n, 3, passive=passive, seed=seed)
        actual = matrices(clifford_circuit(draws, layout))
        np.testing.assert_allclose(actual, permutation_matrix(draws), atol=1e-13)

    def test_the_identity_takes_no_gate(self, layout):
        circuit = clifford_circuit(np.arange(1, 11)[None], layout)
        assert not any(part.any() for part in circuit[1:])


def test_compact_circuits_are_smaller_and_shallower_than_algorithm_1():
    n = 128
    draws = flo.sample_clifford(n, 12, seed=0)
    count, depth = mean_cost(draws, "compact")
    assert (n * n - 1) / 3 < count <= 0.41 * n * n
    assert depth <= 1.15 * n
    count, depth = mean_cost(draws, "triangle")
    assert count == pytest.approx(0.5 * n * n, rel=0.03)
    assert depth == pytest.approx(3.7 * n, rel=0.03)


@given(st.integers(1, 40), st.integers(0, 2**32))
def test_determinant(modes, seed):
    rng = np.random.default_rng(seed)
    permutation = (rng.permutation(modes) + 1) * rng.choice([-1, 1], modes)
    assert determinant(permutation) == np.linalg.det(permutation_matrix(permutation))


def test_passive_check_accepts_the_subgroup_and_nothing_else():
    for element in clifford_group(2):
        if element in clifford_group(2, passive=True):
            assert tuple(checked_permutation(element, passive=True)) == element
        else:
            with pytest.raises(ValueError, match="particle number"):
                checked_permutation(element, passive=True)
