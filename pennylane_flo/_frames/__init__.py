"""Finds the frame in which a circuit is Gaussian, or nearly so: its Cliffords, order and axes."""

from pennylane_flo._frames._chain_gates import plane_of
from pennylane_flo._frames._hamiltonian_frames import arranged_words
from pennylane_flo._frames._order_and_axes import Arrangement, is_bilinear
from pennylane_flo._frames._search import Wanted, check_readable, lower_in_frame
from pennylane_flo._frames._unitary_frames import compiled_unitary, framed_unitary

__all__ = [
    "Arrangement",
    "Wanted",
    "arranged_words",
    "check_readable",
    "compiled_unitary",
    "framed_unitary",
    "is_bilinear",
    "lower_in_frame",
    "plane_of",
]
