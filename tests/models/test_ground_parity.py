"""The ground state's parity, where the two lowest levels differ by less than rounding."""

import numpy as np
import pennylane as qp
import pytest

import pennylane_flo as flo
from tests.reference import run


def ising(n, h, coupling="Z", field="X", ring=False, order=None):
    order = range(n) if order is None else order
    bond, own = getattr(qp, coupling), getattr(qp, field)
    bonds = [bond(order[q]) @ bond(order[(q + 1) % n]) for q in range(n - 1 + ring)]
    return qp.dot([-1.0] * len(bonds) + [-h] * n, [*bonds, *map(own, range(n))])


def parity_of(prepare, n, axis="Z", wires=None):
    word = qp.pauli.PauliWord(dict.fromkeys(wires or range(n), axis)).operation()
    return run(lambda: (prepare(), qp.expval(word))[1], wires=n)


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("letters", ["ZX", "XZ", "YZ", "ZY"])
@pytest.mark.parametrize("n, h, parity", [(60, 0.5, 1), (61, -0.3, -1), (61, 0.3, 1)])
def test_the_ising_chain_follows_its_fields(n, h, parity, letters, ring):
    """By the theorem of Perron and Frobenius, the parity is the sign of the fields' product."""
    order = np.random.default_rng(n).permutation(n).tolist() if letters == "ZY" else None
    model = flo.diagonalize(ising(n, h, *letters, ring, order), n)
    assert parity_of(model.ground_state, n, letters[1]) == pytest.approx(parity)
    assert parity_of(lambda: model.eigenstate([0]), n, letters[1]) == pytest.approx(-parity)


@pytest.mark.parametrize("n, h", [(60, 0.5), (61, -0.3), (60, -0.3), (121, -1e-3)])
@pytest.mark.parametrize("coupling", "XY")
def test_so_does_the_matrix_of_ground_state(n, h, coupling):
    _, O = flo.ground_state(ising(n, h, coupling, "Z"), n)
    assert np.linalg.det(O) == pytest.approx(np.sign(h) ** n)


def test_a_scan_of_fidelities_shows_no_transition_in_the_ordered_phase():
    matrices = [flo.ground_state(ising(60, h, "X", "Z"), 60)[1] for h in np.arange(0.3, 0.7, 0.02)]
    states = [O @ np.kron(np.eye(60), [[0, 1], [-1, 0]]) @ O.T for O in matrices]
    for first, second in zip(states, states[1:], strict=False):
        assert np.sqrt(abs(np.linalg.det((first + second) / 2))) > 0.9


@pytest.mark.parametrize("n, h", [(n, h) for n in (60, 61, 331) for h in (0.02, -0.07)])
def test_a_kitaev_chain_of_fermions(n, h):
    """Its Pfaffian is a tridiagonal determinant, of the sign of sin((n + 1) θ)."""
    gamma, create, destroy = 0.99, qp.FermiC, qp.FermiA
    terms = {create(q) * destroy(q): 2 * h for q in range(n)}
    for q in range(n - 1):
        terms |= {create(q) * destroy(q + 1): 1, create(q + 1) * destroy(q): 1}
        terms |= {create(q) * create(q + 1): gamma, destroy(q + 1) * destroy(q): gamma}
    theta = np.arccos(h / np.sqrt(1 - gamma**2))
    _, O = flo.ground_state(qp.fermi.FermiSentence(terms), n)
    assert np.linalg.det(O) == pytest.approx(np.sign(np.sin((n + 1) * theta)))


@pytest.mark.parametrize("n", [60, 62])
def test_a_dimerised_chain_is_half_filled(n):
    """Of its two edge modes, one lies below zero."""
    bonds = [(1 if q % 2 else 0.1) * P(q) @ P(q + 1) for q in range(n - 1) for P in (qp.X, qp.Y)]
    model, total = flo.diagonalize(qp.sum(*bonds), n), qp.sum(*map(qp.Z, range(n)))
    assert run(lambda: (model.ground_state(), qp.expval(total))[1], wires=n) == pytest.approx(0)


def test_asking_for_the_ground_state_s_own_parity_changes_nothing():
    first = ising(41, -0.2)
    model = flo.diagonalize(first + qp.map_wires(first, {q: q + 41 for q in range(41)}), 82)
    half = parity_of(lambda: model.ground_state(parity=1), 82, "X", range(41))
    assert half == pytest.approx(-1)
