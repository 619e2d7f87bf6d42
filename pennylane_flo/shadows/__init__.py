"""Matchgate shadows: many fermionic properties of a state from one set of random measurements.

The protocol is that of Wan, Huggins, Lee and Babbush (arXiv:2207.13723) and of Zhao, Rubin and
Miyake (arXiv:2010.16094). The ``"passive"`` ensemble is that of Low (arXiv:2208.08964).
"""

from pennylane_flo.shadows._collect import collect
from pennylane_flo.shadows._needed import snapshots_needed
from pennylane_flo.shadows._overlap_state import overlap_state
from pennylane_flo.shadows._plan import Plan
from pennylane_flo.shadows._shadow import Shadow, load

__all__ = ["Plan", "Shadow", "collect", "load", "overlap_state", "snapshots_needed"]
