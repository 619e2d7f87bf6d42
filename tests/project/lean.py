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


def hide_extras(keep=()):
    hidden = EXTRAS - set(keep)

    class Finder(PathFinder):
        @classmethod
        def find_spec(cls, name, path=None, target=None):
            return None if name in hidden else super().find_spec(name, path, target)

    sys.meta_path[:] = [Finder if finder is PathFinder else finder for finder in sys.meta_path]


PRELUDE = f"from {__name__} import hide_extras; hide_extras()\n"
"""The first line of a program that is to run as in a plain installation."""
