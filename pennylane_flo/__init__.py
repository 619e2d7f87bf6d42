"""Fermionic linear optics (matchgate circuits) for PennyLane."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from pennylane_flo._estimate import Estimate
from pennylane_flo._reading import covariance, probs_of
from pennylane_flo.models import diagonalize, ground_state
from pennylane_flo.sampler import (
    active_angles,
    exact_frame_potential,
    frame_potential,
    irreps,
    passive_angles,
    sample_active,
    sample_clifford,
    sample_clifford_angles,
    sample_passive,
)
from pennylane_flo.templates import (
    CliffordFLO,
    GaussianState,
    GaussianUnitary,
    HaarActiveFLO,
    HaarPassiveFLO,
    Lindblad,
    SlaterDeterminant,
    synthesize,
)
from pennylane_flo.transforms import compress, majorana_matrix, metric_tensor, trajectories

if TYPE_CHECKING:
    from pennylane_flo import benchmarking, hardware, shadows, states

__version__ = "0.1.0"

__all__ = [
    "CliffordFLO",
    "Estimate",
    "GaussianState",
    "GaussianUnitary",
    "HaarActiveFLO",
    "HaarPassiveFLO",
    "Lindblad",
    "SlaterDeterminant",
    "active_angles",
    "benchmarking",
    "compress",
    "covariance",
    "diagonalize",
    "exact_frame_potential",
    "frame_potential",
    "ground_state",
    "hardware",
    "irreps",
    "majorana_matrix",
    "metric_tensor",
    "passive_angles",
    "probs_of",
    "sample_active",
    "sample_clifford",
    "sample_clifford_angles",
    "sample_passive",
    "shadows",
    "states",
    "synthesize",
    "trajectories",
]


def __getattr__(name: str) -> ModuleType:
    """Import the sub-packages on first use, so that a plain simulation starts quickly."""
    if name in ("benchmarking", "hardware", "shadows", "states"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """Include the names that are not yet imported, so that a notebook completes them."""
    return sorted({*globals(), *__all__})
