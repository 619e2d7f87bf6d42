"""Frame potentials, which tell how many moments of the Haar measure an ensemble has."""

import math
import sys
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from pennylane_flo._checks import check_choice, check_entries, checked_integer
from pennylane_flo._estimate import Estimate
from pennylane_flo.sampler._matrix_checks import nearest_orthogonal

_ENSEMBLES = ("active", "passive", "clifford", "passive-clifford")


def frame_potential(majorana_matrices: Any, t: int) -> Estimate:
    """Estimate the frame potential ``E |Tr U|^(2t)`` from the Majorana matrices of random circuits.

    It uses ``|Tr U|² = det(1 + O)``, in logarithms. For a group, this is the usual two-circuit
    frame potential. To get that for another ensemble, pass ``O1.mT @ O2`` of independent draws.

    The terms are heavy-tailed. The standard error holds only with many more circuits than
    ``F(2t) / F(t)²``, where ``F`` is :func:`~pennylane_flo.exact_frame_potential`; with fewer, the
    estimate and its error both tend to be too low. At n = 4, a million circuits reach t = 3.

    Args:
        majorana_matrices: Orthogonal matrices, of shape ``(circuits, 2n, 2n)``.
        t: The order, at least 1.

    Returns:
        The mean and its standard error, which is infinite for a single circuit.

    Raises:
        OverflowError: If the mean itself is past the range of a float.

    Example:
        >>> import pennylane_flo as flo
        >>> from scipy.stats import special_ortho_group
        >>> matrices = special_ortho_group.rvs(8, size=10_000, random_state=1)
        >>> estimate = flo.frame_potential(matrices, t=1)
        >>> abs(estimate.value - 2) < 3 * estimate.stderr
        True
    """
    t = checked_integer(t, "t")
    O = nearest_orthogonal(majorana_matrices, "majorana_matrices")
    if O.size == 0:
        raise ValueError("majorana_matrices must hold at least one matrix; got none.")
    logs = t * np.linalg.slogdet(O + np.eye(O.shape[-1])).logabsdet.ravel()
    peak = logs.max() if np.isfinite(logs.max()) else 0.0
    terms = np.exp(logs - peak)
    spread = terms.std(ddof=1) / math.sqrt(terms.size) if terms.size > 1 else math.inf
    with np.errstate(divide="ignore"):
        log_value, log_stderr = peak + np.log([terms.mean(), spread])
    if log_value > math.log(sys.float_info.max):
        raise OverflowError(
            f"The frame potential is about 1e{log_value / math.log(10):.0f}, past the range of a "
            "float. Use a lower t."
        )
    return Estimate(math.exp(log_value), math.exp(log_stderr))


def exact_frame_potential(ensemble: str, n: int, t: int) -> int:
    """The frame potential ``E |Tr U|^(2t)`` of a group of FLO circuits, as an exact integer.

    It is the dimension of the group's ``t``-fold commutant. A subgroup is a ``t``-design of a group
    exactly when their frame potentials agree.

    Args:
        ensemble: ``"active"``, ``"passive"``, ``"clifford"`` or ``"passive-clifford"``.
        n: The number of wires.
        t: The order, at least 1.

    Example:
        Clifford FLO are a 3-design and no 4-design (Theorem 3 of arXiv:2505.24212).

        >>> import pennylane_flo as flo
        >>> [flo.exact_frame_potential("active", 4, t) for t in (1, 2, 3, 4)]
        [2, 18, 330, 9438]
        >>> [flo.exact_frame_potential("clifford", 4, t) for t in (1, 2, 3, 4)]
        [2, 18, 330, 12870]
    """
    check_choice(ensemble, "ensemble", _ENSEMBLES)
    n, t = checked_integer(n, "n"), checked_integer(t, "t")
    check_entries(t * t, f"The exact frame potential at t={t}")
    if ensemble == "active":
        return 2 * _shifted_product(2 * n, (i + j for j in range(t) for i in range(j)))
    if ensemble == "passive":  # MacMahon's count of the plane partitions in a t x t x n box.
        a, b, c = sorted((t, t, n))
        return _shifted_product(c, (i + j + 1 for i in range(a) for j in range(b)))
    if ensemble == "clifford":
        return 2 * math.comb(2 * n + 2 ** (t - 1) - 1, 2 * n)
    return math.comb(n + 4 ** (t - 1) + 2 ** (t - 1) - 1, n)


def _shifted_product(shift: int, values: Iterable[int]) -> int:
    """The product of ``(shift + v) / v`` over ``values``, where that is an integer."""
    powers: Counter[int] = Counter()
    for value, count in Counter(values).items():
        powers[shift + value] += count
        powers[value] -= count
    numerator = math.prod(base**power for base, power in (+powers).items())
    return numerator // math.prod(base**power for base, power in (-powers).items())
