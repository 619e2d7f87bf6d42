"""Shadows whose circuits conserve the particle number."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from math import comb
from pathlib import Path

import numpy as np
import pennylane as qp
import pytest
from hypothesis import given, strategies as st
from scipy.stats import unitary_group

import pennylane_flo as flo
from pennylane_flo.shadows import Plan, collect, load, snapshots_needed
from tests.effort import examples
from tests.hardware.results import measured, warns
from tests.shadows import dense
from tests.shadows.coverage import assert_honest

C, A = qp.FermiC, qp.FermiA
N = 4
STATE = dense.random_state(N, 1)  # Of every particle number, and far from Gaussian.
ENERGY = qp.jordan_wigner(
    0.7 * C(0) * A(0)
    + (0.5 + 0.2j) * C(0) * A(3)
    + (0.5 - 0.2j) * C(3) * A(0)
    + C(0) * C(1) * A(2) * A(3)
    + C(3) * C(2) * A(1) * A(0)
    - C(1) * C(3) * A(3) * A(1)
)


def passive(state, snapshots, seed, **options):
    return dense.simulated(state, snapshots, seed, ensemble="passive", **options)


def inverse_channel(n):
    """The inverse of the measurement channel on number-conserving matrices.

    The channel commutes with U(n), so it is a function of that group's Casimir operator. On its
    j-th eigenspace, it has the factor 1 / C(n + 1, j).
    """
    a, eye = dense.annihilators(n), np.eye(2**n)
    hops = [np.kron(h, eye) - np.kron(eye, h.T) for h in (p.conj().T @ q for p in a for q in a)]
    values, vectors = np.linalg.eigh(sum(hop.conj().T @ hop for hop in hops))
    factors = {2 * j * (n + 1 - j): comb(n + 1, j) for j in range(n // 2 + 1)}
    return vectors * [factors.get(round(value), 0) for value in values] @ vectors.conj().T


@pytest.mark.parametrize(("n", "shots"), [(1, 1), (2, 3), (3, 1), (4, 2), (4, 300)])
def test_every_rdm_is_the_inverse_channel_of_the_tapes_own_gates(n, shots):
    plan = Plan(range(n), 5, ensemble="passive", seed=n)
    bits = np.random.default_rng(n).integers(2, size=(5, shots, n))
    inverse, densities = inverse_channel(n), []
    for tape, strings in zip(plan.tapes(lambda: None), bits, strict=True):
        rows = qp.matrix(tape, wire_order=range(n))[strings @ 2 ** np.arange(n)[::-1]]
        densities.append((inverse @ (rows.conj().T @ rows).ravel()).reshape(2**n, 2**n) / shots)
    for k in range(1, min(n, 3) + 1):
        each = np.array([dense.rdm(density, k) for density in densities])
        value, stderr = plan.shadow(bits).rdm(k)
        np.testing.assert_allclose(value, each.mean(axis=0), atol=1e-11)
        np.testing.assert_allclose(stderr**2, each.var(axis=0, ddof=1) / 5, atol=1e-11)
    parity = qp.prod(*map(qp.Z, range(n)))
    assert plan.shadow(bits).expval(parity).value == pytest.approx(np.mean((-1) ** bits.sum(2)))


@examples(12)
@given(st.integers(0, 3), st.integers(0, 10**6))
def test_expval_of_ladder_operators_in_any_order(k, seed):
    rng, shadow = np.random.default_rng(seed), passive(STATE, 6, 1)
    factors = zip(
        rng.integers(N, size=2 * k).tolist(), rng.permutation(list("+-" * k)), strict=True
    )
    word = qp.FermiWord({(i, p): str(sign) for i, (p, sign) in enumerate(factors)})
    # Solve for the same operator as a sum of RDM entries.
    basis = [
        (P, Q)
        for j in range(4)
        for P in combinations(range(N), j)
        for Q in combinations(range(N), j)
    ]
    a = dense.annihilators(N)
    matrices = [
        np.linalg.multi_dot([np.eye(2**N), np.eye(2**N), *a[list(P)].conj().mT, *a[list(Q)]])
        for P, Q in basis
    ]
    pauli = qp.jordan_wigner(word, ps=True)
    matrix = pauli.to_mat(range(N)) if pauli else np.zeros((2**N, 2**N))
    weights = np.linalg.lstsq(np.reshape(matrices, (len(basis), -1)).T, matrix.ravel())[0]
    rdms = [np.array(1.0), *(shadow.rdm(j).value for j in (1, 2, 3))]
    expected = weights @ [rdms[len(P)][P + Q] for P, Q in basis]
    np.testing.assert_allclose(shadow.expval([word, pauli]).value, expected, atol=1e-10)


def test_estimates_are_unbiased_with_honest_errors_for_any_state():
    shadows = [passive(STATE, 300, seed, shots_per_circuit=2) for seed in range(500)]
    for k in (1, 2):
        assert_honest([shadow.rdm(k) for shadow in shadows], dense.rdm(dense.density(STATE), k))
    truth = np.vdot(STATE, qp.matrix(ENERGY, range(N)) @ STATE).real
    assert_honest([shadow.expval(ENERGY) for shadow in shadows], truth)
    assert isinstance(shadows[0].expval(ENERGY).value, float)
    assert dense.agrees(shadows[0].join(*shadows[1:9]).expval(ENERGY, groups=4), truth)


def two_particles(n=16):
    qp.BasisState([1, 1], [0, 1])
    flo.HaarPassiveFLO(flo.passive_angles(unitary_group.rvs(n, random_state=1)), range(n))


def test_two_particles_on_16_wires_need_far_fewer_shots():
    device, u = qp.device("flo.matchgate", wires=16), unitary_group.rvs(16, random_state=1)[:, :2]
    one = u.conj() @ u.T
    truth = np.einsum("ps,qr->pqrs", one, one) - np.einsum("pr,qs->pqrs", one, one)
    errors = [
        np.abs(collect(two_particles, device, 3000, ensemble=name, seed=1).rdm(2).value - truth)
        for name in ("matching", "passive")
    ]
    assert 15 < np.sum(errors[0] ** 2) / np.sum(errors[1] ** 2) < 27


def test_a_device_files_checkpoints_executors_and_joins(tmp_path):
    wires, path = ["b", 0, "a", 5], tmp_path / "run.npz"
    device = qp.device("lightning.qubit", wires=wires)
    options = {"ensemble": "passive", "shots_per_circuit": 20, "seed": 1, "batch_size": 20}

    def run(snapshots, **more):
        return collect(lambda: qp.StatePrep(STATE, wires), device, snapshots, **options | more)

    run(800, checkpoint=path)
    with ThreadPoolExecutor(2) as pool:
        shadow = run(1600, checkpoint=path, executor=pool)
    assert dense.identical(load(path), shadow) and dense.identical(shadow[:60], run(1200))
    joined = shadow.join(shadow[:3], run(30, shots_per_circuit=1, seed=2))
    assert (len(joined), joined.snapshots) == (110, 1630)
    assert dense.agrees(joined.rdm(2), dense.rdm(dense.density(STATE), 2))
    assert not dense.agrees(joined.rdm(1), np.eye(N) / 2)
    Plan(wires, 1600, ensemble="passive", shots_per_circuit=20, seed=1).save(path)
    assert dense.identical(Plan.load(path).shadow(shadow.bits.reshape(80, 20, N)), shadow)


def test_a_file_of_format_version_2_stays_readable_and_its_seed_is_pinned():
    """It is `passive(STATE, 100, 7)`."""
    shadow = load(Path(__file__).parents[1] / "protocols/passive-v2.npz")
    np.testing.assert_allclose(shadow.rdm(1), passive(STATE, 100, 7).rdm(1), atol=1e-10)
    assert dense.agrees(shadow.rdm(1), dense.rdm(dense.density(STATE), 1))


def test_reversed_strings_give_a_warning():
    for n, seed in [(12, 1), (12, 2), (5, 3)]:
        plan, bits = measured(lambda: qp.X(0), n, 300, seed, ensemble="passive")
        assert warns(plan, bits[..., ::-1]) and not warns(plan, bits)
        for flips in (0.1, 0.5):
            assert not warns(plan, bits ^ (np.random.default_rng(seed).random(bits.shape) < flips))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.expval(qp.X(0) @ qp.X(1)), r"X\(0\) @ X\(1\) changes the particle number"),
        (lambda s: s.expval([qp.Z(0), C(0) * C(2)]), r"the term a†\(0\) a†\(2\)"),
        (lambda s: s.expval(ENERGY + 1e-5 * qp.Y(1) @ qp.Y(2)), "changes the particle number"),
        (lambda s: s.expval(qp.X(0)), "is odd"),
        (lambda s: s.covariance(), r"covariance\(\) is not supported"),
        (lambda s: s.fidelity(np.kron(np.eye(N), [[0, 1], [-1, 0]])), r"fidelity\(\) is not"),
        (lambda s: s.overlap(np.eye(N)[:, :2]), r"overlap\(\) is not"),
        (lambda s: s.rdm(1, calibration=s), "calibration= is not supported"),
        (lambda s: dense.simulated(STATE, 4, 1).rdm(1, calibration=s), "matching and passive"),
        (lambda s: dense.simulated(STATE, 4, 1).join(s), "joins only other"),
        (lambda s: snapshots_needed("fidelity", 1, range(N), ensemble="passive"), "rdm1"),
        (lambda s: snapshots_needed(C(0) * C(1), 1, range(N), ensemble="passive"), "changes the"),
        (lambda s: snapshots_needed("rdm1", 1, range(N), particles=5), "particles must be at most"),
    ],
)
def test_what_it_cannot_estimate_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call(passive(STATE, 4, 1))


def test_a_long_string_of_z_is_refused_before_it_is_expanded():
    shadow = Plan(range(40), 1, ensemble="passive").shadow([[0] * 40])
    with pytest.raises(ValueError, match="memory limit"):
        shadow.expval(qp.prod(*map(qp.Z, range(14))))
    assert shadow.expval([qp.I(0), qp.Z(3) @ qp.Z(30)]).value.tolist() == [1, 1]


@pytest.mark.parametrize(("n", "particles"), [(12, 1), (12, 2), (6, 3), (6, None)])
@pytest.mark.parametrize("k", [1, 2])
def test_the_snapshots_needed_are_enough_for_basis_states(n, particles, k):
    options = {"ensemble": "passive", "particles": particles}
    variance = snapshots_needed(f"rdm{k}", 1e-2, range(n), **options) * 1e-4
    filled = np.arange(n) < (particles or 3)
    device = qp.device("flo.matchgate", wires=n)
    shadow = collect(
        lambda: qp.BasisState(filled, range(n)), device, 4000, ensemble="passive", seed=1
    )
    assert (variance - 1e-4) / 7 <= shadow.rdm(k).stderr.max() ** 2 * 4000 <= variance
