"""The covariance matrix along the device's wires, from that along the chain."""

import warnings
from collections.abc import Sequence
from functools import partial

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, broadcast
from pennylane_flo._evaluation._scene import Formula, Scene
from pennylane_flo._evaluation._word_values import is_gaussian_on, moments, word_values
from pennylane_flo._kernels import Monomials
from pennylane_flo._program import (
    DIRECTION_ROUNDING,
    Covariance,
    Value,
    derived,
    is_row,
    modes_of,
    quadratic_form,
    stand_in,
    wires_of,
    word_of_plane,
)
from pennylane_flo.gaussian import Inexact, Query, mirrored

MAX_TURNED_WIRES = 32

_STRAIGHT = np.eye(3)[None]
_QUARTER = np.array([[0.0, -1.0], [1.0, 0.0]])


def covariance_formula(request: Covariance, scene: Scene) -> Formula:
    """If each wire's Z is the chain's up to a factor, the matrix is the chain's, at any width."""
    span, bases = wires_of(request), request.bases or {}
    positions = scene.positions(span)
    maps: list[Value[Array]] = []
    for wire, position in zip(span, positions, strict=True):
        matrix = scene.readouts[position].matrix if position in scene.readouts else _STRAIGHT
        maps.append(derived(anp.matmul, bases[wire], matrix) if wire in bases else matrix)
    shifts = any(scene.readouts[p].shift is not None for p in positions if p in scene.readouts)
    is_local = scene.view.cliffords is None and not shifts and is_row(positions)
    if is_local and all(map(_keeps_z, maps)):
        return _along_chain(request, maps, scene)

    call = covariance_call(scene, request.wires, span)
    hint = f" The fermions of this circuit lie along another axis: {call} gives their matrix."
    hint = hint if call and "axis" in call else ""
    if len(request.wires) > MAX_TURNED_WIRES:
        raise Inexact(
            "where the circuit is Gaussian only along other axes or another order of the wires, "
            f"as after one-qubit read-out gates, it is limited to {MAX_TURNED_WIRES} wires. "
            f"Measure fewer wires, or the Pauli words that you need.{hint}"
        )
    formula = _by_words(request, scene)
    # An end wire with a lone coupling has several axes, so it is no sign that Z was a mistake.
    turned = {p for p, matrix in zip(positions, maps, strict=True) if not _keeps_z(matrix)}
    only_ends = len(span) > 2 and turned <= {0, scene.n - 1}
    if hint and request.bases is None and not only_ends:
        return formula.then(partial(_warned, hint))
    return formula


def _keeps_z(matrix: Value[Array]) -> bool:
    if matrix is _STRAIGHT:
        return True
    sizes = np.abs(stand_in(matrix))
    return max(sizes[:, :2, 2].max(), sizes[:, 2, :2].max()) <= DIRECTION_ROUNDING / 100


def covariance_call(
    scene: Scene, wires: Sequence[int] = (), span: Sequence[int] = ()
) -> str | None:
    """The call of ``flo.covariance`` along the axes of some wires, if those are Pauli axes."""
    if scene.view.cliffords is not None:
        return None
    span = span or sorted(scene.view.places)
    letters = {}
    for wire, position in zip(span, scene.positions(span), strict=True):
        readout = scene.readouts.get(position)
        axes = np.abs(_STRAIGHT if readout is None else stand_in(readout.matrix))[:, :, 2]
        if axes.min(axis=0).max() < 1 - DIRECTION_ROUNDING:
            return None
        letters[wire] = "XYZ"[axes[0].argmax()]
    distinct = set(letters.values())
    if distinct == {"Z"}:
        return "flo.covariance(wires)"
    axis = distinct.pop() if len(distinct) == 1 else "".join(letters[w] for w in wires or span)
    return f'flo.covariance(wires, axis="{axis}")'


def _warned(hint: str, matrix: Array) -> Array:
    warnings.warn(f"flo.covariance takes Z as the axis of each wire.{hint}", stacklevel=2)
    return matrix


