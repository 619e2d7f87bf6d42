"""The paper's formulas, typed in from arXiv:2505.24212, where indices start at 1."""

import math
from collections import Counter

import numpy as np
import pennylane as qp
import pytest
from scipy import special, stats

import pennylane_flo as flo
from pennylane_flo.sampler._clifford_synthesis import clifford_circuit
from pennylane_flo.sampler._layouts import (
    active_gaps,
    active_positions,
    passive_gaps,
    passive_positions,
)
from tests.paper.printed import algorithm_1, f, g
from tests.sampler.reference import ACTIVE_LAYOUTS, active_matrix, permutation_matrix

SIZES = [1, 2, 3, 4, 5, 12, 51]


def places(positions):
    """The paper's `(u, v)` of each gate of a brick wall: its first line, and its layer."""
    earlier = Counter()
    for j in positions.tolist():
        yield j + 1, 2 * earlier[j] + (1 if j % 2 else 2)
        earlier[j] += 1


@pytest.mark.parametrize("n", SIZES)
class TestTheorems1And2:
    def test_f_is_the_gap_less_one(self, n):
        powers = [f(n, u, v) for u, v in places(active_positions(n, "brickwall"))]
        assert powers == (active_gaps(n, "brickwall") - 1).tolist()

    def test_g_is_twice_the_gap_less_one(self, n):
        powers = [g(n, u, v) for u, v in places(passive_positions(n, "brickwall"))]
        assert powers == (2 * passive_gaps(n, "brickwall") - 1).tolist()

    def test_hurwitz_powers_rise_along_each_ladder(self, n):
        powers = [j - 1 for k in range(2 * n, 1, -1) for j in range(1, k)]
        assert powers == (active_gaps(n, "triangle") - 1).tolist()

    def test_the_active_brick_wall_has_depth_3n(self, n):
        tape = qp.tape.QuantumScript(flo.HaarActiveFLO(wires=range(n), seed=0).decomposition())
        assert len(tape.operations) == n * (2 * n - 1)
        assert tape.graph.get_depth() <= 3 * n

    def test_the_passive_brick_wall_has_n_squared_angles(self, n):
        op = flo.HaarPassiveFLO(wires=range(n), seed=0)
        assert op.data[0].size == len(op.decomposition()) == n * n

    @pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
    def test_the_active_normalisation(self, n, layout):
        gaps = active_gaps(n, layout)
        integrals = np.where(gaps == 1, 2 * np.pi, special.beta(gaps / 2, 0.5))
        printed = (2 * n - 1) * math.log(2 * np.pi) + sum(
            (s - 2) / 2 * math.log(np.pi) - math.lgamma(s / 2) for s in range(3, 2 * n + 1)
        )
        assert np.log(integrals).sum() == pytest.approx(printed, rel=1e-12)


def test_algorithm_1_is_uniform_and_is_our_triangle_layout():
    n, rng = 2, np.random.default_rng(0)
    angles = np.array([algorithm_1(n, rng) for _ in range(5000)])
    O = active_matrix(angles, n, "triangle").round().astype(int)
    permutations = O @ np.arange(1, 2 * n + 1)
    np.testing.assert_array_equal(permutation_matrix(permutations), O)
    counts = np.unique(permutations, axis=0, return_counts=True)[1]
    assert len(counts) == 192
    assert stats.chisquare(counts).pvalue > 1e-3
    assert stats.chisquare(counts * np.tile([1, 1.5], 96)).pvalue < 1e-6
    quarter_turns = abs(np.sin(angles)) > 0.5
    np.testing.assert_array_equal(clifford_circuit(permutations, "triangle").used, quarter_turns)
