"""Quadratic words on a ring under Pauli noise, which moves weight between its two sectors.

The means of the quadratic words, and of those words times the parity, change linearly into each
other under every step. So two matrices carry them through the circuit.
"""

from collections.abc import Sequence
from itertools import groupby

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, plain
from pennylane_flo._evaluation._expansion import Branching
from pennylane_flo._evaluation._rings import Closing
from pennylane_flo._kernels import Monomials, pfaffian_gradient
from pennylane_flo._program import modes_of
from pennylane_flo.gaussian import (
    Channel,
    Circuit,
    GivenState,
    PauliNoise,
    ProductState,
    Query,
    Unitary,
    answers,
    flip_signs,
    majorana_matrices,
)


def ring_of(circuit: Circuit, seen: Sequence[int], monomials: Monomials) -> range | None:
    """The one ring that the ``seen`` steps close, if :func:`noisy_ring_moments` applies."""
    rings = {getattr(circuit.steps[k], "ring", None) for k in seen}
    noise = [step for step in circuit.steps if step.random]
    if len(rings) > 1 or (ring := rings.pop()) is None or not noise:
        return None
    if not all(isinstance(step, PauliNoise) for step in noise) or any(
        s.condition for s in circuit.steps
    ):
        return None
    inside = np.isin(monomials.modes, modes_of(ring)).all()
    simple = np.isin(monomials.degrees, (2, 2 * len(ring) - 2)).all()
    starts = all(isinstance(step, ProductState | GivenState) for step in _input(circuit))
    return ring if inside and simple and starts else None


def _input(circuit: Circuit) -> Sequence:
    kinds = [isinstance(step, Unitary | PauliNoise | Branching) for step in circuit.steps]
    return circuit.steps[: max((k + 1 for k, later in enumerate(kinds) if not later), default=0)]


def noisy_ring_moments(circuit: Circuit, ring: range, monomials: Monomials) -> Array:
    """The ``[batch, monomial]`` values of quadratic words, and of such words times the parity."""
    modes, head = modes_of(ring), _input(circuit)
    [means] = answers(circuit._replace(steps=tuple(head)), [Query(modes)])
    with_parity = np.array(means, order="C")
    for matrix in with_parity:  # By Wick's theorem, these are the derivatives of the parity.
        pfaffian_gradient(matrix, len(modes), np.empty_like(matrix))
    with_parity = np.triu(with_parity, 1) - np.triu(with_parity, 1).mT

    def turned(steps: Sequence, *matrices: Array) -> tuple[list[Array], np.ndarray]:
        O = majorana_matrices(Circuit(circuit.n, False, tuple(steps)), modes)[:, :, modes]
        parity = np.linalg.slogdet(plain(O))[0][:, None, None]
        return [anp.matmul(anp.matmul(O, own), anp.swapaxes(O, 1, 2)) for own in matrices], parity

    for unitary, run in groupby(circuit.steps[len(head) :], lambda step: isinstance(step, Unitary)):
        if unitary:
            (means, with_parity), parity = turned(list(run), means, with_parity)
            with_parity = with_parity * parity
            continue
        for step in run:
            if isinstance(step, Closing) and step.ring == ring:
                even, odd = (
                    turned([step.in_sector(s * step.flip)], (means + s * with_parity) / 2)[0][0]
                    for s in (1, -1)
                )
                means, with_parity = even + odd, even - odd
            elif isinstance(step, PauliNoise):
                for channel in getattr(step, "channels", [step]):
                    plain_factors, signed_factors = _factors(channel, ring)
                    means, with_parity = means * plain_factors, with_parity * signed_factors
    return _read(means, with_parity, monomials, modes)


def _factors(channel: Channel, ring: range) -> tuple[Array, Array]:
    """What a channel multiplies the two matrices by."""
    own = ([pair for pair in error if pair[0] in ring] for error in channel.errors)
    signs = np.array([flip_signs(error, ring.start, ring.stop) for error in own], float)
    weighted = signs.T * channel.values[:, None]
    return anp.matmul(weighted, signs), anp.matmul(weighted * signs.prod(axis=1), signs)


def _read(means: Array, with_parity: Array, monomials: Monomials, modes: np.ndarray) -> Array:
    """A word that lacks only the modes ``a, b`` of the ring is their product times the parity."""
    words = np.split(monomials.modes, monomials.offsets[1:-1])
    a, b = (np.array([w if len(w) == 2 else np.setdiff1d(modes, w) for w in words]) - modes[0]).T
    long = monomials.degrees > 2
    return means[:, a, b] * ~long + with_parity[:, a, b] * (long * (-1.0) ** (a + b + 1))
