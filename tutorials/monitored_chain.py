"""The entanglement entropy of a monitored chain of free fermions, against its length."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qp
from _common import options, save

import pennylane_flo as flo

args = options(__doc__)
lengths = [4, 8, 16] if args.small else [8, 16, 32, 48, 64, 96]
rates, runs = [0.01, 0.03, 0.1, 0.3], 40


def entropies(n, rate):
    """The entropy of half the chain in each run, after each of 2n steps."""
    # With probability `rate` a wire is measured, and otherwise it is left alone.
    kraus = [np.diag(d) for d in np.sqrt([[1 - rate, 1 - rate], [rate, 0], [0, rate]])]

    @qp.qnode(qp.device("flo.matchgate", wires=n, seed=n))
    def chain():
        qp.BasisState(np.arange(n) % 2, wires=range(n))
        for _ in range(2 * n):
            for q in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
                qp.IsingXY(np.pi / 2, [q, q + 1])
            for q in range(n):
                qp.QubitChannel(kraus, q)
            qp.Snapshot("entropy", qp.vn_entropy(range(n // 2)))
        return qp.vn_entropy(range(n // 2))

    return np.array(qp.snapshots(flo.trajectories(chain, runs))()["entropy"])


figure, (in_time, in_length) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for rate in rates:
    series = [entropies(n, rate) for n in lengths]
    # Each run's mean over its second half. The runs are independent, so they give the error.
    steady = np.array([own[len(own) // 2 :].mean(axis=0) for own in series])
    means, errors = steady.mean(axis=1), steady.std(axis=1, ddof=1) / np.sqrt(runs)
    print(f"rate {rate}: {means[0]:.2f} at n = {lengths[0]}, {means[-1]:.2f} at n = {lengths[-1]}")
    in_time.plot(1 + np.arange(len(series[-1])), series[-1].mean(axis=1))
    in_length.errorbar(lengths, means, errors, fmt="o-", markersize=4, label=f"rate {rate}")
in_time.set(title=f"{lengths[-1]} wires", xlabel="step", ylabel="entropy of half the chain (nats)")
in_length.set(title="Steady state", xlabel="wires n", xticks=lengths)
in_length.sharey(in_time)
in_length.legend()
save(figure, args.out, "monitored-chain")
