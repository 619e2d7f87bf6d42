"""Formulas and algorithms as arXiv:2505.24212 prints them, with indices from 1."""

from collections import defaultdict

import numpy as np


def f(n, u, v):
    return min(2 * v - 2, 4 * n - 2 * u - 1) if u > v else min(4 * n - 2 * v, 2 * u - 1)


def g(n, u, v):
    return min(4 * v - 3, 4 * n - 4 * u - 1) if u > v else min(4 * n - 4 * v + 1, 4 * u - 1)


def _in_time_order(theta, n):
    return [theta[j, k] for k in range(2 * n, 1, -1) for j in range(1, k)]


def algorithm_1(n, rng):
    """Angles of a random Clifford FLO, for the triangle."""
    theta = defaultdict(float)
    for k in range(2 * n, 1, -1):
        l = rng.integers(1, k + 1)
        for j in range(l, k):
            theta[j, k] = np.pi / 2
        theta[l if l < k else l - 1, k] += np.pi * rng.integers(2)
    return _in_time_order(theta, n)


def passive_algorithm(l, sign_angle, last_angle):
    """The supplement's passive Clifford angles at n = 2, given its three random choices."""
    theta, k = defaultdict(float), 4
    for j in range(l + 1, k):
        theta[j, k] = theta[j if l % 2 else j - 1, k - 1] = np.pi / 2
    theta[l, k] = sign_angle
    if l % 2 == 0:
        theta[l - 1, k - 1] = sign_angle
    theta[1, 2] = last_angle
    return _in_time_order(theta, 2)
