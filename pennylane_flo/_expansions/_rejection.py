"""Exactly distributed bit strings of a sum of Gaussian states, by rejection.

The state is ``Σ w_j ψ_j``, where no ``ψ_j`` has a norm above 1. A try draws ``j`` with a chance in
proportion to ``|w_j|``, goes on with the chance ``‖ψ_j‖²``, draws ``x`` from ``ψ_j``, and takes it
with the chance ``|Σ w_j ψ_j(x)|² / (‖w‖₁ Σ |w_j| |ψ_j(x)|²)``. One try in ``‖w‖₁²`` succeeds.
"""

from math import ceil, prod

import numpy as np

from pennylane_flo._expansions._amplitudes import Amplitudes
from pennylane_flo._expansions._sum_derivatives import watched_sum
from pennylane_flo._kernels import apply_forms, sample_bits

_MOST_BITS = 2**21
"""The bits of the tries that are judged together."""


def tries_per_shot(state: Amplitudes) -> float:
    """The mean number of tries for one shot."""
    return float(
        min(prod(float(np.abs(level.weights).sum()) for level in state.levels), 1e150) ** 2
    )


def draw_strings(state: Amplitudes, shots: int, rng: np.random.Generator) -> np.ndarray:
    """``[shot, wire]`` bits of a state that has been prepared."""
    rate, kept, count = tries_per_shot(state), [], 0
    while count < shots:
        strings = _proposals(
            state, min(ceil(rate * (shots - count)), _MOST_BITS // state.circuit.n), rng
        )
        if len(strings):
            distinct, places = np.unique(strings, axis=0, return_inverse=True)
            amplitudes, masses, _ = watched_sum(*state.problem(distinct))
            bounds, squares = np.sqrt(rate) * masses, np.abs(amplitudes) ** 2
            places = places.ravel()
            kept.append(strings[rng.random(len(strings)) * bounds[places] < squares[places]])
            count += len(kept[-1])
    return np.concatenate(kept)[:shots]


def _proposals(state: Amplitudes, tries: int, rng: np.random.Generator) -> np.ndarray:
    n, chances = state.circuit.n, [np.abs(level.weights) for level in state.levels]
    choices = np.stack([rng.choice(len(p), tries, p=p / p.sum()) for p in chances], axis=1)
    paths, places, counts = np.unique(choices, axis=0, return_inverse=True, return_counts=True)
    times = [  # Forms act in the order of time, and within one product from the right.
        np.concatenate([f.ranks for f in level.forms]) for level in state.levels
    ]
    bits, alive = np.zeros((tries, n), np.uint8), np.zeros(tries, bool)
    members = np.split(places.ravel().argsort(kind="stable"), counts.cumsum()[:-1])
    for path, own in zip(paths, members, strict=True):
        picks = [
            level.terms.rows[level.terms.offsets[t] : level.terms.offsets[t + 1]][::-1]
            for level, t in zip(state.levels, path, strict=True)
        ]
        order = np.concatenate([t[p] for t, p in zip(times, picks, strict=True)]).argsort(
            kind="stable"
        )
        forms = np.concatenate([v[p] for v, p in zip(state.vectors, picks, strict=True)])[order]
        covariance = state.covariance.copy()
        own = own[rng.random(len(own)) < apply_forms(covariance, forms + 0j)]
        if len(own):
            alive[own] = True
            bits[own] = sample_bits(covariance[None], rng.random((1, len(own), n)), state.axes)[0]
    return bits[alive]
