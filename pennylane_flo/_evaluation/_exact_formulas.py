"""Requests without shots: each becomes a formula in queries to the engine."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array, dot, placed
from pennylane_flo._checks import MAX_ENTRIES, check_entries
from pennylane_flo._evaluation._bit_strings import PROJECTORS, nonnegative, string_probabilities
from pennylane_flo._evaluation._covariance_formula import covariance_formula
from pennylane_flo._evaluation._entropies import purity, vn_entropy
from pennylane_flo._evaluation._expansion import seen_by
from pennylane_flo._evaluation._scene import Formula, Scene, require_gaussian, together
from pennylane_flo._evaluation._word_values import (
    density_matrix,
    is_turned,
    local_values,
    moments,
    straight_monomials,
    word_values,
)
from pennylane_flo._kernels import Z, commuting_products
from pennylane_flo._passes import mask_of
from pennylane_flo._program import (
    Bits,
    Covariance,
    DensityMatrix,
    Distribution,
    Eigenbasis,
    Entropy,
    Matrix,
    Mean,
    ObservableSum,
    Outcome,
    OutcomeBits,
    PauliSum,
    Projector,
    Purity,
    Request,
    Sample,
    Strings,
    Subject,
    Value,
    Variance,
    Word,
    derived,
    modes_of,
    multiply,
)
from pennylane_flo.gaussian import Inexact, Outcomes, Probabilities

MAX_VARIANCE_TERMS = 8192
MAX_SQUARED_TERMS = 1024

NO_MODES = np.empty(0, np.int64)


def formula_of(request: Request, scene: Scene) -> Formula:
    """The formula for a request. It raises ``Inexact`` if there is none."""
    if isinstance(request, Mean):
        return _mean(request.of, scene)
    if isinstance(request, Variance):
        both = together([_mean_square(request.of, scene), _mean(request.of, scene)])
        return both.then(lambda powers: powers[0] - powers[1] ** 2)
    if isinstance(request, Distribution):
        return distribution(request.of, scene)
    if isinstance(request, Strings):
        positions = scene.positions(request.of.wires)
        values = string_probabilities(positions, request.strings, scene, request.log)
        return values.then(lambda row: row[:, 0]) if request.lone else values
    if isinstance(request, Covariance):
        return covariance_formula(request, scene)
    if isinstance(request, DensityMatrix):
        return density_matrix(scene.positions(request.wires), scene)
    if isinstance(request, Purity):
        return purity(scene.positions(request.wires), scene)
    if isinstance(request, Entropy):
        return _entropy(request, scene).then(lambda nats: nats / request.unit)
    assert isinstance(request, Sample) and isinstance(request.of, Outcome | OutcomeBits)
    formula = Formula([Outcomes(NO_MODES, request.of.of)])
    return formula if request.dtype is None else formula.then(lambda v: v.astype(request.dtype))


def _entropy(request: Entropy, scene: Scene) -> Formula:
    first = scene.positions(request.wires)
    if request.others is None:
        return vn_entropy(first, scene)
    second = scene.positions(request.others)
    parts = [vn_entropy(part, scene) for part in (first, second, first + second)]
    return together(parts).then(lambda s: s[0] + s[1] - s[2])


def distribution(subject: Bits | Eigenbasis | OutcomeBits, scene: Scene) -> Formula:
    """The probability of each bit string, or of each eigenvector in PennyLane's order."""
    if isinstance(subject, Bits):
        return _probabilities(scene.positions(subject.wires), scene)
    if isinstance(subject, Eigenbasis):
        states, u = density_matrix(scene.positions(subject.wires), scene), subject.unitary
        return states.then(lambda rho: anp.sum(anp.real(anp.matmul(u, rho) * anp.conj(u)), 2))
    count = len(subject.columns)

    def indicators(outcomes: np.ndarray) -> np.ndarray:
        indices = subject.of(outcomes) @ 2 ** np.arange(count)[::-1]
        return 1.0 * (indices[:, None] == np.arange(2**count))

    return Formula([Outcomes(NO_MODES, indicators)])


