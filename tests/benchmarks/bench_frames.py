"""What it costs to find a circuit's frame."""

import numpy as np
import pennylane as qp

import pennylane_flo as flo
from tests.benchmarks import jobs
from tests.benchmarks.harness import best_times, within


def other_axes(n=200, count=10_000):
    angles = np.random.default_rng(0).uniform(0, 6, count).tolist()

    def gates(bond, field):
        for k, angle in enumerate(angles):
            q = k // 2 % (n - 1)
            bond(angle, [q, q + 1]) if k % 2 else field(angle, q)

    nodes = [
        jobs.after(lambda own=own: gates(*own), n, lambda: [qp.expval(qp.Z(q)) for q in (0, n - 1)])
        for own in [(qp.IsingZZ, qp.RX), (qp.IsingXX, qp.RZ)]
    ]
    work = f"{count:,} gates of `IsingZZ` and `RX`, n = {n}"
    times = best_times(*nodes, repeats=8, clean_heap=True)
    return within(work, "the same circuit in `IsingXX` and `RZ`", *times, 1.5)


def compiled(n=64):
    measurements = [qp.expval(qp.Z(q)) for q in range(n)]
    whole = qp.tape.QuantumScript([flo.HaarActiveFLO(wires=range(n), seed=1)], measurements)
    [tape], _ = flo.synthesize(whole)
    ours, null = (qp.device(name, wires=n) for name in ("flo.matchgate", "null.qubit"))
    np.testing.assert_allclose(*qp.execute([tape, whole], ours), atol=1e-10)
    calls = [lambda device=device: qp.execute([tape.copy()], device) for device in (ours, null)]
    return within(
        f"a Haar circuit after `synthesize`, n = {n}, {len(tape.operations):,} gates, all ⟨Z⟩",
        "the same tape on `null.qubit`",
        *best_times(*calls, repeats=8, clean_heap=True),
        3,
    )


def rows():
    yield other_axes()
    yield compiled()
