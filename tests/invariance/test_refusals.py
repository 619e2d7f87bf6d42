"""A spare CNOT, an H H or another spelling does not change whether a circuit is refused."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import Phase, given, settings, strategies as st
from pennylane.exceptions import DeviceError

import pennylane_flo as flo
from tests.invariance.circuits import (
    DAMPING,
    INTERACTIONS,
    MEASUREMENTS,
    PAULI_NOISE,
    SPELLINGS,
    Gate,
    Question,
    qnode,
    random_circuit,
    random_question,
)

EVENTS = MEASUREMENTS + PAULI_NOISE + DAMPING + INTERACTIONS
QUESTIONS = ["Z", "X", "XX", "XY", "ZZ", "probs", "vn_entropy"]
WAYS = {
    "exactly": lambda node: node,
    "with shots": lambda node: qp.set_shots(node, 2),
    "on each run": lambda node: flo.trajectories(node, 2),
}


def refusals(gates, question, way, rng):
    """The error in each spelling that gives one."""
    errors = {}
    for spelling in SPELLINGS:
        try:
            WAYS[way](qnode(gates, question, spelling, rng))()
        except DeviceError as error:
            errors[spelling] = str(error)
    return errors


@pytest.mark.parametrize("way", WAYS)
@settings(max_examples=settings().max_examples // 2, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def test_all_spellings_run_or_none_does(way, seed):
    rng = np.random.default_rng(seed)
    gates = random_circuit(rng, EVENTS)
    question = random_question(rng, QUESTIONS[:-1] if way == "with shots" else QUESTIONS)
    errors = refusals(gates, question, way, rng)
    assert len(errors) in (0, len(SPELLINGS)), (gates, question, errors)


def test_damping_within_a_chain_is_refused_in_every_spelling_unless_there_are_shots():
    layer = [Gate("IsingXX", (q, q + 1), (0.7,)) for q in range(3)]
    layer += [Gate("RZ", (q,), (0.4,)) for q in range(4)]
    gates = [*layer, *layer, Gate("AmplitudeDamping", (1,), (0.3,)), *layer, *layer]
    question, rng = Question("Z", (2,)), np.random.default_rng(1)
    assert refusals(gates, question, "exactly", rng).keys() == SPELLINGS.keys()
    assert not refusals(gates, question, "with shots", rng)
