"""The ``flo.matchgate`` device, which checks each tape, runs it and shapes the results.

The functions that read a circuit as it does can be imported from here too.
"""

from pennylane_flo._reading import covariance
from pennylane_flo.device._device import MatchgateDevice
from pennylane_flo.models import ground_state
from pennylane_flo.transforms import compress, majorana_matrix

__all__ = ["MatchgateDevice", "compress", "covariance", "ground_state", "majorana_matrix"]
