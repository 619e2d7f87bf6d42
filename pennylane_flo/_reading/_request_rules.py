"""Reads PennyLane's measurements and observables as requests."""

from collections.abc import Hashable, Sequence
from math import isfinite
from typing import Any, NamedTuple

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane import measurements as mps
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector

from pennylane_flo._boxes import Array, boxed, columns, numeric, plain
from pennylane_flo._checks import checked_array, checked_integer
from pennylane_flo._evaluation import blaming
from pennylane_flo._pennylane import concrete, hides_exponential, is_held, matrix_of, sample_dtype
from pennylane_flo._program import (
    MAX_DENSE_WIRES,
    Bits,
    Covariance,
    DensityMatrix,
    Distribution,
    Eigenbasis,
    Entropy,
    Frequency,
    Goal,
    Matrix,
    Mean,
    Observable,
    ObservableSum,
    Outcome,
    OutcomeBits,
    PauliSum,
    Projector,
    Purity,
    Request,
    Sample,
    Shadow,
    Statistic,
    Strings,
    Subject,
    Variance,
    check_dense,
    check_outcomes,
    share_a_basis,
)
from pennylane_flo._reading._covariance import CovarianceMP, bases_for
from pennylane_flo._reading._probs_of import ProbsOfMP
from pennylane_flo._reading._slots import Place
from pennylane_flo.gaussian import Inexact

_IMAGINARY = 1e-10
_BATCHED = "its observable has a batch axis. Return one measurement for each member."
_NOT_HERMITIAN = "its observable is not Hermitian. Measure its Hermitian parts one by one."


class Measured(NamedTuple):
    """A measurement, its wires with "all wires" filled in, and how many operations precede it."""

    process: mps.MeasurementProcess
    wires: Sequence[Hashable]
    place: int


def requests_for(measured: Sequence[Measured], at: Place) -> list[Request]:
    """The request of each measurement."""
    requests = []
    for k, (mp, labels, _) in enumerate(measured):
        with blaming(k):
            requests.append(_request(mp, at.chain.positions(labels), at))
    if at.goal is Goal.SHOTS:
        for place in {item.place for item in measured}:
            _share_shots(
                [k for k, item in enumerate(measured) if item.place == place], measured, requests
            )
    return requests


def _request(mp: Any, wires: tuple[int, ...], at: Place) -> Request:
    if isinstance(mp, mps.ExpectationMP):
        return Mean(_outcome(mp.mv, at) if mp.mv is not None else _observable(mp.obs, 1.0, at))
    if isinstance(mp, mps.VarianceMP):
        return Variance(_outcome(mp.mv, at) if mp.mv is not None else _squarable(mp.obs, at))
    if isinstance(mp, mps.ProbabilityMP):
        return Distribution(_distributed(mp, wires, at))
    if isinstance(mp, ProbsOfMP):
        return Strings(Bits(wires), mp.rows(len(wires)), mp.log, not mp.shape())
    if isinstance(mp, CovarianceMP):
        return Covariance(wires, None if mp.axis is None else bases_for(mp.axis, wires, at.chain.n))
    if isinstance(mp, mps.SampleMP | mps.CountsMP | mps.MeasurementTransform):
        return _of_shots(mp, wires, at)
    if at.goal is Goal.SHOTS:
        if isinstance(mp, mps.StateMeasurement):
            raise Inexact("it cannot be estimated from shots. Run it without shots.")
        raise Inexact("the device has no rule for it. Use sample.")
    if isinstance(mp, mps.DensityMatrixMP):
        check_dense(len(wires))
        return DensityMatrix(wires)
    if isinstance(mp, mps.PurityMP):
        return Purity(wires)
    if isinstance(mp, mps.VnEntropyMP):
        return Entropy(wires, np.log(mp.log_base or np.e))
    if isinstance(mp, mps.MutualInfoMP):
        first, second = map(at.chain.positions, mp.raw_wires)
        return Entropy(first, np.log(mp.log_base or np.e), second)
    raise Inexact(
        "the device holds a covariance matrix, not a state vector. Use flo.covariance, expval, "
        "probs on a few wires or sample. For a circuit of few wires, default.qubit gives the state "
        "vector, and default.mixed the density matrix after noise or mid-circuit measurements."
    )


