"""Fermionic linear optics (matchgate circuits) for PennyLane."""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from pennylane_flo._estimate import Estimate

if TYPE_CHECKING:
    from pennylane_flo import benchmarking, shadows

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "benchmarking",
    "shadows",
]


def __getattr__(name: str) -> ModuleType:
    """Import the protocols on first use, so that a plain simulation starts quickly."""
    if name in ("benchmarking", "shadows"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
