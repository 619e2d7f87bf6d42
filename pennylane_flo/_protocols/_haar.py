"""Haar-random circuits in the layout with the fewest two-qubit gates."""

import numpy as np

from pennylane_flo.device import majorana_matrix
from pennylane_flo.templates import HaarActiveFLO
from pennylane_flo.templates._queuing import unrecorded

LAYOUT = "paired"


def haar_matrices(angles: np.ndarray, n: int) -> np.ndarray:
    """The Majorana matrix of each row of ``angles``."""
    with unrecorded():
        return majorana_matrix(HaarActiveFLO(angles, range(n), layout=LAYOUT))
