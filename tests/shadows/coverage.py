"""Holds error bars to the scatter that they claim."""

import numpy as np


def coverage(estimates, truth, scale=1.0):
    values, errors = map(np.array, zip(*estimates, strict=True))
    varies = errors > 0
    return np.mean((np.abs(values - truth) <= 1.96 * scale * errors)[varies])


def assert_honest(estimates, truth):
    values = np.array([estimate.value for estimate in estimates])
    bias_error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - truth) <= 4.5 * bias_error + 1e-12)
    assert 0.92 <= coverage(estimates, truth) <= 0.98
    assert coverage(estimates, truth, scale=0.7) < 0.92 < 0.98 < coverage(estimates, truth, 1.5)
