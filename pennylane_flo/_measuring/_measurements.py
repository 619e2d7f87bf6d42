"""Measurements without shots: each becomes a formula in queries to the engine."""

from collections.abc import Sequence
from functools import partial, singledispatch
from itertools import combinations
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.operation import Operator

from pennylane_flo._boxes import Array, numeric, plain
from pennylane_flo._checks import MAX_ENTRIES
from pennylane_flo._kernels import X, Y, Z, commuting_products
from pennylane_flo._lowering import (
    Lowered,
    Word,
    modes_of,
    monomials_of,
    outcome_of,
    quadratic_form,
)
from pennylane_flo._measuring import _entropies
from pennylane_flo._measuring._covariance import CovarianceMP
from pennylane_flo._measuring._formulas import Formula, together
from pennylane_flo._measuring._observables import (
    check_outcomes,
    dense_matrix,
    diagonalizing_gates,
    eigenbasis,
    is_bit_string,
    mid_circuit_bits,
    pauli_terms,
    squared,
)
from pennylane_flo._measuring._word_values import (
    density_matrix,
    is_turned,
    local_values,
    moments,
    require_gaussian,
    word_values,
)
from pennylane_flo.gaussian import Inexact, Outcomes, Probabilities, Query

MAX_VARIANCE_TERMS = 8192
MAX_TURNED_COVARIANCE_WIRES = 32

_PROJECTORS = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_NO_MODES = np.empty(0, np.int64)


@singledispatch
def formula_of(mp: mps.MeasurementProcess, positions: Sequence[int], lowered: Lowered) -> Formula:
    """The formula for a measurement on the wires at ``positions``."""
    if isinstance(mp, mps.SampleMP | mps.CountsMP | mps.MeasurementTransform):
        raise Inexact("it needs shots. Set them with qp.set_shots.")
    raise Inexact(
        "the device holds a covariance matrix, not a state vector. Use flo.covariance, expval, "
        "probs on a few wires or sample, or run this circuit on lightning.qubit."
    )


