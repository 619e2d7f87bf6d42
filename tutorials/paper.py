"""Redraw the figures of Braccia et al., "Optimal Haar random fermionic linear optics circuits"."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from scipy import special
from tqdm import tqdm

import pennylane_flo as flo

ORDERS = np.arange(1, 6)


def frame_potentials(draw, circuits, rng, label):
    """Values and standard errors for each order, from `draw(size, rng)` in chunks."""
    chunk = min(circuits, 20_000)
    parts = []
    for _ in tqdm(range(circuits // chunk), desc=label, leave=False):
        matrices = flo.majorana_matrix(draw(chunk, rng))
        parts.append([flo.frame_potential(matrices, t) for t in ORDERS])
    values, errors = np.transpose(parts)
    return values.mean(axis=1), np.linalg.norm(errors, axis=1) / len(parts)


def ensembles(group, n):
    """Three ways to draw circuits of the active or the passive group."""
    passive, wires = group == "passive", range(n)
    template = flo.HaarPassiveFLO if passive else flo.HaarActiveFLO
    sample = flo.sample_passive if passive else flo.sample_active
    return {
        "Haar": lambda size, rng: template(sample(n, size, seed=rng), wires),
        "uniform angles": lambda size, rng: template(
            rng.uniform(0, 2 * np.pi, (size, *template.shape(n))), wires
        ),
        "Clifford": lambda size, rng: flo.CliffordFLO(
            flo.sample_clifford(n, size, passive=passive, seed=rng), wires
        ),
    }


def lie_group(group, n):
    return f"U({n})" if group == "passive" else f"SO({2 * n})"


def commutant_dimension(group, t):
    """By Schur's lemma, an irrep that occurs m times adds m² operators to the commutant."""
    return sum(multiplicity**2 for multiplicity in flo.irreps(group, t).values())


def print_irreps(n=4, t=2):
    for group in (lie_group("active", n), lie_group("passive", n)):
        print(f"{group} on {t} copies of the Fock space: highest weight, multiplicity")
        for highest, multiplicity in flo.irreps(group, t).items():
            print(f"  {highest!s:16}{multiplicity}")


def plot_frame_potentials(circuits, n=4):
    rng = np.random.default_rng(0)
    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    groups = {"active": "clifford", "passive": "passive-clifford"}
    for ax, (group, subgroup) in zip(axes, groups.items(), strict=True):
        exact = [commutant_dimension(lie_group(group, n), t) for t in ORDERS]
        finite = [flo.exact_frame_potential(subgroup, n, t) for t in ORDERS]
        print(f"{group:8}{'exact':15}", *(f"{value:>10}" for value in exact))
        ax.axhline(1, color="0.3", linewidth=1, label="exact, Haar")
        for place, (name, draw) in enumerate(ensembles(group, n).items()):
            values, errors = frame_potentials(draw, circuits, rng, f"{group}, {name}")
            print(f"{group:8}{name:15}", *(f"{value:10.4g}" for value in values))
            shifted = ORDERS + 0.12 * (place - 1)
            ax.errorbar(shifted, values / exact, errors / exact, fmt="o-", ms=5, lw=1, label=name)
        ax.plot(ORDERS + 0.12, np.divide(finite, exact), "kx", zorder=3, label="exact, Clifford")
        ax.set(title=f"{group}, n = {n}, {circuits:,} circuits", xlabel="t", xticks=ORDERS)
        ax.set_ylim(0.8, 3.4)  # A close view of 1, where the ensembles part.
    axes[0].set_ylabel(r"frame potential $E\,|\mathrm{Tr}\,U|^{2t}$, divided by Haar's")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def two_qubit_cost(op):
    """The count and depth of two-qubit gates. `IsingXX` of 0 or π is no such gate."""
    count, level = 0, np.zeros(len(op.wires))
    for gate in op.decomposition():
        if gate.name == "CZ" or (gate.name == "IsingXX" and abs(np.sin(gate.data[0])) > 1e-12):
            count += 1
            level[list(gate.wires)] = level[list(gate.wires)].max() + 1
    return count, level.max()


