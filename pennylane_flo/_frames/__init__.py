"""Finds the frame in which a circuit is Gaussian, or nearly so: its Cliffords, order and axes."""

from pennylane_flo._frames._search import Wanted, check_readable, lower_in_frame

__all__ = ["Wanted", "check_readable", "lower_in_frame"]
