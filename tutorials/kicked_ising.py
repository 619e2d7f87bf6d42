"""A kicked Ising ring of 500 spins, written with IsingZZ and RX, beside its closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from scipy.spatial.transform import Rotation
from tqdm import tqdm

args = options(__doc__)
n, periods = (10, 8) if args.small else (500, 20)
coupling, kicks = 0.4, np.array([0.15, 0.4, 0.9])


@qp.qnode(qp.device("flo.matchgate", wires=n))
def ring(kick, steps):
    for q in range(n):
        qp.Hadamard(q)
    for _ in range(steps):
        for q in range(n):
            qp.RX(kick, q)
        for q in range(n):
            qp.IsingZZ(coupling, [q, (q + 1) % n])
    return qp.expval(qp.Z(n - 1) @ qp.Z(0)), qp.expval(qp.X(0))


def closed_form(kick, steps):
    """Each momentum has a unit vector, which every period turns by the same rotation."""
    k = np.pi * (2 * np.arange(n) + 1) / n
    field, bond = np.array([0, 0, 1]), np.column_stack([np.sin(k), 0 * k, np.cos(k)])
    period = Rotation.from_rotvec(2 * coupling * bond) * Rotation.from_rotvec(2 * kick * field)
    vectors = Rotation.from_rotvec(steps * period.as_rotvec()).apply(field)
    return np.mean(np.sum(vectors * bond, axis=1)), np.mean(vectors @ field)


times = np.arange(1, periods + 1)
simulated = np.array([ring(kicks, steps) for steps in tqdm(times, unit=" circuits")])
exact = np.array([np.transpose([closed_form(kick, steps) for kick in kicks]) for steps in times])
print(f"ZZ after {periods} periods: {simulated[-1, 0, 0]:.10f} (exact: {exact[-1, 0, 0]:.10f})")
print(f"Largest difference: {np.abs(simulated - exact).max():.1e}")

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for row, (ax, name) in enumerate(zip(axes, [f"Z_{{{n - 1}}} Z_0", "X_0"], strict=True)):
    for column, kick in enumerate(kicks):
        ax.plot(times, exact[:, row, column], f"C{column}-", linewidth=1)
        ax.plot(times, simulated[:, row, column], f"C{column}o", markersize=4, label=f"kick {kick}")
    ax.set(xlabel="period", ylabel=rf"$\langle {name} \rangle$")
figure.suptitle(f"A ring of {n} spins: circuits (dots) and closed form (lines)")
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center")
save(figure, args.out, "kicked-ising")
