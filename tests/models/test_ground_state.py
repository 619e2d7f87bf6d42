import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from pennylane import numpy as pnp
from pennylane.fermi import FermiA, FermiC, FermiSentence, FermiWord

import pennylane_flo as flo
from tests.reference import ising, run


def prepared_energy(hamiltonian, O, wires):
    def circuit():
        flo.GaussianUnitary(O, wires)
        return qp.expval(hamiltonian)

    return run(circuit, wires=wires)


@given(st.integers(1, 5), st.integers(0, 1000), st.sampled_from([0.2, 1.0]))
def test_against_dense_diagonalisation(n, seed, density):
    rng, half = np.random.default_rng(seed), FermiSentence({FermiWord({}): 0.35})
    for p, q in np.ndindex(n, n):
        for term in (FermiC(p) * FermiA(q), FermiA(p) * FermiC(q), FermiC(p) * FermiC(q)):
            if rng.random() < density:  # Sparse ones have zero modes.
                half += complex(*rng.normal(size=2)) * term
    sentence, wires = half + half.adjoint(), list("abcde")[:n]
    paulis = qp.jordan_wigner(sentence, wire_map=dict(enumerate(wires)))
    matrix = qp.matrix(paulis, wire_order=wires)
    lowest = np.linalg.eigvalsh(matrix)[0]
    for hamiltonian in (sentence, paulis, paulis.pauli_rep):
        energy, O = flo.ground_state(hamiltonian, wires)
        state = qp.matrix(flo.GaussianUnitary(O, wires), wire_order=wires)[:, 0]
        energies = energy, np.vdot(state, matrix @ state), prepared_energy(paulis, O, wires)
        np.testing.assert_allclose(energies, lowest, rtol=0, atol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 7, 200])
def test_the_critical_ising_chain(n):
    hamiltonian = ising(n) if n > 1 else qp.Z(0)
    energy, O = flo.ground_state(hamiltonian, n)
    assert energy == pytest.approx(1 - 1 / np.sin(np.pi / (4 * n + 2)), abs=1e-10)
    assert prepared_energy(hamiltonian, O, range(n)) == pytest.approx(energy, abs=1e-10)
    assert np.linalg.det(O) == pytest.approx((-1) ** n)


def test_constants_and_products_that_reduce_to_quadratic():
    number = FermiC(1) * FermiA(1)
    assert flo.ground_state(2.5 * qp.I(0), [0, 1])[0] == 2.5
    assert flo.ground_state(number, 2)[0] == pytest.approx(0)
    assert flo.ground_state(-2 * number * number, 2)[0] == pytest.approx(-2)


@pytest.mark.parametrize(
    "hamiltonian, message",
    [
        (ising(3) + qp.Z(0) @ qp.Z(1), r"quadratic.*Z\(0\) @ Z\(1\)"),
        (qp.X(0) @ qp.X(2), r"quadratic.*X\(0\) @ X\(2\)"),
        (qp.X(0), r"quadratic.*X\(0\)"),
        (FermiC(0) * FermiA(0) * FermiC(1) * FermiA(1), r"quadratic.*a⁺\(0\) a\(0\) a⁺\(1\)"),
        (FermiC(0) * FermiA(0) + FermiC(0) * FermiA(2), r"Hermitian.*a⁺\(0\) a\(2\)"),
        (qp.Z(0) + 1j * qp.Z(1), r"Hermitian.*Z\(1\)"),
        (FermiC(3) * FermiA(3), "more than the 3 wires"),
        (np.nan * qp.Z(0), "finite"),
        (qp.Hermitian(np.eye(2), 0), "Pauli words"),
    ],
)
def test_refusals_name_the_term(hamiltonian, message):
    with pytest.raises(ValueError, match=message):
        flo.ground_state(hamiltonian, range(3))


def test_a_derivative_is_refused_rather_than_zero():
    with pytest.raises(ValueError, match="cannot be differentiated"):
        qp.grad(lambda h: flo.ground_state(qp.s_prod(h, qp.Z(0)), 1)[0])(pnp.array(0.5))


@pytest.mark.parametrize("scale", [1.0, 1.6e-19, 1e19])
def test_the_unit_of_energy_changes_nothing(scale):
    n0, n1 = (FermiC(q) * FermiA(q) for q in range(2))
    assert flo.ground_state(scale * (-1 * n0 * n0 - n1), 2)[0] / scale == pytest.approx(-2)
    for hamiltonian in (n0 * n1 - n0 - n1, qp.Z(0) @ qp.Z(1) + qp.Z(0) + 1e20 * qp.I(0)):
        with pytest.raises(ValueError, match="quadratic"):
            flo.ground_state(scale * hamiltonian, 2)
    with pytest.raises(ValueError, match="Hermitian"):
        flo.ground_state(scale * (FermiC(0) * FermiA(1) + 1e20), 2)


@pytest.mark.parametrize("n, phase", [(4, 1), (4, 1j), (5, 1j), (6, np.exp(0.3j))])
def test_a_conserved_particle_number_is_definite(n, phase):
    half = sum((phase * FermiC(q) * FermiA((q + 1) % n) for q in range(n)), FermiSentence({}))
    hopping = half + half.adjoint()
    for hamiltonian in (hopping, qp.jordan_wigner(hopping)):
        energy, O = flo.ground_state(hamiltonian, n)
        state = qp.matrix(flo.GaussianUnitary(O, range(n)), wire_order=range(n))[:, 0]
        assert len({int(k).bit_count() for k in np.flatnonzero(np.abs(state) > 1e-10)}) == 1
        matrix = qp.matrix(qp.jordan_wigner(hopping), wire_order=range(n))
        np.testing.assert_allclose(
            matrix @ state, np.linalg.eigvalsh(matrix)[0] * state, atol=1e-10
        )
        assert energy == pytest.approx(np.vdot(state, matrix @ state).real)
