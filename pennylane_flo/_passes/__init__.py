"""Pure functions from a program to a program. ``_frames.py`` puts them in order."""

from pennylane_flo._passes._arrangement import Arrangement, arranged_words, is_as_written
from pennylane_flo._passes._chain import evolution_as_sum
from pennylane_flo._passes._expand import branches, islands_of, mask_of
from pennylane_flo._passes._frames import Frame, Framed, framings
from pennylane_flo._passes._idle_wires import without_idle_wires
from pennylane_flo._passes._input_blocks import block_covariance
from pennylane_flo._passes._parity import parity_of

__all__ = [
    "Arrangement",
    "Frame",
    "Framed",
    "arranged_words",
    "block_covariance",
    "branches",
    "evolution_as_sum",
    "framings",
    "is_as_written",
    "islands_of",
    "mask_of",
    "parity_of",
    "without_idle_wires",
]
