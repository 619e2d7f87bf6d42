"""The metric of a circuit by the user's arguments, as a function that autograd can differentiate.

The circuit is a function of a vector of *parameters*, and their *Jacobian* by the arguments is
given. Each parameter belongs to a *group*; the entries between different groups are left out.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from scipy.sparse import csr_array

from pennylane_flo._autodiff._linearize import hessian_product, linearize, tangent_map
from pennylane_flo._boxes import Array, boxed, plain
from pennylane_flo.gaussian import Circuit, Query, answers, metric, overlap_weight

Binding = Callable[[Array], Circuit]
"""Gives the steps for a vector of parameters."""

_Direction = tuple[np.ndarray, np.ndarray | float]
"""Some parameters by their index, and their speeds."""

_DIRECTIONS = 512
"""Small groups share one run of the engine, until they have so many directions together."""


@primitive
def grouped_metric(
    parameters: np.ndarray, jacobian: np.ndarray, bind: Binding, groups: np.ndarray
) -> np.ndarray:
    """``Σ J^T g J``, over the blocks of the parameters' metric ``g`` within each group."""
    circuits: list[Circuit] = []

    def step_values(values: Sequence[Array]) -> list[Array]:
        circuits.append(bind(values[0]))
        return [step.values for step in circuits[0].steps if boxed(step.values)]

    push = tangent_map(step_values, [parameters])
    [circuit] = circuits
    trained = [k for k, step in enumerate(circuit.steps) if boxed(step.values)]
    steps = tuple(replace(step, values=plain(step.values)) for step in circuit.steps)
    circuit = circuit._replace(steps=steps)
    result = np.zeros((jacobian.shape[1], jacobian.shape[1]))
    for directions, weights, owners in _bunches(jacobian, groups):
        by_step = _step_jacobians(push, directions, len(parameters))
        block = metric(circuit, dict(zip(trained, by_step, strict=True)), len(owners))
        block[owners[:, None] != owners] = 0.0
        result += weights.T @ (weights.T @ block).T
    return result


def _bunches(
    jacobian: np.ndarray, groups: np.ndarray
) -> Iterator[tuple[list[_Direction], csr_array, np.ndarray]]:
    """Directions of the parameters, their weights in each argument, and the group of each.

    A group takes one direction for each of its parameters or for each argument that they depend
    on, whichever are fewer.
    """
    labels = np.unique(groups[jacobian.any(axis=1)])
    directions: list[_Direction] = []
    weights, owners = [], []
    for label in labels:
        [members] = (groups == label).nonzero()
        rows = jacobian[members]
        [arguments] = rows.any(axis=0).nonzero()
        if len(arguments) < len(members):
            directions += [(members, rows[:, k]) for k in arguments]
            weights.append(arguments[:, None] == np.arange(rows.shape[1]))
        else:
            directions += [(k, 1.0) for k in members]
            weights.append(rows)
        owners += [label] * len(weights[-1])
        if len(owners) >= _DIRECTIONS or label == labels[-1]:
            yield directions, csr_array(np.concatenate(weights, dtype=float)), np.array(owners)
            directions, weights, owners = [], [], []


def _step_jacobians(push: Callable, directions: Sequence[_Direction], size: int) -> list[csr_array]:
    """For each trained step, the derivatives of its values along each of the directions."""
    entries = []
    for parameters, speeds in directions:
        direction = np.zeros(size)
        direction[parameters] = speeds
        tangents = [tangent.ravel() for tangent in push([direction])]
        entries.append([(places := t.nonzero()[0], t[places], t.size) for t in tangents])
    jacobians = []
    for column in zip(*entries, strict=True):
        places, numbers, sizes = zip(*column, strict=True)
        parts = np.concatenate(numbers), np.concatenate(places), np.cumsum([0, *map(len, places)])
        jacobians.append(csr_array(csr_array(parts, shape=(len(places), sizes[0])).T))
    return jacobians


def _pull_metric(
    bar: np.ndarray, parameters: np.ndarray, jacobian: np.ndarray, bind: Binding, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The cotangents of the parameters and the Jacobian.

    ``sum(bar * metric)`` is a sum of terms ``sum(A * (B @ overlap_weight(Γ)))``, where ``A`` and
    ``B`` are the tangents of ``Γ`` along a column of ``J`` and the same column of ``J @ bar``.
    """

    def covariance(values: Sequence[Array]) -> list[Array]:
        circuit = bind(values[0])
        return [answers(circuit, [Query(np.arange(circuit.size))])[0][0]]

    [final], pullback = linearize(covariance, [parameters], [0])
    push = hessian_product(covariance, [parameters], [0], [np.zeros(final.shape)])
    weight, mixed = overlap_weight(final), jacobian @ (bar + bar.T) / 2
    parameters_bar, jacobian_bar = np.zeros(parameters.shape), np.zeros(jacobian.shape)
    for label in np.unique(groups):
        members = groups == label
        for column in mixed[members].any(axis=0).nonzero()[0]:
            [second] = push([members * mixed[:, column]])[0]
            jacobian_bar[members, column] = 2 * pullback([second @ weight])[0][members]
            if (direction := members * jacobian[:, column]).any():
                product = hessian_product(covariance, [parameters], [0], [second @ weight])
                [first], [curvature] = product([direction])
                parameters_bar += 2 * curvature
                if len(final) % 2:  # With a border, the weight holds Γ² / 8.
                    both = first.T @ second
                    parameters_bar += pullback([(final @ both + both @ final).T / 8])[0]
    return parameters_bar, jacobian_bar


def _metric_vjp(argnums: Sequence[int], _: Any, args: Any, __: Any) -> Callable:
    def vjp(bar: np.ndarray) -> list[np.ndarray]:
        cotangents = _pull_metric(bar, *args)
        return [cotangents[k] for k in argnums]

    return vjp


defvjp_argnums(grouped_metric, _metric_vjp)