def least_cost(permutation):
    """An exchange takes one Majorana each way over one cut, so no circuit of them does better."""
    distances = abs((abs(permutation) - 1) // 2 - np.arange(len(permutation)) // 2)
    return distances.sum() / 2, distances.max()


def costs(n, rng):
    """The two-qubit count and depth of one random circuit of each scheme."""
    wires, permutation = range(n), flo.sample_clifford(n, seed=rng)
    # A shadow only needs the pairs of Majoranas, on whichever wires are nearest.
    pairs = permutation.reshape(n, 2)
    matching = pairs[np.argsort(abs(pairs).sum(axis=1))].ravel()

    def clifford_angles(layout):
        angles = flo.sample_clifford_angles(n, layout=layout, seed=rng)
        return flo.HaarActiveFLO(angles, wires, layout=layout)

    circuits = {  # Heyraud et al. is arXiv:2409.03836.
        "Haar, brick wall": flo.HaarActiveFLO(wires=wires, seed=rng),
        "Clifford angles, triangle (Heyraud et al.)": clifford_angles("triangle"),
        "Clifford angles, brick wall": clifford_angles("brickwall"),
        "Algorithm 1": flo.CliffordFLO(permutation, wires, layout="triangle"),
        "compact": flo.CliffordFLO(permutation, wires),
        "matching": flo.CliffordFLO(matching, wires),
    }
    result = {name: two_qubit_cost(op) for name, op in circuits.items()}
    return {**result, "lower bound for a Clifford FLO": least_cost(permutation)}


def plot_costs(sizes, draws):
    rng = np.random.default_rng(0)
    runs = [[costs(n, rng) for _ in range(draws)] for n in tqdm(sizes, "gate counts", leave=False)]
    figure, (counts, depths) = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    for name, style in zip(runs[0][0], ["o-", "o-", ".:", "o-", "o-", "o-", "k--"], strict=True):
        count, depth = np.mean([[draw[name] for draw in run] for run in runs], axis=1).T
        counts.plot(sizes, count, style, label=name, markersize=5)
        depths.plot(sizes, depth, style, markersize=5)
    counts.set(xlabel="wires n", ylabel="mean two-qubit gates")
    depths.set(xlabel="wires n", ylabel="mean two-qubit depth")
    counts.legend(fontsize="small")
    return figure


def gaps(positions):
    """The gap rule: carry a label along each line, and note the difference at each swap."""
    labels, result = list(range(max(positions) + 2)), []
    for j in positions:
        result.append(labels[j + 1] - labels[j])
        labels[j], labels[j + 1] = labels[j + 1], labels[j]
    return np.array(result)


def active_positions(n):
    """The first of the two Majoranas that each gate of the brick wall rotates."""
    gates = flo.HaarActiveFLO(wires=range(n), seed=0).decomposition()
    return [2 * gate.wires[0] + (gate.name == "IsingXX") for gate in gates]


def plot_densities(draws, n=50):
    figure, (active, passive) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    theta = np.linspace(0, np.pi, 400)

    def compare(ax, angles, density, label):
        (line,) = ax.plot(theta, density, label=label)
        ax.hist(angles.ravel(), theta[::7], density=True, alpha=0.3, color=line.get_color())

    angles, gap = flo.sample_active(n, draws, seed=0), gaps(active_positions(n))
    for k in (2, 5, 20, 80):
        density = np.sin(theta) ** (k - 1) / special.beta(k / 2, 1 / 2)
        compare(active, angles[:, gap == k], density, f"gap {k}")

    gates = flo.HaarPassiveFLO(wires=range(n), seed=0).decomposition()
    pairs = [i for i, gate in enumerate(gates) if gate.name == "SingleExcitation"]
    angles = flo.sample_passive(n, draws, seed=0)[:, pairs]
    gap = gaps([gates[i].wires[0] for i in pairs])
    for k in (1, 3, 10, 40):
        density = k * np.cos(theta / 2) * np.sin(theta / 2) ** (2 * k - 1)
        compare(passive, angles[:, gap == k], density, f"gap {k}")

    active.set(title="active", xlabel="angle of RZ or IsingXX", ylabel="density")
    passive.set(title="passive", xlabel="angle of SingleExcitation")
    active.legend()
    passive.legend()
    return figure


def plot_sine_powers(n=50):
    positions = np.array(active_positions(n))
    # Each Majorana pair has a gate in every other layer, so each gate's cell is two layers wide.
    powers = np.empty((2 * n - 1, n))
    powers[positions, np.arange(len(positions)) // (2 * n - 1)] = gaps(positions) - 1
    figure, ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")
    image = ax.imshow(powers, extent=(0, 2 * n, n, 0), aspect="auto", interpolation="none")
    figure.colorbar(image, label="power of the sine: gap − 1")
    ax.set(title=f"The active brick wall, n = {n}", xlabel="layer", ylabel="wire")
    return figure


def plot_circuit(template, n):
    tape = qp.tape.QuantumScript(template(wires=range(n), seed=1).decomposition())
    figure, _ = qp.drawer.tape_mpl(tape, wire_order=range(n), decimals=2, fontsize=16)
    return figure


def main():
    args = options(__doc__)
    circuits, sizes, draws = (2000, [2, 4, 8], 3) if args.small else (10**6, range(2, 41, 2), 25)
    print_irreps()
    save(plot_frame_potentials(circuits), args.out, "paper-frame-potentials")
    save(plot_costs(sizes, draws), args.out, "paper-gate-counts")
    save(plot_densities(80 * draws), args.out, "paper-densities")
    save(plot_sine_powers(), args.out, "paper-sine-powers")
    for name, template in [("active", flo.HaarActiveFLO), ("passive", flo.HaarPassiveFLO)]:
        for n in (3, 4):
            save(plot_circuit(template, n), args.out, f"paper-{name}-{n}")


if __name__ == "__main__":
    main()
