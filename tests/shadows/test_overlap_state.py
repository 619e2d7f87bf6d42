"""The helper that prepares the state for overlaps."""

import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
from scipy.stats import unitary_group

import pennylane_flo as flo
from pennylane_flo.shadows import overlap_state
from tests.shadows import dense


def correlate():
    qp.DoubleExcitation(1.1, range(4))
    qp.RZ(0.9, 2)
    flo.HaarPassiveFLO(wires=range(4), seed=1)


def wide():
    qp.FermionicDoubleExcitation(0.8, wires1=[0, 1, 2], wires2=[3, 4, 5, 6, 7])
    qp.GlobalPhase(0.3)
    qp.BasisRotation(wires=range(8), unitary_matrix=unitary_group.rvs(8, random_state=1))


def state_of(prepare, n):
    def circuit():
        prepare()
        return qp.state()

    return qp.QNode(circuit, qp.device("default.qubit", wires=n, seed=0))()


def trial_state(ansatz, occupied, n):
    return state_of(lambda: (qp.BasisState(np.ones(len(occupied), int), occupied), ansatz()), n)


@pytest.mark.parametrize(
    ("ansatz", "occupied", "n"),
    [(correlate, [1, 0], 4), (wide, [0, 1, 2, 5], 8), (list, [0, 2], 3)],
)
def test_the_state_is_the_vacuum_plus_the_trial_state(ansatz, occupied, n):
    state = state_of(overlap_state(ansatz, occupied), n)
    expected = np.eye(2**n)[0] + trial_state(ansatz, occupied, n)
    np.testing.assert_allclose(state / state[0], expected, atol=1e-10)


@pytest.mark.parametrize("occupied", [[0, 1], [0, 1, 2]])
def test_overlaps_with_even_and_odd_numbers_of_particles(occupied):
    orbitals = flo.majorana_matrix(flo.HaarPassiveFLO(wires=range(4), seed=1))
    orbitals = (orbitals[::2, ::2] + 1j * orbitals[1::2, ::2])[:, : len(occupied)]
    truth = np.vdot(dense.slater(orbitals), trial_state(correlate, occupied, 4))
    if len(occupied) % 2:
        occupied, orbitals = [*occupied, 4], scipy.linalg.block_diag(orbitals, 1)
    state = state_of(overlap_state(correlate, occupied), len(orbitals))
    estimate = dense.simulated(state, 10_000, seed=1).overlap(orbitals)
    assert dense.agrees(estimate, truth, sigmas=3)
    assert not dense.agrees(estimate, truth.conjugate())


def test_a_wide_ansatz_needs_no_state_vector():
    wires = [f"q{k}" for k in range(60)]
    prepare = overlap_state(lambda: qp.FermionicSingleExcitation(0.4, wires), wires[:30])
    assert len(qp.tape.make_qscript(prepare)().operations) == 31


@pytest.mark.parametrize(
    ("ansatz", "occupied", "message"),
    [
        (correlate, [0], "even number of wires"),
        (correlate, [], "even number of wires"),
        (lambda: (qp.BasisState([1, 1], [0, 1]), correlate()), [0, 1], "BasisState on the wires"),
        (lambda: (correlate(), qp.IsingXX(0.1, [0, 1])), [0, 1], "IsingXX on the wires"),
        (lambda: qp.BitFlip(0.1, 0), [0, 1], "BitFlip"),
        (lambda: [qp.Hadamard(q) for q in range(40)], [0, 1], "Hadamard"),
    ],
)
def test_what_would_give_a_wrong_overlap_is_refused(ansatz, occupied, message):
    with pytest.raises(ValueError, match=message):
        overlap_state(ansatz, occupied)


def test_bits_in_place_of_wires_are_named():
    with pytest.raises(ValueError, match="filled wires, not their bits"):
        flo.shadows.overlap_state(lambda: None, [1, 1, 0, 0])
