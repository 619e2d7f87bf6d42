"""The kernels against pfapack, dense matrices and their definitions."""

from functools import reduce
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pfapack.pfaffian import pfaffian_householder

from pennylane_flo._boxes import PAULIS
from pennylane_flo._kernels._pfaffian import pfaffian, pfaffian_gradient
from pennylane_flo._kernels._rotations import make_schedule as make_plan, rotate, trigonometry
from pennylane_flo._program import monomials_of
from pennylane_flo.gaussian._normal_form import normal_form, paired_covariance
from tests.reference import majoranas


@st.composite
def antisymmetric_matrices(draw):
    """Of any even rank, and with or without exact zeros."""
    half, rng = draw(st.integers(1, 5)), np.random.default_rng(draw(st.integers(0, 1000)))
    u, v = rng.normal(size=(2, 2 * half, draw(st.integers(0, half))))
    if draw(st.booleans()):
        u, v = u.round(), v.round()
    return u @ v.T - v @ u.T


@given(antisymmetric_matrices())
def test_pfaffians_and_their_derivatives(matrix):
    size = len(matrix)
    tolerance = 1e-12 * max(1, np.abs(matrix).max()) ** (size // 2)
    expected = pfaffian_householder(matrix)  # Its default method divides by zero at a low rank.
    assert pfaffian(matrix.copy(), size) == pytest.approx(expected, abs=tolerance)
    gradient = matrix.copy()
    pfaffian_gradient(gradient, size, np.empty_like(matrix))
    for i, j in combinations(range(size), 2):
        minor = np.delete(np.delete(matrix, [i, j], 0), [i, j], 1)
        cofactor = (-1) ** (i + j + 1) * (pfaffian_householder(minor) if minor.size else 1)
        assert gradient[i, j] == pytest.approx(cofactor, abs=tolerance)


@given(antisymmetric_matrices())
def test_normal_form(matrix):
    O, values = normal_form(matrix)
    np.testing.assert_allclose(O @ O.T, np.eye(len(O)), atol=1e-13)
    np.testing.assert_allclose(O @ paired_covariance(values) @ O.T, matrix, atol=1e-12)
    assert (values >= 0).all()


def test_every_pauli_word_on_four_wires_is_its_monomial():
    strings, c = list(product(range(4), repeat=4)), majoranas(4)
    words = [tuple((q, letter) for q, letter in enumerate(s) if letter) for s in strings]
    (offsets, modes), signs = monomials_of(words, 4)
    for k, string in enumerate(strings):
        own = [mode for mode in modes[offsets[k] : offsets[k + 1]] if mode < 8]
        monomial = (-1j) ** (len(own) // 2) * reduce(np.matmul, c[own], np.eye(16))
        np.testing.assert_allclose(signs[k] * monomial, reduce(np.kron, PAULIS[list(string)]))


@pytest.mark.many_cases
@pytest.mark.parametrize(
    "rows, width, count", [(1, 2, 1), (33, 7, 40), (70, 100, 5000), (130, 520, 67_000)]
)
@pytest.mark.parametrize("transpose", [False, True])
def test_rotations_on_any_pairs(rows, width, count, transpose):
    rng = np.random.default_rng(count)
    pairs = (
        rng.integers(width, size=(count, 1)) + [0, 1] * rng.integers(1, width, (count, 1))
    ) % width
    angles, start = rng.uniform(-7, 7, (2, count)), rng.normal(size=(2, rows, width + 3))
    O = np.tile(np.eye(width + 3), (2, 1, 1))
    for pair, cos, sin in zip(pairs + 2, np.cos(angles.T), np.sin(angles.T), strict=True):
        O[:, pair] = np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1) @ O[:, pair]
    plan = make_plan(pairs, np.arange(count), np.ones(count))
    for result in (start.copy(), start.swapaxes(1, 2).copy().swapaxes(1, 2)):
        rotate(result, plan, trigonometry(plan, angles), 2, transpose)
        np.testing.assert_allclose(result, start @ (O.mT if transpose else O), atol=1e-12)
