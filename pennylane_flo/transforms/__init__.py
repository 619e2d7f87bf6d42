"""Public tools that read a circuit as the device does."""

from pennylane_flo.transforms._compress import compress
from pennylane_flo.transforms._majorana_matrix import majorana_matrix
from pennylane_flo.transforms._metric_tensor import metric_tensor
from pennylane_flo.transforms._prepared_state import gaussian_covariance as gaussian_covariance
from pennylane_flo.transforms._trajectories import Trajectories as Trajectories, trajectories

__all__ = ["compress", "majorana_matrix", "metric_tensor", "trajectories"]
