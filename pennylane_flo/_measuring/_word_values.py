"""Expectation values of Pauli words and of small operators, as queries to the engine."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import prod

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import PAULIS, Array, boxed, broadcast, placed, plain
from pennylane_flo._checks import MAX_ENTRIES
from pennylane_flo._expansions import is_branching, mask_of, seen_by
from pennylane_flo._kernels import Monomials, from_pauli_words
from pennylane_flo._lowering import NEGLIGIBLE, Lowered, Word, monomials_of, require_gaussian
from pennylane_flo._measuring._formulas import Formula, together
from pennylane_flo.gaussian import Inexact, Moments

MAX_DENSE_WIRES = 9
MAX_LOCAL_WORDS = 4**MAX_DENSE_WIRES
"""The most Pauli words behind one small operator, or one word after a change of basis."""


def is_gaussian_on(positions: Iterable[int], lowered: Lowered) -> bool:
    """Whether the Gaussian steps and the read-outs tell all about these wires."""
    if lowered.residue is not None:
        return False
    return not (is_branching(lowered.circuit) and seen_by(lowered.circuit, mask_of(positions)))


def moments(monomials: Monomials, signs: np.ndarray, lowered: Lowered) -> Formula:
    """The values of signed monomials before the read-out, as ``[batch, monomial]``."""
    count, kept = len(signs), None
    branching = is_branching(lowered.circuit)
    if (
        not (lowered.circuit.bordered or branching)
        and (odd := monomials.odd(lowered.chain.n)).any()
    ):
        monomials, signs, kept = monomials.select(~odd), signs[~odd], (~odd).nonzero()[0]
    if not branching and monomials.degrees.max(initial=0) > 2:
        require_gaussian(lowered)
    formula = Formula([Moments(monomials.modes, monomials.offsets)], lambda a: a[0] * signs)
    return formula if kept is None else formula.then(lambda values: placed(values, kept, count))


def word_values(words: Sequence[Word], lowered: Lowered) -> Formula:
    """The values of Pauli words, as ``[batch, word]``."""
    if (residue := lowered.residue) is not None:
        images, before = [residue(word) for word in words], replace(lowered, residue=None)
        signs = np.array([sign for sign, _ in images])
        return word_values([word for _, word in images], before).then(lambda v: v * signs)
    turned = [k for k, w in enumerate(words if lowered.readouts else ()) if is_turned(w, lowered)]
    if not turned:
        return moments(*straight_monomials(words, lowered), lowered)
    straight = sorted(set(range(len(words))).difference(turned))
    parts = [word_values([words[k] for k in straight], lowered)]
    for k in turned:
        positions, letters = zip(*words[k], strict=True)
        parts.append(local_values(positions, np.eye(4)[list(letters), None], lowered))
    order = np.argsort(straight + turned)

    def join(values: Sequence[Array]) -> Array:
        batch = max(map(len, values))
        return anp.concatenate([broadcast(value, batch) for value in values], axis=1)[:, order]

    return together(parts).then(join)


def is_turned(word: Word, lowered: Lowered) -> bool:
    """Whether a read-out gate makes a sum of the word."""
    return any(p in lowered.readouts and p not in lowered.exchanges for p, _ in word)


def straight_monomials(words: Sequence[Word], lowered: Lowered) -> tuple[Monomials, np.ndarray]:
    """The monomials and signs that words are before the read-out, if none of them is turned."""
    if not (exchanges := lowered.exchanges):
        return monomials_of(words, lowered.chain.n)
    images = [
        [(p, *(exchanges[p][l - 1] if p in exchanges else (1, l))) for p, l in w] for w in words
    ]
    monomials, signs = monomials_of(
        [tuple((p, l) for p, _, l in w) for w in images], lowered.chain.n
    )
    return monomials, signs * [prod(sign for _, sign, _ in image) for image in images]


def local_values(positions: Sequence[int], operators: np.ndarray, lowered: Lowered) -> Formula:
    """The values of all products of one-wire operators, with the first wire's index slowest.

    Operator ``i`` of wire ``k`` has the coefficients ``operators[k, i]`` on I, X, Y and Z.
    """
    maps, alphabets = [], []
    for position, own in zip(positions, operators, strict=True):
        own = own[None]
        if lowered.residue is None and (readout := lowered.readouts.get(position)) is not None:
            turned = anp.matmul(own[:, :, 1:], readout.matrix)
            constant = own[:, :, :1]
            if readout.shift is not None:
                constant = constant + anp.matmul(own[:, :, 1:], readout.shift[:, :, None])
            own = anp.concatenate([broadcast(constant, len(turned)), turned], axis=2)
        sizes = np.abs(plain(own)).max(axis=(0, 1))
        needed = sizes >= NEGLIGIBLE * sizes.max()
        needed[1:] |= boxed(own)
        alphabets.append(needed.nonzero()[0])
        maps.append(own[:, :, alphabets[-1]])

    count = prod(map(len, alphabets))
    if count > MAX_LOCAL_WORDS or count * 2 * (max(positions) + 1) > MAX_ENTRIES:
        raise Inexact(
            f"it needs more than {min(count - 1, MAX_LOCAL_WORDS):,} Pauli words on these wires. "
            "Measure fewer wires, or set shots with qp.set_shots."
        )
    letters, index = np.empty((count, len(positions)), np.int64), np.arange(count)
    for k in reversed(range(len(positions))):
        index, digit = np.divmod(index, len(alphabets[k]))
        letters[:, k] = alphabets[k][digit]
    letters = letters[:, np.argsort(positions)]

    def contract(values: Array) -> Array:
        for own in maps:  # Each pass turns the slowest index into the fastest.
            values = anp.matmul(own, anp.reshape(values, (len(values), own.shape[2], -1)))
            values = anp.reshape(anp.swapaxes(values, 1, 2), (len(values), -1))
        return values

    if lowered.residue is not None:
        own = [
            tuple(pair for pair in zip(sorted(positions), row, strict=True) if pair[1])
            for row in letters.tolist()
        ]
        return word_values(own, lowered).then(contract)
    offsets, sites = np.append(0, (letters > 0).sum(axis=1).cumsum()), letters.nonzero()
    words = from_pauli_words(offsets, np.sort(positions)[sites[1]], letters[sites], lowered.chain.n)
    return moments(*words, lowered).then(contract)


def density_matrix(positions: Sequence[int], lowered: Lowered) -> Formula:
    """The qubits' reduced density matrix, as ``[batch, 2^k, 2^k]``."""
    k = len(positions)
    if k > MAX_DENSE_WIRES:
        raise Inexact(
            f"it needs the density matrix of {k} wires, where the limit is {MAX_DENSE_WIRES}. Use "
            "fewer wires, a sum of Pauli words, or flo.covariance."
        )
    entries = np.broadcast_to(PAULIS.reshape(4, 4).T / 2, (k, 4, 4))
    axes = (0, *range(1, 2 * k, 2), *range(2, 2 * k + 1, 2))

    def arrange(values: Array) -> Array:
        tensor = anp.reshape(values, (-1, *[2] * (2 * k)))
        return anp.reshape(anp.transpose(tensor, axes), (-1, 2**k, 2**k))

    return local_values(positions, entries, lowered).then(arrange)
