"""Amplitudes of a pure state, which take the terms of the ket alone.

They are found as ratios to the amplitude of one likely bit string in the Gaussian part of the
circuit. Every other bit string, and every product state, is that one times a product of forms.
"""

from collections.abc import Sequence
from math import ceil, prod

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, dot, plain
from pennylane_flo._evaluation._expectations import with_watched
from pennylane_flo._evaluation._forms import (
    Carried,
    Forms,
    Level,
    forms_of,
    longest_first,
    pairwise,
    weights_of,
)
from pennylane_flo._evaluation._rings import in_sector, ket_levels, stretches
from pennylane_flo._evaluation._sum_derivatives import watched_sum
from pennylane_flo._kernels import Terms, apply_forms, sample_bits, seconds_for
from pennylane_flo.gaussian import Circuit, paired_covariance

_MOST_BITS = 2**21
"""The bits of the tries that are judged together."""


class Amplitudes:
    """The state of a circuit without a batch, as far as the ``seen`` steps make it.

    Args:
        axes: ``[wire, 3]``, the Bloch vectors that stand for the bit 0; Z by default.
    """

    def __init__(self, circuit: Circuit, seen: Sequence[int], axes: Array | None) -> None:
        self.circuit = circuit
        self.axes: Array = axes
        self._runs = stretches(circuit, seen)
        runs = [run for own in self._runs.values() for run in own]
        self.levels = longest_first(ket_levels(circuit, seen, runs))

    def cost(self, strings: int) -> tuple[int, float]:
        """The terms, and roughly the seconds, for this many typical bit strings."""
        n, some = self.circuit.n, min(strings, 16)
        size = n if self.axes is not None else n // 4 * 2
        typical = Level((), Terms.of(2 * size, [range(size)] * some), None, 0)
        seconds = seconds_for([level.terms for level in with_watched(self.levels, typical)])
        return strings * prod(level.terms.size for level in self.levels), seconds * min(
            strings / some, 1e300
        )

    def prepare(self) -> None:
        """Find the Gaussian part's ``covariance``, and the ``vectors`` of all forms at the end."""
        n, steps = self.circuit.n, self.circuit.steps
        end, forms = Forms(len(steps), np.arange(2 * n + 1)), forms_of(self.levels)
        sectors = dict.fromkeys(self._runs, 1)
        carried = Carried(self.circuit, [in_sector(step, sectors) for step in steps], [end, *forms])
        rows = carried.vectors([end])
        self.covariance = dot(carried.turned(rows), rows.T)
        self.vectors = [dot(carried.vectors(level.forms), rows.T) for level in self.levels]

        self._likely = sample_bits(plain(self.covariance)[None, :-1, :-1], np.full((1, 1, n), 0.5))[
            0, 0
        ]
        one, reference = (
            np.eye(2 * n + 1),
            np.pad(paired_covariance(1.0 - 2 * self._likely), (0, 1)),
        )
        overlap = one - dot(self.covariance, reference)
        self.log_scale = anp.linalg.slogdet(overlap)[1] / 2 - n * np.log(2)
        inverse = anp.linalg.inv(overlap)
        between = dot(dot(one + 1j * reference, inverse), one + 1j * self.covariance)
        self._transition = (between - between.T) / 2j

    def problem(self, strings: np.ndarray) -> tuple[Array, Array, list[Terms], int]:
        """The matrix, weights, levels and watched level whose sums are the strings' amplitudes.

        The probability is the squared modulus of a sum, times the exponential of ``log_scale``.
        """
        forms, chosen = self._flips(strings) if self.axes is None else self._products(strings)
        terms = Terms(len(forms), np.append(0, chosen.sum(axis=1).cumsum()), chosen.nonzero()[1])
        bra = Level(
            [Forms(len(self.circuit.steps), np.empty(0), forms)], terms, np.ones(len(strings)), 0
        )
        levels = with_watched(self.levels, bra)
        watched = [level.side for level in levels].index(0)
        parts = [*self.vectors[:watched], forms, *self.vectors[watched:]]
        vectors = anp.concatenate([part + 0j for part in parts])
        matrix = pairwise(levels, vectors, dot(vectors, self._transition))
        return matrix, weights_of(levels), [level.terms for level in levels], watched

    def _flips(self, strings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One Majorana for each bit that differs from the likely string's."""
        differs = strings != self._likely
        return np.eye(2 * self.circuit.n + 1)[::2], np.c_[differs, differs.sum(axis=1) % 2 == 1]

    def _products(self, strings: np.ndarray) -> tuple[Array, np.ndarray]:
        """On each wire, from the last, ``α + β X`` turns the likely bit into the measured state.

        ``X`` is a known sign times ``-i c e``, with the border ``e``. Moving every ``e`` to the
        right leaves one form for each wire, and alternates the sign of ``c``.
        """
        n, wires = self.circuit.n, np.arange(self.circuit.n)[::-1].repeat(2)
        x, y, z = (self.axes[wires] * np.tile([[1.0], [-1.0]], (n, 1))).T
        upper = plain(z) >= 0  # The row of the projector that is far from zero.
        height = 1 + np.where(upper, 1.0, -1.0) * z
        zero = upper * height + ~upper * (x + 1j * y)
        one = upper * (x - 1j * y) + ~upper * height
        likely = self._likely[wires] == 1
        alpha, beta = (likely * a + ~likely * b for a, b in ((one, zero), (zero, one)))
        signs = (-1.0) ** (np.append(0, self._likely.cumsum())[wires] + n - 1 - wires)
        modes = np.eye(2 * n + 1)
        forms = alpha[:, None] * modes[-1] - 1j * (signs * beta)[:, None] * modes[2 * wires]
        forms = anp.concatenate([forms / anp.sqrt(2 * height)[:, None], modes[-1:] + 0j])
        chosen = np.stack([strings == 0, strings == 1], axis=2)[:, ::-1].reshape(len(strings), -1)
        return forms, np.c_[chosen, np.full(len(strings), n % 2 == 1)]


def tries_per_shot(state: Amplitudes) -> float:
    """The mean number of tries for one shot."""
    return float(
        min(prod(float(np.abs(level.weights).sum()) for level in state.levels), 1e150) ** 2
    )


def draw_strings(state: Amplitudes, shots: int, rng: np.random.Generator) -> np.ndarray:
    """``[shot, wire]`` bits of a state that has been prepared, exactly distributed by rejection.

    The state is ``Σ w_j ψ_j``, where no ``ψ_j`` has a norm above 1. A try draws ``j`` with a chance
    in proportion to ``|w_j|``, goes on with the chance ``‖ψ_j‖²``, draws ``x`` from ``ψ_j``, and
    takes it with the chance ``|Σ w_j ψ_j(x)|² / (‖w‖₁ Σ |w_j| |ψ_j(x)|²)``. One try in ``‖w‖₁²``
    succeeds.
    """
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
