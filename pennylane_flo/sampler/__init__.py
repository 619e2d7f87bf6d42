"""Layouts, random draws and matrix decompositions, in NumPy alone.

The names in ``__all__`` are public. The others serve the other packages.
"""

from pennylane_flo.sampler._angles import active_angles, passive_angles
from pennylane_flo.sampler._clifford_synthesis import (
    CLIFFORD_LAYOUTS as CLIFFORD_LAYOUTS,
    CliffordCircuit as CliffordCircuit,
    clifford_circuit as clifford_circuit,
)
from pennylane_flo.sampler._draws import (
    sample_active,
    sample_clifford,
    sample_clifford_angles,
    sample_passive,
)
from pennylane_flo.sampler._frame_potentials import exact_frame_potential, frame_potential
from pennylane_flo.sampler._irreps import irreps
from pennylane_flo.sampler._layouts import (
    ACTIVE_LAYOUTS as ACTIVE_LAYOUTS,
    PASSIVE_LAYOUTS as PASSIVE_LAYOUTS,
    active_positions as active_positions,
    passive_gates as passive_gates,
)
from pennylane_flo.sampler._matrix_checks import (
    EXACT as EXACT,
    checked_covariance as checked_covariance,
    nearest_orbitals as nearest_orbitals,
    nearest_orthogonal as nearest_orthogonal,
    nearest_unitary as nearest_unitary,
)
from pennylane_flo.sampler._permutations import (
    checked_permutation as checked_permutation,
    determinant as determinant,
)
from pennylane_flo.sampler._state_circuits import (
    gaussian_circuit as gaussian_circuit,
    slater_circuit as slater_circuit,
    slater_phase as slater_phase,
    uncorrelated_parts as uncorrelated_parts,
)

__all__ = [
    "active_angles",
    "exact_frame_potential",
    "frame_potential",
    "irreps",
    "passive_angles",
    "sample_active",
    "sample_clifford",
    "sample_clifford_angles",
    "sample_passive",
]
