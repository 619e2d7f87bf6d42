"""The ``flo.matchgate`` device, and the functions that read its lowering."""

from pennylane_flo.device._compress import compress
from pennylane_flo.device._covariance import covariance
from pennylane_flo.device._ground_state import ground_state
from pennylane_flo.device._majorana import majorana_matrix

__all__ = ["compress", "covariance", "ground_state", "majorana_matrix"]