def _of_shots(mp: Any, wires: tuple[int, ...], at: Place) -> Request:
    if at.goal is Goal.MEANS:
        raise Inexact("it needs shots. Set them with qp.set_shots.")
    if at.goal is Goal.RUNS and (mp.mv is None or not isinstance(mp, mps.SampleMP)):
        raise Inexact(
            "flo.trajectories gives one exact value for each run. Use probs or expval, or sample "
            "the outcomes of qp.measure."
        )
    if isinstance(mp, mps.ClassicalShadowMP):
        return Shadow(wires, mp.seed)
    if isinstance(mp, mps.ShadowExpvalMP):
        observables = [*map(_shadow_observable, [mp.H] if isinstance(mp.H, Operator) else mp.H)]
        sums = [_pauli_sum(terms, 1.0, at) for terms in observables]
        return Shadow(wires, mp.seed, sums, checked_integer(mp.k, "shadow_expval: k"))
    if isinstance(mp, mps.MeasurementTransform):
        raise Inexact("the device has no rule for it. Use sample.")
    subject: Subject
    if mp.mv is not None:
        subject = _outcome_bits(mp.mv, at) if isinstance(mp.mv, Sequence) else _outcome(mp.mv, at)
    elif mp.obs is None and mp.eigvals() is None:
        subject = Bits(wires)
    else:
        subject = _sampled(mp.obs, at)
    if isinstance(mp, mps.SampleMP):
        return Sample(subject, sample_dtype(mp))
    return Frequency(subject, mp.all_outcomes)


def _shadow_observable(obs: Operator) -> dict:
    if obs.pauli_rep is None:
        raise Inexact(f"{obs.name} is not a sum of Pauli words. Use qp.pauli_decompose.")
    terms = {word: concrete(c) if is_held(c) else c for word, c in obs.pauli_rep.items()}
    if any(value is None for value in terms.values()) or boxed(*obs.pauli_rep.values()):
        raise Inexact("its observable has a traced coefficient. Pass plain numbers.")
    return terms


def _distributed(mp: Any, wires: tuple[int, ...], at: Place) -> Bits | Eigenbasis | OutcomeBits:
    if mp.mv is not None:
        bits = _outcome_bits(mp.mv, at)
        check_outcomes(len(bits.columns))
        return bits
    check_outcomes(len(wires))
    if mp.obs is not None and _diagonalizing_gates(mp.obs):
        return _eigenbasis(mp.obs, at)
    return Bits(wires)


def _columns_of(outcomes: Sequence[Any], at: Place) -> tuple[int, ...]:
    if not all(outcome in at.columns for outcome in outcomes):
        raise Inexact("its outcome is not that of a qp.measure of this circuit.")
    return tuple(at.columns[outcome] for outcome in outcomes)


def _outcome(value: Any, at: Place) -> Outcome:
    return Outcome(
        _columns_of(value.measurements, at), value.processing_fn, lambda: [*value.branches.values()]
    )


def _outcome_bits(value: Any, at: Place) -> OutcomeBits:
    values = value if isinstance(value, Sequence) else [value]
    found = _columns_of([outcome for each in values for outcome in each.measurements], at)
    if len(set(found)) < len(found):
        raise Inexact("it lists one qp.measure twice. List each once.")
    return OutcomeBits(found)


def _observable(obs: Any, scale: Array, at: Place) -> Observable | Eigenbasis:
    """``scale`` times an observable, in the form that best gives its mean."""
    if obs is None:
        raise Inexact("it is given by eigenvalues alone. Pass the observable.")
    if obs.pauli_rep is not None:
        return _pauli_sum(obs.pauli_rep, scale, at)
    if isinstance(obs, BasisStateProjector):
        bits = plain(obs.data[0]).astype(np.uint8)
        return Projector(at.chain.positions(obs.wires), bits, at.slots.array(scale, at.name))
    if isinstance(obs, qp.ops.Sum):
        return ObservableSum([_observable(term, scale, at) for term in obs.operands])  # type: ignore[misc]
    if (
        isinstance(obs, qp.ops.SProd)
        and np.isrealobj(plain(obs.scalar))
        and not np.ndim(obs.scalar)
    ):
        return _observable(obs.base, scale * numeric(obs.scalar), at)
    return _by_matrix(obs, scale, at)


def _by_matrix(obs: Operator, scale: Array, at: Place) -> Matrix | Eigenbasis:
    """Shots need its eigenvectors."""
    matrix = _dense_matrix(obs)
    if at.goal is Goal.SHOTS:
        return _eigenbasis(obs, at)._replace(
            eigenvalues=scale * np.real(obs.eigvals()).astype(float)
        )
    return Matrix(at.chain.positions(obs.wires), at.slots.array(matrix * scale, at.name))


