"""The reverse pass, beside the forward call."""

import numpy as np

from tests.benchmarks import jobs
from tests.benchmarks.harness import Row, best_times, memory, within


def overhead(framework, n=256):
    forward, both = jobs.forward_and_gradient(n, framework)
    expected = jobs.forward_and_gradient(n, "autograd")[1]()
    np.testing.assert_allclose(np.append(*both()), np.append(*expected), atol=1e-12)
    work = f"Ising energy and its gradient, n = {n}, {framework}"
    row = within(work, "the forward call", *best_times(both, forward, repeats=10), 4)

    setup = f"[call() for call in forward_and_gradient(40, {framework!r})]"
    low, high = (memory(f"forward_and_gradient({n}, {framework!r})[{k}]()", setup) for k in (0, 1))
    ratio = high.rise / low.rise
    return row.also(f"{ratio:.2f}× the memory that it adds", "≤ 2×", ratio <= 2)


def thousand_wires(n=1000):
    peak = memory(f"forward_and_gradient({n}, 'autograd')[1]()").peak
    return Row(f"the same at n = {n}, autograd", "", f"{peak:.2f} GB", "under 1.5 GB", peak < 1.5)


def rows():
    yield from map(overhead, ("JAX", "Torch", "autograd"))
    yield thousand_wires()
