"""The rule of ``exp`` and ``evolve``: read the generator, then lower it if it is quadratic."""

from collections.abc import Sequence

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.ops import Exp
from pennylane.pauli import PauliWord

from pennylane_flo._boxes import Array, batched, boxed, broadcast, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pauli_words import (
    NEGLIGIBLE,
    Word,
    coefficients_of,
    is_quadratic,
    monomials_of,
    quadratic_form,
    words_of,
)
from pennylane_flo._lowering._pieces import EVEN, Givens, NotGaussian, Piece
from pennylane_flo.gaussian import Evolution, Spectrum, TimeSeries

LARGEST_ANGLE = 1e7

_UNSEEN_ANGLE = 1e-10
"""The most that rounding in a coefficient may come to, once it is multiplied by the time."""


def exponential(op: Exp, positions: tuple[int, ...], chain: Chain) -> Sequence[Piece]:
    """``exp`` and ``evolve`` of a quadratic Hamiltonian."""
    return evolution(*generator_of(op, chain), chain)


def generator_of(op: Exp, chain: Chain, repeats: int = 1) -> tuple[list[Word], Array, Array]:
    """Words, times and coefficients such that ``op`` is ``exp(-i t sum(h[k] * words[k]))``.

    The times are ``[batch]`` and the coefficients ``[batch or 1, word]``. Both are real, and each
    is a box only if it is being differentiated. The identity is left out, as are constant terms
    that are zero, or that are rounding and stay so over ``repeats`` times the time.
    """
    if (sentence := op.base.pauli_rep) is None:
        raise NotGaussian("its generator is not a sum of Pauli words")
    if not sentence:
        return [], np.zeros(1), np.zeros((1, 0))
    times, coefficients = _real_factors(op, [*sentence.values()], coefficients_of(sentence))
    words = words_of(sentence, chain)
    acts = np.array([bool(w) for w in words])
    sizes = np.abs(plain(coefficients))
    angles = np.abs(plain(times))[:, None] * sizes
    rounding = sizes <= NEGLIGIBLE * (sizes * acts).max(axis=1, keepdims=True)
    absent = rounding & (angles <= _UNSEEN_ANGLE / repeats)
    if not boxed(times):
        absent |= angles == 0
    trained = np.array([*map(boxed, sentence.values())])
    kept = (acts & (trained | ~absent.all(axis=0))).nonzero()[0]
    return [words[k] for k in kept], broadcast(times, len(angles)), coefficients[:, kept]


def _real_factors(op: Exp, terms: Sequence[Array], coefficients: Array) -> tuple[Array, Array]:
    """Real times and coefficients, with any phase that the coefficients share moved to the time."""
    unit, scalar = (1, op.data[0]) if isinstance(op, qp.ops.Evolution) else (1j, op.coeff)
    scalar = batched(scalar, 0)
    t, h = unit * plain(scalar), plain(coefficients)
    if not (np.isfinite(t).all() and np.isfinite(h).all()):
        raise NotGaussian("its parameters are not finite")
    largest = h.flat[np.abs(h).argmax()] or np.conj(t[np.abs(t).argmax()]) or 1
    phase = 1 if abs(largest.imag) <= abs(largest) * _UNSEEN_ANGLE else largest / abs(largest)

    t, h = t * phase, h / phase
    growth = np.abs(t.imag)[:, None] * np.abs(h) + np.abs(t)[:, None] * np.abs(h.imag)
    unitary = growth.max() <= max(_UNSEEN_ANGLE, NEGLIGIBLE * np.abs(t).max() * np.abs(h).max())
    if boxed(scalar):  # It must stay unitary as the time moves, even away from zero.
        unitary &= np.abs(h.imag).max() <= _UNSEEN_ANGLE * np.abs(h).max()
        unitary &= np.iscomplexobj(plain(scalar)) or (unit * phase).imag == 0
    if phase != 1:
        unitary &= all(np.iscomplexobj(plain(term)) for term in terms if boxed(term))
    if not unitary:
        raise NotGaussian("it is not unitary")
    return anp.real(scalar * (unit * phase)), anp.real(coefficients / phase)


def evolution(
    words: Sequence[Word], times: Array, coefficients: Array, chain: Chain
) -> Sequence[Piece]:
    """Lower what :func:`generator_of` returns, or name a term that is not quadratic."""
    if not words:
        return []
    monomials, signs = monomials_of(words, chain.n)
    for k in (~is_quadratic(monomials, chain.n)).nonzero()[0].tolist():
        raise NotGaussian(f"its term {_labelled(words[k], chain)} is not quadratic in the fermions")

    pairs, rates = monomials.modes.reshape(-1, 2), 2 * coefficients * signs
    if len(pairs) == 1:
        a, b = pairs[0].tolist()
        return [Givens(times * rates[:, 0], ((a, b, 1.0),))]
    if (np.abs(plain(times)) * np.abs(plain(rates)).max(axis=1)).max() > LARGEST_ANGLE:
        raise NotGaussian(
            f"its time and coefficients give an angle over {LARGEST_ANGLE:g}, where rounding "
            "spoils the exponential"
        )
    if len(times) > len(rates):
        start = int(pairs.min()) // 2 * 2
        values = -times[:, None]
        if boxed(rates):
            values = anp.concatenate([values, broadcast(rates, len(times))], axis=1)
        return [TimeSeries(values, start, Spectrum(pairs - start, plain(rates)[0]))]
    start = int(pairs.min())
    generators = quadratic_form(
        pairs - start, -times[:, None] * rates, int(pairs.max()) - start + 1
    )
    return [Evolution(generators, start, EVEN)]


def as_rotation(op: Exp, chain: Chain, repeats: int) -> list[qp.PauliRot]:
    """The exponential of one word. PennyLane's own decomposition drops small terms."""
    words, times, coefficients = generator_of(op, chain, repeats)
    if len(words) != 1:
        raise NotGaussian
    term, angles = _labelled(words[0], chain), 2 * times * coefficients[:, 0]
    return [qp.PauliRot(angles if len(angles) > 1 else angles[0], "".join(term.values()), [*term])]


def _labelled(word: Word, chain: Chain) -> PauliWord:
    return PauliWord({chain.labels[position]: "IXYZ"[letter] for position, letter in word})
