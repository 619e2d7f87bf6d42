import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import pennylane_flo as flo
from pennylane_flo.sampler._layouts import (
    active_gaps,
    active_positions,
    passive_gaps,
    passive_gates,
)
from tests.sampler.reference import (
    ACTIVE_LAYOUTS,
    PASSIVE_LAYOUTS,
    active_matrix,
    clifford_group,
    passive_matrix,
)

ANGLE_SAMPLERS = [flo.sample_active, flo.sample_passive, flo.sample_clifford_angles]
SAMPLERS = [*ANGLE_SAMPLERS, flo.sample_clifford]


def largest_z_score(ours, theirs):
    """How far apart two samples of matrices are, in the moments of their entries and traces."""

    def features(matrices):
        entries = matrices.reshape(len(matrices), -1)
        traces = np.trace(matrices, axis1=1, axis2=2)[:, None]
        squares = np.trace(matrices @ matrices, axis1=1, axis2=2)[:, None]
        return np.hstack([entries, abs(entries) ** 2, abs(entries) ** 4, abs(traces) ** 4, squares])

    a, b = features(ours), features(theirs)
    error = np.sqrt(a.var(0) / len(a) + b.var(0) / len(b))
    return (abs(a.mean(0) - b.mean(0)) / error).max()


@pytest.mark.parametrize("n", [2, 3, 4])
class TestMomentsMatchScipyAndRejectUniformAngles:
    @pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
    def test_active(self, n, layout):
        haar = stats.special_ortho_group.rvs(2 * n, size=10_000, random_state=1)
        angles = flo.sample_active(n, 10_000, layout=layout, seed=2)
        uniform = np.random.default_rng(3).uniform(0, 2 * np.pi, angles.shape)
        assert largest_z_score(active_matrix(angles, n, layout), haar) < 4.5
        assert largest_z_score(active_matrix(uniform, n, layout), haar) > 8

    @pytest.mark.parametrize("layout", PASSIVE_LAYOUTS)
    def test_passive(self, n, layout):
        haar = stats.unitary_group.rvs(n, size=10_000, random_state=1)
        angles = flo.sample_passive(n, 10_000, layout=layout, seed=2)
        uniform = np.random.default_rng(3).uniform(0, 2 * np.pi, angles.shape)
        assert largest_z_score(passive_matrix(angles, n, layout), haar) < 4.5
        assert largest_z_score(passive_matrix(uniform, n, layout), haar) > 7


def uniformity(values):
    return stats.kstest(values.ravel(), "uniform").pvalue


@pytest.mark.parametrize(("n", "size"), [(1, 20_000), (4, 5000), (300, 1)])
def test_active_angles_follow_their_densities(n, size):
    angles, gaps = flo.sample_active(n, size, seed=4), active_gaps(n, "brickwall")
    assert uniformity(angles[:, gaps == 1] / (2 * np.pi)) > 1e-3
    if n > 1:
        angles, gaps = angles[:, gaps > 1], gaps[gaps > 1]
        assert 0 <= angles.min() <= angles.max() <= np.pi
        heights = np.sin(angles / 2) ** 2
        assert uniformity(stats.beta.cdf(heights, gaps / 2, gaps / 2)) > 1e-3
    if n == 4:
        assert uniformity(stats.beta.cdf(heights, (gaps + 1) / 2, (gaps + 1) / 2)) < 1e-20


@pytest.mark.parametrize(("n", "size"), [(2, 20_000), (5, 5000), (300, 2)])
def test_passive_angles_follow_their_densities(n, size):
    angles, gaps = flo.sample_passive(n, size, seed=4), passive_gaps(n, "brickwall")
    _, is_pair = passive_gates(n, "brickwall")
    assert uniformity(angles[:, ~is_pair] / (2 * np.pi)) > 1e-3
    assert uniformity(np.sin(angles[:, is_pair] / 2) ** (2 * gaps)) > 1e-3
    assert uniformity(np.sin(angles[:, is_pair] / 2) ** (2 * gaps + 2)) < 1e-4


class EveryFace(np.random.Generator):
    """Shows each circuit of a batch the next face of every die."""

    def __init__(self, gates):
        super().__init__(np.random.PCG64(0))
        self.gates = gates

    def integers(self, faces):
        return np.arange(faces.size) // self.gates % faces


class EveryShuffle(np.random.Generator):
    """Goes through all the orders of a row in turn."""

    def __init__(self, length):
        super().__init__(np.random.PCG64(0))
        self.orders = itertools.permutations(range(length))

    def permuted(self, rows, axis):
        return np.array(list(itertools.islice(self.orders, len(rows))))


@pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_clifford_angles_give_every_element_the_same_exact_weight(n, layout):
    positions = active_positions(n, layout).tolist()
    # 120 is a multiple of every die's number of faces.
    angles = flo.sample_clifford_angles(n, 120, layout=layout, seed=EveryFace(len(positions)))
    weights = Counter({tuple(range(1, 2 * n + 1)): 1})
    for j, column in zip(positions, angles.T, strict=True):
        faces = Counter(np.rint(column / (np.pi / 2)).tolist())
        weights, before = Counter(), weights
        for element, weight in before.items():
            a, b = element[j : j + 2]
            for turns, pair in enumerate([(a, b), (-b, a), (-a, -b), (b, -a)]):
                weights[element[:j] + pair + element[j + 2 :]] += weight * faces[turns]
    assert set(weights) == set(clifford_group(n))
    assert len(set(weights.values())) == 1


