"""PennyLane operations over the samplers, and their synthesis for hardware.

The names in ``__all__`` are public. The others serve the other packages.
"""

from pennylane_flo.templates._base import ArrayTemplate as ArrayTemplate
from pennylane_flo.templates._clifford import CliffordFLO
from pennylane_flo.templates._gaussian import GaussianState, GaussianUnitary
from pennylane_flo.templates._haar import HaarActiveFLO, HaarPassiveFLO
from pennylane_flo.templates._synthesize import ENTANGLERS as ENTANGLERS, synthesize

__all__ = [
    "CliffordFLO",
    "GaussianState",
    "GaussianUnitary",
    "HaarActiveFLO",
    "HaarPassiveFLO",
    "synthesize",
]
