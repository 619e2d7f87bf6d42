"""The four places where the package departs from the printed paper, and what each would cost."""

import itertools

import numpy as np
import pennylane as qp
import pytest
from scipy import stats

import pennylane_flo as flo
from pennylane_flo.sampler._layouts import active_gaps
from tests.paper.printed import g, passive_algorithm
from tests.sampler.reference import active_matrix, passive_matrix, realified


def test_theorem_1_needs_half_its_printed_exponents():
    """`exp(i α XX)` and `exp(i β Z)` are `IsingXX(-2 α)` and `RZ(-2 β)`."""
    angles = flo.sample_active(4, 100_000, seed=0)
    printed, halved = (flo.frame_potential(active_matrix(k * angles, 4), 2) for k in (-2, -1))
    assert abs(halved.value - 18) < 3 * halved.stderr
    assert printed.value - 18 > 6 * printed.stderr
    assert abs(printed.value - 32) < 3 * printed.stderr


def theorem_2(n, size, rng):
    """The one-particle matrices of Theorem 2's circuits, from their qubit gates."""
    lam = dict(enumerate(rng.uniform(0, 2 * np.pi, (n, size)), start=1))
    gates = []
    for v in range(1, n + 1):
        for u in range(1 + v % 2, n, 2):
            theta = np.arcsin(rng.random(size) ** (1 / (g(n, u, v) + 1)))
            phi = rng.uniform(0, 2 * np.pi, size)
            extra = lam[u - v % 2] * (v == n) + lam[u] * (v == 1)
            gates += [qp.RZ((phi - extra) / 2, u), qp.RZ((extra - phi) / 2, u + 1)]
            gates += [qp.PauliRot(-theta, "XY", [u, u + 1]), qp.PauliRot(theta, "YX", [u, u + 1])]
            gates += [qp.RZ(-(phi + extra) / 2, u), qp.RZ((phi + extra) / 2, u + 1)]
    gates += [qp.RZ(-lam[n], q) for q in range(1, n + 1)]
    one_particle, wires = 2 ** np.arange(n)[::-1], range(1, n + 1)
    tapes = [
        qp.tape.QuantumScript([qp.BasisState(state, wires), *gates], [qp.state()])
        for state in [0, *one_particle.tolist()]
    ]
    vacuum, *columns = qp.execute(tapes, qp.device("default.qubit", wires=wires))
    return np.stack(columns, axis=2)[:, one_particle] / vacuum[:, :1, None]


def fourth_moment(u):
    terms = abs(np.trace(u, axis1=1, axis2=2)) ** 4
    return pytest.approx(terms.mean(), abs=3.5 * stats.sem(terms))


def test_theorem_2_places_its_phases_wrongly_for_odd_n():
    """Haar has `E |tr u|⁴ = 2` from n = 2."""
    rng, size = np.random.default_rng(0), 30_000
    assert fourth_moment(theorem_2(2, size, rng)) == 2
    printed = fourth_moment(theorem_2(3, size, rng))
    assert printed == 2.48
    assert printed != 2
    assert fourth_moment(passive_matrix(flo.sample_passive(3, size, seed=rng), 3)) == 2


def test_the_passive_clifford_algorithm_leaves_the_group_in_a_quarter_of_its_draws():
    turns = np.pi / 2 * np.arange(4)
    choices = itertools.product([1, 2, 3, 4], turns[1::2], turns)
    O = active_matrix([passive_algorithm(*choice) for choice in choices], 2, "triangle").round()
    number = realified(1j * np.eye(2))
    assert (O @ number != number @ O).any(axis=(1, 2)).mean() == 1 / 4


@pytest.mark.parametrize("gap", [20, 100, 1000])
def test_the_truncated_rejection_sampler_is_biased(gap):
    """It never gives an angle with `sin^(gap - 1) < 1e-4`; that is about 1e-5 of the true mass."""
    edge = np.arcsin(1e-4 ** (1 / (gap - 1)))
    assert 5e-6 < 2 * stats.beta.cdf(np.sin(edge / 2) ** 2, gap / 2, gap / 2) < 2e-5


def test_our_draws_keep_the_tail_that_truncation_drops():
    n = 1000
    angles, gaps = flo.sample_active(n, 2, layout="triangle", seed=0), active_gaps(n, "triangle")
    in_tail = (gaps - 1) * np.log(abs(np.sin(angles))) < np.log(1e-4)
    edge = np.arcsin(1e-4 ** (1 / (gaps[gaps > 1] - 1)))
    expected = 4 * stats.beta.cdf(np.sin(edge / 2) ** 2, *[gaps[gaps > 1] / 2] * 2).sum()
    assert expected > 50
    assert abs(in_tail.sum() - expected) < 3.5 * np.sqrt(expected)
