"""Functions of covariance matrices: entanglement, fidelity, density matrices and particle number.

Each describes the Gaussian state that has the given covariance, takes leading batch axes, and
takes arrays of NumPy, autograd, JAX and Torch.
"""

from pennylane_flo.states._entanglement import entanglement_spectrum, entropy, negativity
from pennylane_flo.states._fidelity import fidelity
from pennylane_flo.states._particles import number_distribution, rdm

__all__ = [
    "entanglement_spectrum",
    "entropy",
    "fidelity",
    "negativity",
    "number_distribution",
    "rdm",
]
