"""The engine's second derivatives and metric, against differences of its first-order results."""

from dataclasses import replace

import autograd.numpy as anp
import numpy as np
import pytest
from pennylane.exceptions import DeviceError
from scipy.sparse import csr_array
from scipy.stats import ortho_group

from pennylane_flo import gaussian
from pennylane_flo._autodiff._linearize import hessian_product, linearize
from pennylane_flo._boxes import first_order_only
from pennylane_flo._kernels import make_schedule
from pennylane_flo.gaussian import (
    Block,
    Circuit,
    Evolution,
    GivenState,
    Moments,
    Permutation,
    Probabilities,
    ProductState,
    Query,
    Rotations,
    Spectrum,
    TimeSeries,
    answers,
    majorana_matrices,
    paired_covariance,
)

N = 4
EVEN = np.zeros(1, bool)
WORDS = [], [1, 4], [0, 2, 3, 7], [0, 1, 2, 3], [0, 1, 2, 4, 5, 6], range(8)
QUERIES = [
    Moments(np.concatenate(WORDS).astype(int), np.cumsum([0, *map(len, WORDS)])),
    Query(np.array([5, 0, 3])),
]


def rotations(rng, angles, start=0):
    pairs = [rng.choice(2 * N - start, 2, replace=False) for _ in range(14)]
    source, scale = np.arange(14) % angles.shape[1], rng.choice([1, -0.5], 14)
    return Rotations(angles, start, make_schedule(np.array(pairs), source, scale))


def unitaries(rng, batch, special):
    def angles(batch):
        return rng.integers(2, size=(batch, 9)) * np.pi / 2 if special else rng.random((batch, 9))

    generator = rng.normal(size=(batch, 4, 4)) * (not special)
    spectrum = Spectrum(np.array([[0, 1], [1, 2], [0, 2], [2, 5]]), rng.normal(size=4))
    series = TimeSeries(rng.normal(size=(batch, 1)) * (not special), 2, spectrum)
    evolution = Evolution(generator - generator.mT, 1, EVEN)
    block = Block(np.eye(4)[None] if special else ortho_group.rvs(4, 1, rng)[None], 2, ~EVEN)
    flip = Permutation(np.array([[2, -1, 4, 3]]), 0, ~EVEN)
    first, second = rotations(rng, angles(batch)), rotations(rng, angles(1), start=2)
    steps = [first, flip, evolution, series, block, second]
    return steps + [steps[k].inverse() for k in (2, 0, 4, 3)]


def inputs(rng, kind, batch, special):
    bloch = np.eye(3)[rng.integers(3, size=(batch, N))] if special else rng.random((batch, N, 3))
    bloch /= np.linalg.norm(bloch, axis=2, keepdims=True)
    O = ortho_group.rvs(4, 1, rng)
    given = GivenState((O @ paired_covariance(np.ones(2)) @ O.T)[None], 2)
    return {"vacuum": [], "product": [ProductState(bloch, False)], "given": [given]}[kind]


def direction_of(rng, step):
    """A direction in which the step stays a unitary, or a pure state, to first order."""
    if isinstance(step, Permutation):
        return np.zeros(step.values.shape, int)
    direction = rng.normal(size=step.values.shape)
    if isinstance(step, ProductState):
        return np.cross(direction, step.values)
    if isinstance(step, Block | GivenState):
        direction -= direction.mT
    if isinstance(step, GivenState):
        return direction @ step.values - step.values @ direction
    return direction @ step.values if type(step) is Block else direction


def with_values(circuit, values):
    steps = zip(circuit.steps, values, strict=True)
    return circuit._replace(steps=tuple(replace(step, values=v) for step, v in steps))


def difference(function, values, direction, h=1e-5):
    ahead, behind = (
        function([v + t * d if d.any() else v for v, d in zip(values, direction, strict=True)])
        for t in (h, -h)
    )
    return [(a - b) / (2 * h) for a, b in zip(ahead, behind, strict=True)]


