"""Shots from Gaussian states, wire by wire, in any product basis."""

import numpy as np

from pennylane_flo._kernels._lanes import LANES, aligned_zeros, load, store
from pennylane_flo._kernels._threads import kernel, spread


def sample_bits(
    covariances: np.ndarray,
    uniforms: np.ndarray,
    axes: np.ndarray | None = None,
    choices: np.ndarray | None = None,
) -> np.ndarray:
    """Measure every wire of each state, once for each row of ``uniforms[state, shot, wire]``.

    Args:
        covariances: ``[state, 2n, 2n]``, or one larger with the border.
        uniforms: Numbers in [0, 1). They alone fix the outcomes, whatever the thread count.
        axes: ``[n, 3]`` unit Bloch vectors to measure along; Z by default.
        choices: If given, ``axes`` is ``[n, option, 3]``, and these ``uint8``, in the shape of
            ``uniforms``, say which option each shot takes on each wire.

    Returns:
        Bits as ``uint8``, in the shape of ``uniforms``.
    """
    covariances, uniforms = np.ascontiguousarray(covariances), np.ascontiguousarray(uniforms)
    states, shots, n = uniforms.shape
    frames = np.empty((0, 1, 3, 3))
    if axes is not None:
        frames = _frames(axes.reshape(-1, 3)).reshape(n, -1, 3, 3)
    choices = np.zeros(uniforms.shape, np.uint8) if choices is None else choices
    bits = np.empty(uniforms.shape, np.uint8)
    spread(
        lambda lo, hi: _sample(covariances, uniforms, frames, choices, bits, lo, hi),
        states * shots,
        work=states * shots * n**2 * (n + 2 * LANES),
        shares=4,
    )
    return bits


def _frames(axes: np.ndarray) -> np.ndarray:
    """For each axis, the rotation of (X mode, Y mode, border) that turns it into Z.

    A one-qubit gate on the first wire only mixes those three modes, and once a wire is measured the
    next one is first (Brod, Phys. Rev. A 93, 062332).
    """
    third = np.stack([axes[:, 1], -axes[:, 0], axes[:, 2]], axis=1)
    first = np.cross(third, np.eye(3)[np.abs(third).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(third, first), third], axis=1)


@kernel
def _sample(
    covariances: np.ndarray,
    uniforms: np.ndarray,
    frames: np.ndarray,
    choices: np.ndarray,
    bits: np.ndarray,
    lo: int,
    hi: int,
) -> None:
    """Each outcome adds a rank-two term to the matrix; only the next wire's rows are ever summed.

    ``rows`` holds the two rows of each measured wire, in blocks of ``LANES`` columns so that one
    sum reads memory in sequence.
    """
    shots, n = uniforms.shape[1:]
    size = 2 * n
    blocks = -(-size // LANES)
    initial, rows = aligned_zeros(blocks * size * LANES), aligned_zeros(blocks * size * LANES)
    gains, border, factors = np.empty(n), np.zeros(size), np.empty((n, 4))
    loaded = -1
    for task in range(lo, hi):
        state, shot = divmod(task, shots)
        covariance = covariances[state]
        if state != loaded:
            loaded = state
            for i in range(size):
                for j in range(i + 1, size):
                    initial[_at(size, i, j)] = covariance[i, j]
        for j in range(size):
            border[j] = covariance[size, j] if len(covariance) > size else 0.0

        for wire in range(n):
            a = 2 * wire
            for k in range(wire):
                for j in range(2):
                    factors[k, j] = gains[k] * rows[_at(size, 2 * k + 1, a) + np.uintp(j)]
                    factors[k, j + 2] = gains[k] * rows[_at(size, 2 * k, a) + np.uintp(j)]
            for block in range(a // LANES, blocks):
                base = block * size * LANES
                first = load(initial, base + a * LANES)
                second = load(initial, base + (a + 1) * LANES)
                for k in range(wire):
                    at = base + 2 * k * LANES
                    u, v = load(rows, at), load(rows, at + LANES)
                    first = first + factors[k, 0] * u - factors[k, 2] * v
                    second = second + factors[k, 1] * u - factors[k, 3] * v
                store(rows, base + a * LANES, first)
                store(rows, base + (a + 1) * LANES, second)

            mean, lean, tilt = rows[_at(size, a, a + 1)], 0.0, 0.0
            if len(frames):
                frame = frames[wire, choices[state, shot, wire]]
                mean, lean, tilt = _turn(rows, border, frame, a, mean)
            sign = 1.0 if 2 * uniforms[state, shot, wire] < 1 + mean else -1.0
            bits[state, shot, wire] = sign < 0
            gains[wire] = gain = sign / (1 + sign * mean)
            if len(frames):
                for j in range(a + 2, size):
                    change = tilt * rows[_at(size, a, j)] - lean * rows[_at(size, a + 1, j)]
                    border[j] = sign * (border[j] + gain * change)


@kernel
def _at(size: int, row: int, column: int) -> int:
    return np.uintp((column // LANES * size + row) * LANES + column % LANES)  # type: ignore[return-value]


@kernel
def _turn(
    rows: np.ndarray, border: np.ndarray, frame: np.ndarray, a: int, z: float
) -> tuple[float, float, float]:
    """Rotate rows ``a``, ``a + 1`` and the border; return their entries 01, 02 and 12."""
    size = len(border)
    for j in range(a + 2, size):
        p, q = _at(size, a, j), _at(size, a + 1, j)
        u, v, w = rows[p], rows[q], border[j]
        rows[p] = frame[0, 0] * u + frame[0, 1] * v + frame[0, 2] * w
        rows[q] = frame[1, 0] * u + frame[1, 1] * v + frame[1, 2] * w
        border[j] = frame[2, 0] * u + frame[2, 1] * v + frame[2, 2] * w
    x, y = -border[a + 1], border[a]  # The three entries among them rotate as a vector.
    return (
        frame[2, 0] * x + frame[2, 1] * y + frame[2, 2] * z,
        -(frame[1, 0] * x + frame[1, 1] * y + frame[1, 2] * z),
        frame[0, 0] * x + frame[0, 1] * y + frame[0, 2] * z,
    )
