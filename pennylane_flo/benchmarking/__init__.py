"""Matchgate randomized benchmarking (Helsen, Nezami, Reagor and Walter, arXiv:2011.13048)."""

from pennylane_flo.benchmarking._result import Result
from pennylane_flo.benchmarking._run import load, run

__all__ = ["Result", "load", "run"]
