import itertools

import jax
import numpy as np
import pennylane as qp
import pytest
import scipy.linalg
import torch
from hypothesis import given, strategies as st
from pennylane import numpy as pnp
from pennylane.fermi import FermiA, FermiC, FermiSentence
from pennylane.pauli import PauliSentence, PauliWord

import pennylane_flo as flo
from tests.effort import examples
from tests.reference import run

CYCLES = "XYZ", "YZX", "ZXY"
"""What X, Y and Z of a wire become. The last letter is the wire's axis."""


def textbook(n, h=0.7, ring=False, coupling=1.0):
    bonds = {PauliWord({q: "Z", (q + 1) % n: "Z"}): -coupling for q in range(n - 1 + ring)}
    return PauliSentence(bonds | {PauliWord({q: "X"}): -h for q in range(n)}).operation()


def hopping(n, ring=False):
    half = sum(
        (-1 * FermiC(q) * FermiA((q + 1) % n) for q in range(n - 1 + ring)), FermiSentence({})
    )
    return half + half.adjoint()


def respelled(parts, seed, pairing, uniform=False):
    """Random chains and rings on shuffled wires with their own axes, and each wire's axis."""
    rng, n = np.random.default_rng(seed), sum(size for size, _ in parts)
    wires, terms = iter(rng.permutation(n).tolist()), {}
    letters = [dict(zip("XYZ", rng.choice(CYCLES), strict=True)) for _ in range(n)]
    for size, ring in parts:
        own = [next(wires) for _ in range(size)]
        words = [({q: "Z"}, 1.0 if uniform else rng.normal()) for q in own]
        for p, q in itertools.pairwise(own + own[:1] * (ring and size > 2)):
            xx, xy, yy, yx = (1.0, 0.0, 0.5, 0.0) if uniform else rng.normal(size=4)
            values = (xx, xy, yx, yy) if pairing else (xx, xy, -xy, xx)
            pairs = itertools.product("XY", repeat=2)
            words += [({p: a, q: b}, v) for (a, b), v in zip(pairs, values, strict=True)]
        terms |= {PauliWord({q: letters[q][a] for q, a in w.items()}): v for w, v in words}
    return PauliSentence(terms | {PauliWord({}): 0.3}), [own["Z"] for own in letters]


def state_of(gates, n):
    tape = qp.tape.QuantumScript(gates, [qp.state()])
    return qp.execute([tape], qp.device("default.qubit", wires=n))[0]


def assert_eigenstate(matrix, state, value):
    np.testing.assert_allclose(matrix @ state, value * state, atol=1e-9)


def test_known_levels():
    chain = flo.diagonalize(qp.spin.transverse_ising("chain", [6], coupling=1, h=0.7), 6)
    assert chain.ground_energy() == pytest.approx(-6.07763908, abs=1e-8)
    assert chain.ground_energy() + chain.mode_energies[0] == pytest.approx(-5.95288630, abs=1e-8)
    ring = qp.spin.transverse_ising("chain", [6], coupling=1, h=0.7, boundary_condition=True)
    assert flo.diagonalize(ring, 6).ground_energy() == pytest.approx(-6.78281606, abs=1e-8)
    for hamiltonian in (hopping(6), qp.jordan_wigner(hopping(6))):
        energy = flo.diagonalize(hamiltonian, 6).ground_energy(particles=2)
        assert energy == pytest.approx(-3.048917, abs=1e-6)


def test_the_advice_of_ground_state_works():
    hamiltonian = textbook(8, h=1.0)
    with pytest.raises(ValueError, match=r"use flo\.diagonalize"):
        flo.ground_state(hamiltonian, range(8))
    model = flo.diagonalize(hamiltonian, range(8))
    assert model.ground_energy() == pytest.approx(-9.838, abs=1e-3)

    def circuit():
        model.ground_state()
        return qp.expval(hamiltonian)

    for device in ("flo.matchgate", "lightning.qubit"):
        assert run(circuit, device=device, wires=8) == pytest.approx(model.ground_energy())


shapes = st.lists(st.tuples(st.integers(1, 5), st.booleans()), min_size=1, max_size=3).filter(
    lambda parts: sum(size for size, _ in parts) <= 7
)


