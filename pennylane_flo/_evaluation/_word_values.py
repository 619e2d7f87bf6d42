"""Expectation values of Pauli words and of small operators, as queries to the engine."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import prod

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import PAULIS, Array, broadcast, placed
from pennylane_flo._checks import MAX_ENTRIES
from pennylane_flo._evaluation._expansion import is_branching, seen_by
from pennylane_flo._evaluation._scene import Formula, Scene, require_gaussian, together
from pennylane_flo._kernels import Monomials, from_pauli_words
from pennylane_flo._passes import mask_of
from pennylane_flo._program import (
    MAX_DENSE_WIRES,
    NEGLIGIBLE,
    Word,
    check_dense,
    derived,
    monomials_of,
    stand_in,
)
from pennylane_flo.gaussian import Inexact, Moments

MAX_LOCAL_WORDS = 4**MAX_DENSE_WIRES
"""The most Pauli words behind one small operator, or one word after a change of basis."""


def is_gaussian_on(positions: Iterable[int], scene: Scene) -> bool:
    """Whether the Gaussian steps and the read-outs tell all about these wires."""
    if scene.view.cliffords is not None:
        return False
    return not (is_branching(scene.circuit) and seen_by(scene.circuit, mask_of(positions)))


def moments(monomials: Monomials, signs: np.ndarray, scene: Scene) -> Formula:
    """The values of signed monomials before the read-out, as ``[batch, monomial]``."""
    count, kept = len(signs), None
    branching = is_branching(scene.circuit)
    has_odd = np.count_nonzero(monomials.modes == 2 * scene.n)
    if has_odd and not (scene.circuit.bordered or branching):
        odd = monomials.odd(scene.n)
        monomials, signs, kept = monomials.select(~odd), signs[~odd], (~odd).nonzero()[0]
    if scene.noise is not None and not branching and monomials.degrees.max(initial=0) > 2:
        require_gaussian(scene)
    formula = Formula([Moments(monomials.modes, monomials.offsets)]).then(lambda v: v * signs)
    return formula if kept is None else formula.then(lambda values: placed(values, kept, count))


def word_values(words: Sequence[Word], scene: Scene) -> Formula:
    """The values of Pauli words, as ``[batch, word]``."""
    if scene.view.cliffords is not None:
        images = [scene.view.pulled_back(word) for word in words]
        before = scene._replace(view=scene.view._replace(cliffords=None))
        signs = np.array([sign for sign, _ in images])
        return word_values([word for _, word in images], before).then(lambda v: v * signs)
    if scene.readouts and any(erased := [_is_erased(word, scene) for word in words]):
        # They are 0, so they need not be quadratic.
        left = [() if is_erased else word for word, is_erased in zip(words, erased, strict=True)]
        return word_values(left, scene).then(lambda values: values * ~np.array(erased))
    turned = [k for k, w in enumerate(words if scene.readouts else ()) if is_turned(w, scene)]
    if not turned:
        return moments(*straight_monomials(words, scene), scene)
    straight = sorted(set(range(len(words))).difference(turned))
    parts = [word_values([words[k] for k in straight], scene)]
    for k in turned:
        positions, letters = zip(*words[k], strict=True)
        parts.append(local_values(positions, np.eye(4)[list(letters), None], scene))
    order = np.argsort(straight + turned)

    def join(values: Sequence[Array]) -> Array:
        batch = max(map(len, values))
        return anp.concatenate([broadcast(value, batch) for value in values], axis=1)[:, order]

    return together(parts).then(join)


def _is_erased(word: Word, scene: Scene) -> bool:
    """Whether the word has a letter of which noise leaves nothing."""
    readouts = scene.readouts
    return any(p in readouts and readouts[p].exchanges.get(l) == (0.0, l) for p, l in word)


def is_turned(word: Word, scene: Scene) -> bool:
    """Whether a read-out gate makes a sum of the word."""
    readouts = scene.readouts
    return any(p in readouts and letter not in readouts[p].exchanges for p, letter in word)


def straight_monomials(words: Sequence[Word], scene: Scene) -> tuple[Monomials, np.ndarray]:
    """The monomials and factors that words are before the read-out, if none of them is turned."""
    if not (readouts := scene.readouts):
        return monomials_of(words, scene.n)
    images = [
        [(p, *readouts[p].exchanges[l]) if p in readouts else (p, 1, l) for p, l in word]
        for word in words
    ]
    monomials, signs = monomials_of([tuple((p, l) for p, _, l in w) for w in images], scene.n)
    return monomials, signs * [prod(factor for _, factor, _ in image) for image in images]


def local_values(positions: Sequence[int], operators: np.ndarray, scene: Scene) -> Formula:
    """The values of all products of one-wire operators, with the first wire's index slowest.

    Operator ``i`` of wire ``k`` has the coefficients ``operators[k, i]`` on I, X, Y and Z.
    """
    maps, alphabets = [], []
    for position, after in zip(positions, operators, strict=True):
        before = after[None]
        if scene.view.cliffords is None and (readout := scene.readouts.get(position)) is not None:
            before = derived(partial(_before_readout, before), readout.matrix, readout.shift)
        sizes = np.abs(stand_in(before)).max(axis=(0, 1))
        alphabets.append((sizes >= NEGLIGIBLE * sizes.max()).nonzero()[0])
        maps.append(derived(partial(_letters, alphabets[-1]), before))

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

    def contract(values: Array, *maps: Array) -> Array:
        for own in maps:  # Each pass turns the slowest index into the fastest.
            values = anp.matmul(own, anp.reshape(values, (len(values), own.shape[2], -1)))
            values = anp.reshape(anp.swapaxes(values, 1, 2), (len(values), -1))
        return values

    if scene.view.cliffords is not None:
        own = [
            tuple(pair for pair in zip(sorted(positions), row, strict=True) if pair[1])
            for row in letters.tolist()
        ]
        return word_values(own, scene).then(contract, *maps)
    offsets, sites = np.append(0, (letters > 0).sum(axis=1).cumsum()), letters.nonzero()
    words = from_pauli_words(offsets, np.sort(positions)[sites[1]], letters[sites], scene.n)
    return moments(*words, scene).then(contract, *maps)


def _before_readout(operators: np.ndarray, matrix: Array, shift: Array | None) -> Array:
    turned, constant = anp.matmul(operators[:, :, 1:], matrix), operators[:, :, :1]
    if shift is not None:
        constant = constant + anp.matmul(operators[:, :, 1:], shift[:, :, None])
    return anp.concatenate([broadcast(constant, len(turned)), turned], axis=2)


def _letters(alphabet: np.ndarray, operators: Array) -> Array:
    return operators[:, :, alphabet]


def density_matrix(positions: Sequence[int], scene: Scene) -> Formula:
    """The qubits' reduced density matrix, as ``[batch, 2^k, 2^k]``."""
    check_dense(k := len(positions))
    entries = np.broadcast_to(PAULIS.reshape(4, 4).T / 2, (k, 4, 4))
    axes = (0, *range(1, 2 * k, 2), *range(2, 2 * k + 1, 2))

    def arrange(values: Array) -> Array:
        tensor = anp.reshape(values, (-1, *[2] * (2 * k)))
        return anp.reshape(anp.transpose(tensor, axes), (-1, 2**k, 2**k))

    return local_values(positions, entries, scene).then(arrange)
