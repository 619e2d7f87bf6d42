"""Independent random streams from one seed, so that no draw depends on who makes it, or when."""

from typing import Any

import numpy as np

from pennylane_flo._checks import checked_generator

CIRCUITS, SHOTS, ANALYSIS = range(3)


def entropy_of(seed: Any) -> int:
    """128 bits that stand for ``seed``, which is anything ``numpy.random.default_rng`` takes."""
    return int.from_bytes(checked_generator(seed).bytes(16), "little")


def stream(entropy: int, purpose: int, index: int) -> np.random.Generator:
    """The generator for item ``index`` of one of the purposes above."""
    return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(purpose, index)))
