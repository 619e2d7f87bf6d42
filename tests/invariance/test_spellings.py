"""A spare CNOT, an H H or another spelling changes no result."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, settings, strategies as st

import pennylane_flo as flo
from tests.invariance.circuits import (
    DAMPING,
    INTERACTIONS,
    MEASUREMENTS,
    PAULI_NOISE,
    SPELLINGS,
    N,
    Question,
    answer,
    branches_of,
    pick,
    qnode,
    random_circuit,
    random_question,
)
from tests.reference import fits

QUADRATIC = ["Z", "XX", "XY"]
ANY = [*QUADRATIC, "ZZ", "probs", "vn_entropy", "purity"]
RANDOM = MEASUREMENTS + PAULI_NOISE + 2 * DAMPING
SHOTS, RUNS = 2000, 200

EXACT = [(MEASUREMENTS, ANY), (PAULI_NOISE, QUADRATIC), (INTERACTIONS, ANY)]
"""The events that a circuit may hold, and the measurements that then have an exact mean."""


def in_every_spelling(test):
    seeded = given(rng=st.integers(0, 2**32).map(np.random.default_rng))(test)
    few = settings(max_examples=settings().max_examples // 3)(seeded)
    return pytest.mark.parametrize("spelling", SPELLINGS)(few)


@in_every_spelling
def test_exact_results_and_snapshots(spelling, rng):
    events, kinds = pick(rng, EXACT)
    gates = random_circuit(rng, events, snapshot=True)
    early, late = random_question(rng, kinds), random_question(rng, kinds)
    results = qp.snapshots(qnode(gates, late, spelling, rng, early))()
    before = gates[: [gate.name for gate in gates].index("snapshot")]
    for result, own, question in [("early", before, early), ("execution_results", gates, late)]:
        expected = answer(question, [branch.state for branch in branches_of(own)])
        np.testing.assert_allclose(results[result], expected, atol=1e-9, err_msg=f"{gates}")


@in_every_spelling
def test_shots(spelling, rng):
    gates = random_circuit(rng, pick(rng, [RANDOM, RANDOM, INTERACTIONS]))
    question = random_question(rng, ["probs"])
    shares = qp.set_shots(qnode(gates, question, spelling, rng), SHOTS)()
    expected = answer(question, [branch.state for branch in branches_of(gates)])
    assert fits(shares, expected, SHOTS), gates


@pytest.mark.filterwarnings("ignore:probs_of gives -inf")
@in_every_spelling
def test_rounding_leaves_no_finite_logarithm(spelling, rng):
    gates = random_circuit(rng, pick(rng, [(), MEASUREMENTS, INTERACTIONS]))
    wires = tuple(rng.permutation(N)[: pick(rng, [2, 3, N, N])].tolist())
    logs = qnode(gates, Question("logs", wires), spelling, rng)()
    expected = answer(Question("probs", wires), [branch.state for branch in branches_of(gates)])
    assert (expected[np.isneginf(logs)] < 1e-9).all(), gates
    np.testing.assert_allclose(logs[logs > -np.inf], np.log(expected[logs > -np.inf]), atol=1e-3)


def follows_the_branches(runs, values, chances):
    """Whether each run shows the values of some branch, and about as often as it should."""
    same = np.abs(values[:, None] - values).max(axis=2) < 1e-5
    kinds = same.argmax(axis=1)
    distances = np.abs(runs[:, None] - values).max(axis=2)
    shares = np.bincount(kinds[distances.argmin(axis=1)], minlength=len(values)) / len(runs)
    expected = np.bincount(kinds, chances, len(values))
    return distances.min(axis=1).max() < 1e-6 and fits(shares, expected, len(runs))


@pytest.mark.parametrize("snapshot", [False, True])
@in_every_spelling
def test_single_trajectories(spelling, snapshot, rng):
    gates = random_circuit(rng, RANDOM, snapshot)
    early, late = random_question(rng, ANY), random_question(rng, ANY)
    node = flo.trajectories(qnode(gates, late, spelling, rng, early), RUNS)
    runs = np.column_stack([*qp.snapshots(node)().values()] if snapshot else [node()])
    branches = branches_of(gates)
    values = [
        np.append(answer(early, [branch.early]) if snapshot else [], answer(late, [branch.state]))
        for branch in branches
    ]
    assert follows_the_branches(runs, np.array(values), [b.chance for b in branches]), gates


def test_the_comparison_rejects_a_mean_and_wrong_chances():
    values, runs = np.array([[1.0], [-1.0]]), np.tile([[1.0], [-1.0]], (RUNS // 2, 1))
    assert follows_the_branches(runs, values, [0.5, 0.5])
    assert not follows_the_branches(runs, values, [0.7, 0.3])
    assert not follows_the_branches(0 * runs, values, [0.5, 0.5])
