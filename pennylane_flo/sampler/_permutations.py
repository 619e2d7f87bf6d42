"""Signed permutations of the Majoranas: entry ``i`` is ``±(m + 1)`` where ``O[i, m] = ±1``."""

from typing import Any

import numpy as np

from pennylane_flo._checks import checked_array


def checked_permutation(
    permutation: Any, name: str = "permutation", *, passive: bool = False
) -> np.ndarray:
    """A new integer array of the Clifford FLO on the last axis, or an error that says why not."""
    values = checked_array(permutation, name)
    modes = values.shape[-1]
    if (np.sort(np.abs(values)) != np.arange(1, modes + 1)).any():
        raise ValueError(
            f"{name} must be a signed permutation: each of 1, ..., {modes} once, with either sign."
        )
    values = values.astype(np.int64)
    if (determinant(values) < 0).any():
        raise ValueError(
            f"{name} must have determinant +1; got -1. Negate one entry, or give the matrix to "
            "GaussianUnitary, which takes both determinants."
        )
    if passive and not _is_passive(values):
        raise ValueError(
            f"{name} must keep the particle number when passive=True: each wire's two entries "
            "must be (a, a + 1), (-a - 1, a), (-a, -a - 1) or (a + 1, -a) for an odd a."
        )
    return values


def determinant(permutation: np.ndarray) -> np.ndarray:
    """The determinant, +1 or -1, of each signed permutation on the last axis."""
    modes = permutation.shape[-1]
    rows = permutation.reshape(-1, modes)
    index = np.arange(rows.size).reshape(rows.shape)
    # Pointer doubling: after k steps each entry knows the lowest of the next 2^k on its cycle.
    ahead, lowest = (np.abs(rows) - 1 + index[:, :1]).ravel(), index.ravel()
    for _ in range((modes - 1).bit_length()):
        ahead, lowest = ahead[ahead], np.minimum(lowest, lowest[ahead])
    cycles = (lowest.reshape(rows.shape) == index).sum(axis=1)
    odd = (modes - cycles + (rows < 0).sum(axis=1)) % 2
    return (1 - 2 * odd).reshape(permutation.shape[:-1])


def _is_passive(permutation: np.ndarray) -> bool:
    first, second = permutation[..., ::2], permutation[..., 1::2]
    partner = np.where(first % 2, first + np.sign(first), np.sign(first) - first)
    return bool((second == partner).all())
