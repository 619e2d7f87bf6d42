"""The von Neumann entropy of a Gaussian state, and its derivative."""

import numpy as np
import scipy.special


def _spectrum(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each mode pair's ``|<Z>|`` in the normal form, twice over, with its eigenvectors."""
    squares, vectors = np.linalg.eigh(covariances.swapaxes(1, 2) @ covariances)
    return np.sqrt(squares.clip(0, 1)), vectors


def entropy(covariances: np.ndarray) -> np.ndarray:
    """The entropy in nats of each state. A border adds one zero, which belongs to no wire."""
    values = np.sqrt(np.linalg.eigvalsh(covariances.swapaxes(1, 2) @ covariances).clip(0, 1))
    each = scipy.special.entr((1 + values) / 2) + scipy.special.entr((1 - values) / 2)
    return (each.sum(axis=1) - np.log(2) * (covariances.shape[1] % 2)).clip(0) / 2


def entropy_gradient(covariances: np.ndarray) -> np.ndarray:
    """The derivative of :func:`entropy` by each entry.

    It diverges where a mode is pure, but no unitary moves a mode's purity there to first order, so
    the largest finite slope gives the right result.
    """
    values, vectors = _spectrum(covariances)
    values = values.clip(1e-100, np.nextafter(1, 0))
    slopes = -np.arctanh(values) / (2 * values)
    return covariances @ (vectors * slopes[:, None]) @ vectors.swapaxes(1, 2)
