"""Quadratic Hamiltonians and their eigenstates."""

from pennylane_flo.models._diagonalize import diagonalize
from pennylane_flo.models._ground_state import ground_state

__all__ = ["diagonalize", "ground_state"]
