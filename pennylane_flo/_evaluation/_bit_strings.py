"""The probabilities of given bit strings, after any one-qubit read-out gates."""

from collections.abc import Callable, Sequence
from functools import partial

import autograd.numpy as anp
import numpy as np
import scipy.linalg
from autograd.extend import defvjp, primitive

from pennylane_flo._boxes import Array, broadcast, plain
from pennylane_flo._evaluation._expansion import gaussian_part, seen_by
from pennylane_flo._evaluation._logarithms import resolved_logarithm, with_warning
from pennylane_flo._evaluation._rings import rounding_in
from pennylane_flo._evaluation._scene import Formula, Scene, require_gaussian, together
from pennylane_flo._evaluation._string_queries import StringProbabilities
from pennylane_flo._evaluation._word_values import local_values
from pennylane_flo._kernels import Z, pull_probabilities
from pennylane_flo._passes import mask_of
from pennylane_flo._program import NEGLIGIBLE, Value, derived, modes_of
from pennylane_flo.gaussian import (
    Circuit,
    Probabilities,
    Query,
    Sensitivity,
    log_probability,
    paired_covariance,
    rarest_postselection,
)

PROJECTORS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
"""The coefficients of the projectors on 0 and 1, on I, X, Y and Z."""

_SINGULAR = 1e-14
"""Below this reciprocal condition number, rounding cannot tell a determinant from zero."""

_DUAL = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
"""A wire's two modes and the border turn under a one-qubit gate as Y, -X and Z do."""


def string_probabilities(
    positions: Sequence[int], strings: np.ndarray, scene: Scene, log: bool = False
) -> Formula:
    """The ``[batch, string]`` probabilities of rows of bits on these wires, or their logarithms."""
    order = np.argsort(positions)
    positions, strings = np.array(positions)[order].tolist(), strings[:, order]
    strings = scene.view.through_bit_gates(strings, positions, back=True)
    turned = [p for p in positions if p in scene.readouts]
    mask = mask_of(positions, [Z]) | mask_of(turned)
    values = _on_ascending_wires(positions, strings, mask, scene, log)
    if not log:
        return values
    return values.then(partial(with_warning, positions, strings, mask, scene), scene.source)


def _on_ascending_wires(
    positions: Sequence[int], strings: np.ndarray, mask: int, scene: Scene, log: bool
) -> Formula:
    n, modes = scene.n, modes_of(positions)
    readouts = {p: scene.readouts[p] for p in positions if p in scene.readouts}
    unitary = not any(readout.noisy for readout in readouts.values())
    rounding = derived(partial(_rounding, scene), scene.source) if log else None

    if scene.view.cliffords is not None:
        pass
    elif seen_by(scene.circuit, mask):
        if not readouts or (unitary and scene.pure and len(positions) == n):
            axes = _axes(positions, scene) if readouts else None
            return Formula([StringProbabilities(modes, mask, strings, axes, log, scene.slack)])
    elif (
        scene.postselections and not scene.one_run
    ):  # Only linear queries are averaged over branches.
        if not readouts:
            _require_wick(positions, scene)
            values = _joined([Formula([Probabilities(modes, bits)]) for bits in strings])
            if rounding is None:
                return values
            slopes = _joined([Formula([Sensitivity(modes, bits)]) for bits in strings])
            both = together([values, slopes])
            return both.then(
                lambda pair, error: resolved_logarithm(pair[0], error * pair[1]), rounding
            )
    elif not readouts:
        _require_wick(positions, scene)
        return Formula([Query(modes)]).then(
            lambda block, error: _of_blocks(block, strings, error), rounding
        )
    elif unitary and scene.noise is None and _is_first_block(positions, scene):
        query = Query(np.append(modes, np.arange(2 * n, scene.circuit.size)))
        frames = [derived(_dual, readouts[p].matrix) if p in readouts else None for p in positions]
        if rounding is not None and scene.pure and len(positions) == n:
            return Formula([query]).then(partial(_pure_logs, strings), rounding, *frames)
        return Formula([query]).then(partial(_turned_values, strings), rounding, *frames)
    parts = [local_values(positions, PROJECTORS[bits[:, None]], scene) for bits in strings]
    values = _joined([part.then(nonnegative) for part in parts])
    if rounding is None:
        return values
    # This is a mean of Pauli words of size 1, so its error does not shrink with its value.
    errors = derived(lambda error: len(positions) * (error + NEGLIGIBLE), rounding)
    return values.then(resolved_logarithm, errors)


def _dual(matrix: Array) -> Array:
    return anp.matmul(anp.matmul(_DUAL, matrix), _DUAL.T)


def _rounding(scene: Scene, circuit: Circuit) -> float:
    rounding = rounding_in(circuit) + scene.slack
    if any(kept is not None for kept in scene.postselections) and not scene.one_run:
        rounding /= rarest_postselection(gaussian_part(circuit))
    return rounding


def nonnegative(values: Array) -> Array:
    """Probabilities without the negative numbers that rounding leaves."""
    return values - plain(values).clip(None, 0)


def _require_wick(positions: Sequence[int], scene: Scene) -> None:
    if len(positions) > 1:
        require_gaussian(scene)


def _joined(parts: Sequence[Formula]) -> Formula:
    return together(parts).then(lambda columns: anp.concatenate(columns, axis=1))


