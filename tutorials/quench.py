"""Correlations spread in a light cone after a quench of the transverse-field Ising chain."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save
from scipy.special import j1

args = options(__doc__)
n = 24 if args.small else 200
middle, times = n // 2, np.linspace(0, n / 10, 11 if args.small else 241)[1:]
ising = qp.spin.transverse_ising("chain", [n], coupling=1.0, h=1.0)  # -sum ZZ - sum X


@qp.qnode(qp.device("flo.matchgate", wires=n))
def quench(time):
    for q in range(n):
        qp.Hadamard(q)  # The ground state in an infinite field
    qp.evolve(ising, time)
    spins = [qp.expval(qp.X(q)) for q in range(n)]
    return spins + [qp.expval(qp.X(middle) @ qp.X(q)) for q in range(n)]


spins, products = np.reshape(quench(times), (2, n, len(times)))
correlations = products - spins[middle] * spins
infinite_chain = 0.5 + j1(8 * times) / (8 * times)
print(f"At time {times[-1]}, the middle spin has <X> = {spins[middle, -1]:.10f}")
print(f"The closed form for an infinite chain gives {infinite_chain[-1]:.10f}")

figure, (cone, decay) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
sizes = np.maximum(abs(correlations.T), 1e-5)
mesh = cone.pcolormesh(np.arange(n) - middle, times, sizes, norm="log", vmax=0.1, cmap="magma")
figure.colorbar(mesh, label="size of the connected ⟨X X⟩")
cone.set(title=f"Correlations among {n} spins", xlabel="distance from the middle", ylabel="time")
smooth = np.linspace(1e-3, 4, 400)
decay.plot(smooth, 0.5 + j1(8 * smooth) / (8 * smooth), color="gray", label="closed form")
decay.plot(times, spins[middle], "o", markersize=3, label="flo.matchgate")
decay.set(title="The middle spin", xlabel="time", ylabel="⟨X⟩", xlim=(0, 4))
decay.legend()
save(figure, args.out, "quench")
