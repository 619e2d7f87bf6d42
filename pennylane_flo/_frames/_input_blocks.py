"""Entangled inputs: the first gates on a few wires, taken together as the state that they make."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import reduce
from math import inf, prod
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np
from pennylane.operation import Operator

from pennylane_flo._boxes import PAULIS, Array, boxed, plain
from pennylane_flo._expansions import BlockState, Expansion, Product, block_covariance
from pennylane_flo._frames._chain_gates import bloch_gate
from pennylane_flo._frames._elements import ROTATION, STATE, SUM, Element, sentence, word_actions
from pennylane_flo._kernels import X, Y, Z
from pennylane_flo._lowering import MAX_MATRIX_WIRES, NEGLIGIBLE, Gate, Word, dense_majoranas
from pennylane_flo.gaussian import GivenState

_SPINORS = {Z: np.array([1, 0j]), X: np.array([1, 1 + 0j]) / 2**0.5, Y: np.array([1, 1j]) / 2**0.5}
_ALWAYS_GAUSSIAN = 3
"""On this many wires, every state of a definite parity is Gaussian."""

_PURE = 1e-13
_MOST_GATES = 1000

_Leading = tuple[tuple[int, ...], list[int]]
"""The ascending wires of a block, and the indices of its gates."""


class InputBlock(NamedTuple):
    """The state that some leading gates make.

    Attributes:
        indices: Those gates.
        free: The state of each wire that they leave unentangled.
        wires: The other wires, ascending.
        state: Their ``[batch, amplitude]`` state.
        support: The amplitudes that are not zero by structure.
    """

    indices: list[int]
    free: dict[int, Array]
    wires: tuple[int, ...]
    state: Array
    support: np.ndarray
    source: Operator

    @property
    def parity(self) -> int | None:
        """The entangled wires' parity, if they have one whatever is trained."""
        return _parity(self.support)

    @property
    def is_definite(self) -> bool:
        """Whether they stand in a row, and have a definite parity at the present values.

        To first order, amplitudes of the other parity change only the words that are odd.
        """
        in_a_row = bool(self.wires) and self.wires[-1] - self.wires[0] < len(self.wires)
        present = (np.abs(plain(self.state)) > NEGLIGIBLE).any(axis=0)
        return in_a_row and _parity(present.nonzero()[0]) is not None


def _parity(support: np.ndarray) -> int | None:
    first, *others = set((np.bitwise_count(support) % 2).tolist())
    return None if others else 1 - 2 * first


def input_blocks(gates: Sequence[Gate], starts: Sequence[int]) -> list[InputBlock]:
    """The blocks of a circuit whose wires start in the +1 eigenstates of the letters ``starts``."""
    rng, taken = np.random.default_rng(0), _prepared_apart(gates)

    def block(wires: tuple[int, ...], indices: list[int]) -> InputBlock:
        state, generic = _evolved([gates[k].op for k in indices], wires, starts, rng)
        free, wires, state, generic = _factored(state, generic, wires)
        [support] = (np.abs(generic) > NEGLIGIBLE).any(axis=0).nonzero()
        return InputBlock(indices, free, wires, state, support, gates[indices[-1]].source)

    blocks = []
    for row, members in _interleaved(_leading(gates)):
        idle = set(row).difference(*(wires for wires, _ in members))
        if len(members[0][0]) < len(row) <= MAX_MATRIX_WIRES and taken.isdisjoint(idle):
            whole = block(tuple(row), sorted(k for _, own in members for k in own))
            if whole.is_definite:  # Only wires in a row have a covariance matrix of their own.
                blocks.append(whole)
                continue
        blocks += [block(*member) for member in members]
    return blocks


def _interleaved(blocks: Iterable[_Leading]) -> list[tuple[range, list[_Leading]]]:
    """The shortest rows of wires that cut no block, each with its blocks."""
    rows: list[tuple[range, list[_Leading]]] = []
    for wires, indices in sorted(blocks):
        row, members = rows.pop() if rows and wires[0] in rows[-1][0] else (range(wires[0], 0), [])
        rows.append((range(row.start, max(row.stop, wires[-1] + 1)), [*members, (wires, indices)]))
    return rows


