"""Loss and gain: the step ``Γ → E Γ Eᵀ + F``, and ``E`` and ``F`` for a Lindblad equation.

A quadratic Hamiltonian and jumps that are linear in the Majoranas give ``dΓ/dt = XΓ + ΓXᵀ + Y``.
We call ``X`` the drift and ``Y`` the source. Then ``E = exp(tX)`` and ``F = ∫ E Y Eᵀ dt``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.sparse
from autograd.extend import defvjp, defvjp_argnums, primitive

from pennylane_flo._boxes import Array, boxed, plain
from pennylane_flo.gaussian._steps import Ensemble, Inexact, Step, antisymmetric

_SHORT_ANGLE, _TAYLOR_TERMS = 0.25, 15
"""Up to this product of the time and the drift's norm, so many terms reach double precision."""

_CHUNK_ENTRIES = 2**23
"""The numbers in one stack of matrices, for the times that are worked on together."""

_LARGEST_ANGLE = 1e7
"""Past this product, rounding spoils the phase of a mode that nothing damps."""

_NO_RATE = 1e-13
"""A rate or a frequency this far below the drift's norm is rounding."""

_NO_OVERLAP = 1e-11
"""An overlap of a mode with a jump this far below the jump's norm is rounding."""

_SLOWEST_RATE = 1e-10
"""Relative to the drift's norm. The steady state is good to about 1e-16 over the slowest rate."""


@dataclass(frozen=True, eq=False)
class Dissipation(Step):
    """``Γ → E Γ Eᵀ + F`` on the given ``modes``; ``values[batch]`` holds ``E`` and then ``F``.

    ``roundings`` says about how many rounding errors have added up in those.
    """

    modes: np.ndarray
    roundings: float = 1.0

    def advance(self, states: Ensemble) -> Ensemble:
        decay, gain = self.values[:, 0], self.values[:, 1]
        self._conjugate(states.covariances, decay)
        states.covariances[:, self.modes[:, None], self.modes] += gain
        return states

    def retreat(self, before: Ensemble, bar: Ensemble) -> tuple[Ensemble, np.ndarray]:
        decay, modes = self.values[:, 0], self.modes
        one_side = before.covariances[:, modes]
        one_side[:, :, modes] = one_side[:, :, modes] @ decay.swapaxes(1, 2)
        rows_bar = bar.covariances[:, modes]
        gradient = np.stack([2 * rows_bar @ one_side.swapaxes(1, 2), rows_bar[:, :, modes]], axis=1)
        self._conjugate(bar.covariances, decay.swapaxes(1, 2))
        return bar, self._unbroadcast(gradient)

    def _conjugate(self, covariances: np.ndarray, matrices: np.ndarray) -> None:
        covariances[:, self.modes] = matrices @ covariances[:, self.modes]
        covariances[:, :, self.modes] = covariances[:, :, self.modes] @ matrices.swapaxes(1, 2)