def _along_chain(request: Covariance, maps: Sequence[Value[Array]], scene: Scene) -> Formula:
    wires, span = request.wires, wires_of(request)
    positions = scene.positions(span)
    is_reversed = positions[0] > positions[-1]
    if not is_reversed and all(matrix is _STRAIGHT for matrix in maps):
        return _of_modes(modes_of(scene.positions(wires)), positions, scene)
    ascending = sorted(wires)
    formula = _of_modes(modes_of(sorted(scene.positions(wires))), positions, scene)
    if is_reversed:
        formula = formula.then(mirrored)
    rows = modes_of([ascending.index(wire) for wire in wires])
    formula = formula.then(partial(_turned, np.array(ascending) - span[0]), *maps)
    return formula.then(lambda matrices: matrices[:, rows[:, None], rows])


def _of_modes(modes: np.ndarray, span: Sequence[int], scene: Scene) -> Formula:
    """The block of the chain's covariance matrix on these modes."""
    if is_gaussian_on(span, scene):
        return Formula([Query(modes)])
    pairs = np.stack(np.triu_indices(len(modes), 1), axis=1)
    ends, signs = np.sort(modes[pairs]), np.sign(np.diff(modes[pairs])[:, 0])
    values = moments(Monomials(2 * np.arange(len(ends) + 1), ends.ravel()), signs, scene)
    return values.then(lambda entries: quadratic_form(pairs, entries, len(modes)))


def _turned(chosen: np.ndarray, matrices: Array, *maps: Array) -> Array:
    """The matrix on the ``chosen`` wires of a row, after a map that keeps Z on each wire of it.

    An entry between two wires is a word. Each end turns in its plane, and each Z between is scaled.
    """
    batch, count = max(map(len, maps)), len(chosen)
    stacked = anp.stack([broadcast(matrix, batch) for matrix in maps], axis=1)
    planes, scales = stacked[:, chosen, :2, :2], stacked[:, :, 2, 2]
    strings, latest = [], np.zeros((batch, count))
    for wire in range(len(maps)):  # ``latest`` has the string from each earlier wire to this one.
        if wire in chosen:
            strings.append(latest)
        latest = latest * scales[:, wire, None] + (chosen == wire)
    left = anp.matmul(anp.matmul(_QUARTER, planes), _QUARTER.T)
    blocks = anp.transpose(anp.reshape(matrices, (-1, count, 2, count, 2)), (0, 1, 3, 2, 4))
    upper = anp.matmul(anp.matmul(left[:, :, None], blocks), anp.swapaxes(planes, 2, 3)[:, None])
    upper = upper * anp.stack(strings, axis=2)[..., None, None]
    upper = upper + blocks * (scales[:, chosen, None] * np.eye(count) / 2)[..., None, None]
    upper = anp.reshape(anp.transpose(upper, (0, 1, 3, 2, 4)), (-1, 2 * count, 2 * count))
    return upper - anp.swapaxes(upper, 1, 2)


def _by_words(request: Covariance, scene: Scene) -> Formula:
    modes, bases = modes_of(request.wires), request.bases or {}
    pairs = np.stack(np.triu_indices(len(modes), 1), axis=1)
    signs, words = np.sign(np.diff(modes[pairs])[:, 0]).astype(float), []
    for k, (a, b) in enumerate(np.sort(modes[pairs]).tolist()):
        sign, word = word_of_plane(a, b)
        rows = [bases[wire][l - 1] if wire in bases else _STRAIGHT[0, l - 1] for wire, l in word]
        signs[k] *= sign * np.prod([row.sum() for row in rows])
        letters = [int(np.abs(row).argmax()) + 1 for row in rows]
        words.append(tuple(zip((wire for wire, _ in word), letters, strict=True)))
    values = word_values(scene.placed(words), scene)
    return values.then(lambda entries: quadratic_form(pairs, entries * signs, len(modes)))
