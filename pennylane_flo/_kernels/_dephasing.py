"""Many Pauli channels in one pass over a covariance matrix: their mean, or one draw of them."""

from typing import NamedTuple

import numpy as np

from pennylane_flo._kernels._monomials import X, Y, Z
from pennylane_flo._kernels._threads import kernel


class PauliErrors(NamedTuple):
    """Pauli channels in flat arrays.

    Channel ``c`` has the errors from ``channels[c]`` to ``channels[c + 1]``. Error ``e`` has the
    probability ``chances[e]`` and the rows of ``letters`` from ``words[e]`` to ``words[e + 1]``,
    each a position and a letter.
    """

    channels: np.ndarray
    chances: np.ndarray
    words: np.ndarray
    letters: np.ndarray


@kernel
def _multiply_signs(signs: np.ndarray, letters: np.ndarray, start: int, stop: int) -> None:
    """Apply a word to ``signs[:stop - start]``, which belong to the modes ``start`` to ``stop``."""
    for k in range(len(letters)):
        a, letter = 2 * letters[k, 0] - start, letters[k, 1]
        if letter != X:
            signs[a] *= -1
        if letter != Y:
            signs[a + 1] *= -1
        if letter != Z:
            for j in range(a + 2, stop - start):
                signs[j] *= -1


@kernel
def dephase(
    covariances: np.ndarray,
    channels: np.ndarray,
    chances: np.ndarray,
    words: np.ndarray,
    letters: np.ndarray,
) -> None:
    """Multiply each entry, in place, by the mean sign that the channels give it.

    The rows of the upper triangle are swept from last to first. A channel treats all rows before
    its wires alike, so the sweep gathers those factors in ``passed``, and each channel costs O(n).
    """
    size, count = covariances.shape[1], len(channels) - 1
    starts, stops = np.empty(count, np.int64), np.empty(count, np.int64)
    for c in range(count):
        positions = letters[words[channels[c]] : words[channels[c + 1]], 0]
        starts[c], stops[c] = 2 * positions.min(), 2 * positions.max() + 2
    order, factors = np.argsort(-starts), np.empty(size + 1)
    for covariance in covariances:
        passed, done = np.ones(size), 0
        for a in range(size - 1, -1, -1):
            row, own = covariance[a, a + 1 :], passed[a + 1 :]
            for j in range(len(row)):
                row[j] *= own[j]
            while done < count and starts[order[done]] == a:
                c, done = order[done], done + 1
                first, span = channels[c], stops[c] - a
                signs = np.ones((channels[c + 1] - first, span + 1))  # The last is for later wires.
                for k in range(len(signs)):
                    word = letters[words[first + k] : words[first + k + 1]]
                    _multiply_signs(signs[k], word, a, a + span + 1)
                for i in range(-1, span):  # Row -1 stands for all earlier ones.
                    factors[: span + 1], border = 0.0, 0.0
                    for k in range(len(signs)):
                        weight = chances[first + k] * (signs[k, i] if i >= 0 else 1.0)
                        border += weight
                        for j in range(i + 1, span + 1):
                            factors[j] += weight * signs[k, j]
                    target = covariance[a + i] if i >= 0 else passed
                    for j in range(i + 1, span):
                        target[a + j] *= factors[j]
                    later, factor = target[a + span : size // 2 * 2], factors[span]
                    for j in range(len(later)):
                        later[j] *= factor
                    if size % 2 and i >= 0:  # The border counts as a mode before all wires.
                        target[size - 1] *= border
                    elif size % 2:
                        covariance[a + span : size - 1, size - 1] *= factor
        _mirror(covariance)


@kernel
def _mirror(covariance: np.ndarray) -> None:
    """Fill the lower triangle from the upper one."""
    size = len(covariance)
    for block in range(0, size, 8):
        for i in range(block + 1, size):
            for j in range(block, min(block + 8, i)):
                covariance[i, j] = -covariance[j, i]


@kernel
def draw_errors(uniforms: np.ndarray, channels: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The error that each of ``uniforms[state, channel]`` picks."""
    errors = np.empty(uniforms.shape, np.int64)
    for state in range(len(uniforms)):
        for c in range(len(channels) - 1):
            e = channels[c]
            left = uniforms[state, c] - chances[e]
            while left >= 0 and e + 1 < channels[c + 1]:
                e += 1
                left -= chances[e]
            errors[state, c] = e
    return errors


@kernel
def apply_errors(
    covariances: np.ndarray, errors: np.ndarray, words: np.ndarray, letters: np.ndarray
) -> None:
    """Apply the words ``errors[state]`` to each state, in place."""
    size = covariances.shape[1]
    signs = np.empty(size)
    for state, covariance in enumerate(covariances):
        signs[:] = 1.0
        for e in errors[state]:
            if words[e] < words[e + 1]:
                _multiply_signs(signs, letters[words[e] : words[e + 1]], 0, size // 2 * 2)
        if signs.min() < 0:
            for i in range(size):
                sign, row = signs[i], covariance[i]
                for j in range(size):
                    row[j] *= sign * signs[j]
