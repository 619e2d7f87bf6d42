"""Layouts, random draws and matrix decompositions, in NumPy alone."""

from pennylane_flo.sampler._angles import active_angles, passive_angles
from pennylane_flo.sampler._designs import exact_frame_potential, frame_potential
from pennylane_flo.sampler._draws import (
    sample_active,
    sample_clifford,
    sample_clifford_angles,
    sample_passive,
)

__all__ = [
    "active_angles",
    "exact_frame_potential",
    "frame_potential",
    "passive_angles",
    "sample_active",
    "sample_clifford",
    "sample_clifford_angles",
    "sample_passive",
]
