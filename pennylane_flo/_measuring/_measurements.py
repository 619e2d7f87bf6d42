"""Measurements without shots: each becomes a formula in queries to the engine."""

from collections.abc import Sequence
from functools import partial, singledispatch
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.operation import Operator

from pennylane_flo._boxes import Array, numeric, plain
from pennylane_flo._checks import MAX_ENTRIES, check_entries
from pennylane_flo._expansions import mask_of, seen_by
from pennylane_flo._kernels import Monomials, X, Y, Z, commuting_products
from pennylane_flo._lowering import (
    Lowered,
    Word,
    modes_of,
    monomials_of,
    outcome_of,
    quadratic_form,
    require_gaussian,
)
from pennylane_flo._measuring import _entropies
from pennylane_flo._measuring._bit_strings import PROJECTORS, nonnegative, string_probabilities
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
from pennylane_flo._measuring._probs_of import ProbsOfMP
from pennylane_flo._measuring._word_values import (
    density_matrix,
    is_gaussian_on,
    is_turned,
    local_values,
    moments,
    straight_monomials,
    word_values,
)
from pennylane_flo.gaussian import Inexact, Outcomes, Probabilities, Query

MAX_VARIANCE_TERMS = 8192
MAX_TURNED_COVARIANCE_WIRES = 32

_NO_MODES = np.empty(0, np.int64)


@singledispatch
def formula_of(mp: mps.MeasurementProcess, positions: Sequence[int], lowered: Lowered) -> Formula:
    """The formula for a measurement on the wires at ``positions``."""
    if isinstance(mp, mps.SampleMP | mps.CountsMP | mps.MeasurementTransform):
        raise Inexact("it needs shots. Set them with qp.set_shots.")
    raise Inexact(
        "the device holds a covariance matrix, not a state vector. Use flo.covariance, expval, "
        "probs on a few wires or sample. For a circuit of few wires, default.qubit gives the state "
        "vector, and default.mixed the density matrix after noise or mid-circuit measurements."
    )


def check_exact(mp: mps.MeasurementProcess) -> None:
    """Refuse a measurement that no circuit has an exact formula for."""
    if (rule := formula_of.dispatch(type(mp))) is formula_of.dispatch(object):
        rule(mp, (), None)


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
    return _probabilities(positions, lowered)


@formula_of.register
def _(mp: CovarianceMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    chain, device = lowered.chain, lowered.device
    given = device.positions(chain.labels[position] for position in positions)
    span, modes = range(min(given), max(given) + 1), modes_of(given)
    places = dict(zip(span, chain.positions(device.labels[p] for p in span), strict=True))
    straight = lowered.residue is None and all(
        p == q and p not in lowered.readouts for p, q in places.items()
    )
    if straight and is_gaussian_on(span, lowered):
        return Formula([Query(modes)])
    if not straight and len(positions) > MAX_TURNED_COVARIANCE_WIRES:
        raise Inexact(
            "where the circuit is Gaussian only along other axes or another order of the wires, "
            f"as after one-qubit read-out gates, it is limited to {MAX_TURNED_COVARIANCE_WIRES} "
            "wires. Measure fewer wires, or the Pauli words that you need."
        )
    pairs = np.stack(np.triu_indices(len(modes), 1), axis=1)
    ends, signs = np.sort(modes[pairs]), np.sign(np.diff(modes[pairs])[:, 0])
    if straight:
        values = moments(
            Monomials(2 * np.arange(len(ends) + 1), ends.ravel()), np.ones(len(ends)), lowered
        )
    else:
        words = [_bilinear(a, b) for a, b in ends.tolist()]
        signs = signs * monomials_of(words, chain.n)[1]
        values = word_values([tuple(sorted((places[p], l) for p, l in w)) for w in words], lowered)
    return values.then(lambda v: quadratic_form(pairs, v * signs, len(modes)))


@formula_of.register
def _(mp: ProbsOfMP, positions: Sequence[int], lowered: Lowered) -> Formula:
    values = string_probabilities(positions, mp.rows(len(positions)), lowered, mp.log)
    return values if mp.shape() else values.then(lambda row: row[:, 0])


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


def _probabilities(positions: Sequence[int], lowered: Lowered) -> Formula:
    """The probabilities of all bit strings."""
    k, turned = len(positions), any(position in lowered.readouts for position in positions)
    if not turned and not lowered.residue and not seen_by(lowered.circuit, mask_of(positions, [Z])):
        if k > 1:
            require_gaussian(lowered)
        return Formula([Probabilities(modes_of(positions))])
    if (
        k == lowered.chain.n
        and lowered.pure
        and not lowered.residue
        and seen_by(lowered.circuit, mask_of(positions, [Z]))
    ):
        check_entries(k * 2**k, "The bit strings of probs", Inexact)
        strings = np.indices((2,) * k, np.uint8).reshape(k, -1).T
        if not any(readout.noisy for readout in lowered.readouts.values()):
            return string_probabilities(positions, strings, lowered)
    return local_values(positions, PROJECTORS[np.array([[0, 1]] * k)], lowered).then(nonnegative)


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
        return string_probabilities(positions, bits[None], lowered).then(lambda p: p[:, 0])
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
    if lowered.residue or any(is_turned(word, lowered) for word in words):
        words, coefficients = squared(obs, lowered.chain)
        return _weighted(word_values(words, lowered), coefficients)

    monomials, signs = straight_monomials(words, lowered)
    if len(words) > MAX_VARIANCE_TERMS or len(words) * len(monomials.modes) > MAX_ENTRIES:
        raise Inexact(
            f"its square has too many terms (the limit is {MAX_VARIANCE_TERMS} short words). "
            "Take the variance of a smaller sum."
        )
    products, product_signs, i, j = commuting_products(monomials)
    weights = coefficients * signs
    cross = _weighted(moments(products, product_signs, lowered), 2 * weights[i] * weights[j])
    return cross.then(lambda value: value + anp.dot(weights, weights))