@examples(12)
@given(shapes, st.integers(0, 1000), st.booleans(), st.booleans())
def test_each_sector_has_the_lowest_level_of_the_dense_matrix(parts, seed, pairing, uniform):
    sentence, axes = respelled(parts, seed, pairing, uniform)
    n, hamiltonian = len(axes), sentence.operation()
    model, matrix = flo.diagonalize(sentence, n), sentence.to_mat(range(n))
    number = sum(np.eye(2**n) - PauliWord({q: a}).to_mat(range(n)) for q, a in enumerate(axes)) / 2
    counts, basis = np.linalg.eigh(number)
    counts = counts.round()
    sectors = [({}, counts >= 0), *(({"parity": s}, (-1) ** counts == s) for s in (1, -1))]
    sectors += [({"particles": k}, counts == k) for k in range(n + 1) if not pairing]
    for options, mask in sectors:
        own = basis[:, mask]
        lowest = np.linalg.eigvalsh(own.conj().T @ matrix @ own)[0]
        assert model.ground_energy(**options) == pytest.approx(lowest, abs=1e-10)
        state = state_of(gates := model.ground_state(**options), n)
        assert_eigenstate(matrix, state, lowest)
        assert np.linalg.norm(state.conj() @ own) == pytest.approx(1)
        tape = qp.tape.QuantumScript(gates, [qp.expval(hamiltonian)])
        assert qp.device("flo.matchgate", wires=n).execute(tape) == pytest.approx(lowest, abs=1e-10)


@pytest.mark.parametrize(
    "sentence",
    [
        respelled([(2, False), (2, False)], 1, True, uniform=True)[0],
        respelled([(3, False), (1, False)], 2, False)[0],
        textbook(4, h=0.0).pauli_rep,
        qp.jordan_wigner(hopping(4, ring=True), ps=True),
        (2.0 * qp.I(0)).pauli_rep,
    ],
)
def test_all_eigenstates_and_gibbs_states_despite_zero_modes_and_equal_levels(sentence):
    model, matrix = flo.diagonalize(sentence, 4), sentence.to_mat(range(4))
    subsets = [own for k in range(5) for own in itertools.combinations(range(4), k)]
    states = np.array([state_of(model.eigenstate(own), 4) for own in subsets])
    np.testing.assert_allclose(states @ states.conj().T, np.eye(16), atol=1e-10)
    assert (np.diff(model.mode_energies, prepend=0) >= 0).all()
    for own, state in zip(subsets, states, strict=True):
        assert_eigenstate(matrix, state, model.ground_energy() + model.mode_energies[[*own]].sum())

    def thermal(beta):
        model.thermal_state(beta)
        return qp.density_matrix(range(4))

    shifted = matrix - model.ground_energy() * np.eye(16)
    for beta in (1e-3, 0.8, -0.3, np.inf):
        gibbs = scipy.linalg.expm(-min(beta, 1e3) * shifted)
        for device in ("default.mixed", "flo.matchgate"):
            np.testing.assert_allclose(
                run(thermal, beta, device=device), gibbs / gibbs.trace(), atol=1e-7
            )


def test_beta_takes_a_batch_and_a_gradient():
    hamiltonian = textbook(30)
    model = flo.diagonalize(hamiltonian, 30)

    @qp.qnode(qp.device("flo.matchgate", wires=30))
    def energy(beta):
        model.thermal_state(beta)
        return qp.expval(hamiltonian)

    modes = model.mode_energies
    exact = [-(modes / 2 * np.tanh(beta * modes / 2)).sum() for beta in (0.5, 2)]
    np.testing.assert_allclose(energy([0.5, 2]), exact, atol=1e-10)
    slopes = [
        qp.grad(energy)(pnp.array(0.5)),
        jax.jit(jax.grad(energy))(0.5),
        torch.autograd.functional.jacobian(energy, torch.tensor(0.5)),
    ]
    np.testing.assert_allclose(slopes, -((modes / 2 / np.cosh(modes / 4)) ** 2).sum(), rtol=1e-5)


