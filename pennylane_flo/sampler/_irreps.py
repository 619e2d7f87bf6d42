"""The irreps in a tensor power, by the Brauer-Klimyk rule.

Weights are held as integers, in units of ``1 / scale``.
"""

import itertools
import math
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pennylane_flo._checks import checked_integer

_MAX_RANK = 64
_MAX_POWER = 1000
_MAX_WEIGHTS = 2**16
_MAX_WORK = 200_000_000
_MAX_ENTRY = 10**12
_CHUNK_ENTRIES = 2**21

_Weight = tuple[int, ...]


class _Group(NamedTuple):
    name: str
    family: str
    """``"U"``, ``"SU"``, or Cartan's ``"B"``, ``"C"``, ``"D"``: SO(2r+1), Sp(2r), SO(2r)."""
    length: int
    """The number of entries in a weight."""

    @property
    def changes_signs(self) -> bool:
        return self.family in ("B", "C", "D")


def irreps(
    group: str, t: int, weights: Iterable[Iterable[float | Fraction]] | None = None
) -> dict[tuple[int | Fraction, ...], int]:
    """The irreps in the ``t``-th tensor power of a representation, with their multiplicities.

    The squares of the multiplicities add up to the dimension of the ``t``-fold commutant, which is
    the frame potential. This is the method in the supplement of Braccia et al. (arXiv:2505.24212),
    in exact arithmetic.

    A weight lists the eigenvalues of the ``r`` diagonal generators on one basis vector. So the
    defining representation of ``U(r)`` and ``SU(r)`` has the unit vectors as its weights. That of
    ``SO(2r)`` and ``Sp(2r)`` also has their negatives, and that of ``SO(2r+1)`` has zero as well.
    Spinors have half-integer weights. For ``SU(r)``, adding one number to all entries changes
    nothing, and a highest weight is given with zero as its last entry.

    The limits are ``r <= 64``, ``t <= 1000`` and 65,536 weights. Besides, the sum over all factors
    of ``r`` times the distinct weights times a bound on the irreps so far must be at most 2·10⁸.
    That is about a minute's work. It admits the Fock space of 12 modes at ``t = 5``, and of 4 modes
    at ``t = 40``.

    Args:
        group: ``"U(r)"``, ``"SU(r)"``, ``"SO(m)"`` or ``"Sp(2r)"``, with a number for the letter.
        t: The number of factors, at least 1.
        weights: The weights of the representation, each as often as it occurs. For ``"SO(2n)"``
            and ``"U(n)"`` the default is the Fock space of ``n`` modes, on which active and
            passive FLO act.

    Returns:
        The multiplicity of each highest weight, in descending order of the weights. An entry of a
        weight is an ``int``, or a ``Fraction`` if it is no integer.

    Example:
        >>> import pennylane_flo as flo
        >>> flo.irreps("SU(2)", 3, weights=[[1, 0], [0, 1]])
        {(3, 0): 1, (1, 0): 2}
        >>> sum(m**2 for m in flo.irreps("SO(8)", 3).values())
        330
    """
    parsed, t = _parsed_group(group), checked_integer(t, "t")
    if t > _MAX_POWER:
        raise ValueError(f"t must be at most {_MAX_POWER}, the size limit; got {t}.")
    counts, scale = _fock_weights(parsed) if weights is None else _given_weights(parsed, weights)
    _check_work(parsed, t, counts, scale)

    power = _times({(0,) * parsed.length: 1}, counts, parsed, scale)
    for highest, multiplicity in power.items():
        if multiplicity < 0:
            raise ValueError(
                f"weights belong to no representation of {group}: they would hold the irrep "
                f"{_text(highest, scale)} {multiplicity} times. List every weight, zero included, "
                "as often as it occurs."
            )
    for _ in range(t - 1):
        power = _times(power, counts, parsed, scale)
    return {_exact(highest, scale): power[highest] for highest in sorted(power, reverse=True)}


