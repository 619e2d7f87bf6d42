"""What the absorbed Clifford gates, and classical gates at the end, do to the measurements."""

from collections.abc import Callable, Sequence

import numpy as np

from pennylane_flo._frames._chain_gates import bloch_gate, chain_gates, exchange_matrix
from pennylane_flo._frames._elements import (
    ROTATION,
    SUM,
    WHOLE,
    Element,
    about_z,
    sentence,
    times,
    word_actions,
)
from pennylane_flo._frames._order_and_axes import Arrangement, is_bilinear
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import MAX_MATRIX_WIRES, NEGLIGIBLE, Chain, Gate, Word, monomials_of
from pennylane_flo.gaussian import Permutation
from pennylane_flo.sampler import determinant

Image = Callable[[Word], tuple[float, Word]]
"""Takes a word at the circuit's end, on the device's wires, to a sign and a word on the chain."""


def local_read_out(
    image: Image, measured: Sequence[int], arrangement: Arrangement, chain: Chain
) -> tuple[dict[int, int], list[Gate]] | None:
    """Each measured wire's place on the chain and the gates that turn it, if it has one place."""
    places, gates = {}, []
    for wire in measured:
        images = [image(((wire, letter),)) for letter in (X, Y, Z)]
        if any(len(word) > 1 for _, word in images):
            return None
        places[wire] = images[0][1][0][0]
        gates += _turned(images, arrangement, chain)
    return places, gates


def _turned(
    images: Sequence[tuple[float, Word]], arrangement: Arrangement, chain: Chain
) -> list[Gate]:
    """The gates after which X, Y and Z of a wire are what their images are before."""
    sign, ((position, letter),) = images[2]
    if letter == Z:
        return chain_gates(about_z(position, images[0], sign, None), arrangement, chain)
    return [bloch_gate(exchange_matrix(images[0], images[2]), position, None)]


def gaussian_read_out(image: Image, arrangement: Arrangement, chain: Chain) -> list[Gate] | None:
    """A signed permutation of the Majoranas and one-qubit gates, if the Clifford gates are that."""
    string: tuple[complex, Word] = (1.0, ())
    majoranas, gates = [], []
    for wire in np.argsort(arrangement.places).tolist():
        images = {letter: image(((wire, letter),)) for letter in (X, Y, Z)}
        if not (axes := [letter for letter, (_, word) in images.items() if is_bilinear(word)]):
            return None
        new = axes[0] % 3 + 1, (axes[0] + 1) % 3 + 1, axes[0]
        *own, string = (_product(string, images[letter]) for letter in new)
        majoranas += own
        position = arrangement.places[wire]
        gates += _turned(
            [(1.0, ((position, new.index(l) + 1),)) for l in (X, Y, Z)], arrangement, chain
        )
    monomials, signs = monomials_of([word for _, word in majoranas], chain.n)
    if (monomials.degrees != 2).any() or not monomials.odd(chain.n).all():
        return None
    values = (signs * [phase.real for phase, _ in majoranas] * (monomials.modes[::2] + 1)).astype(
        int
    )
    step, positions = (
        Permutation(values[None], 0, determinant(values[None]) < 0),
        tuple(range(chain.n)),
    )
    return [Gate(Element(WHOLE, (), (), None, positions, None), positions, [step]), *gates]


def _product(first: tuple[complex, Word], second: tuple[complex, Word]) -> tuple[complex, Word]:
    phase, word = times(first[1], second[1])
    return phase * first[0] * second[0], word


def bit_table(element: Element) -> np.ndarray | None:
    """The basis state that the element makes of each, if it only permutes them and adds phases."""
    if element.kind not in (ROTATION, SUM) or element.is_conditional:
        return None
    if all(letter == Z for word in element.words for _, letter in word):
        return np.empty(0, int)
    if len(element.positions) > MAX_MATRIX_WIRES:
        return None
    words, _, generic = sentence(element)
    sources, phases = word_actions(words, element.positions)
    size = sources.shape[1]
    matrices = np.zeros((size, size, len(generic)), complex)
    np.add.at(matrices, (np.arange(size), sources), phases[:, :, None] * generic.T[:, None])
    used = (np.abs(matrices) > NEGLIGIBLE).any(axis=2)
    return used.argmax(axis=0) if used.sum() == size else None
