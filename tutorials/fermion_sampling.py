"""Fermion sampling with magic input states, after Oszmaniec et al. (arXiv:2012.15825)."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from scipy import stats
from tqdm import tqdm

import pennylane_flo as flo


def magic_input(n):
    """(|0011> + |1100>) / √2 on each four wires. No Gaussian circuit makes it."""
    for q in range(0, n, 4):
        qp.Hadamard(q)
        for step in range(3):
            qp.CNOT([q + step, q + step + 1])
        qp.X(q + 2)
        qp.X(q + 3)


def gaussian_input(n):
    """One branch of the magic input, |0011> on each four wires."""
    qp.BasisState(np.tile([0, 0, 1, 1], n // 4), wires=range(n))


def run(device, prepare, angles, shots):
    """The exact output distribution, and `shots` samples as indices into it."""
    n = len(device.wires)

    @qp.qnode(device)
    def circuit(measurement):
        prepare(n)
        flo.HaarPassiveFLO(angles, wires=range(n))
        return measurement(wires=range(n))

    bits = qp.set_shots(circuit, shots)(qp.sample)
    return circuit(qp.probs), bits @ 2 ** np.arange(n)[::-1]


def experiment(n, circuits, shots, rng):
    """Scaled probabilities of both inputs, and each sampler's cross-entropy score per circuit."""
    lightning = qp.device("lightning.qubit", wires=n, seed=rng.integers(2**31))
    matchgate = qp.device("flo.matchgate", wires=n, seed=rng.integers(2**31))
    # The circuits keep the particle number, so only these outcomes occur.
    outcomes = np.flatnonzero(np.bitwise_count(np.arange(2**n)) == n // 2)
    scaled, scores = {}, {}
    for angles in tqdm(flo.sample_passive(n, circuits, seed=rng), desc="circuits"):
        magic, magic_samples = run(lightning, magic_input, angles, shots)
        gaussian, gaussian_samples = run(matchgate, gaussian_input, angles, shots)
        for name, probabilities in [("magic input", magic), ("Gaussian input", gaussian)]:
            scaled.setdefault(name, []).append(len(outcomes) * probabilities[outcomes])
        perfect = len(outcomes) * magic @ magic - 1
        for name, samples in [
            ("magic input", magic_samples),
            ("Gaussian input", gaussian_samples),
            ("uniform guess", rng.choice(outcomes, shots)),
        ]:
            score = len(outcomes) * magic[samples].mean() - 1
            scores.setdefault(name, []).append(score / perfect)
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
    n, circuits, shots = (8, 5, 500) if args.small else (16, 40, 5000)
    scaled, scores = experiment(n, circuits, shots, np.random.default_rng(0))
    for name, values in scaled.items():
        print(f"{name}: collision probability {np.mean(np.square(values)):.2f} × uniform")
    for name, values in scores.items():
        print(f"{name}: score {np.mean(values):.3f} ± {stats.sem(values):.3f}")
    save(plot(n, scaled, scores), args.out, "fermion-sampling")


if __name__ == "__main__":
    main()