@pytest.mark.parametrize("ring", [False, True])
@pytest.mark.parametrize("order", [range(7), [3, 0, 5, 1, 6, 2, 4]])
@pytest.mark.parametrize("others", ["X", "ZZ", "YY", ""])
def test_words_on_three_wires(ring, order, others):
    triples = ([order[(q + k) % 7] for k in range(3)] for q in range(7 if ring else 5))
    terms = {PauliWord(dict(zip(wires, "ZXZ", strict=True))): 1.0 for wires in triples}
    for q in range(7 if ring or others == "X" else 6):
        terms[PauliWord({order[(q + k) % 7]: letter for k, letter in enumerate(others)})] = 0.6
    cluster = PauliSentence(terms).operation()
    model, matrix = flo.diagonalize(cluster, 7), qp.matrix(cluster, wire_order=range(7))
    assert_eigenstate(matrix, state_of(model.ground_state(), 7), np.linalg.eigvalsh(matrix)[0])


@pytest.mark.parametrize("ring", [False, True])
def test_a_quench_agrees_with_default_qubit(ring):
    model = flo.diagonalize(textbook(6, 1.5, ring), 6)

    def quench():
        model.ground_state(parity=-1)
        qp.evolve(textbook(6, 0.4, ring), 0.9)
        qp.IsingZZ(0.3, [4, 5])
        qp.RX(0.2, 5)
        return [qp.expval(o) for o in (qp.X(0), qp.Z(0) @ qp.Z(5), qp.Y(1) @ qp.Z(4), qp.Z(2))]

    expected = run(quench, device="default.qubit", wires=6)
    np.testing.assert_allclose(run(quench, wires=6), expected, atol=1e-10)


def test_a_quench_of_a_wide_ring_has_its_closed_form():
    n, before, after, time = 200, 1.5, 0.4, 3.0
    model, later = flo.diagonalize(textbook(n, before, True), n), textbook(n, after, True)
    momenta = np.pi * (2 * np.arange(n) + 1) / n
    old, new = (h - np.exp(1j * momenta) for h in (before, after))
    assert model.ground_energy() == pytest.approx(-np.abs(old).sum(), abs=1e-9)

    def quench():
        model.ground_state()
        qp.evolve(later, time)
        return qp.expval(qp.X(0))

    tilt, axis = np.angle(old / new), np.angle(new)
    swing = np.sin(tilt) * np.sin(axis) * np.cos(4 * np.abs(new) * time)
    exact = np.mean(np.cos(tilt) * np.cos(axis) - swing)
    assert run(quench, wires=n) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize(
    "hamiltonian, options, most",
    [(textbook(8), {}, 28), (hopping(8), {"particles": 2}, 22), (textbook(8, ring=True), {}, 28)],
)
def test_the_states_take_the_short_circuits(hamiltonian, options, most):
    tape = qp.tape.QuantumScript(flo.diagonalize(hamiltonian, 8).ground_state(**options))
    assert 0 < sum(len(op.wires) > 1 for op in flo.synthesize(tape)[0][0].operations) <= most


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_unit_of_energy_changes_nothing(scale):
    for ring in (False, True):
        plain = textbook(5, ring=ring)
        model = flo.diagonalize(scale * (plain + 1e-17 * qp.Z(0) @ qp.Y(2) @ qp.Y(3)), 5)
        assert model.ground_energy() / scale == pytest.approx(np.linalg.eigvalsh(plain.matrix())[0])
        with pytest.raises(ValueError, match="pairing"):
            model.ground_energy(particles=2)
        with pytest.raises(ValueError, match=r"quadratic.*Z\(2\)"):
            flo.diagonalize(scale * (plain + 1e-9 * qp.Z(2)), 5)


