"""Transport through a hopping chain that gains particles at one end and loses them at the other."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save

import pennylane_flo as flo

args = options(__doc__)
n = 20 if args.small else 200
hops = sum(qp.FermiC(q) * qp.FermiA(q + 1) for q in range(n - 1))
hamiltonian = hops + hops.adjoint()


@qp.qnode(qp.device("flo.matchgate", wires=n))
def spins(rate, time):
    """All <Z> after the time. The chain starts empty."""
    amplitude = qp.math.sqrt(rate)
    jumps = [qp.FermiC(0) * amplitude, qp.FermiA(n - 1) * amplitude]
    flo.Lindblad(hamiltonian, jumps, time, wires=range(n))
    return [qp.expval(qp.Z(q)) for q in range(n)]


def current(rate):
    """In the steady state, what flows through the chain is what the last site loses."""
    return rate * (1 - spins(rate, np.inf)[-1]) / 2


times = np.array([n / 8, n / 3, n, 4 * n, np.inf])
profiles = np.transpose(spins(1.0, times))
print(f"Steady state: <Z> is {profiles[-1, 0]:.6f} on the first site")
print(f"Largest |<Z>| inside: {np.abs(profiles[-1, 1:-1]).max():.1e}")
print(f"Current: {current(1.0):.6f}, and its slope: {qp.grad(current, argnums=0)(1.0):.6f}")

figure, (in_space, by_rate) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for time, profile in zip(times, profiles, strict=True):
    in_space.plot((1 - profile) / 2, label=f"time {time:.0f}" if time < np.inf else "steady state")
in_space.set(title=f"{n} sites, rate 1", xlabel="site", ylabel="particles on the site", ylim=(0, 1))
in_space.legend(ncols=2)
rates, fine = np.geomspace(0.125, 32, 9), np.geomspace(0.1, 40, 200)
by_rate.semilogx(fine, 2 * fine / (fine**2 + 4), color="gray", label="2γ / (γ² + 4)")
by_rate.semilogx(rates, [current(rate) for rate in rates], "o", label="flo.Lindblad")
by_rate.set(title="Steady state", xlabel="rate γ", ylabel="current")
by_rate.legend()
save(figure, args.out, "transport")