def check_hessian_product(circuit, measure, rng):
    def function(values):
        return measure(with_values(circuit, values))

    values = [step.values for step in circuit.steps]
    wanted = [k for k, step in enumerate(circuit.steps) if not isinstance(step, Permutation)]
    direction = [direction_of(rng, step) for step in circuit.steps]
    bars = [rng.normal(size=result.shape) for result in function(values)]
    product = hessian_product(function, values, wanted, bars)
    changes, curvatures = product([direction[k] for k in wanted])

    expected = difference(function, values, direction)
    expected += difference(lambda v: linearize(function, v, wanted)[1](bars), values, direction)
    for ours, theirs in zip(changes + curvatures, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-6 * max(1, np.abs(theirs).max()))


@pytest.mark.parametrize("special", [False, True], ids=["generic", "Pfaffians of zero"])
@pytest.mark.parametrize("batches", [(1, 1), (3, 1), (1, 3)])
@pytest.mark.parametrize("kind", ["vacuum", "product", "given"])
def test_hessian_products_of_queries(kind, batches, special):
    rng = np.random.default_rng(3)
    steps = inputs(rng, kind, batches[0], special) + unitaries(rng, batches[1], special)
    circuit = Circuit(N, kind == "product", tuple(steps))
    odd = [Moments(np.array([2, 8, 0, 3, 5, 8]), np.array([0, 2, 6]))] * circuit.bordered
    check_hessian_product(circuit, lambda c: [*map(anp.sin, answers(c, QUERIES + odd))], rng)


def test_hessian_products_in_chunks_and_of_matrices(monkeypatch):
    monkeypatch.setattr("pennylane_flo.gaussian._primitives.CHUNK_ENTRIES", 130)
    rng = np.random.default_rng(4)
    circuit = Circuit(N, False, tuple(unitaries(rng, 5, False)))
    check_hessian_product(circuit, lambda c: [*answers(c, QUERIES), majorana_matrices(c)], rng)


@pytest.mark.parametrize(
    ("measure", "cause"),
    [
        (lambda c: answers(c, [Probabilities(np.arange(4))]), "a bit string"),
        (lambda c: answers(c._replace(steps=(*c.steps, GivenState(-J, 0))), QUERIES), "noise"),
        (lambda c: [first_order_only(c.steps[0].values, "this rule")], "this rule"),
    ],
)
def test_what_is_not_exact_is_refused(measure, cause):
    rng = np.random.default_rng(5)
    with pytest.raises(DeviceError, match=f"Second derivatives.*{cause}"):
        check_hessian_product(Circuit(N, False, (rotations(rng, np.ones((1, 3))),)), measure, rng)


J = paired_covariance(np.ones(1))[None]


def dense_state(circuit):
    """The projector on the state, from all of its moments."""
    subsets = [[m for m in range(2 * N) if k >> m & 1] for k in range(4**N)]
    words = [s + [2 * N] * (len(s) % 2) for s in subsets if circuit.bordered or len(s) % 2 == 0]
    moments = Moments(np.concatenate(words).astype(int), np.cumsum([0, *map(len, words)]))
    return [answers(circuit, [moments])[0][0] / 2 ** (N / 2)]


@pytest.mark.parametrize("planes", [True, False])
@pytest.mark.parametrize("kind", ["vacuum", "product", "given"])
def test_the_metric_is_half_the_overlap_of_the_projectors_tangents(kind, planes, monkeypatch):
    monkeypatch.setattr("pennylane_flo.gaussian._metric._planes_are_cheaper", lambda *_: planes)
    rng = np.random.default_rng(6)
    steps = inputs(rng, kind, 1, False) + unitaries(rng, 1, False)
    circuit = Circuit(N, kind == "product", tuple(steps))
    directions = [
        [direction_of(rng, step) * (k % 2 or isinstance(step, Rotations)) for step in steps]
        for k in range(5)
    ]
    jacobians = {
        k: csr_array(np.stack([direction[k].ravel() for direction in directions], axis=1))
        for k, step in enumerate(steps)
        if not isinstance(step, Permutation)
    }
    values = [step.values for step in steps]
    tangents = np.concatenate(
        [difference(lambda v: dense_state(with_values(circuit, v)), values, d) for d in directions]
    )
    expected = tangents @ tangents.T / 2
    np.testing.assert_allclose(gaussian.metric(circuit, jacobians, 5), expected, atol=1e-6)


def test_the_metric_of_a_mixed_state_is_refused():
    with pytest.raises(gaussian.Inexact, match="mixed"):
        gaussian.metric(Circuit(N, False, (GivenState(0.99 * J, 0),)), {}, 0)
