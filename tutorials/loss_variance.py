"""The variance of a loss over Haar-random FLO circuits, beside its closed form."""

from math import comb

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from tqdm import tqdm

import pennylane_flo as flo

args = options(__doc__)
sizes, circuits = ([4, 6, 8], 1000) if args.small else ([4, 6, 8, 12, 16, 24, 32, 48, 64], 10_000)

# Each loss is a product of Z on the first k wires, which is a product of 2k Majoranas.
weights = {"k = 1": lambda n: 1, "k = 2": lambda n: 2, "k = n / 2": lambda n: n // 2}


def losses(n):
    """The value of each loss, in one batch of random circuits."""

    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def circuit(angles):
        flo.HaarActiveFLO(angles, wires=range(n))
        return [qp.expval(qp.pauli.string_to_pauli_word("Z" * k(n))) for k in weights.values()]

    return circuit(flo.sample_active(n, circuits, seed=n))


squares = np.square([losses(n) for n in tqdm(sizes, desc="sizes")])  # The mean loss is 0.
variances, errors = squares.mean(axis=2).T, squares.std(axis=2).T / np.sqrt(circuits)

figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
for (name, k), variance, error in zip(weights.items(), variances, errors, strict=True):
    exact = [comb(n, k(n)) / comb(2 * n, 2 * k(n)) for n in sizes]
    print(f"{name}, n = {sizes[-1]}: {variance[-1]:.3e} ± {error[-1]:.1e} (exact: {exact[-1]:.3e})")
    (line,) = ax.loglog(sizes, exact, label=name)
    ax.errorbar(sizes, variance, error, fmt="o", color=line.get_color(), markersize=4)
ax.set(title=f"Z on k wires, over {circuits:,} circuits", xlabel="wires n", ylabel="variance")
ax.set_xticks(sizes, sizes)
ax.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
ax.legend()
save(figure, args.out, "loss-variance")
