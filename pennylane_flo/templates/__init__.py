"""PennyLane operations over the samplers, and their synthesis for hardware.

The names in ``__all__`` are public. The others serve the other packages.
"""

from pennylane_flo.templates._base import ArrayTemplate as ArrayTemplate
from pennylane_flo.templates._clifford import CliffordFLO
from pennylane_flo.templates._entanglers import ENTANGLERS as ENTANGLERS
from pennylane_flo.templates._gaussian import (
    GaussianState,
    GaussianUnitary,
    is_mixed as is_mixed,
    reflection_and_angles as reflection_and_angles,
)
from pennylane_flo.templates._haar import HaarActiveFLO, HaarPassiveFLO
from pennylane_flo.templates._lindblad import Lindblad
from pennylane_flo.templates._liouvillian import MAX_LIOUVILLIAN_WIRES as MAX_LIOUVILLIAN_WIRES
from pennylane_flo.templates._slater import SlaterDeterminant
from pennylane_flo.templates._state_synthesis import state_cnots as state_cnots
from pennylane_flo.templates._synthesize import synthesize

__all__ = [
    "CliffordFLO",
    "GaussianState",
    "GaussianUnitary",
    "HaarActiveFLO",
    "HaarPassiveFLO",
    "Lindblad",
    "SlaterDeterminant",
    "synthesize",
]
