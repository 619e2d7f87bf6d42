"""Fermion sampling with magic input states, after Oszmaniec et al. (arXiv:2012.15825)."""

from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from scipy import stats
from tqdm import tqdm

import pennylane_flo as flo


def magic_input(n):
    """(|0011> + |1100>) / √2 on each four wires. No Gaussian circuit makes it."""
    state = np.zeros(16)
    state[[0b0011, 0b1100]] = 1 / np.sqrt(2)
    for q in range(0, n, 4):
        qp.StatePrep(state, wires=range(q, q + 4))


def gaussian_input(n):
    """One branch of the magic input, |0011> on each four wires."""
    qp.BasisState(np.tile([0, 0, 1, 1], n // 4), wires=range(n))


def run(device, prepare, angles, strings=None, shots=None):
    """The probabilities of some bit strings or, given `shots` instead, that many samples."""
    n = len(device.wires)

    @qp.qnode(device, shots=shots)
    def circuit():
        prepare(n)
        flo.HaarPassiveFLO(angles, wires=range(n))
        return qp.sample() if shots else flo.probs_of(strings)

    return circuit()


def experiment(n, circuits, shots, guesses, rng):
    """Scaled probabilities of both inputs, and each sampler's cross-entropy score per circuit."""
    device = qp.device("flo.matchgate", wires=n, seed=rng)
    outcomes = comb(n, n // 2)  # The circuits keep the particle number, so only these occur.
    inputs = {"magic input": magic_input, "Gaussian input": gaussian_input}
    scaled, scores = {}, {}
    for angles in tqdm(flo.sample_passive(n, circuits, seed=rng), desc="circuits"):
        uniform = rng.permuted(np.tile([0, 1], (guesses, n // 2)), axis=1)
        for name, prepare in inputs.items():
            scaled.setdefault(name, []).append(outcomes * run(device, prepare, angles, uniform))
            samples = run(device, prepare, angles, shots=shots)
            score = outcomes * run(device, magic_input, angles, samples).mean() - 1
            scores.setdefault(name, []).append(score)
        scores.setdefault("uniform guess", []).append(scaled["magic input"][-1].mean() - 1)
    return scaled, scores


def plot(n, scaled, scores):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    levels = np.linspace(0, 6, 100)
    for name, values in scaled.items():
        left.semilogy(levels, [np.mean(np.array(values) > level) for level in levels], label=name)
    left.semilogy(levels, np.exp(-levels), "k--", label="Porter–Thomas")
    left.set(title=f"Anticoncentration, n = {n}", xlabel="α")
    left.set_ylabel("share of outcomes with p > α × uniform")
    left.legend()
    for name, values in scores.items():
        right.bar(name, np.mean(values), yerr=stats.sem(values))
    right.set(title="Scored against the magic distribution", ylabel="linear cross-entropy score")
    return figure


def main():
    args = options(__doc__)
    n, circuits, shots, guesses = (8, 5, 500, 500) if args.small else (32, 5, 100, 2000)
    scaled, scores = experiment(n, circuits, shots, guesses, np.random.default_rng(0))
    for name, values in scaled.items():
        print(f"{name}: collision probability {np.mean(np.square(values)):.2f} × uniform")
    for name, values in scores.items():
        print(f"{name}: score {np.mean(values):.3f} ± {stats.sem(values):.3f}")
    save(plot(n, scaled, scores), args.out, "fermion-sampling")


if __name__ == "__main__":
    main()
