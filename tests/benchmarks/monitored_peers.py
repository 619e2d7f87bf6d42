"""One trajectory of a monitored chain, in NumPy and in TensorCircuit-NG.

Run as a script with a peer's name, it prints that peer's best time and its entropies. Only that
script imports TensorCircuit, and it imports nothing of this project.
"""

import sys
import time

import numpy as np

WIRES, STEPS, ANGLE = 128, 64, 1.0


def schedule(n=WIRES, steps=STEPS):
    """The wires that each step measures: a tenth of them."""
    rng = np.random.default_rng(0)
    return [rng.choice(n, round(n / 10), replace=False).tolist() for _ in range(steps)]


def bonds(n):
    """The left wires of the two layers of a step."""
    return np.arange(0, n - 1, 2), np.arange(1, n - 1, 2)


def with_numpy(n, measured, rng):
    """The correlation matrix, with each layer applied to all bonds at once."""
    matrix = np.diag(np.arange(n) % 2).astype(complex)
    cos, sin = np.cos(ANGLE / 2), 1j * np.sin(ANGLE / 2)
    for wires in measured:
        for first in (0, 1):
            left, right = slice(first, n - 1, 2), slice(first + 1, n, 2)
            for side, s in ((matrix, sin), (matrix.T, -sin)):
                a, b = side[left], side[right]
                side[left], side[right] = cos * a + s * b, s * a + cos * b
        for q in wires:
            density, column = matrix[q, q].real, matrix[:, q].copy()
            bit = rng.random() < density
            matrix -= np.outer(column / (density - 1 + bit), column.conj())
            matrix[q] = matrix[:, q] = 0
            matrix[q, q] = bit
    p = np.linalg.eigvalsh(matrix[: n // 2, : n // 2]).clip(1e-16, 1 - 1e-16)
    return -(p * np.log(p) + (1 - p) * np.log(1 - p)).sum()


def with_tensorcircuit(n, measured, rng):
    import tensorcircuit as tc

    tc.set_dtype("complex128")
    state = tc.FGSSimulator(n, filled=list(range(1, n, 2)))
    for wires in measured:
        for q in np.concatenate(bonds(n)).tolist():
            state.evol_hp(q, q + 1, -ANGLE)
        for q in wires:
            state.cond_measure(q, rng.random())
    return float(state.entropy(list(range(n // 2, n))))


if __name__ == "__main__":
    peer, rng = globals()[f"with_{sys.argv[1]}"], np.random.default_rng(1)
    peer(8, schedule(8, 2), rng)
    times, entropies = [], []
    for _ in range(int(sys.argv[2])):
        start = time.perf_counter()
        entropies.append(peer(WIRES, schedule(), rng))
        times.append(time.perf_counter() - start)
    print(min(times), *entropies)