@pytest.mark.parametrize("passive", [False, True])
class TestCliffordDrawsAreUniform:
    @pytest.mark.parametrize("n", [1, 2])
    def test_over_every_outcome_of_the_generator(self, n, passive):
        size = math.factorial(4 * n)
        draws = flo.sample_clifford(n, size, passive=passive, seed=EveryShuffle(4 * n))
        group = clifford_group(n, passive)
        assert Counter(map(tuple, draws.tolist())) == dict.fromkeys(group, size // len(group))

    def test_on_three_wires(self, passive):
        group = clifford_group(3, passive)
        assert len(group) == (384 if passive else 23040)
        draws = flo.sample_clifford(3, 25 * len(group), passive=passive, seed=5)
        counts = Counter(map(tuple, draws.tolist()))
        assert set(counts) == set(group)
        assert stats.chisquare(list(counts.values())).pvalue > 1e-3
        tilted = [counts[element] * (1.5 if element[0] > 0 else 1) for element in group]
        assert stats.chisquare(tilted).pvalue < 1e-10


class TestSeedsArePinned:
    """These values are a promise to users. Never update them."""

    def test_active(self):
        first = [5.971939531763, 1.955681285531]
        np.testing.assert_allclose(
            [flo.sample_active(2, layout=layout, seed=1) for layout in ACTIVE_LAYOUTS],
            [
                [*first, 1.411572479762, 1.173006259258, 0.173159015408, 3.381254158776],
                [*first, 1.444580625004, 2.571074001345, 0.737590234581, 3.381254158776],
                [*first, 1.411572479762, 1.173006259258, 0.173159015408, 3.381254158776],
            ],
            rtol=1e-11,
        )
        assert flo.sample_active(200, 2, seed=1)[1, -3] == pytest.approx(3.179176835454, abs=1e-11)

    def test_passive(self):
        np.testing.assert_allclose(
            flo.sample_passive(3, seed=1).reshape(3, 3),
            [
                [3.215870112213, 2.692698121862, 0.905781560529],
                [2.817602632414, 1.959294797589, 1.416841773155],
                [5.200608776207, 2.571074001345, 3.453198983306],
            ],
            rtol=1e-11,
        )

    def test_clifford(self):
        active, passive = (flo.sample_clifford(3, 2, passive=p, seed=1) for p in (False, True))
        assert active.tolist() == [[3, 4, -5, 6, 2, 1], [2, -1, -5, 3, -4, 6]]
        assert passive.tolist() == [[-3, -4, -6, 5, 1, 2], [2, -1, -6, 5, -4, 3]]
        turns = flo.sample_clifford_angles(3, seed=1) / (np.pi / 2)
        assert turns.tolist() == [3, 0, 0, 2, 1, 3, 0, 2, 1, 3, 0, 3, 3, 2, 3]


@pytest.mark.parametrize("sample", SAMPLERS)
class TestEverySampler:
    @given(n=st.integers(1, 200), size=st.integers(1, 5), seed=st.integers(0, 2**70))
    def test_a_batch_is_single_draws_from_one_generator(self, sample, n, size, seed):
        rng = np.random.default_rng(seed)
        singles = [sample(n, seed=rng) for _ in range(size)]
        np.testing.assert_allclose(sample(n, size, seed=seed), singles, rtol=0, atol=1e-14)

    def test_shapes(self, sample):
        (length,) = sample(np.int8(100)).shape
        assert length == {flo.sample_passive: 10_000, flo.sample_clifford: 200}.get(sample, 19_900)
        for size, shape in [(0, (0,)), (1, (1,)), ((2, 3), (2, 3)), ([2], (2,)), ((), ())]:
            assert sample(100, size).shape == (*shape, length)

    def test_global_random_state_is_not_used(self, sample):
        state = np.random.get_state  # noqa: NPY002
        before = state()
        assert not np.array_equal(sample(20), sample(20))
        np.testing.assert_equal(state(), before)

    @pytest.mark.parametrize("n", [0, -1, 2.5, "3", None, True])
    def test_bad_n(self, sample, n):
        with pytest.raises(ValueError, match="n must be a positive integer"):
            sample(n)

    @pytest.mark.parametrize("size", [-1, 1.5, (2, -1), "ab"])
    def test_bad_size(self, sample, size):
        with pytest.raises(ValueError, match="size must be an integer of at least 0"):
            sample(2, size)

    def test_bad_seed(self, sample):
        with pytest.raises(ValueError, match="seed must be"):
            sample(2, seed=-1)
        with pytest.raises(TypeError, match="seed must be"):
            sample(2, seed=0.5)

    def test_limits(self, sample):
        with pytest.raises(ValueError, match="n must be at most 8192"):
            sample(10**6)
        with pytest.raises(ValueError, match="size=10000000 .* memory limit"):
            sample(1000, 10**7)


@pytest.mark.parametrize("sample", ANGLE_SAMPLERS)
def test_unknown_layout(sample):
    with pytest.raises(ValueError, match="layout must be one of 'brickwall'.*got 'wall'"):
        sample(2, layout="wall")
