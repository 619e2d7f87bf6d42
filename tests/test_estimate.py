import copy
import operator
import pickle
from collections import namedtuple

import numpy as np
import pennylane as qp
import pytest

from pennylane_flo import Estimate

Plain = namedtuple("Estimate", ["value", "stderr"])
ONE = Estimate(0.5, 0.01)

NUMBERS = [2, -3, 0.5, 3 - 4j, np.float64(-2), np.float32(2), np.int64(2), np.complex128(-2j)]
ARRAYS = [np.array(-2), np.array([2.0, -3.0]), qp.numpy.array(-2.0), qp.numpy.array([2.0, -1j])]


def estimated(samples):
    return Estimate(samples.mean(axis=-1), samples.std(axis=-1) / np.sqrt(samples.shape[-1]))


def check(operation, constant, shape):
    """An operation on an estimate is the estimate from the samples after that operation."""
    samples = np.random.default_rng(0).normal(size=(*shape, 20))
    result = operation(estimated(samples), constant)
    expected = estimated(operation(samples, np.asarray(constant)[..., None]))
    assert type(result) is Estimate
    for ours, theirs in zip(result, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, strict=True)


@pytest.mark.parametrize("shape", [(), (2,), (3, 2), (3, 1)])
@pytest.mark.parametrize("factor", NUMBERS + ARRAYS, ids=repr)
def test_a_factor_scales(factor, shape):
    for operation in (operator.mul, lambda x, c: c * x, operator.truediv, lambda x, _: -x):
        check(operation, factor, shape)


@pytest.mark.parametrize("shape", [(2,), (3, 2), (3, 1)])
@pytest.mark.parametrize("constant", NUMBERS + ARRAYS, ids=repr)
def test_a_constant_shifts(constant, shape):
    for operation in (operator.add, lambda x, c: c + x, operator.sub, lambda x, c: c - x):
        check(operation, constant, shape)
        if np.ndim(constant) == 0:
            check(operation, constant, ())


def test_python_numbers_stay_so_and_lists_are_not_repeated():
    assert repr(1 + 2 * ONE) == "Estimate(value=2.0, stderr=0.02)"
    np.testing.assert_array_equal(2 * Estimate([1, 2], [3, 4]), [[2, 4], [6, 8]])


@pytest.mark.parametrize(
    "operation", [operator.add, operator.sub, operator.mul, operator.truediv, lambda *x: sum(x)]
)
def test_two_estimates_do_not_combine(operation):
    with pytest.raises(TypeError, match="errors may be correlated"):
        operation(ONE, Estimate(1.0, 0.1))


@pytest.mark.parametrize("other", ["2", None, [2], np.array(["a", "b"])], ids=repr)
def test_a_factor_must_be_numeric(other):
    with pytest.raises(TypeError):
        ONE * other


@pytest.mark.parametrize(
    ("estimate", "spec", "text"),
    [
        (ONE, ".2f", "0.50 ± 0.01"),
        (ONE, "+.1e", "+5.0e-01 ± 1.0e-02"),
        (ONE, "+>5.2f", "+0.50 ± +0.01"),
        (ONE, ".0%", "50% ± 1%"),
        (Estimate(1 - 2j, 0.5), ".1f", "1.0-2.0j ± 0.5"),
        (Estimate(np.nan, np.inf), ".1f", "nan ± inf"),
        (Estimate(np.array([1, -2]), np.array([0.1, 0.2])), ".1f", "[1.0 ± 0.1, -2.0 ± 0.2]"),
    ],
)
def test_formats(estimate, spec, text):
    assert format(estimate, spec) == text


def extended(pair):
    row = ["name"]
    row += pair
    return row


@pytest.mark.parametrize(
    "use",
    [
        lambda x: (*x, x[0], x[-1], x[::-1], len(x), x.value, x.stderr, x._fields, x._asdict()),
        lambda x: (x._replace(value=1), x._make([1, 2]), copy.deepcopy(x), x.__match_args__),
        lambda x: (str(x), f"{x}", "{:.1f} {:.2f}".format(*x), hash(x)),
        lambda x: (x == (0.5, 0.01), x != (0.5, 0.01), x == 0.5, x < (1, 0), operator.ge((1,), x)),
        lambda x: (x + (1,), ("name",) + x, extended(x), sorted([x._replace(value=2), x])),
        lambda x: (np.asarray(x), np.isnan(x), np.abs(x), np.sum(x), np.mean([x, x], axis=0)),
        lambda x: (np.array([0.5, 1]) == x, np.array([0.5, 1]) != x, x < np.ones(2)),
        lambda x: (np.float64(0.1) < x, np.float64(0.1) >= x, qp.numpy.array([0.5, 1]) == x),
        lambda x: (np.ones(2) - x, x - np.ones(2), np.array([1, 2]) @ x, np.ones(2) / x),
        lambda x: (np.allclose(x, [0.5, 0.01]), x == pytest.approx((0.5, 0.01))),
    ],
)
def test_it_is_otherwise_a_named_tuple(use):
    assert repr(use(ONE)) == repr(use(Plain(*ONE)))


def test_it_pickles_as_it_always_has():
    released = b"(cpennylane_flo._estimate\nEstimate\nF0.5\nF0.01\no."
    for data in (released, pickle.dumps(ONE)):
        assert type(loaded := pickle.loads(data)) is Estimate and loaded == ONE
