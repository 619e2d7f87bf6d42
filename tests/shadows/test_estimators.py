"""Every estimator equals its dense definition, snapshot by snapshot."""

from itertools import product

import numpy as np
import openfermion
import pennylane as qp
import pytest
from hypothesis import given, strategies as st

import pennylane_flo as flo
from pennylane_flo.shadows import _error_bars as _statistics
from tests.shadows import dense

C, A = qp.FermiC, qp.FermiA


def arbitrary_shadow(n, ensemble, circuits=5, shots=2, seed=0, wires=None):
    """A shadow with random bits, and each circuit's dense estimate of the state."""
    plan = flo.shadows.Plan(
        wires or range(n), circuits * shots, ensemble=ensemble, shots_per_circuit=shots, seed=seed
    )
    bits = np.random.default_rng(seed).integers(2, size=(circuits, shots, n))
    return plan.shadow(bits), np.array(list(dense.circuit_estimates(plan, bits)))


def mean_and_error(values):
    values = np.array(values)
    return values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_matrices_equal_their_definition(n, ensemble):
    shadow, states = arbitrary_shadow(n, ensemble)
    assert_close(shadow.covariance().value, dense.covariance(states.mean(axis=0)))
    for k in range(1, min(n, 3) + 1):
        assert_close(shadow.rdm(k).value, dense.rdm(states.mean(axis=0), k))


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_errors_are_the_spread_over_circuits(ensemble):
    shadow, states = arbitrary_shadow(3, ensemble, circuits=60, shots=3)
    for estimate, values in [
        (shadow.covariance(), [dense.covariance(state) for state in states]),
        (shadow.rdm(1), [dense.rdm(state, 1) for state in states]),
        (shadow.rdm(2), [dense.rdm(state, 2) for state in states]),
    ]:
        np.testing.assert_allclose(estimate.stderr, mean_and_error(values)[1], atol=1e-8)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_every_even_pauli_word_alone_and_in_a_list(ensemble):
    wires = ["b", 7, ("a", 1), 0]
    shadow, states = arbitrary_shadow(4, ensemble, circuits=8, wires=wires)
    words = [
        qp.pauli.PauliWord(dict(zip(wires, letters, strict=True)))
        for letters in product("IXYZ", repeat=4)
        if sum(letter in "XY" for letter in letters) % 2 == 0
    ]
    expected = [np.vdot(word.to_mat(wires), states.mean(axis=0)).real for word in words]
    assert_close(shadow.expval(words).value, expected)
    assert_close([shadow.expval(word).value for word in words], expected)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("odd", [False, True])
def test_fidelity_equals_its_definition(n, ensemble, odd):
    shadow, states = arbitrary_shadow(n, ensemble, circuits=3)
    for target in (dense.gaussian_state(n, 3), np.eye(2**n)[0]):
        target = dense.majoranas(n)[0] @ target if odd else target
        expected = mean_and_error([np.vdot(target, state @ target).real for state in states])
        estimate = shadow.fidelity(dense.covariance(dense.density(target)))
        assert_close(estimate.value, expected[0])
        assert estimate.stderr == pytest.approx(expected[1], abs=1e-7)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
@pytest.mark.parametrize(("n", "particles"), [(2, 2), (3, 2), (4, 2), (4, 4), (5, 4)])
def test_overlap_equals_its_definition(n, particles, ensemble):
    shadow, states = arbitrary_shadow(n, ensemble, circuits=4)
    skewed = np.random.default_rng(1).normal(size=(n, particles, 2)) @ [0.5, 0.5j]
    for orbitals in (skewed, np.eye(n, dtype=int)[:, :particles][:, ::-1]):
        expected = mean_and_error([2 * np.vdot(dense.slater(orbitals), s[:, 0]) for s in states])
        assert_close(shadow.overlap(orbitals), expected)


ladder_words = st.lists(st.tuples(st.integers(0, 2), st.sampled_from("+-")), max_size=6).map(
    lambda factors: qp.FermiWord(
        {(i, p): sign for i, (p, sign) in enumerate(factors[len(factors) % 2 :])}
    )
)


