"""Turns measurements with shots into experiments, and tallies what those give."""

from pennylane_flo._shots._readings import Readings
from pennylane_flo._shots._run_loop import Asked, draw_runs
from pennylane_flo._shots._shot_loop import draw_shots
from pennylane_flo._shots._tally_rules import Tallied, tallied

__all__ = ["Asked", "Readings", "Tallied", "draw_runs", "draw_shots", "tallied"]
