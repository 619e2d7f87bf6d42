"""Numba code: rotations, Pfaffians, monomials, shots and elimination, on lanes and threads."""

from pennylane_flo._kernels._dephasing import PauliErrors, apply_errors, dephase, draw_errors
from pennylane_flo._kernels._elimination import defer_phases, defer_z, eliminate
from pennylane_flo._kernels._form_action import apply_forms
from pennylane_flo._kernels._kraus import draw_kraus
from pennylane_flo._kernels._monomials import (
    Monomials,
    X,
    Y,
    Z,
    commuting_products,
    from_pauli_words,
    pull_wick,
    wick,
)
from pennylane_flo._kernels._pfaffian import pfaffian, pfaffian_gradient, pivot_signs
from pennylane_flo._kernels._pfaffian_sums import Terms, pfaffian_sum, seconds_for
from pennylane_flo._kernels._probabilities import all_probabilities, probability, pull_probabilities
from pennylane_flo._kernels._rotation_tangents import record_planes, rotate_duals, unrotate_duals
from pennylane_flo._kernels._rotations import (
    Schedule,
    make_schedule,
    rotate,
    trigonometry,
    unrotate,
)
from pennylane_flo._kernels._sampling import sample_bits
from pennylane_flo._kernels._slater_shots import sample_particles
from pennylane_flo._kernels._sweeps import sweep_orbital, sweep_plane
from pennylane_flo._kernels._threads import kernel, serial_blas, spread
from pennylane_flo._kernels._wick_tangents import wick_tangents

__all__ = [
    "Monomials",
    "PauliErrors",
    "Schedule",
    "Terms",
    "X",
    "Y",
    "Z",
    "all_probabilities",
    "apply_errors",
    "apply_forms",
    "commuting_products",
    "defer_phases",
    "defer_z",
    "dephase",
    "draw_errors",
    "draw_kraus",
    "eliminate",
    "from_pauli_words",
    "kernel",
    "make_schedule",
    "pfaffian",
    "pfaffian_gradient",
    "pfaffian_sum",
    "pivot_signs",
    "probability",
    "pull_probabilities",
    "pull_wick",
    "record_planes",
    "rotate",
    "rotate_duals",
    "sample_bits",
    "sample_particles",
    "seconds_for",
    "serial_blas",
    "spread",
    "sweep_orbital",
    "sweep_plane",
    "trigonometry",
    "unrotate",
    "unrotate_duals",
    "wick",
    "wick_tangents",
]