def _squarable(obs: Operator, at: Place) -> Subject:
    """The observable in a form that gives its square too."""
    if at.goal is Goal.SHOTS and obs is not None and len(obs.wires) <= MAX_DENSE_WIRES:
        return _sampled(obs, at)
    return _whole(obs, at)


def _whole(obs: Operator, at: Place) -> Subject:
    subject = _observable(obs, 1.0, at)
    return _by_matrix(obs, 1.0, at) if isinstance(subject, ObservableSum) else subject


def _sampled(obs: Operator, at: Place) -> Subject:
    """The observable in a form of which each shot gives one eigenvalue."""
    subject = _whole(obs, at)
    if isinstance(subject, PauliSum) and not share_a_basis(subject.words):
        return _by_matrix(obs, 1.0, at)
    return subject


def _pauli_sum(sentence: dict, scale: Array, at: Place) -> PauliSum:
    weights = [*sentence.values()]
    if type(scale) is float and all(type(w) is float and isfinite(w) for w in weights):
        return PauliSum(at.chain.words(sentence), np.array([w * scale for w in weights]))
    coefficients = columns(weights)
    values = checked_array(plain(coefficients), "The coefficients of an observable", complex)
    if len(values) > 1:
        raise Inexact(_BATCHED)
    if coefficients.dtype.kind == "c":
        if np.abs(values.imag).max() > _IMAGINARY * np.abs(values).max(initial=1):
            raise Inexact(_NOT_HERMITIAN)
        coefficients = anp.real(coefficients)
    return PauliSum(at.chain.words(sentence), at.slots.array(coefficients[0] * scale, at.name))


def _share_shots(
    indices: Sequence[int], measured: Sequence[Measured], requests: list[Request]
) -> None:
    """Put single Pauli words in the groups that ``default.qubit`` reads from the same shots."""
    singles = {}
    for k in indices:
        subject = request.of if isinstance(request := requests[k], Statistic) else None
        if isinstance(subject, PauliSum) and len(subject.words) == 1:
            singles[k] = subject
    groups: Sequence[Sequence[int]] = [range(len(singles))]
    if not share_a_basis(subject.words[0] for subject in singles.values()):
        observables = [measured[k].process.obs.simplify() for k in singles]
        groups = qp.pauli.compute_partition_indices(observables)
    numbers = list(singles)
    for group, members in enumerate(groups):
        for k in (numbers[member] for member in members):
            requests[k] = requests[k]._replace(of=singles[k]._replace(group=group))  # type: ignore


def _check_small(obs: Operator) -> None:
    if len(obs.wires) > MAX_DENSE_WIRES:
        raise Inexact(
            f"it needs the observable's matrix on {len(obs.wires)} wires, where the limit is "
            f"{MAX_DENSE_WIRES}. Measure expval of Pauli words, or sample the wires."
        )


def _dense_matrix(obs: Operator) -> Array:
    """The matrix of a small Hermitian observable."""
    _check_small(obs)
    if hides_exponential(obs):
        raise Inexact("it holds a trainable exponential. Measure that as an observable of its own.")
    matrices = matrix_of(obs, obs.wires)
    values = checked_array(plain(matrices), "The matrix of an observable", complex)
    if len(values) > 1:
        raise Inexact(_BATCHED)
    if not np.allclose(values[0], values[0].conj().T):
        raise Inexact(_NOT_HERMITIAN)
    return matrices[0]


def _diagonalizing_gates(obs: Operator) -> list[Operator]:
    """The gates that PennyLane measures the observable with."""
    if boxed(*qp.pytrees.flatten(obs)[0]) and len(obs.pauli_rep or ()) != 1:
        # PennyLane caches eigenvectors, and would hand back those of an earlier trace.
        raise Inexact("its eigenvectors depend on a trainable parameter. Measure expval or var.")
    if not obs.wires:
        raise Inexact("its observable has no wires. Pass wires= instead.")
    if not obs.has_diagonalizing_gates:
        raise Inexact("PennyLane gives it no eigenbasis. Pass it as a Pauli sum or qp.Hermitian.")
    return obs.diagonalizing_gates()


def _eigenbasis(obs: Operator, at: Place) -> Eigenbasis:
    _check_small(obs)
    gates = qp.tape.QuantumScript([qp.Identity(obs.wires), *_diagonalizing_gates(obs)])
    return Eigenbasis(
        at.chain.positions(obs.wires), numeric(qp.matrix(gates, wire_order=obs.wires))
    )