@given(
    st.dictionaries(ladder_words, st.complex_numbers(max_magnitude=3), min_size=1, max_size=4),
    st.sampled_from(dense.ENSEMBLES),
)
def test_any_even_fermi_sentence(terms, ensemble):
    shadow, states = arbitrary_shadow(3, ensemble, circuits=3)
    sentence = qp.FermiSentence(terms)
    matrix = qp.jordan_wigner(sentence, ps=True).to_mat(range(3))
    assert_close(shadow.expval(sentence).value, np.trace(matrix @ states.mean(axis=0)))


def test_rdms_have_openfermions_index_order():
    state = dense.random_state(4, 1)
    shadow = dense.simulated(state, 20_000, seed=1)
    hamiltonian = openfermion.random_interaction_operator(4, real=False, seed=2)
    one, two = shadow.rdm(1), shadow.rdm(2)
    energy = openfermion.InteractionRDM(one.value, two.value).expectation(hamiltonian)
    fermionic = qp.from_openfermion(openfermion.get_fermion_operator(hamiltonian))
    assert shadow.expval(fermionic).value == pytest.approx(energy.real, abs=1e-10)

    def exact(term):
        matrix = openfermion.get_sparse_operator(openfermion.FermionOperator(term), 4)
        return np.vdot(state, matrix @ state)

    for estimate, actions in [(one, (1, 0)), (two, (1, 1, 0, 0))]:
        indices = np.ndindex(estimate.value.shape)
        truth = np.array([exact(tuple(zip(index, actions, strict=True))) for index in indices])
        truth = truth.reshape(estimate.value.shape)
        assert dense.agrees(estimate, truth)
        assert not dense.agrees(estimate, truth.swapaxes(-1, -2))


def test_result_types():
    shadow, _ = arbitrary_shadow(3, "matching")
    hop = C(0) * A(2)
    assert type(shadow.expval(qp.Z(0))) is flo.Estimate
    assert type(shadow.expval(qp.Z(0)).value) is float
    assert type(shadow.expval(0.3j * hop - 0.3j * hop.adjoint()).value) is float
    assert type(shadow.expval(hop).value) is complex
    assert type(shadow.expval(hop).stderr) is float
    assert shadow.expval([qp.Z(0)]).value.shape == (1,)
    assert shadow.expval([]).value.shape == (0,)
    assert shadow.expval(2.5 * qp.I(0)) == (2.5, 0)
    assert shadow.expval(C(0) * C(0)) == (0, 0)


def test_a_large_constant_leaves_the_error_alone():
    shadow, _ = arbitrary_shadow(3, "haar")
    assert shadow.expval(qp.Z(0) + 1e12 * qp.I(0)).stderr == shadow.expval(qp.Z(0)).stderr


def test_median_of_means():
    shadow, states = arbitrary_shadow(3, "haar", circuits=20)
    means = np.array([dense.rdm(state, 1) for state in states.reshape(5, 4, 8, 8).mean(axis=1)])
    median = shadow.rdm(1, groups=5)
    assert_close(median.value, np.median(means.real, axis=0) + 1j * np.median(means.imag, axis=0))
    mean, error = shadow.rdm(1)
    widened = np.hypot(error, abs(median.value - mean))
    assert_close(median.stderr, np.maximum(np.sqrt(np.pi / 2) * error, widened))

    vacuum, orbitals = dense.covariance(dense.density(np.eye(8)[0])), np.eye(3)[:, :2]
    for estimator in (
        lambda part, **options: part.expval(qp.Z(1), **options),
        lambda part, **options: part.covariance(**options),
        lambda part, **options: part.fidelity(vacuum, **options),
        lambda part, **options: part.overlap(orbitals, **options),
    ):
        means = [estimator(shadow[start : start + 4]).value for start in range(0, 20, 4)]
        assert_close(np.real(estimator(shadow, groups=5).value), np.median(np.real(means), axis=0))


