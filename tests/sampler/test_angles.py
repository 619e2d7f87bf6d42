import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg, stats

import pennylane_flo as flo
from tests.sampler.reference import ACTIVE_LAYOUTS, PASSIVE_LAYOUTS, active_matrix, passive_matrix


def haar(d, rng, dtype):
    """A Haar matrix of O(d) or U(d), from d = 0 up."""
    gaussian = rng.normal(size=(d, d)) + (1j * rng.normal(size=(d, d)) if dtype is complex else 0)
    return linalg.polar(gaussian)[0] if d else gaussian


def near_identity(d, rng, dtype, scale):
    generator = haar(d, rng, dtype) * scale
    return linalg.expm(generator - generator.conj().T)


def phases(d, rng, dtype):
    return rng.choice([1, -1, 1j, np.exp(2j)] if dtype is complex else [1, -1], d)


KINDS = {
    "haar": haar,
    "identity": lambda d, rng, dtype: np.eye(d, dtype=int),
    "minus identity": lambda d, rng, dtype: -np.eye(d),
    "reversal": lambda d, rng, dtype: np.eye(d)[::-1],
    "permutation": lambda d, rng, dtype: rng.permutation(np.diag(phases(d, rng, dtype))),
    "diagonal": lambda d, rng, dtype: np.diag(phases(d, rng, dtype)),
    "real": lambda d, rng, dtype: haar(d, rng, float),
    "blocks": lambda d, rng, dtype: linalg.block_diag(
        haar(d // 3, rng, dtype), haar(d - d // 3, rng, dtype)
    ),
    "off-diagonal blocks": lambda d, rng, dtype: KINDS["blocks"](d, rng, dtype)[::-1],
    "near identity": lambda d, rng, dtype: near_identity(d, rng, dtype, 1e-9),
    "subnormal": lambda d, rng, dtype: near_identity(d, rng, dtype, 1e-310),
    "all sizes": lambda d, rng, dtype: rng.permutation(
        near_identity(d, rng, dtype, 10.0 ** rng.integers(-30, 0, (d, d)))
    ),
}


def special(O):
    O = O.copy()
    O[0] *= round(np.linalg.det(O))
    return O


@pytest.mark.parametrize("kind", KINDS)
class TestRoundTrip:
    @pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
    def test_active(self, kind, layout):
        for n in [1, 2, 3, 4, 5, 8, 21]:
            O = special(KINDS[kind](2 * n, np.random.default_rng(n), float))
            O.setflags(write=False)
            angles = flo.active_angles(O, layout=layout)
            assert abs(active_matrix(angles, n, layout) - O).max() <= 1e-14 * n

    @pytest.mark.parametrize("layout", PASSIVE_LAYOUTS)
    def test_passive(self, kind, layout):
        for n in [1, 2, 3, 4, 5, 8, 21]:
            u = KINDS[kind](n, np.random.default_rng(n), complex)
            u.setflags(write=False)
            angles = flo.passive_angles(u, layout=layout)
            assert abs(passive_matrix(angles, n, layout) - u).max() <= 1e-14 * n


@given(
    st.data(), st.integers(1, 5), st.sampled_from(ACTIVE_LAYOUTS), st.sampled_from(ACTIVE_LAYOUTS)
)
def test_any_layout_rebuilds_circuits_at_special_angles(data, n, source, target):
    angle = st.tuples(st.integers(0, 3), st.sampled_from([0, 1e-15, -1e-9, 0.3]))
    pairs = data.draw(st.lists(angle, min_size=n * (2 * n - 1), max_size=n * (2 * n - 1)))
    O = active_matrix(np.array(pairs) @ [np.pi / 2, 1], n, source)
    assert abs(active_matrix(flo.active_angles(O, layout=target), n, target) - O).max() < 1e-13


def test_large_matrices():
    rng = np.random.default_rng(0)
    O, u = special(haar(256, rng, float)), haar(256, rng, complex)
    angles = flo.active_angles(O, layout="paired")
    assert abs(active_matrix(angles, 128, "paired") - O).max() < 1e-13
    assert abs(passive_matrix(flo.passive_angles(u), 256) - u).max() < 1e-13


@pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
def test_the_identity_has_zero_angles(layout):
    assert not flo.active_angles(np.eye(10), layout=layout).any()


@pytest.mark.parametrize("to_angles", [flo.active_angles, flo.passive_angles])
class TestInput:
    O = stats.special_ortho_group.rvs(6, size=6, random_state=1)

    def test_types_and_memory_orders_give_one_result(self, to_angles):
        for O in (self.O[0], -np.eye(4), np.eye(4)[::-1]):
            for copy in (O.astype(complex), O.tolist(), np.asfortranarray(O), O.astype(">f8")):
                np.testing.assert_array_equal(to_angles(copy), to_angles(O))

    def test_batches(self, to_angles):
        angles = to_angles(self.O.reshape(2, 3, 6, 6))
        np.testing.assert_array_equal(angles[1, 2], to_angles(self.O[5]))
        assert to_angles(self.O[:0]).shape == (0, angles.shape[-1])

    @pytest.mark.parametrize("rounded", [O[0].astype(np.float32), O[0].round(8)])
    def test_a_rounded_matrix_stands_for_the_nearest_exact_one(self, to_angles, rounded):
        before, nearest = rounded.copy(), linalg.polar(rounded.astype(float))[0]
        angles = to_angles(rounded)
        active = to_angles is flo.active_angles
        rebuilt = active_matrix(angles, 3) if active else passive_matrix(angles, 6)
        np.testing.assert_allclose(rebuilt, nearest, atol=1e-14, rtol=0)
        np.testing.assert_array_equal(rounded, before)

    @pytest.mark.parametrize(
        ("matrix", "message"),
        [
            (1.01 * np.eye(4), "must be (orthogonal|unitary); .* by 0.0201"),
            (np.zeros((2, 2)), "by 1,"),
            (np.full((2, 2), 1e200), "must be (orthogonal|unitary)"),
            (np.full((2, 2), np.nan), "must be finite"),
            (np.ones((2, 4)), r"must have shape .* got \(2, 4\)"),
            (np.ones(4), "must have shape"),
            (np.ones((0, 0)), "must be a positive integer"),
            ([[1, 0], [0]], "rectangular"),
            ([["a", "b"], ["c", "d"]], "array of numbers"),
            (np.broadcast_to(0.0, (10**5, 10**5)), "memory limit"),
        ],
    )
    def test_refusals(self, to_angles, matrix, message):
        with pytest.raises(ValueError, match=message):
            to_angles(matrix)

    def test_unknown_layout(self, to_angles):
        with pytest.raises(ValueError, match="layout must be one of"):
            to_angles(np.eye(2), layout="square")


@pytest.mark.parametrize("layout", ACTIVE_LAYOUTS)
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.diag([1, 1, -1, 1]), "determinant .* GaussianUnitary"),
        (np.eye(6)[::-1], "determinant"),
        (np.eye(3), r"\(\.\.\., 2n, 2n\)"),
        (1j * np.eye(2), "must be real"),
    ],
)
def test_active_refusals(matrix, message, layout):
    with pytest.raises(ValueError, match=message):
        flo.active_angles(matrix, layout=layout)
