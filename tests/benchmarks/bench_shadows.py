"""Shadows and randomized benchmarking."""

import tempfile
import warnings
from itertools import combinations

import numpy as np
import pennylane as qp
from pfapack.ctypes import pfaffian
from scipy.stats import special_ortho_group

import pennylane_flo as flo
from pennylane_flo.shadows._ensembles import matrices
from tests.benchmarks.harness import Row, best_time, best_times, faster, memory, within
from tests.benchmarks.jobs import haar_shadow
from tests.shadows import dense


def matching_gates(n=64, circuits=200):
    counts, depths = [], []
    for tape in flo.shadows.Plan(range(n), circuits, seed=1).tapes(lambda: None):
        pairs = [op.wires.tolist() for op in tape.operations if len(op.wires) == 2]
        levels = np.zeros(n, int)
        for pair in pairs:
            levels[pair] = levels[pair].max() + 1
        counts.append(len(pairs))
        depths.append(levels.max())
    count, depth = np.mean(counts) / n**2, np.mean(depths) / n
    return Row(
        f'two-qubit gates per `"matching"` circuit, n = {n}, mean',
        "",
        f"{count:.3f} n², depth {depth:.2f} n",
        "≤ 0.22 n², depth ≤ 0.65 n",
        bool(count <= 0.22 and depth <= 0.65),
    )


def collecting(n=32, snapshots=10_000):
    rng = np.random.default_rng(1)

    def draw_matrices():
        for _ in range(snapshots):
            special_ortho_group.rvs(2 * n, random_state=rng)

    return faster(
        f"collect 10 000 snapshots on `flo.matchgate`, n = {n}, then `covariance()`",
        f"10 000 calls of `special_ortho_group.rvs({2 * n})`",
        best_time(lambda: haar_shadow(n, snapshots).covariance()),
        best_time(draw_matrices, repeats=2, warm_up=False),
        3,
    )


def two_rdm(n=16, snapshots=100_000, timed=3):
    shadow = haar_shadow(n, snapshots)
    # The baseline gets each snapshot's submatrices for free, and pays only for the Pfaffians.
    states = [shadow[k : k + 1].covariance().value for k in range(timed)]
    monomials = [modes for degree in (2, 4) for modes in combinations(range(2 * n), degree)]
    submatrices = [state[np.ix_(modes, modes)] for state in states for modes in monomials]
    theirs = best_time(lambda: list(map(pfaffian, submatrices)), repeats=2) * snapshots / timed
    row = faster(
        f"`rdm(2)` from 100 000 snapshots, n = {n}",
        f"one pfapack Pfaffian per monomial and snapshot, timed on {timed} snapshots",
        best_time(lambda: shadow.rdm(2), repeats=3),
        theirs,
        1000,
    )
    peak = memory(f"haar_shadow({n}, {snapshots}).rdm(2)").peak
    return row.also(f"{peak:.2f} GB", "under 1 GB", peak < 1)


def passive_two_rdm(n=16, snapshots=10_000):
    def prepare():
        qp.BasisState([1, 1], [0, 1])
        flo.HaarPassiveFLO(wires=range(n), seed=1)

    device = qp.device("flo.matchgate", wires=n)
    passive, matching = (
        flo.shadows.collect(prepare, device, snapshots, ensemble=name, seed=1, progress=False)
        for name in ("passive", "matching")
    )
    row = within(
        f'`rdm(2)` from 10 000 `"passive"` snapshots of two particles, n = {n}',
        'the same with `"matching"`',
        *best_times(lambda: passive.rdm(2), lambda: matching.rdm(2)),
        10,
    )
    ratio = np.sum(matching.rdm(2).stderr ** 2) / np.sum(passive.rdm(2).stderr ** 2)
    return row.also(f"{ratio:.0f}× fewer shots for the same error", "≥ 10× fewer", ratio >= 10)


