"""PennyLane operations over the samplers, and their synthesis for hardware."""

from pennylane_flo.templates._clifford import CliffordFLO
from pennylane_flo.templates._gaussian import GaussianState, GaussianUnitary
from pennylane_flo.templates._haar import HaarActiveFLO, HaarPassiveFLO
from pennylane_flo.templates._synthesize import synthesize

__all__ = [
    "CliffordFLO",
    "GaussianState",
    "GaussianUnitary",
    "HaarActiveFLO",
    "HaarPassiveFLO",
    "synthesize",
]
