"""Finds a Hamiltonian's frame, and cuts its chain into the segments that no term joins."""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pennylane.fermi import FermiSentence
from pennylane.pauli import PauliSentence

from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._passes import Arrangement, arranged_words
from pennylane_flo._program import NEGLIGIBLE, Word, is_bilinear, plane_of
from pennylane_flo._reading import Chain
from pennylane_flo.models._normal_modes import NormalModes, ground_parity, normal_modes
from pennylane_flo.models._quadratic_forms import (
    GENERAL_SOLVER,
    NOT_HERMITIAN,
    Form,
    NotQuadratic,
    form_of,
    not_hermitian,
    plain_coefficients,
    real_form,
)


class Segment(NamedTuple):
    """An open chain or a ring.

    Attributes:
        wires: Its wires, in the order of the fermions.
        axes: For each, the Pauli letter that is -1 on a particle.
        sectors: The modes for an even and for an odd number of particles. Only a ring has two sets.
        open_form: For a ring, the form without the terms that close it.
    """

    wires: Sequence[Hashable]
    axes: Sequence[int]
    sectors: tuple[NormalModes, NormalModes]
    open_form: Form | None

    @property
    def is_ring(self) -> bool:
        """Whether its modes depend on the parity."""
        return self.sectors[0] is not self.sectors[1]

    def odd_wins_tie(self) -> bool:
        """Whether a ring takes its odd sector where rounding cannot tell which one is lower.

        In an ordered Ising ring, the sectors are split by the process that flips every spin once.
        Its sign is that of the product of the fields, which is the open chain's parity.
        """
        assert self.open_form is not None
        return ground_parity(self.open_form.toarray()) < 0

    @property
    def conserves_particles(self) -> bool:
        """Whether it has no pairing."""
        return all(modes.orbitals is not None for modes in self.sectors)


class _Forms(NamedTuple):
    """``constant + form + closing · P`` on the arranged chain, with ``P`` each ring's parity."""

    constant: float
    form: Form
    closing: Form
    arrangement: Arrangement


def segments_of(
    sentence: PauliSentence | FermiSentence, chain: Chain
) -> tuple[float, list[Segment]]:
    """The Hamiltonian's constant, and its segments."""
    read = _of_fermions if isinstance(sentence, FermiSentence) else _of_paulis
    constant, form, closing, arrangement = read(sentence, chain)
    order = np.argsort(arrangement.places).tolist()
    reach = np.arange(chain.n)
    np.maximum.at(reach, *(modes // 2 for modes in (abs(form) + abs(closing)).nonzero()))
    for ring in arrangement.rings:
        reach[ring.start] = max(reach[ring.start], ring[-1])
    [ends] = (np.maximum.accumulate(reach) == np.arange(chain.n)).nonzero()

    segments, idle = [], normal_modes(Form((2, 2)))
    for start, stop in pairwise([0, *(ends + 1)]):
        block, own = (slice(2 * start, 2 * stop),) * 2, order[start:stop]
        wires, axes = [chain.labels[p] for p in own], [arrangement.axes[p] for p in own]
        if closing.indptr[2 * start] < closing.indptr[2 * stop]:
            even, odd = (normal_modes(form[block] + sign * closing[block]) for sign in (1, -1))
            segments.append(Segment(wires, axes, (even, odd), form[block]))
        else:
            has_terms = form.indptr[2 * start] < form.indptr[2 * stop]
            modes = normal_modes(form[block]) if has_terms else idle
            segments.append(Segment(wires, axes, (modes, modes), None))
    return constant, segments


def _of_fermions(sentence: FermiSentence, chain: Chain) -> _Forms:
    try:
        constant, form = real_form(sentence, chain)
    except NotQuadratic as error:
        raise ValueError(
            f"hamiltonian must be quadratic in the fermions; its term {error.term} is not. "
            f"{GENERAL_SOLVER}"
        ) from None
    return _Forms(constant, form, Form(form.shape), Arrangement(range(chain.n), [Z] * chain.n))


def _of_paulis(sentence: PauliSentence, chain: Chain) -> _Forms:
    """A term that does not fit, and is far below the largest, is what rounding left of it."""
    words, values = chain.words(sentence), plain_coefficients(sentence)
    sizes = np.abs(values) * [bool(word) for word in words]
    scale = sizes.max(initial=0)
    for term, value in zip(sentence, values, strict=True):
        if abs(value.imag) > NOT_HERMITIAN * max(scale, abs(value)):
            raise not_hermitian(f"its term {term}" if term else "its constant")

    for least in (0, NEGLIGIBLE * scale):
        arrangement, misfits = _arranged([words[k] for k in np.flatnonzero(sizes > least)], chain.n)
        if not misfits:
            break
    placed = {k: arrangement.word(words[k]) for k in np.flatnonzero(sizes)}
    closings = {k: arrangement.closing(w) for k, w in placed.items() if not is_bilinear(w)}
    rings = {own[0] for k, own in closings.items() if own and sizes[k] > least}
    arrangement = arrangement._replace(rings=sorted(rings, key=min))

    form, closing = {}, {}
    for k, word in placed.items():
        if (own := closings.get(k)) and own[0] in rings:
            a, b, sign = plane_of(own[2])
            closing[a, b] = sign * own[1] * values[k].real
        elif is_bilinear(word) and all(
            _is_clear_of(ring, word[0][0], word[-1][0]) for ring in rings
        ):
            a, b, sign = plane_of(word)
            form[a, b] = sign * values[k].real
        elif sizes[k] > least:
            raise ValueError(
                "hamiltonian: no order and axes of the wires were found in which it is quadratic. "
                f"In the best one, its term {list(sentence)[k]} does not fit. flo.diagonalize "
                "takes a quadratic FermiSentence, or its Jordan-Wigner form on chains or rings, in "
                "any order of the wires and with X, Y or Z as the axis of each. A model that is "
                f"free in another way must be rewritten as one of these. {GENERAL_SOLVER}"
            )
    constant = sum(value.real for word, value in zip(words, values, strict=True) if not word)
    forms = [form_of([*weights], [*weights.values()], chain.n) for weights in (form, closing)]
    return _Forms(float(constant), forms[0], forms[1], arrangement)


def _arranged(words: Sequence[Word], n: int) -> tuple[Arrangement, float]:
    """The best arrangement, and its misfits.

    Without fields, long words may hide the axes. So fields are imagined along the letters that
    stand inside words in the given order, and then along one letter on all wires.
    """
    best = arranged_words(words, n)
    if not best[1] or all(len(word) <= 2 for word in words):
        return best
    inside = dict(enumerate(best[0].axes))
    for own in map(dict, words):
        inside |= {p: own[p] for p in own if (p - 1) % n in own and (p + 1) % n in own}
    for axes in (inside, *(dict.fromkeys(range(n), letter) for letter in (Z, X, Y))):
        if all(sum(l != axes[p] for p, l in word) == 2 * (len(word) > 1) for word in words):
            option = arranged_words([*words, *((pair,) for pair in axes.items())], n)
            if not option[1]:
                return option
    return best


def _is_clear_of(ring: range, first: int, last: int) -> bool:
    """Whether the places from ``first`` to ``last`` are all on the ring, or all off it."""
    return (first in ring and last in ring) or last < ring.start or first >= ring.stop