def _axes(positions: Sequence[int], scene: Scene) -> Value[Array]:
    def stacked(*matrices: Array) -> Array:
        batch = max(map(len, matrices))
        return anp.stack([broadcast(matrix[:, 2], batch) for matrix in matrices], axis=1)

    readouts, straight = scene.readouts, np.eye(3)[None]
    return derived(stacked, *(readouts[p].matrix if p in readouts else straight for p in positions))


def _is_first_block(positions: Sequence[int], scene: Scene) -> bool:
    """Whether no Z string of these wires passes a wire that is not measured."""
    return positions[-1] - (0 if scene.circuit.bordered else positions[0]) + 1 == len(positions)


def _turned_values(
    strings: np.ndarray, block: Array, rounding: float | None, *frames: Array | None
) -> Array:
    size = 2 * strings.shape[1]
    turned = ((_turned(block, frames, bits)[:, :size, :size], bits[None]) for bits in strings)
    return anp.concatenate([_of_blocks(*own, rounding) for own in turned], axis=1)


def _pure_logs(strings: np.ndarray, block: Array, rounding: float, *frames: Array | None) -> Array:
    """The logarithms for a pure state, which is kept pure by one more mode beside the border.

    The determinant then loses the digits of an amplitude, and not those of a probability. Parity
    allows only one bit on the pair of those two modes.
    """
    size = 2 * strings.shape[1] + 1
    block = anp.pad(block, [(0, 0), *[(0, size - block.shape[1])] * 2], mode="constant")
    projector, items = np.eye(size) + anp.matmul(block, block), np.arange(len(block))
    column = np.diagonal(plain(projector), 0, 1, 2).argmax(axis=1)
    null = projector[items, column] / anp.sqrt(projector[items, column, column])[:, None]
    border = anp.pad(null, [(0, 0), (0, 1)], mode="constant")[:, :, None] * np.eye(size + 1)[-1]
    whole = anp.pad(block, [(0, 0), (0, 1), (0, 1)], mode="constant")
    whole, logs = whole + border - anp.swapaxes(border, 1, 2), []
    for bits in strings:
        both = _of_blocks(_turned(whole, frames, bits), np.c_[[bits, bits], [0, 1]], rounding)
        logs.append(both[np.arange(len(both)), plain(both).argmax(axis=1)])
    return anp.stack(logs, axis=1)


def _turned(block: Array, frames: Sequence[Array | None], bits: np.ndarray) -> Array:
    """The covariance matrices in which ``bits`` along Z have their chance after the read-out.

    A one-qubit gate on the first wire mixes its two modes and the border. Once that wire has shown
    its bit, the next is first, and the border has taken the bit's sign (Brod, PRA 93, 062332).
    The last two rows are the border that is left, and the mode after it.
    """
    batch = max((len(frame) for frame in frames if frame is not None), default=1)
    size = 2 * len(bits) + 2
    units = np.broadcast_to(np.eye(size), (batch, size, size))
    rows, border = [], units[:, -2:-1]
    for k, (frame, bit) in enumerate(zip(frames, bits.tolist(), strict=True)):
        three = anp.concatenate([units[:, 2 * k : 2 * k + 2], border], axis=1)
        three = three if frame is None else anp.matmul(frame, three)
        rows.append(three[:, :2])
        border = three[:, 2:] * (1.0 - 2 * bit)
    turn = anp.concatenate([*rows, border, units[:, -1:]], axis=1)[:, :, : block.shape[1]]
    return anp.matmul(anp.matmul(turn, block), anp.swapaxes(turn, 1, 2))


def _factors(block: np.ndarray, bits: np.ndarray) -> tuple | None:
    """The LU factors of the matrix whose determinant is the squared probability, if not 0."""
    matrix = (block + paired_covariance(1.0 - 2 * bits)) / 2
    lu, pivots, _ = scipy.linalg.lapack.dgetrf(matrix)
    return (lu, pivots) if scipy.linalg.lapack.dgecon(lu, 1.0)[0] > _SINGULAR else None


@primitive
def _of_blocks(blocks: np.ndarray, strings: np.ndarray, rounding: float | None) -> np.ndarray:
    """The probabilities or, given the ``rounding`` of the blocks, their logarithms."""
    logs = np.full((len(blocks), len(strings)), -np.inf)
    for item, k in np.ndindex(logs.shape):
        if rounding is not None:
            logs[item, k] = log_probability(blocks[item], strings[k], rounding)
        elif factors := _factors(blocks[item], strings[k]):
            logs[item, k] = np.log(np.abs(factors[0].diagonal())).sum() / 2
    return np.exp(logs) if rounding is None else logs


def _of_blocks_vjp(
    values: np.ndarray, blocks: np.ndarray, strings: np.ndarray, rounding: float | None
) -> Callable:
    log = rounding is not None

    def vjp(bar: np.ndarray) -> np.ndarray:
        total = np.zeros(blocks.shape)
        for item, k in np.argwhere((bar != 0) & np.isfinite(values)):
            if factors := _factors(blocks[item], strings[k]):
                weight = bar[item, k] * (1.0 if log else values[item, k]) / 4
                total[item] += weight * scipy.linalg.lapack.dgetri(*factors)[0].T
            elif not log:  # A mixed state can move away from a probability of zero to first order.
                own = np.ascontiguousarray(blocks[item : item + 1]), strings[k : k + 1].copy()
                total[item] += pull_probabilities(*own, np.array([[bar[item, k]]]))[0]
        return total

    return vjp


defvjp(_of_blocks, _of_blocks_vjp)