def _prepared_apart(gates: Sequence[Gate]) -> set[int]:
    """The wires whose input is set by gates that nothing may precede."""
    pinned: set[int] = set()
    apart: set[int] = set()
    for gate in gates:
        if gate.pieces is None or isinstance(gate.pieces[0], GivenState):
            apart.update(set(gate.positions) - pinned)
        elif len(gate.positions) > 1:
            pinned.update(gate.positions)
    return apart


def with_inputs(
    gates: Sequence[Gate],
    starts: Sequence[int],
    blocks: Sequence[InputBlock],
    given: Callable[[InputBlock], bool],
    n: int,
) -> list[Gate]:
    """The gates from the vacuum on, with each block in its cheapest form.

    A block of a definite parity is handed on as its covariance matrix if ``given`` says so.
    """
    rest, first, summed = dict(enumerate(gates)), [], []
    tilted = {position: letter for position, letter in enumerate(starts) if letter != Z}
    for block in blocks:
        own = [gates[k] for k in block.indices]
        if block.is_definite and given(block):
            step = BlockState(block_covariance(block.state), 2 * block.wires[0], block.parity)
            first.append(_gate(block, step))
        elif block.wires and _terms(own) < len(block.support):
            rest |= {k: _in_block(gates[k]) for k in block.indices if block.is_definite}
            continue
        elif block.wires:
            summed.append(block)
        first += [
            _prepared(spinor, position, block.source) for position, spinor in block.free.items()
        ]
        for k in block.indices:
            for position in rest.pop(k).positions:
                tilted.pop(position, None)
    first += [_prepared(_SPINORS[letter][None], p, None) for p, letter in tilted.items()]

    vacuum = {position for block in summed for position in block.wires}
    for block in sorted(summed, key=lambda block: block.wires, reverse=True):
        products = [Product(_creator(int(bits), block.wires, vacuum)) for bits in block.support]
        weights = block.state[:, block.support]
        first.append(_gate(block, Expansion(weights, block.source, products, n, block.is_definite)))
        vacuum.difference_update(block.wires)
    return [*first, *rest.values()]


def _gate(block: InputBlock, step: Expansion | GivenState) -> Gate:
    return Gate(
        Element(STATE, (), (), None, block.wires, block.source), block.wires, [step], block.source
    )


def _terms(gates: Sequence[Gate]) -> float:
    """The terms that the gates take as they are. A state's own sum does not count as a gate."""
    if any(gate.op.kind is STATE for gate in gates):
        return inf
    return prod(
        len(p.products) for gate in gates for p in gate.pieces or () if isinstance(p, Expansion)
    )


def _in_block(gate: Gate) -> Gate:
    pieces = gate.pieces and [
        replace(p, in_block=True) if isinstance(p, Expansion) else p for p in gate.pieces
    ]
    return gate._replace(pieces=pieces)


def _leading(gates: Sequence[Gate]) -> Iterator[_Leading]:
    """The wires and gates of each block: expansions near the start, with all that precedes them."""
    Past = tuple[frozenset[int], frozenset[int]]
    pasts: dict[int, Past | None] = {}
    blocks: dict[int, Past] = {}
    for k, gate in enumerate(gates):
        own = [
            pasts.get(position, (frozenset([position]), frozenset())) for position in gate.positions
        ]
        past = None
        if (
            all(own)
            and isinstance(gate.op, Element)
            and gate.op.kind in (ROTATION, SUM, STATE)
            and not gate.op.is_conditional
        ):
            past = _union([*filter(None, own), (frozenset(), frozenset([k]))])
        pasts |= dict.fromkeys(gate.positions, past)
        branches = any(isinstance(piece, Expansion) for piece in gate.pieces or ())
        if (
            past
            and branches
            and (block := _union([past, *(blocks[p] for p in past[0] if p in blocks)]))
        ):
            blocks |= dict.fromkeys(block[0], block)
    for wires, indices in dict.fromkeys(blocks.values()):
        yield tuple(sorted(wires)), sorted(indices)