def walkers(n=16, particles=8, count=100, snapshots=500, timed=2):
    shadow = haar_shadow(n, snapshots)
    batch = np.linalg.qr(np.random.default_rng(1).normal(size=(count, n, particles, 2)) @ [1, 1j])[
        0
    ]
    (part,) = shadow._parts
    O = matrices(part.ensemble, part.circuits, n)
    halves = O[:, ::2].mT @ ((1.0 - 2.0 * part.bits[:, 0, :, None]) * O[:, 1::2])
    points = np.exp(2j * np.pi * np.arange(n - particles + 1) / (n - particles + 1))

    def by_pfaffians():
        """The Pfaffians of Wan et al., with each snapshot's covariance given for free."""
        for orbitals in batch[:timed]:
            basis = np.linalg.qr(orbitals, mode="complete")[0]
            ladders = (basis.conj()[:, None] * np.array([[1], [1j]])).reshape(2 * n, n)
            empty = np.stack([ladders.real, ladders.imag], 2)[:, particles:].reshape(2 * n, -1)
            forms = np.hstack([ladders[:, :particles], empty])
            J = np.kron(np.diag([0] * (particles // 2) + [1] * (n - particles)), [[0, 1], [-1, 0]])
            for M in forms.T @ (halves - halves.mT) @ forms:
                for z in points:
                    pfaffian(J + z * M)

    with warnings.catch_warnings(action="ignore"):  # So few circuits give no sound error bar.
        ours = best_time(lambda: shadow.overlap(batch))
        loop = best_time(lambda: list(map(shadow.overlap, batch[:10])), repeats=2) * count / 10
    row = faster(
        f"`overlap` with {count} walkers of {particles} particles, {snapshots} snapshots, n = {n}",
        f"pfapack on Wan et al.'s formula, timed on {timed} walkers",
        ours,
        best_time(by_pfaffians, repeats=2) * count / timed,
        5,
    )
    return row.also(f"{loop / ours:.0f}× a loop over `overlap`", "≥ 5× the loop", loop >= 5 * ours)


def molecular_energy(atoms=4, bond=1.8, error=1.6e-3, snapshots=40_000):
    """Shots for the exact ground state: from each group's variance, and from trial shadows."""
    n, positions = 2 * atoms, np.outer(np.arange(atoms), [0, 0, bond])
    hamiltonian, _ = qp.qchem.molecular_hamiltonian(qp.qchem.Molecule(["H"] * atoms, positions))
    state = np.linalg.eigh(hamiltonian.sparse_matrix(range(n)).toarray())[1][:, 0]
    coefficients, words = hamiltonian.terms()
    groups, weights = qp.pauli.group_observables(words, coefficients, "qwc")
    images = [qp.dot(*g).sparse_matrix(range(n)) @ state for g in zip(weights, groups, strict=True)]
    variances = [np.vdot(image, image).real - abs(np.vdot(state, image)) ** 2 for image in images]
    grouped = len(groups) * sum(variances) / error**2  # PennyLane gives each group the same shots.
    best = np.sqrt(np.maximum(variances, 0)).sum() ** 2 / error**2
    matching, passive = (
        snapshots
        * (dense.simulated(state, snapshots, 1, ensemble=e).expval(hamiltonian)[1] / error) ** 2
        for e in ("matching", "passive")
    )
    return Row(
        f"shots for the ground energy of an H{atoms} chain to 1.6 mHa (STO-3G, {bond} bohr apart)",
        f"{len(groups)} qubit-wise commuting groups: {grouped / 1e6:.2g} million if they get equal "
        f"shots, {best / 1e6:.2g} million if they get shots in proportion to their spread",
        f'{matching / 1e6:.2g} million with `"matching"`, {passive / 1e6:.2g} million with '
        '`"passive"`',
        'as the manual says: 4× the groups for `"matching"`, about 1× for `"passive"`',
        bool(round(matching / grouped) == 4 and round(passive / grouped) == 1),
    )


def benchmarking(n=16):
    device = qp.noise.insert(qp.device("flo.matchgate", wires=n), qp.DepolarizingChannel, 0.005)
    results = []

    def run():
        options = {"shots": 100, "seed": 1, "progress": False}
        results.append(flo.benchmarking.run(device, [1, 2, 4, 8, 16], 40, **options))

    seconds = best_time(run, repeats=1, warm_up=False)
    worst = results[0].decays.stderr[1:5].max()
    return Row(
        f"noisy benchmarking on `flo.matchgate`, n = {n}: 400 sequences of 100 shots",
        "",
        f"{seconds:.1f} s, for degrees 1 to 4 within ± {worst:.2g}",
        "under a minute",
        bool(seconds < 60 and worst < 0.02),
    )


def checkpointing(n=10, batches=30, batch_size=100):
    device = qp.device("flo.matchgate", wires=n)

    def run(count):
        options = {"ensemble": "haar", "seed": 1, "batch_size": batch_size, "progress": False}
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/run.npz"
            flo.shadows.collect(
                lambda: None, device, count * batch_size, checkpoint=path, **options
            )

    return within(
        f'collect with a checkpoint: {10 * batches} batches of {batch_size} `"haar"` circuits, '
        f"n = {n}",
        f"{batches} such batches",
        *best_times(lambda: run(10 * batches), lambda: run(batches), repeats=2),
        12,
    )


def rows():
    yield matching_gates()
    yield collecting()
    yield two_rdm()
    yield passive_two_rdm()
    yield walkers()
    yield molecular_energy()
    yield checkpointing()
    yield benchmarking()