def _parsed_group(name: str) -> _Group:
    match = re.fullmatch(r"(U|SU|SO|Sp)\(([0-9]{1,9})\)", name) if isinstance(name, str) else None
    kind, size = (match[1], int(match[2])) if match else ("", 0)
    if size < (1 if kind in ("U", "SU") else 2) or (kind == "Sp" and size % 2):
        raise ValueError(
            "group must be 'U(r)', 'SU(r)', 'SO(m)' or 'Sp(2r)' with r >= 1 and m >= 2, such as "
            f"'SO(8)'; got {name!r}."
        )
    if kind in ("U", "SU"):
        group = _Group(name, kind, size)
    else:
        group = _Group(name, "C" if kind == "Sp" else "B" if size % 2 else "D", size // 2)
    if group.length > _MAX_RANK:
        raise ValueError(
            f"The weights of {name} have {group.length} entries, past the size limit of "
            f"{_MAX_RANK}."
        )
    return group


def _fock_weights(group: _Group) -> tuple[Counter[_Weight], int]:
    if group.family not in ("U", "D"):
        raise ValueError(
            f"weights must be given for {group.name}: the default, a Fock space, is for 'SO(2n)' "
            "and 'U(n)' only. For example, the defining representation of 'SO(3)' has "
            "weights=[[1], [0], [-1]]."
        )
    if 2**group.length > _MAX_WEIGHTS:
        raise ValueError(
            f"The Fock space of {group.length} modes has {2**group.length:,} weights, past the "
            f"size limit of {_MAX_WEIGHTS:,}. exact_frame_potential takes any number of modes."
        )
    entries = (0, 2) if group.family == "U" else (-1, 1)
    return Counter(itertools.product(entries, repeat=group.length)), 2


def _given_weights(
    group: _Group, weights: Iterable[Iterable[float | Fraction]]
) -> tuple[Counter[_Weight], int]:
    """How often each weight occurs, and the scale that makes them and ρ integers."""
    if isinstance(weights, np.ndarray):
        weights = np.asarray(weights)  # A subclass would wrap each entry.
    try:
        rows = [tuple(row) for row in itertools.islice(weights, _MAX_WEIGHTS + 1)]
        given = Counter(rows)
    except TypeError as error:
        raise ValueError(
            f"weights must be a list of weights, each a list of {group.length} numbers."
        ) from error
    if isinstance(weights, dict) or not rows:
        raise ValueError("weights must list at least one weight, each as often as it occurs.")
    if len(rows) > _MAX_WEIGHTS:
        raise ValueError(f"weights has more than {_MAX_WEIGHTS:,} members, the size limit.")
    for row in given:
        if len(row) != group.length:
            raise ValueError(
                f"Each of the weights of {group.name} must have length {group.length}; got one of "
                f"length {len(row)}. The defining representation's first weight is "
                f"{[1] + [0] * (group.length - 1)}."
            )

    fractions = {entry: _fraction(entry) for entry in set().union(*given)}
    scale = math.lcm(2, *(fraction.denominator for fraction in fractions.values()))
    scaled = {entry: int(fraction * scale) for entry, fraction in fractions.items()}
    if max(scale, *map(abs, scaled.values())) > _MAX_ENTRY:
        raise ValueError(
            f"weights over their common denominator are past the size limit of {_MAX_ENTRY:.0e}."
        )
    counts: Counter[_Weight] = Counter()
    for row, count in given.items():
        weight = [scaled[entry] for entry in row]
        least = min(weight) if group.family == "SU" else 0
        counts[tuple(entry - least for entry in weight)] += count
    _check_weyl_symmetry(group, counts, scale)
    return counts, scale


def _fraction(entry: object) -> Fraction:
    """The entry as an exact number. A float stands for the simple fraction that it rounds."""
    if isinstance(entry, numbers.Rational):
        return Fraction(int(entry.numerator), int(entry.denominator))
    if isinstance(entry, numbers.Real) and math.isfinite(entry):
        fraction = Fraction(float(entry)).limit_denominator(1000)
        if abs(fraction - float(entry)) < 1e-12:
            return fraction
    raise ValueError(f"weights must hold integers or simple fractions, such as 0.5; got {entry!r}.")


def _check_weyl_symmetry(group: _Group, counts: Counter[_Weight], scale: int) -> None:
    for weight, count in counts.items():
        for image, steps in _reflections(weight, group):
            if steps % scale:
                raise ValueError(
                    f"{_text(weight, scale)} is no weight of {group.name}: its mirror image "
                    f"{_text(image, scale)} is not a whole number of roots away."
                )
            if counts[image] != count:
                raise ValueError(
                    f"The Weyl group of {group.name} must permute the weights, but "
                    f"{_text(weight, scale)} has multiplicity {count} and its mirror image "
                    f"{_text(image, scale)} has {counts[image]}."
                )


def _reflections(weight: _Weight, group: _Group) -> Iterator[tuple[_Weight, int]]:
    """The weight's images under the Weyl group's generators, and how many roots away each is."""
    for i, (first, second) in enumerate(itertools.pairwise(weight)):
        if first != second:
            yield (*weight[:i], second, first, *weight[i + 2 :]), first - second
    if group.family in ("B", "C"):
        yield (*weight[:-1], -weight[-1]), weight[-1] * (2 if group.family == "B" else 1)
    elif group.family == "D" and group.length > 1:
        yield (*weight[:-2], -weight[-1], -weight[-2]), weight[-2] + weight[-1]


def _check_work(group: _Group, t: int, counts: Counter[_Weight], scale: int) -> None:
    """Refuse a power whose steps may handle too many numbers, by three bounds on its irreps."""
    weights = np.array(list(counts))
    span = int(weights.max() - (0 if group.changes_signs else weights.min()))
    one_sum = group.family == "SU" or (group.family == "U" and not np.ptp(weights.sum(axis=1)))
    free = group.length - one_sum
    cosets = scale // math.gcd(scale, *np.unique(weights).tolist())
    boxes = int(np.abs(weights).sum(axis=1).max()) // scale
    diagrams = 2 if group.family == "U" and weights.min() < 0 else 1

    work = 0.0
    for factors in range(t):
        # A highest weight is a sum of weights, a sorted list of bounded entries, and, if those
        # are integers, one or two Young diagrams.
        bounds: list[float] = [
            math.comb(factors + len(counts) - 1, factors),
            cosets * math.comb(factors * span // scale + free, free),
        ]
        if cosets == 1:
            exponent = math.pi * math.sqrt(2 / 3 * diagrams * factors * boxes)
            bounds.append(math.exp(min(exponent, 100)))
        work += min(bounds) * (2 if group.family == "D" else 1) * weights.size
        if work > _MAX_WORK:
            raise ValueError(
                f"t={t} is past the size limit for this representation of {group.name}, which "
                f"is t={factors}."
            )


def _times(
    power: dict[_Weight, int], counts: Counter[_Weight], group: _Group, scale: int
) -> dict[_Weight, int]:
    """The irreps in the product of a sum of irreps with the representation of these weights."""
    # ρ is half the sum of the positive roots.
    offset = {"B": scale // 2, "C": scale}.get(group.family, 0)
    rho = scale * np.arange(group.length)[::-1] + offset
    weights, repeats = np.array(list(counts)), np.array(list(counts.values()))
    highest, multiplicities = np.array(list(power)) + rho, np.array(list(power.values()), object)

    product: Counter[_Weight] = Counter()
    chunk = max(_CHUNK_ENTRIES // weights.size, 1)
    for start in range(0, len(highest), chunk):
        sums = (highest[start : start + chunk, None] + weights).reshape(-1, group.length)
        kept, dominant, signs = _in_dominant_chamber(sums, group)
        dominant -= rho
        if group.family == "SU":
            dominant -= dominant[:, -1:].copy()
        irrep, weight = np.divmod(kept, len(weights))
        terms = multiplicities[start + irrep] * (signs * repeats[weight]).astype(object)
        for key, term in zip(map(tuple, dominant.tolist()), terms, strict=True):
            product[key] += term
    return {key: multiplicity for key, multiplicity in product.items() if multiplicity}


def _in_dominant_chamber(
    points: np.ndarray, group: _Group
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which points lie on no wall; their dominant images; the signs of the Weyl elements."""
    sizes = np.abs(points) if group.changes_signs else points
    dominant = np.sort(sizes, axis=1)[:, ::-1]
    inside = (dominant[:, :-1] > dominant[:, 1:]).all(axis=1)
    if group.family in ("B", "C"):
        inside &= dominant[:, -1] > 0
    kept = np.flatnonzero(inside)
    sizes, dominant, negatives = sizes[kept], dominant[kept], (points[kept] < 0).sum(axis=1)

    reflections = negatives if group.family in ("B", "C") else np.zeros(len(kept), int)
    for i in range(1, group.length):
        reflections = reflections + (sizes[:, :i] < sizes[:, i, None]).sum(axis=1)
    if group.family == "D":  # Signs change only in pairs, so an odd one stays on the least entry.
        dominant[:, -1] *= 1 - 2 * (negatives % 2)
    return kept, dominant, 1 - 2 * (reflections % 2)


def _exact(weight: _Weight, scale: int) -> tuple[int | Fraction, ...]:
    return tuple(Fraction(entry, scale) if entry % scale else entry // scale for entry in weight)


def _text(weight: _Weight, scale: int) -> str:
    return f"({', '.join(map(str, _exact(weight, scale)))})"
