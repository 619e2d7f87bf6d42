"""Runs one quantum function on flo.matchgate and on a dense simulator, and compares."""

from functools import cache, reduce

import numpy as np
import pennylane as qp
import scipy.stats

import pennylane_flo as flo


def run(function, *args, device="flo.matchgate", wires=4, shots=None, seed=1, **options):
    node = qp.QNode(function, qp.device(device, wires=wires, seed=seed), **options)
    return qp.set_shots(node, shots)(*args)


def assert_same(ours, theirs, atol=1e-11):
    """The same numbers, nesting, shapes and types.

    default.qubit gives a NumPy scalar or an array of no axes, depending on the route that it takes.
    """
    assert type(ours) is type(theirs) or (type(ours), type(theirs)) == (np.float64, np.ndarray)
    if isinstance(theirs, tuple | list):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b, atol)
    else:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol, strict=True)


def agree(function, *args, wires=4, peer="default.qubit", atol=1e-11):
    ours, theirs = run(function, *args, wires=wires), run(function, *args, wires=wires, device=peer)
    if peer != "default.qubit":
        ours, theirs = flat(ours), flat(theirs)
    assert_same(ours, theirs, atol)


def flat(result):
    parts = result if isinstance(result, tuple | list) else [result]
    return np.concatenate([np.ravel(part) for part in parts]).astype(complex)


def fits(frequencies, probabilities, shots):
    """A chi-squared test at the level 1e-4. An impossible outcome fails it outright."""
    frequencies, probabilities = np.ravel(frequencies), np.ravel(probabilities).real
    if frequencies[probabilities < 1e-12].any():
        return False
    common = probabilities * shots > 5
    seen, expected = (
        shots * np.append(x[common], x[~common].sum()) for x in (frequencies, probabilities)
    )
    keep = expected > 1e-6
    statistic = ((seen - expected)[keep] ** 2 / expected[keep]).sum()
    return scipy.stats.chi2.sf(statistic, max(keep.sum() - 1, 1)) > 1e-4


@cache
def majoranas(n):
    paulis = {p: qp.matrix(getattr(qp, p)(0)) for p in "IXYZ"}
    strings = ["Z" * q + p + "I" * (n - q - 1) for q in range(n) for p in "XY"]
    return np.array([reduce(np.kron, [paulis[p] for p in string]) for string in strings])


def dense_majorana_matrix(unitary):
    c = majoranas(unitary.shape[-1].bit_length() - 1)
    images = unitary.conj().mT[..., None, :, :] @ c @ unitary[..., None, :, :]
    return np.einsum("...aij,bji->...ab", images, c).real / unitary.shape[-1]


def random_covariance(n, seed, mixed=True):
    rng = np.random.default_rng(seed)
    O = scipy.stats.ortho_group.rvs(2 * n, random_state=rng)
    heights = rng.uniform(0.1, 0.9, n) if mixed else np.ones(n)
    return O @ np.kron(np.diag(heights), [[0, 1], [-1, 0]]) @ O.T


def ising(n, field=1.0):
    couplings = (qp.X(q) @ qp.X(q + 1) for q in range(n - 1))
    return qp.sum(*couplings, *(field * qp.Z(q) for q in range(n)))


def pauli_sum(wires, seed, terms=8):
    rng = np.random.default_rng(seed)
    words = [
        dict(zip(wires, rng.choice(list("IXYZ"), len(wires)), strict=True)) for _ in range(terms)
    ]
    return qp.dot(rng.normal(size=terms), [qp.pauli.PauliWord(w).operation(wires) for w in words])


def scramble(wires=range(4), seed=5):
    flo.HaarActiveFLO(wires=wires, seed=seed)


def tilt(wires=range(4), seed=6):
    """A generic one-qubit gate on each wire."""
    for wire, angles in zip(
        wires, np.random.default_rng(seed).uniform(0, 6, (len(wires), 3)), strict=True
    ):
        qp.Rot(*angles, wire)