def _union(
    pasts: Sequence[tuple[frozenset[int], frozenset[int]]],
) -> tuple[frozenset[int], frozenset[int]] | None:
    wires, indices = (frozenset().union(*parts) for parts in zip(*pasts, strict=True))
    return (
        (wires, indices) if len(wires) <= MAX_MATRIX_WIRES and len(indices) <= _MOST_GATES else None
    )


def _evolved(
    elements: Sequence[Element],
    wires: tuple[int, ...],
    starts: Sequence[int],
    rng: np.random.Generator,
) -> tuple[Array, np.ndarray]:
    """The ``[batch, amplitude]`` state, and the same at generic values of what is trained."""
    state = generic = reduce(np.kron, [_SPINORS[starts[position]] for position in wires])[None]
    for element in elements:
        words, coefficients, moved = sentence(element, rng.uniform(0.5, 1))
        sources, phases = word_actions(words, wires)
        state = anp.sum(coefficients[:, :, None] * (state[:, sources] * phases), axis=1)
        generic = (moved[:, :, None] * (generic[:, sources] * phases)).sum(axis=1)
        generic = generic / np.linalg.norm(generic, axis=1, keepdims=True)
    return state, generic


def _factored(
    state: Array, generic: np.ndarray, wires: tuple[int, ...]
) -> tuple[dict[int, Array], tuple[int, ...], Array, np.ndarray]:
    """The states of the wires that are not entangled, the other wires, and the state of those.

    A wire leaves only if its state is the same throughout the batch, and whatever is trained. Wires
    between entangled ones stay in the block while they are in a basis state.
    """
    spinors, both = {}, np.concatenate([plain(state), generic])
    for k in range(len(wires)):
        halves = np.moveaxis(both.reshape(len(both), 2**k, 2, -1), 2, 0).reshape(2, -1)
        vectors, values, _ = np.linalg.svd(np.c_[halves, [0, 0]], full_matrices=False)
        if values[1] < 10 * NEGLIGIBLE:
            spinors[k] = vectors[:, 0]
    bound = [k for k in range(len(wires)) if k not in spinors] or [len(wires)]
    free = {}
    for k in sorted(spinors, reverse=True):
        if not bound[0] < k < bound[-1] or np.abs(spinors[k]).min() > NEGLIGIBLE:
            free[wires[k]] = spinors[k][None]
            state, generic = (
                anp.reshape(
                    anp.einsum(
                        "bisj,s->bij", anp.reshape(x, (len(x), 2**k, 2, -1)), spinors[k].conj()
                    ),
                    (len(x), -1),
                )
                for x in (state, generic)
            )
    left = tuple(position for position in wires if position not in free)
    if len(left) == 1:
        return free | {left[0]: state}, (), state, generic
    return free, left, state, generic


def _prepared(spinor: Array, position: int, source: Operator) -> Gate:
    vector = anp.real(anp.einsum("bi,kij,bj->bk", anp.conj(spinor), PAULIS[1:], spinor))
    return bloch_gate(vector[:, :, None] * np.array([0.0, 0.0, 1.0]), position, source)


def is_gaussian(state: Array) -> bool:
    """Whether a state of a definite parity is Gaussian."""
    if state.shape[1] <= 2**_ALWAYS_GAUSSIAN:
        return True
    if boxed(state):
        return False
    # The quadratic form Σ c ⊗ c annihilates two copies of a Gaussian state, and of no other.
    images = np.einsum("aij,bj->bai", dense_majoranas(state.shape[1].bit_length() - 1), state)
    return bool(np.abs(images.swapaxes(1, 2) @ images).max() < _PURE)


def _creator(bits: int, wires: tuple[int, ...], vacuum: set[int]) -> Word:
    """X on the wires whose bit is 1, with Z on wires in the vacuum where that ends a string."""
    ones = {position for k, position in enumerate(wires) if bits >> (len(wires) - 1 - k) & 1}
    word, string = [], False
    for position in range(max(ones, default=-1), -1 if len(ones) % 2 else wires[0] - 1, -1):
        if position in ones or (string and position in vacuum):
            word.append((position, X if position in ones else Z))
        string ^= position in ones
    return tuple(reversed(word))
