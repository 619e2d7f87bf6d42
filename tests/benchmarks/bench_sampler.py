"""Drawing circuits, beside drawing a matrix and compiling it."""

import ffsim
import numpy as np
from scipy import stats

import pennylane_flo as flo
from tests.benchmarks.harness import Row, best_time, duration, faster, within
from tests.sampler.reference import two_qubit_cost


def _angles(n=512):
    beside = "SciPy's Haar matrix, then `ffsim.linalg.givens_decomposition`"
    rng = np.random.default_rng(0)
    for name, sample, group, size, target in [
        ("active", flo.sample_active, stats.special_ortho_group, 2 * n, 100),
        ("passive", flo.sample_passive, stats.unitary_group, n, 50),
    ]:
        ours = best_time(lambda sample=sample: sample(n, seed=rng))
        theirs = best_time(
            lambda group=group, size=size: ffsim.linalg.givens_decomposition(
                group.rvs(size, random_state=rng)
            ),
            repeats=2,
            warm_up=False,
        )
        yield faster(f"angles of one {name} Haar circuit, n = {n}", beside, ours, theirs, target)

    yield within(
        f"angles of one active circuit, n = {n}",
        "NumPy drawing as many normal numbers",
        best_time(lambda: flo.sample_active(n, seed=rng), repeats=20),
        best_time(lambda: rng.standard_normal(n * (2 * n - 1)), repeats=20),
        4,
    )


def _clifford(n=128, seeds=10):
    def cost(layout):
        ops = (flo.CliffordFLO(wires=range(n), layout=layout, seed=seed) for seed in range(seeds))
        return np.mean([two_qubit_cost(op.decomposition()) for op in ops], axis=0) / [n * n, n]

    count, depth = cost("compact")
    return Row(
        f"two-qubit gates of `CliffordFLO`, n = {n}, mean of {seeds} seeds",
        "the paper's Algorithm 1: {:.2f} n² at depth {:.1f} n".format(*cost("triangle")),
        f"{count:.3f} n² at depth {depth:.2f} n",
        "≤ 0.41 n², depth ≤ 1.15 n",
        bool(count <= 0.41 and depth <= 1.15),
    )


def _irreps(n=4, t=5):
    seconds = best_time(lambda: [flo.irreps(group, t) for group in (f"SO({2 * n})", f"U({n})")])
    work = f"`irreps` of the active and the passive Fock space, n = {n}, t = {t}"
    return Row(work, "", duration(seconds), "< 1 s", seconds < 1)


def rows():
    yield from _angles()
    yield _clifford()
    yield _irreps()
