"""Fidelities and overlaps on many wires, where their sums cancel, against high precision."""

from math import comb

import mpmath
import numpy as np
import pennylane as qp
import pytest
from scipy.stats import ortho_group, unitary_group

import pennylane_flo as flo
from pennylane_flo.shadows._ensembles import matrices
from tests.shadows import dense

BITS = 600


def paired(signs):
    return np.kron(np.diag(signs), [[0, 1], [-1, 0]]).astype(float)


def one_snapshot(n, ensemble, seed):
    plan = flo.shadows.Plan(range(n), 1, ensemble=ensemble, seed=seed)
    bits = np.random.default_rng(seed).integers(2, size=(1, n))
    (O,) = matrices(ensemble, plan._circuits, n)
    return plan.shadow(bits), O.T @ paired(1 - 2 * bits[0]) @ O


def weighted(parts, n, lowest=0):
    return sum(
        part * comb(2 * n, 2 * k) / comb(n, k) / 2**n for k, part in enumerate(parts, lowest)
    )


def precise_fidelity(target, snapshot):
    """Newton's identities for the square root of det(1 - z target snapshot), in long integers."""
    n = len(target) // 2
    fixed = np.frompyfunc(lambda x: int(x * 2.0**BITS), 1, 1)
    step = -(fixed(target) @ fixed(snapshot)) >> BITS
    powers = [np.eye(2 * n, dtype=object) << BITS, step]
    while len(powers) < 9:
        powers.append(powers[-1] @ step >> BITS)
    strides = [powers[0]]
    while len(strides) <= n // 8:
        strides.append(strides[-1] @ powers[8] >> BITS)
    traces = [(strides[k // 8] * powers[k % 8].T).sum() for k in range(n + 1)]
    with mpmath.workprec(BITS):
        sums, parts = [mpmath.ldexp(trace, -2 * BITS - 1) for trace in traces], [mpmath.mpf(1)]
        for k in range(1, n + 1):
            parts.append(-sum((-1) ** j * sums[j] * parts[k - j] for j in range(1, k + 1)) / k)
        return float(weighted(parts, n))


@pytest.mark.parametrize("ensemble", ["matching", "haar"])
def test_fidelity_with_a_generic_state(ensemble):
    n = 30
    O = ortho_group.rvs(2 * n, random_state=1)
    target = O @ paired(np.ones(n)) @ O.T
    shadow, snapshot = one_snapshot(n, ensemble, 2)
    expected = precise_fidelity(target, snapshot)
    assert shadow.fidelity(target).value == pytest.approx(expected, rel=1e-9, abs=1e-11)


def two_wire_blocks(angles):
    """A state whose polynomial with the vacuum is the product of 1 + 2 cos(angle) z + z²."""
    anomalous = np.kron([[0, 1], [-1, 0]], np.diag([1, -1]))
    blocks = [np.cos(angle) * paired([1, 1]) + np.sin(angle) * anomalous for angle in angles]
    return sum(np.kron(np.diag(row), b) for row, b in zip(np.eye(len(angles)), blocks, strict=True))


@pytest.mark.parametrize("n", [100, 200])
def test_fidelity_where_expanding_the_factors_fails(n):
    rng = np.random.default_rng(n)
    angles = (np.arange(n // 2) + rng.random(n // 2)) * 2 * np.pi / n
    plan = flo.shadows.Plan(range(n), 1, ensemble="haar", seed=1)
    (O,) = matrices("haar", plan._circuits, n)
    estimate = plan.shadow(np.zeros((1, n))).fidelity(O.T @ two_wire_blocks(angles) @ O)

    def expanded(cosine):
        parts = np.array([1])
        for angle in angles:
            parts = np.convolve(parts, np.array([1, 2 * cosine(angle), 1]))
        return float(weighted(parts, n))

    with mpmath.workdps(120):
        expected = expanded(mpmath.cos)
    assert estimate.value == pytest.approx(expected, abs=1e-10)
    assert abs(expanded(np.cos) - expected) > 1e-9


def test_a_fidelity_that_cancels_is_refused():
    shadow, snapshot = one_snapshot(100, "matching", 1)
    assert shadow.fidelity(snapshot).value == pytest.approx(2**99, rel=1e-10)
    with pytest.raises(FloatingPointError, match="Cancellation"):
        shadow.fidelity(-snapshot)


def precise_pfaffian(matrix):
    value = 1
    while len(matrix):
        pivot = matrix[0, 1]
        update = np.outer(matrix[1, 2:], matrix[0, 2:] / pivot)
        value, matrix = value * pivot, matrix[2:, 2:] + update - update.T
    return value


def test_overlap_against_high_precision():
    """Wan et al.'s formula, with the polynomial's coefficients from its values at integers."""
    n, particles = 16, 6
    u = unitary_group.rvs(n, random_state=1)
    shadow, snapshot = one_snapshot(n, "haar", 3)
    O = np.kron(u.real, np.eye(2)) + np.kron(u.imag, [[0, -1], [1, 0]])
    forms = np.hstack([O[:, : 2 * particles : 2] - 1j * O[:, 1 : 2 * particles : 2], O[:, 12:]])
    with mpmath.workdps(60):
        M = np.frompyfunc(mpmath.mpc, 1, 1)(forms.T @ snapshot @ forms)
        J = paired([0] * (particles // 2) + [1] * (n - particles))
        points = range(1, n - particles + 2)
        values = [precise_pfaffian(J + z * M) / z ** (particles // 2) for z in points]
        parts = mpmath.lu_solve([[z**j for j in range(len(points))] for z in points], values)
        expected = complex(2 * 1j ** (particles // 2) * weighted(parts, n, particles // 2))
    assert shadow.overlap(u[:, :particles]).value == pytest.approx(expected.conjugate(), abs=1e-11)


def test_an_overlap_that_cancels_is_refused():
    n = 64
    plan = flo.shadows.Plan(range(n), 1, seed=1)
    plan._circuits[0] = [1, 3, -2, 4, *range(5, 2 * n + 1)]  # Pairs up the first two wires only.
    assert abs(plan.shadow([[0, 0] + [0] * (n - 2)]).overlap(np.eye(n)[:, :2]).value) > 1e15
    with pytest.raises(FloatingPointError, match="Cancellation"):
        plan.shadow([[0, 0] + [1] * (n - 2)]).overlap(np.eye(n)[:, :2])


def test_fidelity_on_a_hundred_wires():
    n = 100
    circuit = flo.HaarActiveFLO(wires=range(n), seed=1)
    device = qp.device("flo.matchgate", wires=n)
    shadow = flo.shadows.collect(lambda: qp.apply(circuit), device, 1500, seed=1)
    O = flo.majorana_matrix(circuit)
    same = shadow.fidelity(O @ paired(np.ones(n)) @ O.T)
    assert dense.agrees(same, 1, sigmas=3)
    assert not dense.agrees(same, 0, sigmas=3)
    assert dense.agrees(shadow[:500].fidelity(paired(np.ones(n))), 0, sigmas=3)