def lindblad_maps(form: Array, jumps: Array, times: Array) -> tuple[Array, float]:
    """``E`` and ``F`` as ``[time, 2, mode, mode]``, and their roundings. Autograd follows them.

    Args:
        form: The antisymmetric ``h`` of ``H = Σ h[a, b] (-i c_a c_b)``, summed over ``a < b``.
        jumps: ``[2, jump, mode]``, the real and the imaginary part of each ``l`` in ``L = l·c``.
        times: One axis of times from 0 to infinity. In the limit, undamped modes keep their input.

    Raises:
        Inexact: If a time has no limit, or is so long that rounding would spoil the result.
    """
    real, imaginary = jumps[0], jumps[1]
    drift = -2 * (form + anp.dot(real.T, real) + anp.dot(imaginary.T, imaginary))
    crossed = anp.dot(real.T, imaginary)
    source = 4 * (crossed - crossed.T)

    spectrum = _Relaxation(plain(drift), plain(jumps))
    settled = np.array([spectrum.has_settled(time) for time in plain(times).tolist()])
    finite, count = times[~settled], max(1, _CHUNK_ENTRIES // drift.size)
    maps = [
        _after(drift, source, finite[lo : lo + count], spectrum.norm)
        for lo in range(0, len(finite), count)
    ]
    duration = plain(finite).max(initial=0)
    if settled.any():
        maps.append(_limit(drift, source, spectrum)[None])
        duration = max(duration, 1 / spectrum.slowest_pair)
    roundings = len(drift) ** 0.5 + 4 * duration * spectrum.norm
    if len(maps) == 1 and len(maps[0]) == len(settled):
        return maps[0], roundings
    return anp.concatenate(maps)[np.where(settled, -1, np.cumsum(~settled) - 1)], roundings


def _after(drift: Array, source: Array, times: Array, norm: float) -> Array:
    """The maps at finite times.

    Each time is a short remainder and a whole number of short steps. One series gives both, and
    the step is doubled for each binary digit. No equation is solved, so undamped modes and
    exceptional points need no care.
    """
    longest = float(plain(times).max())
    doublings = int(np.ceil(np.log2(max(longest * norm / _SHORT_ANGLE, 1))))
    step = longest / 2**doublings or 1 / (norm or 1)
    counts = (plain(times) / step).astype(np.int64)
    fractions = anp.concatenate([times / step - counts, np.ones(1)])
    decays, gains = _series(step * drift, step * source, fractions)
    decay, gain, decays, gains = decays[-1], gains[-1], decays[:-1], gains[:-1]

    order = np.arange(len(counts))
    for digit in range(doublings + 1):
        if digit:
            decay, gain = _then(decay, gain, decay, gain)
        if (chosen := (counts[order] >> digit & 1).astype(bool)).any():
            later = _then(decays[chosen], gains[chosen], decay, gain)
            decays = anp.concatenate([decays[~chosen], later[0]])
            gains = anp.concatenate([gains[~chosen], later[1]])
            order = np.concatenate([order[~chosen], order[chosen]])
    gains = (gains - anp.swapaxes(gains, 1, 2)) / 2
    return anp.stack([decays, gains], axis=1)[np.argsort(order)]


def _series(drift: Array, source: Array, times: Array) -> tuple[Array, Array]:
    """``E`` and ``F`` by their Taylor series, for times of at most 1 and a small drift."""
    if not boxed(drift, source) and np.count_nonzero(drift) < drift.size / 30:
        drift = scipy.sparse.csr_array(drift)  # A chain's drift is banded.
    power, flow, weights = np.eye(len(source)), source, np.ones((len(times), 1, 1))
    decays, gains = power, 0.0
    for k in range(1, _TAYLOR_TERMS + 1):
        power, weights = drift @ power, weights * times[:, None, None] / k
        decays, gains = decays + weights * power, gains + weights * flow
        flow = drift @ flow
        flow = flow - flow.T
    return _flushed(decays), _flushed(gains)


def _then(decay: Array, gain: Array, next_decay: Array, next_gain: Array) -> tuple[Array, Array]:
    """One map after another."""
    return _flushed(next_decay @ decay), _flushed(next_decay @ gain @ next_decay.T + next_gain)


@primitive
def _flushed(matrices: np.ndarray) -> np.ndarray:
    """Outside the light cone the entries would become subnormal, which is very slow."""
    return np.where(np.abs(matrices) < 1e-90, 0.0, matrices)


defvjp(_flushed, lambda *_: _flushed)


class _Relaxation:
    """Which modes a drift damps, and how fast. It is diagonalised only if a long time asks."""

    def __init__(self, drift: np.ndarray, jumps: np.ndarray) -> None:
        self.drift, self.jumps = drift, jumps
        self.norm = float(np.abs(drift).sum(axis=0).max(initial=0))

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The real Schur form, its basis, and the number of undamped modes, which come first.

        The drift's symmetric part is negative, so the undamped modes couple to no others.
        """
        triangle, basis, slow = scipy.linalg.schur(
            self.drift, sort=lambda real, _: real >= -_NO_RATE * self.norm
        )
        # A rate is the square of an overlap, so it drowns in rounding long before that does.
        overlaps = np.abs(self.jumps @ basis[:, :slow]).max(axis=(0, 2), initial=0)
        reached = (overlaps > _NO_OVERLAP * np.abs(self.jumps).max(axis=(0, 2))).any()
        return triangle, basis, 0 if reached else slow

    @property
    def undamped(self) -> np.ndarray:
        """An orthonormal basis of the undamped modes, as columns."""
        _, basis, count = self._schur
        return basis[:, :count]

    @property
    def _rates(self) -> np.ndarray:
        """Those of the damped modes, ascending."""
        triangle, _, count = self._schur
        return np.sort(-triangle.diagonal()[count:])

    @property
    def slowest_pair(self) -> float:
        """The second slowest rate. A covariance pairs two modes, so one slow mode does no harm."""
        return self._rates[1:].min(initial=np.inf)

    def has_settled(self, time: float) -> bool:
        """Whether the limit serves for ``time``. If not, :func:`_after` does, or this raises."""
        if time < np.inf and time * self.norm <= _LARGEST_ANGLE:
            return False
        triangle, _, count = self._schur
        slowest = float(self._rates.min(initial=np.inf))
        oscillates = np.abs(triangle[:count, :count]).max(initial=0) > _NO_RATE * self.norm
        resolved = self.slowest_pair >= _SLOWEST_RATE * self.norm
        if time == np.inf:
            if oscillates:
                raise Inexact(
                    "it has no steady state: modes that no jump damps oscillate for ever. Give a "
                    "finite time, or add a jump that reaches them."
                )
            if not resolved:
                raise Inexact(
                    f"it has modes that relax over {1 / _SLOWEST_RATE:g} times more slowly than "
                    "its fastest scale, so rounding spoils the steady state. Give a finite time."
                )
            return True
        # At an exceptional point, a polynomial of degree up to the size delays the decay.
        if resolved and not oscillates and time * slowest > 2 * len(triangle) + 60:
            return True
        if not count and slowest >= _SLOWEST_RATE * self.norm:
            return False
        raise Inexact(
            f"it has modes that have not relaxed at the time {time:g}, where their angle is over "
            f"{_LARGEST_ANGLE:g} and rounding would spoil it. Give a shorter time."
        )

    def solve(self, source: np.ndarray, transpose: bool = False) -> np.ndarray:
        """The antisymmetric ``S`` on the damped modes with ``X S + S Xᵀ + source = 0``."""
        triangle, basis, count = self._schur
        triangle, basis = triangle[count:, count:] / (self.norm or 1), basis[:, count:]
        if not len(triangle):
            return np.zeros(source.shape)
        right = antisymmetric(basis.T @ source @ basis) / -self.norm
        left_form, right_form = "TN" if transpose else "NT"
        solution, scale, _ = scipy.linalg.lapack.dtrsyl(
            triangle, triangle, right, trana=left_form, tranb=right_form
        )
        return basis @ antisymmetric(solution / scale) @ basis.T


def _limit(drift: Array, source: Array, spectrum: _Relaxation) -> Array:
    """The maps after an infinite time."""
    undamped = spectrum.undamped
    if undamped.size and boxed(drift):
        raise Inexact(
            "it has modes that no jump damps, so its steady state may leap when a coefficient "
            "changes, and has no derivative by them. Give a finite time."
        )
    return anp.stack([undamped @ undamped.T, _steady_state(drift, source, spectrum)])


@primitive
def _steady_state(drift: np.ndarray, source: np.ndarray, spectrum: _Relaxation) -> np.ndarray:
    return spectrum.solve(source)


def _steady_state_vjp(
    argnums: tuple[int, ...], state: np.ndarray, arguments: tuple, _: dict
) -> Callable[[np.ndarray], list[np.ndarray]]:
    def pull(bar: np.ndarray) -> list[np.ndarray]:
        source_bar = arguments[2].solve(bar, transpose=True)
        return [(-2 * source_bar @ state, source_bar)[k] for k in argnums]

    return pull


defvjp_argnums(_steady_state, _steady_state_vjp)
