"""One step of training a circuit of separate gates, in four spellings, and a time series."""

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qp
from pennylane import numpy as pnp

from tests.benchmarks.harness import best_times, within

N, LAYERS = 64, 8


def in_cnots(angle, wires):
    qp.CNOT(wires)
    qp.RZ(angle, wires[1])
    qp.CNOT(wires)


SPELLINGS = {
    "`IsingXX` and `RZ`": (qp.IsingXX, "X", False),
    "`IsingZZ` and `RX`": (qp.IsingZZ, "Z", False),
    "`IsingZZ` and `RX` on a ring": (qp.IsingZZ, "Z", True),
    "`CNOT`, `RZ` and `RX`": (in_cnots, "Z", False),
}


def energy(bond, letter, ring, device="flo.matchgate", **options):
    """The Ising energy after the layers, from the state in which every field term is 1."""
    coupling, field, turn = (qp.X, qp.Z, qp.RZ) if letter == "X" else (qp.Z, qp.X, qp.RX)
    bonds = [(q, (q + 1) % N) for q in range(N if ring else N - 1)]
    hamiltonian = qp.sum(*(coupling(a) @ coupling(b) for a, b in bonds), *map(field, range(N)))

    @qp.qnode(qp.device(device, wires=N), **options)
    def circuit(angles):
        for q in range(N if letter == "Z" else 0):
            qp.Hadamard(q)
        for layer in range(LAYERS):
            first, second = angles[layer, 0], angles[layer, 1]
            for wires in bonds:
                bond(first, wires)
            for q in range(N):
                turn(second, q)
        return qp.expval(hamiltonian)

    return circuit


def script(ring):
    """The same energy by a scan over the covariance matrix. A layer mixes its rows in pairs."""
    modes = np.arange(2 * N)
    field_signs, field_partners = np.where(modes % 2, 1.0, -1.0), modes ^ 1
    bond_signs, bond_partners = -field_signs, (((modes - 1) ^ 1) + 1) % (2 * N)
    bond_signs[[0, -1]] *= -1 if ring else 0

    def turned(matrix, angle, signs, partners):
        cos, sin = jnp.where(signs == 0, 1.0, jnp.cos(angle)), signs * jnp.sin(angle)
        matrix = cos[:, None] * matrix + sin[:, None] * matrix[partners]
        return cos * matrix + sin * matrix[:, partners]

    def layer(matrix, angles):
        matrix = turned(matrix, angles[0], bond_signs, bond_partners)
        return turned(matrix, angles[1], field_signs, field_partners), None

    def function(angles):
        vacuum = jnp.kron(jnp.eye(N), jnp.array([[0.0, 1.0], [-1.0, 0.0]]))
        matrix, _ = jax.lax.scan(layer, vacuum, angles)
        terms = field_signs * matrix[modes, field_partners]
        return -(terms + bond_signs * matrix[modes, bond_partners]).sum() / 2

    return function


def under_jit(name, angles):
    bond, letter, ring = SPELLINGS[name]
    angles = jnp.asarray(angles)
    steps = [jax.jit(jax.value_and_grad(f)) for f in (energy(bond, letter, ring), script(ring))]
    for ours, theirs in zip(*(step(angles) for step in steps), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    calls = [lambda step=step: jax.block_until_ready(step(angles)) for step in steps]
    return within(
        f"a step under `jax.jit`, in {name}",
        "a JAX script that scans the layers over a 2n × 2n matrix",
        *best_times(*calls, repeats=50),
        1,
    )


def in_autograd(name, angles):
    angles = pnp.array(angles)
    null = energy(*SPELLINGS[name], "null.qubit", diff_method="adjoint", device_vjp=True)
    calls = [lambda node=node: qp.grad(node)(angles) for node in (energy(*SPELLINGS[name]), null)]
    times = best_times(*calls, repeats=8, clean_heap=True)
    return within(f"a step in autograd, in {name}", "the same on `null.qubit`", *times, 1.5)


def snapshots(n=60, periods=100):
    @qp.qnode(qp.device("flo.matchgate", wires=n))
    def circuit(watched):
        for _ in range(periods):
            for q in range(n):
                qp.RX(0.6, q)
            for q in range(n - 1):
                qp.IsingZZ(0.4, [q, q + 1])
            if watched:
                qp.Snapshot(measurement=qp.expval(qp.Z(n // 2)))
        return qp.expval(qp.Z(n // 2))

    series = qp.snapshots(circuit)
    np.testing.assert_allclose(series(True)[periods - 1], circuit(False), atol=1e-10)
    return within(
        f"`qp.snapshots` of ⟨Z⟩ after each of {periods} periods of a kicked chain, n = {n}",
        "the same without snapshots",
        *best_times(lambda: series(True), lambda: circuit(False), clean_heap=True),
        3,
    )


def rows():
    jax.config.update("jax_enable_x64", True)
    angles = np.random.default_rng(0).uniform(0, 1, (LAYERS, 2))
    for name in SPELLINGS:
        yield under_jit(name, angles)
    for name in SPELLINGS:
        yield in_autograd(name, angles)
    yield snapshots()
