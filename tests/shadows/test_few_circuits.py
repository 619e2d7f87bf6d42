"""At most 1 % of estimates lie three errors from the truth without a warning.

Each test measures many circuits once, and draws its experiments from them.
"""

import re
import warnings

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from pennylane_flo._protocols import Part
from pennylane_flo.shadows import Shadow, collect


def half_filled():
    """(|0…0> + |110…0>) / √2."""
    qp.IsingXX(np.pi / 2, [0, 1])
    qp.RZ(np.pi / 2, 0)


def vacuum(n):
    return np.kron(np.eye(n), [[0, 1], [-1, 0]])


WORD = qp.Z(0) @ qp.Z(2) @ qp.Z(3)
CASES = {
    "fidelity": (lambda: None, 8, "matching", lambda s: s.fidelity(vacuum(8)), 40),
    "overlap": (half_filled, 4, "matching", lambda s: s.overlap(np.eye(4)[:, :2]), 10),
    "word": (lambda: None, 6, "matching", lambda s: s.expval(WORD), 220),
    "passive": (lambda: qp.X(0), 4, "passive", lambda s: s.expval(qp.Z(0)), 8),
}


def asked(estimator, shadow):
    """The estimate, and the number of circuits that a warning asks for, or 0."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = estimator(shadow)
    counts = [re.search(r"About ([\d,]+) circuits are needed", str(w.message)) for w in caught]
    assert all(warning.filename == __file__ for warning in caught)
    return estimate, sum(int(count[1].replace(",", "")) for count in counts)


@pytest.mark.parametrize("case", CASES)
def test_few_circuits_warn_and_as_many_as_the_warning_asks_for_do_not(case):
    prepare, n, ensemble, estimator, few = CASES[case]
    device, rng = qp.device("flo.matchgate", wires=n), np.random.default_rng(1)
    whole = collect(prepare, device, 8000, ensemble=ensemble, shots_per_circuit=2, seed=1)
    (part,) = whole._parts

    def experiments(circuits, count):
        rows = rng.integers(part.size, size=(count, circuits))
        shadows = (
            Shadow(whole.wires, [Part(ensemble, part.circuits[r], part.bits[r])]) for r in rows
        )
        estimates, needed = zip(*(asked(estimator, shadow) for shadow in shadows), strict=True)
        values, errors = np.array(estimates).T
        return np.abs(values - truth) / np.maximum(errors.real, 1e-9), np.array(needed)

    (truth, _), needed = asked(estimator, whole)
    assert needed == 0 and abs(truth) == pytest.approx(1, abs=0.15)
    scores, needed = experiments(few, 200)
    assert np.mean(scores > 3) > 0.01 >= np.mean((scores > 3) & (needed == 0))
    scores, needed = experiments(needed.max(), 40)
    assert not needed.any() and 0.7 < np.sqrt(np.mean(scores**2)) < 1.3


def test_a_hundred_circuits_on_sixteen_wires():
    device = qp.device("flo.matchgate", wires=16)
    shadow = collect(lambda: None, device, 2000, seed=1)
    assert asked(lambda s: s.fidelity(vacuum(16)), shadow)[1] == 0
    results = [asked(lambda s: s.fidelity(vacuum(16)), shadow[k::20]) for k in range(20)]
    worst, needed = min(results, key=lambda result: (result[0].value - 1) / result[0].stderr)
    assert worst.value < 1 - 2 * worst.stderr and needed == 1900


def test_matrices_warn_too_but_constants_and_unmeasured_terms_do_not():
    shadow = collect(lambda: None, qp.device("flo.matchgate", wires=12), 600, seed=1)
    assert asked(flo.shadows.Shadow.covariance, shadow)[1] == 40 * 23
    assert asked(lambda s: s.rdm(2), shadow)[1] > 3000
    assert asked(lambda s: s.expval(qp.I(0)), shadow)[1] == 0
    assert asked(lambda s: s.expval(qp.prod(*map(qp.Z, range(6)))), shadow[:50])[1] == 0


def test_a_jackknife_cannot_see_an_unmeasured_term_and_says_so():
    shadow = collect(lambda: None, qp.device("flo.matchgate", wires=12), 20, seed=1)
    word = qp.prod(*map(qp.Z, range(6)))
    estimate, needed = asked(lambda s: s.resample(lambda part: part.expval(word)), shadow)
    assert estimate == (0, 0) and needed == 120_000