@pytest.mark.parametrize("ensemble", ["matching", "haar"])
def test_chunks_do_not_change_the_result(ensemble, monkeypatch):
    shadow, _ = arbitrary_shadow(3, ensemble, circuits=7, shots=3)
    whole = shadow.rdm(2)
    monkeypatch.setattr(_statistics, "CHUNK", 1)
    monkeypatch.setattr("pennylane_flo.shadows._monomial_estimates.CHUNK", 1)
    assert_close(shadow.rdm(2), whole)


@pytest.mark.parametrize("ensemble", dense.ENSEMBLES)
def test_a_term_that_was_never_measured_is_not_reported_as_certain(ensemble):
    device = qp.device("flo.matchgate", wires=24)
    shadow = flo.shadows.collect(lambda: None, device, 50, ensemble=ensemble, seed=1)
    estimate = shadow.expval(qp.prod(*(qp.Z(q) for q in range(10))))
    assert ensemble == "haar" or estimate.value == 0  # Haar circuits see a little of every term.
    assert estimate.stderr > 400  # The true one: the root of C(48, 20) / C(24, 10) / 50
    assert dense.agrees(estimate, 1, sigmas=1)


def test_one_circuit_has_no_error_bar():
    shadow, _ = arbitrary_shadow(2, "haar", circuits=1, shots=9)
    assert shadow.expval(qp.Z(0)).stderr == np.inf


@pytest.mark.parametrize(
    ("op", "error", "message"),
    [
        (qp.Z(0) + 0.5 * qp.X(1) @ qp.Z(2), ValueError, r"X\(1\) @ Z\(2\) is odd"),
        ([qp.Z(0), qp.Y(2)], ValueError, r"Y\(2\) is odd"),
        (C(0) * A(0) + C(1), ValueError, r"a⁺\(1\) is odd"),
        (qp.Z("q"), ValueError, "outside the shadow's wires"),
        (C(0) * A(3), ValueError, "outside the shadow's orbitals"),
        (qp.Hermitian(np.eye(2), 0), ValueError, "Hermitian is not a sum of Pauli words"),
        (np.nan * qp.Z(0), ValueError, "not finite"),
        (qp.FermiSentence({C(0) * A(0): np.ones(2)}), ValueError, "batch of coefficients"),
        (np.eye(8), TypeError, "not ndarray"),
        (qp.FermiWord({(i, i % 3): "+" for i in range(40)}), ValueError, "memory limit"),
    ],
)
def test_bad_operators_are_refused_by_name(op, error, message):
    with pytest.raises(error, match=message):
        arbitrary_shadow(3, "matching")[0].expval(op)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda shadow: shadow.rdm(0), "k must be a positive integer"),
        (lambda shadow: shadow.rdm(4), "k must be at most"),
        (lambda shadow: shadow.covariance(groups=6), "at most the 5 circuits"),
        (lambda shadow: shadow.covariance(groups=0.5), "groups must be a positive integer"),
        (lambda shadow: shadow.fidelity(np.zeros((6, 6))), "pure state"),
        (lambda shadow: shadow.fidelity(np.zeros((4, 4))), r"shape \(6, 6\)"),
        (lambda shadow: shadow.fidelity(np.eye(6)), "antisymmetric"),
        (lambda shadow: shadow.overlap(np.eye(3)), "even number of particles"),
        (lambda shadow: shadow.overlap(np.eye(3)[:2]), "must have 3 rows"),
        (lambda shadow: shadow.overlap(np.full((3, 2), np.nan)), "finite"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(arbitrary_shadow(3, "matching")[0])


def test_what_is_too_large_is_refused():
    n = 1001
    shadow = flo.shadows.Plan(range(n), 2, seed=1).shadow(np.zeros((2, n)))
    with pytest.raises(ValueError, match="memory limit"):
        shadow.rdm(2)
    with pytest.raises(ValueError, match="at most 1000 wires"):
        shadow.fidelity(np.zeros((2 * n, 2 * n)))
    with pytest.raises(ValueError, match="over 1e100 snapshots"):
        shadow.expval(qp.X(0) @ qp.X(500) @ qp.pauli.PauliWord({700: "Z"}).operation())
