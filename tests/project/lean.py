"""Hides the optional packages, several of which PennyLane loads if it finds them."""

import sys
from importlib.machinery import PathFinder

EXTRAS = {
    "cirq",
    "dask",
    "ffsim",
    "jax",
    "matplotlib",
    "openfermion",
    "optax",
    "qiskit",
    "torch",
}


class _Finder(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in EXTRAS else super().find_spec(name, path, target)


def hide_extras():
    sys.meta_path[sys.meta_path.index(PathFinder)] = _Finder


PRELUDE = f"from {__name__} import hide_extras; hide_extras()\n"
"""The first line of a program that is to run as in a plain installation."""