@pytest.mark.parametrize(
    "hamiltonian",
    [
        textbook(4, ring=True),
        textbook(4, 1.0, ring=True),
        textbook(3, ring=True, coupling=-1.0),
        respelled([(4, True)], 1, pairing=False, uniform=True)[0].operation(),
        respelled([(3, True), (2, False)], 2, pairing=True)[0].operation(),
    ],
    ids=["ordered", "critical", "frustrated", "hopping", "beside a chain"],
)
def test_the_eigenstates_of_a_ring_are_a_basis(hamiltonian):
    n = len(hamiltonian.wires)
    model, matrix = flo.diagonalize(hamiltonian, n), qp.matrix(hamiltonian, wire_order=range(n))
    choices = map(np.flatnonzero, itertools.product([0, 1], repeat=n))
    states = np.array([state_of(model.eigenstate(modes), n) for modes in choices]).T
    levels = np.diag(states.conj().T @ matrix @ states).real
    assert_eigenstate(matrix, states, levels)
    np.testing.assert_allclose(states.conj().T @ states, np.eye(2**n), atol=1e-10)
    assert levels[0] == pytest.approx(model.ground_energy(), abs=1e-10)
    other = max(model.ground_energy(parity=parity) for parity in (1, -1))
    assert levels[2 ** (n - 1)] == pytest.approx(other, abs=1e-10)


@pytest.mark.parametrize("beta", [0.0, 0.8])
def test_uncorrelated_mixed_wires_are_a_state_in_any_order(beta):
    fields = 0.5 * qp.Z(0) + 0.9 * qp.Z(2) + 1e-14 * qp.X(0) @ qp.X(2)
    gates = flo.diagonalize(fields, [0, 2]).thermal_state(beta)
    rho = scipy.linalg.expm(-beta * qp.matrix(fields, wire_order=[0, 2]))
    rho /= rho.trace()
    device = qp.device("flo.matchgate", wires=3, seed=0)
    [found] = qp.execute([qp.tape.QuantumScript(gates, [qp.density_matrix([0, 2])])], device)
    np.testing.assert_allclose(found, rho, atol=1e-12)
    runs, _ = flo.trajectories(qp.tape.QuantumScript(gates, [qp.purity([0, 2])]), 3)
    np.testing.assert_allclose(qp.execute(runs, device)[0], (rho @ rho).trace().real, atol=1e-12)


def test_a_ring_at_infinite_temperature_is_gaussian():
    def circuit():
        RING.thermal_state(0)
        return qp.probs()

    np.testing.assert_allclose(run(circuit, device="default.mixed"), 1 / 16)


def test_one_wire_and_labels():
    model = flo.diagonalize(2 * qp.X("a"), ["a"])
    assert (model.ground_energy(), *model.mode_energies) == (-2, 4)

    def circuit():
        flo.diagonalize(qp.Y("b") - qp.X("a"), ["a", "b"]).ground_state()
        return qp.expval(qp.X("a")), qp.expval(qp.Y("b"))

    assert run(circuit, wires=["b", "a"]) == pytest.approx((1, -1))


CHAIN, RING = (flo.diagonalize(textbook(4, ring=ring), 4) for ring in (False, True))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: CHAIN.ground_state(particles=2), "does not conserve.*pairing"),
        (lambda: CHAIN.ground_energy(parity=0), r"1 \(even\) or -1 \(odd\)"),
        (lambda: CHAIN.ground_energy(particles=5), "at most the 4 wires"),
        (lambda: CHAIN.ground_energy(particles=1.5), "particles must be an integer"),
        (lambda: CHAIN.ground_energy(particles=1, parity=1), "contradicts"),
        (lambda: CHAIN.eigenstate([1, 1]), "different indices"),
        (lambda: CHAIN.eigenstate([4]), "below 4"),
        (lambda: CHAIN.eigenstate([True, False]), "each of modes"),
        (lambda: CHAIN.thermal_state(np.nan), "real number"),
        (lambda: CHAIN.thermal_state(1j), "real number"),
        (lambda: RING.thermal_state(1.0), "ring of spins.*not Gaussian"),
        (lambda: RING.mode_energies, "ring of spins.*parity"),
        (lambda: flo.diagonalize(qp.spin.heisenberg("chain", [4]), 4), "quadratic.*eigsh"),
        (lambda: flo.diagonalize(qp.spin.transverse_ising("square", [3, 3]), 9), "quadratic"),
        (lambda: flo.diagonalize(FermiC(0) + FermiA(0), 2), "quadratic"),
        (lambda: flo.diagonalize(textbook(4) + 1j * qp.X(1), 4), r"Hermitian.*X\(1\)"),
        (lambda: qp.grad(lambda h: flo.diagonalize(qp.X(0) * h, 1))(pnp.array(0.5)), "different"),
    ],
)
def test_refusals_say_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()
