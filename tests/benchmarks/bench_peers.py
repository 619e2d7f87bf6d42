"""The same circuits on MatchCake and on lightning.qubit."""

from functools import cache, partial
from itertools import product

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.benchmarks import jobs, matchcake_peer
from tests.benchmarks.harness import Row, best_time, faster

LIGHTNING_SIZES = range(4, 25)
MATCHCAKE_SIZES = (4, 8, 16, 32, 64, 128)


def timed(function, *args):
    """The result and the best time of `function(*args)`, from as many calls as fit a second."""
    results = []
    first = best_time(lambda: results.append(function(*args)), repeats=1, warm_up=False)
    repeats = 0 if first > 20 else int(np.clip(1 / first, 1, 200))
    later = best_time(partial(function, *args), repeats, warm_up=False) if repeats else first
    return results[0], min(first, later)


@cache
def energy(simulator, n):
    """The Ising energy of one brick wall, and the time that it takes."""
    angles = flo.sample_active(n, seed=1)
    if simulator == "MatchCake":
        contraction = fastest(matchcake_peer.energy, matchcake_peer.CONTRACTIONS)
        value, seconds = timed(
            matchcake_peer.energy(n, *contraction), matchcake_peer.parameters(angles, n)
        )
    else:
        value, seconds = timed(jobs.energy(n, simulator, diff_method=None), angles)
    if simulator != "flo.matchgate":
        np.testing.assert_allclose(value, energy("flo.matchgate", n)[0], atol=1e-10)
    return value, seconds


@cache
def fastest(make, *choices, n=16):
    """The options with which MatchCake does a job soonest, at a small size."""
    values = matchcake_peer.parameters(flo.sample_active(n, seed=1), n)
    return min(product(*choices), key=lambda options: timed(make(n, *options), values)[1])


def curves():
    """Seconds against n for each simulator."""
    sizes = {
        "lightning.qubit": LIGHTNING_SIZES,
        "MatchCake": MATCHCAKE_SIZES,
        "flo.matchgate": (*MATCHCAKE_SIZES, 256, 512, 1024, 2048),
    }
    return {name: {n: energy(name, n)[1] for n in own} for name, own in sizes.items()}


def matchcake_energy(n):
    times = (energy(simulator, n)[1] for simulator in ("flo.matchgate", "MatchCake"))
    return faster(f"Ising energy of a brick wall, n = {n}", "MatchCake", *times, 300)


def matchcake_gradient(n=64):
    (value, gradient), ours = timed(jobs.forward_and_gradient(n, "Torch")[1])
    make = matchcake_peer.energy_and_gradient
    values = matchcake_peer.parameters(flo.sample_active(n, seed=1), n)
    results, theirs = timed(make(n, *fastest(make, matchcake_peer.CONTRACTIONS)), values)
    np.testing.assert_allclose(results[0], value, atol=1e-10)
    np.testing.assert_allclose(matchcake_peer.angle_gradient(results[1], n), gradient, atol=1e-10)
    return faster(f"the same with its gradient, n = {n}, Torch", "MatchCake", ours, theirs, 300)


def matchcake_shots(n=32, shots=1000):
    angles = flo.sample_active(n, seed=1)
    prepare = partial(flo.HaarActiveFLO, angles, range(n))
    make = partial(matchcake_peer.samples, shots=shots)
    options = fastest(make, matchcake_peer.CONTRACTIONS[:1], matchcake_peer.SAMPLERS)
    ours = timed(jobs.after(prepare, n, qp.sample, shots))
    theirs = timed(make(n, *options), matchcake_peer.parameters(angles, n))
    for bits, _ in (ours, theirs):
        jobs.check_samples(bits, jobs.after(prepare, n, flo.covariance)())
    return faster(f"{shots} shots, n = {n}", "MatchCake", ours[1], theirs[1], 500)


def lightning_energy():
    ratios = {
        n: energy("lightning.qubit", n)[1] / energy("flo.matchgate", n)[1] for n in LIGHTNING_SIZES
    }
    worst, best = min(ratios, key=ratios.get), max(ratios, key=ratios.get)
    return Row(
        f"Ising energy of a Haar circuit, each n from {min(ratios)} to {max(ratios)}",
        "`lightning.qubit`",
        f"from {ratios[worst]:.2g}× faster (n = {worst}) to {ratios[best]:,.0f}× (n = {best})",
        "faster at every n",
        ratios[worst] > 1,
    )


def lightning_batch(n=8, size=10_000, part=100):
    angles = flo.sample_active(n, size, seed=1)
    values, ours = timed(jobs.energy(n), angles)
    expected, theirs = timed(jobs.energy(n, "lightning.qubit", diff_method=None), angles[:part])
    np.testing.assert_allclose(values[:part], expected, atol=1e-10)
    return faster(
        f"the same for each of a batch of {size:,} circuits, n = {n}",
        f"`lightning.qubit`, timed on {part}",
        ours / size,
        min(theirs / part, energy("lightning.qubit", n)[1]),
        300,
    )


def rows():
    yield from map(matchcake_energy, (64, 128))
    for row in (matchcake_gradient, matchcake_shots, lightning_energy, lightning_batch):
        yield row()
