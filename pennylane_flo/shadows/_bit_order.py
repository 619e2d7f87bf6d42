"""Notices bit strings that were handed over in reverse, or results that were sorted by name.

In the wrong order, a bit belongs to another pair of Majoranas than the one it measured, and the
circuit's random signs turn every entry of the covariance into noise. So the two orders are compared
by the odds that their covariance is more than noise. For pure noise the odds have a mean of at most
1, so they pass a large number only with the inverse of that number as their chance.
"""

import warnings
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from pennylane_flo._protocols import Part, as_parts
from pennylane_flo.shadows._error_bars import Estimator, Sample, estimate
from pennylane_flo.shadows._monomial_estimates import monomial_estimator
from pennylane_flo.shadows._normal_order import Ladders
from pennylane_flo.shadows._passive import passive_estimator
from pennylane_flo.shadows._strata import resampled
from pennylane_flo.shadows._terms import Addends, gather

_LOG_ODDS = np.log(1e4)
_CIRCUITS_PER_WIRE = 200
"""So many circuits measure each entry a hundred times. More would only take longer."""

_MOST_SHOTS = 4
_ENTRIES = 4096
"""About the most entries to look at: those nearest the diagonal."""


def warn_if_out_of_order(
    ensemble: str, circuits: np.ndarray, outcomes: Sequence[np.ndarray | None]
) -> None:
    """Warn if the bits show a clear signal in another order, and much less as they are."""
    n = next(bits.shape[1] for bits in outcomes if bits is not None)

    def first_shots(outcomes: Sequence[np.ndarray | None]) -> list[Part]:
        some = [k for k, bits in enumerate(outcomes) if bits is not None][: _CIRCUITS_PER_WIRE * n]
        parts = as_parts(ensemble, circuits[some], [outcomes[k] for k in some]).values()
        return resampled([*parts], min(_MOST_SHOTS, max(part.shots for part in parts)))

    parts = first_shots(outcomes)
    if n == 1 or sum(part.size for part in parts) < 2 * n:
        return
    threshold = _LOG_ODDS + 2 * max(_log_odds(parts, n), 0)
    if (
        _log_odds([part._replace(bits=part.bits[..., ::-1].copy()) for part in parts], n)
        > threshold
    ):
        warnings.warn(
            "These bits show clearly more signal when they are read in reverse, so their order is "
            "probably wrong. Pass little_endian=True if the first wire is the last bit, as in "
            "Qiskit's counts, and not if it is the first bit.",
            stacklevel=3,
        )
    elif len(outcomes) > 10:
        places = np.argsort(sorted(range(len(outcomes)), key=str))
        if _log_odds(first_shots([outcomes[k] for k in places]), n) > threshold:
            warnings.warn(
                "These results show clearly more signal if they were sorted by name, as 0, 1, 10, "
                "11, and so on, so they probably do not belong to their circuits. Pass a "
                "dictionary from each circuit's number to its result.",
                stacklevel=3,
            )


def _log_odds(parts: Sequence[Part], n: int) -> float:
    """The log of the likelihood ratio to noise, averaged over some patterns and sizes of signal."""
    count = sum(part.size for part in parts)
    entries = _one_body_entries if parts[0].ensemble == "passive" else _covariance_entries
    estimator, on_one_wire = entries(n)
    value, stderr, _ = estimate(estimator, Sample(parts))

    # Each entry's sum over the root of its sum of squares has tails no heavier than a normal one.
    scale = np.sqrt(((count - 1) * stderr**2 + np.abs(value) ** 2) / count)
    scores = np.abs(value) / np.maximum(scale, 1e-12)
    certain = np.sqrt(count / (2 * n - 1))  # The score of an entry that is ±1, with matchings.
    logs = []
    for size in certain * 2.0 ** np.arange(-3, 2):
        ratios = np.logaddexp(size * scores, -size * scores) - np.log(2) - size**2 / 2
        for chosen, share in [(ratios[on_one_wire], 0.5), (ratios, 0.5 / n), (ratios, 0.9)]:
            logs.append(np.logaddexp(np.log1p(-share), np.log(share) + chosen).sum())
    return logsumexp(logs) - np.log(len(logs))


def _near_diagonal(size: int) -> np.ndarray:
    reach = max(1, _ENTRIES // size)
    return np.array([(a, b) for a in range(size) for b in range(a + 1, size)[:reach]], np.int16)


def _covariance_entries(n: int) -> tuple[Estimator, np.ndarray]:
    """The estimator of some entries, and which of them are the occupations of wires."""
    modes = _near_diagonal(2 * n)
    terms = gather([Addends(modes, np.arange(len(modes)), np.ones(len(modes)))], len(modes))
    return monomial_estimator(terms, n)._replace(chances=None), modes[:, 0] // 2 == modes[:, 1] // 2


def _one_body_entries(n: int) -> tuple[Estimator, np.ndarray]:
    """The same for the 1-RDM. Either order shows its trace, so occupations come as differences."""
    pairs, own = _near_diagonal(n), np.arange(n - 1)
    orbitals = np.vstack([pairs, np.column_stack([own, own]), np.column_stack([own, own]) + 1])
    outputs = np.concatenate([n - 1 + np.arange(len(pairs)), own, own])
    weights = np.repeat([1.0, -1.0], [len(pairs) + n - 1, n - 1])
    ladders, count = Ladders(orbitals[:, :1], orbitals[:, 1:], outputs, weights), n - 1 + len(pairs)
    return passive_estimator([ladders], count, n, real=False), np.arange(count) < n - 1
