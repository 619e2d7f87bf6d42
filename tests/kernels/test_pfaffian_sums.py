"""The tree of Pfaffians against separate ones, where pivots are exactly zero too."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pfapack.pfaffian import pfaffian_householder

from pennylane_flo._kernels import _pfaffian_sums
from pennylane_flo._kernels._pfaffian_sums import Terms, pfaffian_sum
from tests.effort import examples


def by_definition(matrix):
    if len(matrix) == 0:
        return 1.0
    rest = np.arange(1, len(matrix))
    minors = (np.delete(rest, j) for j in range(len(rest)))
    return sum(
        (-1) ** j * matrix[0, j + 1] * by_definition(matrix[np.ix_(m, m)])
        for j, m in enumerate(minors)
        if matrix[0, j + 1]
    )


def separately(matrix, levels, weights, pfaffian=by_definition):
    starts, firsts = (
        np.cumsum([0, *x]) for x in zip(*((l.width, l.size) for l in levels), strict=True)
    )
    total = 0
    for choice in product(*(range(level.size) for level in levels)):
        own = zip(starts, levels, choice, strict=False)
        rows = np.concatenate([s + l.rows[l.offsets[t] : l.offsets[t + 1]] for s, l, t in own])
        value = pfaffian(matrix[np.ix_(rows, rows)]) if len(rows) else 1
        total += weights[firsts[:-1] + choice].prod() * value
    return total


def antisymmetric(rng, size, density=1.0):
    upper = np.triu(rng.normal(size=(size, size, 2)).round(density > 0.9 and 9) @ [1, 1j], 1)
    upper *= rng.random((size, size)) < density
    return upper - upper.T


def derivative(function, degree=5):
    """Of a polynomial at zero, exactly, from its values on the unit circle."""
    points = np.exp(2j * np.pi * np.arange(degree + 1) / (degree + 1))
    return sum(function(z) / z for z in points) / len(points)


@examples(25)
@given(st.integers(0, 10**6), st.sampled_from([0.05, 0.2, 0.5, 1.0]), st.sampled_from([0, 1e-9]))
def test_values_and_two_derivatives(seed, density, blur):
    rng, levels = np.random.default_rng(seed), []
    for width in rng.permutation([2, 3, 4]):
        even = [c for k in (0, 2, 4) for c in combinations(range(width), k)]
        levels.append(Terms.of(width, [even[k] for k in rng.integers(len(even), size=2)]))
    matrix = antisymmetric(rng, 9, density) + blur * antisymmetric(rng, 9)
    first, second = antisymmetric(rng, 9), antisymmetric(rng, 9)
    weights = rng.normal(size=(6, 2)).round() @ [1, 1j]

    def close(ours, theirs):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11, atol=1e-10)

    def reverse(matrix):
        return pfaffian_sum(matrix, levels, weights, gradient=True)

    value, result = separately(matrix, levels, weights), reverse(matrix)
    close([pfaffian_sum(matrix, levels, weights).value, result.value], value)
    close(result.slopes, [separately(matrix, levels, weights + e) - value for e in np.eye(6)])
    slope = derivative(lambda z: separately(matrix + z * first, levels, weights))
    close((result.gradient * first).sum(), slope)
    both = pfaffian_sum(matrix, levels, weights, gradient=True, direction=second)
    close(both.gradient[..., 0], result.gradient)
    close(both.gradient[..., 1], derivative(lambda z: reverse(matrix + z * second).gradient))
    close(both.slopes[:, 1], derivative(lambda z: reverse(matrix + z * second).slopes))


def test_many_tasks_give_the_sum_of_one(monkeypatch):
    rng, levels = np.random.default_rng(1), [Terms.of(4, [(), range(4), (0, 3)])] * 5
    matrix, weights = antisymmetric(rng, 20) / 3, rng.normal(size=15)
    whole = pfaffian_sum(matrix, levels, weights, gradient=True, watched=2)
    assert whole.value == pytest.approx(separately(matrix, levels, weights, pfaffian_householder))
    monkeypatch.setattr(_pfaffian_sums, "_TASK", 1e-9)
    assert _pfaffian_sums._spans(levels, _pfaffian_sums._tree(levels))[0] > 2
    for ours, theirs in zip(
        pfaffian_sum(matrix, levels, weights, gradient=True, watched=2), whole, strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_shift_lifts_what_would_underflow():
    matrix, levels = (
        np.kron(np.eye(200), [[0, 1e-3], [-1e-3, 0]]) + 0j,
        [Terms.of(400, [range(400)])],
    )
    lost = pfaffian_sum(matrix, levels, [1.0], watched=0)
    assert lost.value == 0 and lost.heights == pytest.approx([200 * np.log(1e-3)])
    assert pfaffian_sum(
        matrix, levels, [1], watched=0, shifts=-lost.heights
    ).value == pytest.approx(1)
