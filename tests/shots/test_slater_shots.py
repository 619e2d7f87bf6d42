"""Shots from states of a fixed particle number."""

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from pennylane_flo.gaussian import exact_states, slater_of_circuit, slater_of_covariance
from tests.effort import examples
from tests.plans import circuit_of
from tests.reference import fits, random_covariance, run

SHOTS = 20_000


def passive(bits, seed=1):
    qp.BasisState(np.array(bits), range(len(bits)))
    flo.HaarPassiveFLO(wires=range(len(bits)), seed=seed)


def both_forms(gates, n):
    circuit = circuit_of(qp.tape.make_qscript(gates)().operations, n)
    covariance = exact_states(circuit, np.arange(2 * n))[0]
    return slater_of_circuit(circuit, n), slater_of_covariance(covariance)


@examples(15)
@given(st.lists(st.integers(0, 1), min_size=1, max_size=7), st.integers(0, 10**6))
def test_both_forms_have_the_distribution_of_a_state_vector(bits, seed):
    n = len(bits)
    exact = run(lambda: (passive(bits, seed), qp.probs())[1], wires=n, device="default.qubit")
    for slater in both_forms(lambda: passive(bits, seed), n):
        assert slater.orbitals.shape == (n, min(sum(bits), n - sum(bits)))
        index = slater.sample(SHOTS, np.random.default_rng(seed)) @ 2 ** np.arange(n)[::-1]
        assert fits(np.bincount(index, minlength=2**n) / SHOTS, exact, SHOTS)


@pytest.mark.parametrize(
    "spoiler",
    [
        lambda: qp.IsingXX(1e-9, [2, 3]),
        lambda: qp.X(1),
        lambda: (qp.PhaseFlip(0.1, 2), qp.IsingXY(0.4, [2, 3])),
    ],
)
def test_other_states_are_not_taken_for_slater_determinants(spoiler):
    assert both_forms(lambda: (passive([1, 0, 1, 0, 0]), spoiler()), 5) == (None, None)
    assert slater_of_covariance(random_covariance(4, 1, mixed=False)) is None


@pytest.mark.parametrize(
    "ending",
    [
        lambda: None,
        lambda: (qp.IsingXX(0.4, [0, 1]), qp.IsingXX(-0.4, [0, 1])),
        lambda: (qp.RX(1.0, 2), qp.RX(np.pi - 1.0, 2)),
        lambda: (qp.H(2), qp.H(2), qp.AmplitudeDamping(0.4, 2)),
        lambda: qp.IsingXX(0.8, [0, 1]),
    ],
)
@pytest.mark.parametrize("bits", [[0, 1, 0, 0, 1, 0], [1, 1, 0, 1, 0, 1]])
def test_on_the_device(bits, ending):
    def circuit(seed):
        passive(bits, seed)
        ending()
        return qp.probs([5, 0, 3, 2, 1])

    frequencies = run(circuit, 1, wires=6, shots=SHOTS)
    assert fits(frequencies, run(circuit, 1, wires=6, device="default.mixed"), SHOTS)
    assert not fits(frequencies, run(circuit, 2, wires=6, device="default.mixed"), SHOTS)


@pytest.mark.parametrize("k, given", [(5, False), (65, False), (35, False), (9, True)])
def test_wide_shots_have_the_particle_number_and_the_correlations(k, given, n=70, shots=4000):
    def circuit(measurement):
        if given:
            flo.SlaterDeterminant(np.eye(n)[:, 3 : 3 + k], range(n))
        else:
            qp.BasisState(np.random.default_rng(0).permutation(n) < k, range(n))
        flo.HaarPassiveFLO(0.6 * flo.sample_passive(n, seed=1), range(n))
        return measurement()

    bits, covariance = (
        run(circuit, qp.sample, wires=n, shots=shots),
        run(circuit, flo.covariance, wires=n),
    )
    assert (bits.sum(axis=1) == k).all()
    density = (1 - covariance.diagonal(1)[::2]) / 2
    np.testing.assert_allclose(bits.mean(axis=0), density, atol=2.5 / np.sqrt(shots))
    half = covariance[: n // 2 * 2, : n // 2 * 2]
    variance = (len(half) - (half**2).sum()) / 8  # Of the particle number in half the chain.
    assert bits[:, : n // 2].sum(axis=1).var() == pytest.approx(variance, rel=0.1)