def _probabilities(positions: Sequence[int], scene: Scene) -> Formula:
    k, is_local = len(positions), scene.view.cliffords is None
    is_seen = bool(seen_by(scene.circuit, mask_of(positions, [Z])))
    if is_local and not is_seen and not any(position in scene.readouts for position in positions):
        if k > 1:
            require_gaussian(scene)
        return Formula([Probabilities(modes_of(positions))])
    if is_local and is_seen and k == scene.n and scene.pure:
        check_entries(k * 2**k, "The bit strings of probs", Inexact)
        if not any(readout.noisy for readout in scene.readouts.values()):
            strings = np.indices((2,) * k, np.uint8).reshape(k, -1).T
            return string_probabilities(positions, strings, scene)
    return local_values(positions, PROJECTORS[np.array([[0, 1]] * k)], scene).then(nonnegative)


def _mean(subject: Subject, scene: Scene) -> Formula:
    if isinstance(subject, PauliSum):
        return word_values(scene.placed(subject.words), scene).then(dot, subject.coefficients)
    if isinstance(subject, Projector):
        chances = string_probabilities(scene.positions(subject.wires), subject.bits[None], scene)
        return chances.then(lambda row, scale: row[:, 0] * scale, subject.scale)
    if isinstance(subject, ObservableSum):
        return together([_mean(term, scene) for term in subject.terms]).then(sum)
    if isinstance(subject, Matrix):
        return _trace(subject.wires, subject.matrix, scene)
    assert isinstance(subject, Outcome)
    return Formula([Outcomes(NO_MODES, lambda outcomes: subject.of(outcomes).astype(float))])


def _trace(wires: Sequence[int], matrix: Value[Array], scene: Scene) -> Formula:
    def trace(states: Array, matrix: Array) -> Array:
        return anp.sum(anp.real(states * anp.transpose(matrix)), axis=(1, 2))

    return density_matrix(scene.positions(wires), scene).then(trace, matrix)


def _mean_square(subject: Subject, scene: Scene) -> Formula:
    if isinstance(subject, Projector):
        return _mean(subject._replace(scale=derived(anp.square, subject.scale)), scene)
    if isinstance(subject, Matrix):
        return _trace(subject.wires, derived(anp.dot, subject.matrix, subject.matrix), scene)
    if isinstance(subject, Outcome):
        return _mean(subject._replace(function=lambda *bits: subject.function(*bits) ** 2), scene)
    assert isinstance(subject, PauliSum)
    words, is_noisy = scene.placed(subject.words), any(r.noisy for r in scene.readouts.values())
    if scene.view.cliffords is not None or is_noisy or any(is_turned(w, scene) for w in words):
        return _mean(squared(subject), scene)

    monomials, signs = straight_monomials(words, scene)
    if len(words) > MAX_VARIANCE_TERMS or len(words) * len(monomials.modes) > MAX_ENTRIES:
        raise Inexact(
            f"its square has too many terms (the limit is {MAX_VARIANCE_TERMS} short words). "
            "Take the variance of a smaller sum."
        )
    products, product_signs, i, j = commuting_products(monomials)

    def total(values: Array, coefficients: Array) -> Array:
        weights = coefficients * signs
        return anp.dot(values, 2 * weights[i] * weights[j]) + anp.dot(weights, weights)

    return moments(products, product_signs, scene).then(total, subject.coefficients)


def squared(observable: PauliSum) -> PauliSum:
    """The square of a Pauli sum."""
    if len(words := observable.words) > MAX_SQUARED_TERMS:
        raise Inexact(
            f"with shots or read-out gates, the limit is {MAX_SQUARED_TERMS} terms. "
            "Measure it without them."
        )
    places: dict[Word, int] = {(): 0}
    table = [(k, k, 1.0, 0) for k in range(len(words))]
    for i, j in combinations(range(len(words)), 2):
        phase, product = multiply(words[i], words[j])
        if phase.real:  # Words that anticommute cancel.
            table.append((i, j, 2 * phase.real, places.setdefault(product, len(places))))
    columns = np.array(table, int).reshape(-1, 4).T
    return PauliSum(
        list(places), derived(partial(_products, columns, len(places)), observable.coefficients)
    )


def _products(table: np.ndarray, count: int, coefficients: Array) -> Array:
    i, j, factors, places = table
    return placed((coefficients[i] * coefficients[j] * factors)[None], places, count)[0]