@formula_of.register
def _(mp: mps.ExpectationMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    if mp.mv is not None:
        return _outcome_powers(mp.mv, lowered).then(lambda powers: powers[:, 0])
    return _expval(mp.obs, lowered)


@formula_of.register
def _(mp: mps.VarianceMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    if mp.mv is not None:
        return _outcome_powers(mp.mv, lowered).then(lambda p: p[:, 1] - p[:, 0] ** 2)
    mean = _expval(mp.obs, lowered)
    if is_bit_string(mp.obs):
        return mean.then(lambda p: p - p**2)
    return together([_mean_square(mp.obs, lowered), mean]).then(lambda m: m[0] - m[1] ** 2)


@formula_of.register
def _(mp: mps.ProbabilityMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    if mp.mv is not None:
        count, bits = mid_circuit_bits(mp.mv, lowered)
        check_outcomes(count)
        places = 2 ** np.arange(count)[::-1]
        query = Outcomes(
            _NO_MODES, lambda o: 1.0 * (np.c_[bits(o) @ places] == np.arange(2**count))
        )
        return Formula([query])
    check_outcomes(len(positions))
    if mp.obs is not None and diagonalizing_gates(mp.obs):
        return eigen_probabilities(mp.obs, lowered)
    return _probabilities(positions, None, lowered)


@formula_of.register
def _(mp: CovarianceMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    modes = modes_of(positions)
    if not any(min(positions) <= p <= max(positions) for p in lowered.readouts):
        return Formula([Query(modes)])
    if len(modes) > 2 * MAX_TURNED_COVARIANCE_WIRES:
        raise Inexact(
            f"after one-qubit gates that are not Gaussian it is limited to "
            f"{MAX_TURNED_COVARIANCE_WIRES} wires. Measure it before those gates."
        )
    pairs = np.array(list(combinations(range(len(modes)), 2)))
    words = [_bilinear(*sorted(pair)) for pair in modes[pairs].tolist()]
    signs = monomials_of(words, lowered.chain.n)[1] * np.sign(np.diff(modes[pairs])[:, 0])
    return word_values(words, lowered).then(lambda v: quadratic_form(pairs, v * signs, len(modes)))


@formula_of.register
def _(mp: mps.DensityMatrixMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    return density_matrix(positions, lowered)


@formula_of.register
def _(mp: mps.PurityMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    return _entropies.purity(positions, lowered)


@formula_of.register
def _(mp: mps.VnEntropyMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    return _entropies.vn_entropy(positions, lowered).then(lambda s: s / _nats(mp))


@formula_of.register
def _(mp: mps.MutualInfoMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    first, second = (lowered.chain.positions(wires) for wires in mp.raw_wires)
    parts = [_entropies.vn_entropy(part, lowered) for part in (first, second, first + second)]
    return together(parts).then(lambda s: (s[0] + s[1] - s[2]) / _nats(mp))


def eigen_probabilities(obs: Operator, lowered: Lowered) -> Formula:
    """The probability of each eigenvector of a small observable, in PennyLane's order."""
    states = density_matrix(lowered.chain.positions(obs.wires), lowered)
    basis = eigenbasis(obs)
    return states.then(lambda rho: anp.sum(anp.real(anp.matmul(basis, rho) * anp.conj(basis)), 2))


def _nats(mp: Any) -> float:
    return 1.0 if not mp.log_base else np.log(mp.log_base)


def _bilinear(a: int, b: int) -> Word:
    """The Pauli word of the modes ``a < b``, up to its sign."""
    if a // 2 == b // 2:
        return ((a // 2, Z),)
    string = ((position, Z) for position in range(a // 2 + 1, b // 2))
    return ((a // 2, X if a % 2 else Y), *string, (b // 2, Y if b % 2 else X))


def _outcome_powers(value: Any, lowered: Lowered) -> Formula:
    evaluate = partial(outcome_of, value, lowered.columns)
    query = Outcomes(_NO_MODES, lambda o: np.c_[evaluate(o)].astype(float) ** [1, 2])
    return Formula([query])


def _probabilities(positions: Sequence[int], bits: np.ndarray | None, lowered: Lowered) -> Formula:
    """The probabilities of all bit strings, or of ``bits`` alone."""
    if any(position in lowered.readouts for position in positions):
        choice = np.array([[0, 1]] * len(positions)) if bits is None else bits[:, None]
        return local_values(positions, _PROJECTORS[choice], lowered).then(_nonnegative)
    if len(positions) > 1:
        require_gaussian(lowered)
    return Formula([Probabilities(modes_of(positions), bits)])


def _nonnegative(values: Array) -> Array:
    return values - plain(values).clip(None, 0)


def _weighted(values: Formula, coefficients: Array) -> Formula:
    return values.then(lambda v: anp.dot(v, coefficients))


def _trace(matrix: Array, obs: Operator, lowered: Lowered) -> Formula:
    states = density_matrix(lowered.chain.positions(obs.wires), lowered)
    return states.then(lambda rho: anp.sum(anp.real(rho * anp.transpose(matrix)), axis=(1, 2)))


def _expval(obs: Any, lowered: Lowered) -> Formula:
    if (terms := pauli_terms(obs, lowered.chain)) is not None:
        return _weighted(word_values(terms[0], lowered), terms[1])
    if is_bit_string(obs):
        bits, positions = plain(obs.data[0]).astype(np.uint8), lowered.chain.positions(obs.wires)
        return _probabilities(positions, bits, lowered).then(lambda p: p[:, 0])
    if isinstance(obs, qp.ops.Sum):
        return together([_expval(term, lowered) for term in obs.operands]).then(sum)
    if (
        isinstance(obs, qp.ops.SProd)
        and np.isrealobj(plain(obs.scalar))
        and not np.ndim(obs.scalar)
    ):
        return _expval(obs.base, lowered).then(lambda value: numeric(obs.scalar) * value)
    return _trace(dense_matrix(obs), obs, lowered)


def _mean_square(obs: Operator, lowered: Lowered) -> Formula:
    if (terms := pauli_terms(obs, lowered.chain)) is None:
        matrix = dense_matrix(obs)
        return _trace(anp.dot(matrix, matrix), obs, lowered)
    words, coefficients = terms
    if any(is_turned(word, lowered) for word in words):
        words, coefficients = squared(obs, lowered.chain)
        return _weighted(word_values(words, lowered), coefficients)

    monomials, signs = monomials_of(words, lowered.chain.n)
    if len(words) > MAX_VARIANCE_TERMS or len(words) * len(monomials.modes) > MAX_ENTRIES:
        raise Inexact(
            f"its square has too many terms (the limit is {MAX_VARIANCE_TERMS} short words). "
            "Take the variance of a smaller sum."
        )
    products, product_signs, i, j = commuting_products(monomials)
    weights = coefficients * signs
    cross = _weighted(moments(products, product_signs, lowered), 2 * weights[i] * weights[j])
    return cross.then(lambda value: value + anp.dot(weights, weights))
