"""The bit strings that a pure state's parity or number of particles rules out."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from pennylane_flo.gaussian._normal_form import pfaffian_sign

_FAINT = 1e-150
"""Beside an entry this small, a zero may be a product that has underflowed."""


def ruled_out(
    covariance: np.ndarray, wires: np.ndarray, strings: np.ndarray, rounding: float
) -> np.ndarray:
    """A mask of the ``strings`` on ``wires`` that a pure state cannot show.

    Each set of wires that has no correlation with the others, nor with the border, has a definite
    parity. If it has no pairing either, it has a definite number of particles.
    """
    excluded = np.zeros(len(strings), bool)
    for part in _uncorrelated_parts(covariance):
        if not (measured := np.isin(wires, part)).any():
            continue
        modes = (2 * part[:, None] + np.arange(2)).ravel()
        block, ones = covariance[modes[:, None], modes], strings[:, measured].sum(axis=1, dtype=int)
        unmeasured = len(part) - measured.sum()
        if (particles := _particles(block, rounding)) is not None:
            excluded |= (ones > particles) | (ones + unmeasured < particles)
        elif not unmeasured:
            excluded |= ones % 2 != (pfaffian_sign(block) < 0)
    return excluded


def _uncorrelated_parts(covariance: np.ndarray) -> list[np.ndarray]:
    """The wires of each diagonal block, except of the block that holds the border."""
    n, sizes = len(covariance) // 2, np.abs(covariance)
    entries = np.pad(sizes > 0, (0, len(sizes) % 2))
    linked = entries.reshape(len(entries) // 2, 2, -1, 2).sum(axis=(1, 3)) > 0
    if ((sizes > 0) & (sizes < _FAINT)).any():
        linked[:] = True
    count, labels = connected_components(linked, directed=False)
    parts = (np.flatnonzero(labels == label) for label in range(count))
    return [part for part in parts if part[-1] < n]


def _particles(block: np.ndarray, rounding: float) -> int | None:
    """The number of particles, if the pairing is no more than the rounding of the hopping."""
    xx, xy, yx, yy = (block[a::2, b::2] for a in (0, 1) for b in (0, 1))
    pairing = max(np.abs(xx - yy).max(), np.abs(xy + yx).max())
    hopping = max(np.abs(xx).max(), np.abs(xy - np.diag(xy.diagonal())).max())
    return round((len(xy) - xy.trace()) / 2) if pairing <= 4 * rounding * hopping else None
