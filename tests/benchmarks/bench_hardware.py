"""From a matrix to a circuit: the time it takes, and the gates it costs."""

import re

import ffsim
import numpy as np
from scipy import stats

import pennylane_flo as flo
from tests.benchmarks.harness import Row, best_time, faster
from tests.hardware import peers
from tests.sampler.reference import active_matrix, assert_equal_up_to_phase, passive_matrix


def _ffsim_matrix(rotations, phases):
    u = np.eye(len(phases), dtype=complex)
    for c, s, i, j in rotations:
        u[i], u[j] = c * u[i] + np.conj(s) * u[j], c * u[j] - s * u[i]
    return phases[:, None] * u


def _decomposition(to_angles, to_matrix, matrix, n, target):
    def theirs():
        return ffsim.linalg.givens_decomposition(matrix)

    np.testing.assert_allclose(to_matrix(to_angles(matrix), n), matrix, atol=1e-12)
    np.testing.assert_allclose(_ffsim_matrix(*theirs()), matrix, atol=1e-9)
    return faster(
        f"`{to_angles.__name__}`, n = {n}",
        f"`ffsim.linalg.givens_decomposition` of the same {len(matrix)} × {len(matrix)} matrix",
        best_time(lambda: to_angles(matrix), repeats=3, warm_up=False),
        best_time(theirs, repeats=2, warm_up=False),
        target,
    )


def _gate_counts(n):
    u = stats.unitary_group.rvs(n, random_state=n)
    O = stats.special_ortho_group.rvs(2 * n, random_state=n)
    passive = peers.ours(flo.HaarPassiveFLO(flo.passive_angles(u), range(n)))
    active = peers.ours(flo.GaussianUnitary(O, range(n)))
    for kind, ours, peer, theirs in [
        ("SO(2n)", active, "OpenFermion's `bogoliubov_transform`", peers.openfermion_active(O)),
        (
            "U(n)",
            passive,
            "OpenFermion's `optimal_givens_decomposition`",
            peers.openfermion_passive(u),
        ),
        ("U(n)", passive, "ffsim's `OrbitalRotationSpinlessJW`", peers.ffsim_passive(u)),
    ]:
        if n <= 8:
            assert_equal_up_to_phase(peers.unitary(ours), peers.unitary(theirs), atol=1e-9)
        yield f"a Haar matrix of {kind}", ours, peer, theirs


def _state_counts(n):
    for kind, ours, others in peers.states(n):
        for peer, theirs in others.items():
            if n <= 8:
                np.testing.assert_allclose(peers.fidelity(ours, theirs), 1, rtol=1e-9)
            yield kind, ours, peer, theirs


def _cost_rows(sizes=(8, 16, 32)):
    """One row for each kind of circuit. It shows the largest case, and its goal covers them all."""
    kinds = {}
    for n in sizes:
        for name, ours, peer, theirs in (*_gate_counts(n), *_state_counts(n)):
            cases = kinds.setdefault(re.sub(r" of \d+ particles", "", name), {})
            cases.setdefault(f"{name}, n = {n}", {})[peer] = [*map(peers.cz_cost, (ours, theirs))]
    for cases in kinds.values():
        name, costs = list(cases.items())[-1]
        ours, theirs = zip(*costs.values(), strict=True)
        figures = ["{} at depth {}".format(*cost) for cost in (ours[0], *theirs)]
        yield Row(
            f"CZ gates on a line for {name}",
            f"{' and '.join(costs)}, all through Qiskit's transpiler",
            f"{figures[0]}, against {' and '.join(figures[1:])}",
            f"no more, at n = {', '.join(map(str, sizes))}",
            all(np.less_equal(*pair).all() for case in cases.values() for pair in case.values()),
        )


def rows():
    n = 512
    u = stats.unitary_group.rvs(n, random_state=0)
    O = stats.special_ortho_group.rvs(2 * n, random_state=0)
    yield _decomposition(flo.passive_angles, passive_matrix, u, n, 2)
    yield _decomposition(flo.active_angles, active_matrix, O, n, 5)
    yield from _cost_rows()
