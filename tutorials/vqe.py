"""The ground state of a transverse-field Ising chain, trained from a Haar-random start."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import minimize, options, save

import pennylane_flo as flo

args = options(__doc__)
n = 10 if args.small else 100

# At this field the chain is critical, and its ground state is hardest to reach.
hamiltonian = qp.dot(
    [-1.0] * (2 * n - 1),
    [qp.X(q) @ qp.X(q + 1) for q in range(n - 1)] + [qp.Z(q) for q in range(n)],
)
exact, _ = flo.ground_state(hamiltonian, range(n))


@qp.qnode(qp.device("flo.matchgate", wires=n))
def energy(angles):
    flo.HaarActiveFLO(angles, wires=range(n))
    return qp.expval(hamiltonian)


start = flo.sample_active(n, seed=1)
energies = minimize(energy, start, goal=exact + 5e-7 * n)
errors = (np.array(energies) - exact) / n
print(f"{len(start):,} angles, {len(errors):,} steps")
print(f"Energy per site: {energies[-1] / n:.8f} (exact: {exact / n:.8f})")

figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
ax.semilogy(errors)
ax.axhline(1e-6, color="k", linestyle=":")
ax.set(title=f"Critical Ising chain, {n} sites", xlabel="step", ylabel="energy error per site")
save(figure, args.out, "vqe")
