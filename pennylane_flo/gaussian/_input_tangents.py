"""How input states and their reverse pass change along one direction, in ``_tangents``' terms."""

from dataclasses import replace

import numpy as np

from pennylane_flo.gaussian._normal_form import paired_covariance
from pennylane_flo.gaussian._preparations import GivenState, _factors
from pennylane_flo.gaussian._simulation import _vacuum, ensemble_of
from pennylane_flo.gaussian._steps import Circuit, Step
from pennylane_flo.gaussian._tangents import Tangents


def input_duals(circuit: Circuit, inputs: dict[int, Step], tangents: Tangents) -> np.ndarray:
    """The duals of the covariance matrices that the ``inputs`` prepare."""
    batch = max((len(step.values) for step in inputs.values()), default=1)
    states = _vacuum(circuit, batch)
    changes = ensemble_of(np.zeros(states.covariances.shape))
    for k, step in inputs.items():
        step.advance(states)
        if isinstance(step, GivenState):
            replace(step, values=tangents.get(k, np.zeros(step.values.shape))).advance(changes)
        elif k in tangents:
            changes.covariances[...] = _product_tangent(step.values, tangents[k])
    return np.stack([states.covariances, changes.covariances])


def pull_input_duals(inputs: dict[int, Step], bar: np.ndarray, tangents: Tangents) -> Tangents:
    """The curvatures, from the duals of the covariances' cotangent, which are overwritten."""
    curvatures = {}
    states_bar, changes_bar = ensemble_of(bar[0]), ensemble_of(bar[1])
    for k, step in reversed(inputs.items()):
        if isinstance(step, GivenState):  # It is linear, and does not read the states before it.
            step.retreat(states_bar, states_bar)
            curvatures[k] = step.retreat(changes_bar, changes_bar)[1]
        elif k in tangents:
            curvatures[k] = step._unbroadcast(_product_curvature(step.values, tangents[k], bar))
    return {k: curvature for k, curvature in curvatures.items() if k in tangents}


def _product_rule(subscripts: str, *duals: np.ndarray) -> np.ndarray:
    """The tangent of ``np.einsum(subscripts, ...)``, from the duals of its operands."""
    terms = [
        np.einsum(subscripts, *(dual[int(j == k)] for j, dual in enumerate(duals)), optimize=True)
        for k in range(len(duals))
    ]
    return np.sum(terms, axis=0)


def _factor_duals(bloch: np.ndarray, tangent: np.ndarray) -> list[np.ndarray]:
    """The duals of the left ends, Z strings and right ends of a product state's entries."""
    left, strings, right = _factors(bloch)
    left_tangent, _, right_tangent = _factors(tangent * [1.0, 1.0, 0.0])
    left_tangent[:, 0] = 0.0
    strings_tangent = (strings * tangent[:, None, :, 2]) @ strings[:, 1:]
    pairs = (left, left_tangent), (strings, strings_tangent), (right, right_tangent)
    return [np.stack(pair) for pair in pairs]


def _product_tangent(bloch: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    count, n, _ = bloch.shape
    entries = _product_rule("bpi,bpq,bqj->bpiqj", *_factor_duals(bloch, tangent))
    entries = entries.reshape(count, 2 * n + 2, 2 * n)
    half = np.zeros((count, 2 * n + 1, 2 * n + 1))
    half[:, -1, :-1], half[:, :-1, :-1] = entries[:, 0], entries[:, 2:]
    half[:, :-1, :-1] += paired_covariance(tangent[..., 2]) / 2
    return half - half.mT


def _product_curvature(bloch: np.ndarray, tangent: np.ndarray, bar: np.ndarray) -> np.ndarray:
    """The tangent of ``ProductState.retreat``, term by term."""
    left, strings, right = _factor_duals(bloch, tangent)
    count, n = bar.shape[1], bloch.shape[1]
    upper = np.zeros((2, count, 2 * n + 2, 2 * n))
    upper[:, :, 0], upper[:, :, 2:] = bar[..., -1, :-1], bar[..., :-1, :-1]
    upper = 2 * upper.reshape(2, count, n + 1, 2, n, 2)

    by_left = _product_rule("...piqj,...pq,...qj->...pi", upper, strings, right)[:, 1:]
    by_right = _product_rule("...piqj,...pq,...pi->...qj", upper, strings, left)
    ends = "...piqj,...pi,...qj->...pq"
    by_strings = np.stack(
        [np.einsum(ends, upper[0], left[0], right[0]), _product_rule(ends, upper, left, right)]
    )
    by_z = _product_rule("...pr,...pq,...rq->...r", strings, by_strings, strings[:, :, 1:])
    by_z += 2 * np.diagonal(bar[1, :, :-1:2, 1::2], axis1=1, axis2=2)
    by_x, by_y = by_right[..., 0] + by_left[..., 1], by_right[..., 1] - by_left[..., 0]
    return np.stack([by_x, by_y, by_z], axis=2)
