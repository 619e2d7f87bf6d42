"""One-qubit channels that are no mixtures of Pauli gates."""

import numpy as np
import pennylane as qp

ODD_KRAUS = [
    np.diag([0.6, 0.3 * np.exp(0.7j)]),
    np.array([[0, np.sqrt(0.91) * np.exp(2j)], [0.8j, 0]]),
]
DAMPING = {
    "AmplitudeDamping": lambda q: qp.AmplitudeDamping(0.5, q),
    "Generalized": lambda q: qp.GeneralizedAmplitudeDamping(0.6, 0.2, q),
    "ResetError": lambda q: qp.ResetError(0.1, 0.4, q),
    "short T2": lambda q: qp.ThermalRelaxationError(0.1, 1.0, 0.7, 0.6, q),
    "long T2": lambda q: qp.ThermalRelaxationError(0.1, 1.0, 1.8, 0.8, q),
    "QubitChannel": lambda q: qp.QubitChannel(ODD_KRAUS, q),
}
