"""The bound on the snapshots holds for every state, and is reached by some."""

import numpy as np
import pennylane as qp
import pytest

from pennylane_flo.shadows import snapshots_needed
from tests.shadows import dense

N = 4
VACUUM = np.eye(2**N)[0]
FIELD = qp.sum(*(qp.Z(q) for q in range(N)))
ENERGY = FIELD - 2 * qp.Z(0) @ qp.Z(2) + qp.X(0) @ qp.X(1) + qp.Y(1) @ qp.X(3) + 7 * qp.I(0)
TARGETS = [
    (ENERGY, lambda shadow: shadow.expval(ENERGY)),
    ([qp.Z(0), FIELD], lambda shadow: shadow.expval([qp.Z(0), FIELD])),
    ("covariance", lambda shadow: shadow.covariance()),
    ("rdm1", lambda shadow: shadow.rdm(1)),
    ("rdm2", lambda shadow: shadow.rdm(2)),
    ("fidelity", lambda shadow: shadow.fidelity(dense.covariance(dense.density(VACUUM)))),
]


@pytest.mark.parametrize(("target", "estimator"), TARGETS)
def test_the_count_reaches_the_error_without_much_waste(target, estimator):
    error = np.sqrt(snapshots_needed(target, 1, range(N)) / 5000)
    count = snapshots_needed(target, error, range(N))
    errors = [
        np.max(estimator(dense.simulated(state, count, 1, ensemble=ensemble)).stderr)
        for state, ensemble in [(VACUUM, "matching"), (dense.random_state(N, 1), "haar")]
    ]
    assert 0.6 * error < max(errors) < 1.05 * error


def test_the_bound_is_the_second_moment_in_the_vacuum():
    shadow = dense.simulated(VACUUM, 40_000, 1)
    for target, estimator in [(FIELD, lambda shadow: shadow.expval(FIELD)), TARGETS[-1]]:
        value, stderr = estimator(shadow)
        bound = snapshots_needed(target, 1e-3, range(N)) / 1e6
        assert stderr**2 * len(shadow) + value**2 == pytest.approx(bound, rel=0.06)


def test_a_projector_as_an_operator_has_the_bound_of_the_fidelity():
    projector = qp.prod(*((qp.I(q) + qp.Z(q)) / 2 for q in range(5)))
    # As an operator, its constant part is known and costs nothing.
    difference = snapshots_needed("fidelity", 1e-3, range(5)) - 1e6 * (2 / 32 - 1 / 32**2)
    assert snapshots_needed(projector, 1e-3, range(5)) == pytest.approx(difference, abs=2)


def test_closed_forms():
    assert snapshots_needed(qp.X("a") @ qp.Y("b"), 0.01, ["a", "b", "c"]) == 50_000
    assert snapshots_needed(2 * qp.Z(0) @ qp.Z(5), 1, range(100)) == 4 * 199 * 197 // 3 + 1
    assert snapshots_needed(qp.I(0), 0.01, [0]) == snapshots_needed("rdm2", 0.01, [0]) == 1


@pytest.mark.parametrize(
    ("target", "error", "message"),
    [
        (qp.X(0), 0.1, "is odd"),
        ("energy", 0.1, "must be one of"),
        (qp.Z(0), 0, "error must be a positive number"),
        (qp.Z(0), np.nan, "error must be a positive number"),
        (qp.Z(0), 1e-200, "over 1e100"),
    ],
)
def test_bad_input(target, error, message):
    with pytest.raises(ValueError, match=message):
        snapshots_needed(target, error, range(2))
