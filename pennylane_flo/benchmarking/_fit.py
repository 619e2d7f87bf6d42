"""Fits an exponential decay to each degree's correlations."""

from collections.abc import Sequence
from math import comb

import numpy as np
from pennylane.wires import Wires
from scipy.optimize import least_squares
from scipy.special import stdtrit

from pennylane_flo._estimate import Estimate
from pennylane_flo.benchmarking._result import Result

_SIGNIFICANCE = 4
"""A decay is known if its curve is this many standard errors from zero at two lengths."""

_LEAST_SCALE = 0.25
"""The ideal values of two or three sequences can cancel, so their mean is held to this share."""


def analyse(
    wires: Wires, lengths: Sequence[int], measured: np.ndarray, ideal: np.ndarray, shots: int
) -> Result:
    """The result for correlations ``[sequence, length, degree]`` with and without noise.

    Errors are to first order. Each sequence moves each decay by its residual times a slope, and the
    spread of those moves over sequences holds the correlations between degrees too. NaN marks a
    sequence that is missing. A spread over few sequences is itself uncertain, so the errors are
    widened as Student's law asks.
    """
    sequences, _, degrees = measured.shape
    counts = np.isfinite(measured).sum(axis=0)
    scales = np.nanmean(ideal, axis=0)
    signals = np.nanmean(measured, axis=0) / scales
    # Zeros stand for the missing ones, and the others grow so that their mean keeps its error.
    growth = np.sqrt(sequences * (sequences - 1) / (counts * (counts - 1)))
    # A sequence with a large ideal value pulls the signal towards itself, and so hides its own
    # residual. As in a jackknife, it is measured against the other sequences.
    others = (counts * scales - ideal) / (counts - 1)
    others = np.where(others > _LEAST_SCALE * np.abs(scales), others, _LEAST_SCALE * scales)
    residuals = np.nan_to_num((measured - signals * ideal) / others) * growth
    floor = 1 / (counts * shots)  # An error that never showed may still be this likely.
    errors = np.maximum(_stderr(residuals), floor)

    steps = np.array(lengths) - lengths[0]
    fits, slopes = np.ones((degrees, 2)), np.zeros((degrees, 2, len(lengths)))
    for k in range(1, degrees):  # Degree 0 is the trace, which every channel keeps.
        fits[k], slopes[k] = _fit(steps, signals[:, k], errors[:, k])
    (starts, decays), moves = fits.T, slopes[:, 1].T
    decay_errors = _combined(moves * errors, counts)

    # The average fidelity is (2^n F + 1) / (2^n + 1), where F is the mean decay of all monomials.
    dimension = 2 ** len(wires)
    weights = np.array([comb(degrees - 1, k) / (dimension**2 + dimension) for k in range(degrees)])
    fidelity = weights @ decays + 1 / (dimension + 1)
    spread = np.maximum(_stderr((residuals * moves) @ weights), floor * np.abs(moves) @ weights)
    errors[:, 0] = 0
    return Result(
        wires=wires,
        lengths=np.array(lengths),
        signals=Estimate(signals.T, (errors * _student(counts - 1)).T),
        curves=starts[:, None] * decays[:, None] ** steps,
        decays=Estimate(decays, decay_errors),
        fidelity=Estimate(float(fidelity), float(_combined(spread, counts.min(axis=1)))),
    )


def _stderr(samples: np.ndarray) -> np.ndarray:
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def _student(freedom: np.ndarray) -> np.ndarray:
    """The factor after which three errors miss in 0.5 % of runs. From 35 degrees on it is 1."""
    return np.maximum(stdtrit(freedom, 1 - 0.005 / 2) / 3, 1)


def _combined(errors: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The error of a sum over lengths, with Satterthwaite's degrees of freedom."""
    variance = (errors**2).sum(axis=0)
    shares = (errors**2 + 1e-300) / (errors**2 + 1e-300).sum(axis=0)
    return np.sqrt(variance) * _student(1 / (shares**2 / (counts - 1)).sum(axis=0))


def _fit(
    steps: np.ndarray, signal: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``(start, decay)`` of ``start * decay**steps`` and their slopes by the signal, or NaN.

    The points are not weighted, since errors from the same data would bias the fit.
    """

    def jacobian(point: np.ndarray) -> np.ndarray:
        start, decay = point
        return np.column_stack([decay**steps, start * steps * decay ** np.maximum(steps - 1, 0)])

    largest = np.exp(3 / steps[-1])
    smallest = -largest if (steps % 2).any() else 0.0  # Even steps cannot show a sign.
    grid = np.exp(-np.geomspace(1e-3 / steps[-1], 5 / steps[1], 200))
    grid = np.append(grid, -grid) if smallest else grid
    shapes = grid[:, None] ** steps
    starts = shapes @ signal / (shapes**2).sum(axis=1)
    best = (starts * (shapes @ signal)).argmax()
    fit = least_squares(
        lambda point: point[0] * point[1] ** steps - signal,
        [starts[best], grid[best]],
        jacobian,
        bounds=([-np.inf, smallest], [np.inf, largest]),
        x_scale=[1, 1 / steps[-1]],
        ftol=1e-12,
        xtol=1e-12,
        gtol=1e-12,
    )
    slopes = np.linalg.pinv(fit.jac)
    curve, curve_errors = fit.fun + signal, np.linalg.norm(fit.jac @ slopes * errors, axis=1)
    if fit.active_mask.any() or not (np.abs(curve) > _SIGNIFICANCE * curve_errors)[:2].all():
        return np.full(2, np.nan), np.full_like(slopes, np.nan)
    return fit.x, slopes
