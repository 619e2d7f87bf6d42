"""Entangled inputs: the first gates on a few wires, taken together as the state that they make.

This preserves every run.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from functools import partial, reduce
from math import inf, prod
from typing import NamedTuple

import autograd.numpy as anp
import numpy as np

from pennylane_flo._boxes import Array
from pennylane_flo._kernels import X, Z
from pennylane_flo._passes._arrangement import Arrangement
from pennylane_flo._passes._chain import has_matrix, small_gates
from pennylane_flo._passes._ends import Pins, tilts
from pennylane_flo._passes._expand import expanded_gate, terms_of_gates
from pennylane_flo._program import (
    MAX_MATRIX_WIRES,
    NEGLIGIBLE,
    Expansion,
    GaussianInput,
    Goal,
    Instruction,
    Product,
    Program,
    SmallGate,
    Value,
    Word,
    WordSum,
    applied,
    bound,
    dense_majoranas,
    derived,
    gate_of,
    is_open,
    preparing,
    product_error,
    stand_in,
)

_ALWAYS_GAUSSIAN = 3
"""On this many wires, every state of a definite parity is Gaussian."""

_PURE = 1e-13
_MOST_GATES = 1000


class _Past(NamedTuple):
    """Some wires, and the indices of the first gates on them."""

    wires: frozenset[int]
    indices: frozenset[int]


class _InputBlock(NamedTuple):
    """The state that some leading gates make.

    Attributes:
        free: The state of each wire that they leave unentangled.
        wires: The other wires, ascending.
        state: Their ``[batch, amplitude]`` state.
        support: The amplitudes that are not zero by structure.
        present: Those that are not zero at the present values of a trained state.
        error: About the most by which rounding, and what passed for it, has moved an amplitude.
    """

    indices: list[int]
    free: dict[int, Value[Array]]
    wires: tuple[int, ...]
    state: Value[Array]
    support: np.ndarray
    present: np.ndarray
    origin: int
    error: float

    @property
    def is_definite(self) -> bool:
        """Whether the wires stand in a row, and have a definite parity at the present values.

        To first order, amplitudes of the other parity change only the words that are odd.
        """
        in_a_row = bool(self.wires) and self.wires[-1] - self.wires[0] < len(self.wires)
        return in_a_row and _parity(self.present) is not None

    @property
    def is_gaussian(self) -> bool:
        """Whether it is one Gaussian state, whatever is trained."""
        if not self.is_definite or _parity(self.support) is None:
            return False
        if len(self.wires) <= _ALWAYS_GAUSSIAN or is_open(self.state):
            return len(self.wires) <= _ALWAYS_GAUSSIAN
        # The quadratic form Σ c ⊗ c annihilates two copies of a Gaussian state, and of no other.
        images = np.einsum("aij,bj->bai", dense_majoranas(len(self.wires)), stand_in(self.state))
        return bool(np.abs(images.swapaxes(1, 2) @ images).max() < _PURE)


def _parity(support: np.ndarray) -> int | None:
    first, *others = set((np.bitwise_count(support) % 2).tolist())
    return None if others else 1 - 2 * first


def with_input_blocks(program: Program, by_covariances: bool = False) -> Program:
    """The program on its chain, with each block in its cheapest form.

    With ``by_covariances``, every block of a definite parity is given as its covariance matrix.
    That keeps only its quadratic words, and with its amplitudes the quartic ones.
    """
    gates, terms = program.instructions, terms_of_gates(program)
    if not terms or program.goal is Goal.UNITARY:
        return program
    chain, pins = Arrangement.as_written(program.n, program.rings), Pins.of(program)
    rest: dict[int, Sequence[Instruction]] = {k: (gate,) for k, gate in enumerate(gates)}
    first: list[Instruction] = []
    summed, slack = [], program.slack
    for block in _cheapest_blocks(gates, terms, pins):
        if block.is_gaussian or (block.is_definite and by_covariances):
            first.append(_as_covariance(block))
        elif _terms_as_gates(block, gates, terms) < len(block.support):
            for k in filter(terms.__contains__, block.indices if block.is_definite else ()):
                rest[k] = [*map(_in_block, expanded_gate(gates[k], chain))]
            continue
        elif block.wires:
            summed.append(block)
        slack = max(slack, block.error)
        for wire, spinor in block.free.items():
            first += gate_of(derived(preparing, spinor), (wire,), block.origin)
        for k in block.indices:
            del rest[k]

    vacuum = {wire for block in summed for wire in block.wires}
    for block in sorted(summed, key=lambda block: block.wires, reverse=True):
        products = [Product(_creator(int(bits), block.wires, vacuum)) for bits in block.support]
        weights = derived(partial(_columns, block.support), block.state)
        first.append(
            Expansion(products, weights, {}, block.wires, block.origin, in_block=block.is_definite)
        )
        vacuum.difference_update(block.wires)
    later = [gate for new in rest.values() for gate in new]
    return program._replace(instructions=[*first, *later], slack=slack)


def _columns(indices: np.ndarray, matrix: Array) -> Array:
    return matrix[:, indices]


def _in_block(gate: Instruction) -> Instruction:
    return gate._replace(in_block=True) if isinstance(gate, Expansion) else gate


def _as_covariance(block: _InputBlock) -> GaussianInput:
    covariance = derived(block_covariance, block.state)
    amplitudes = None if block.is_gaussian else block.state
    return GaussianInput(covariance, block.wires, block.origin, _parity(block.support), amplitudes)


def block_covariance(state: Array) -> Array:
    """The covariance matrices of ``[batch, amplitude]`` states."""
    images = anp.einsum("aij,bj->bai", dense_majoranas(state.shape[1].bit_length() - 1), state)
    return anp.imag(anp.matmul(anp.conj(images), anp.swapaxes(images, 1, 2)))


def _prepares(gate: Instruction) -> bool:
    return isinstance(gate, WordSum) and gate.prepares


def _terms_as_gates(
    block: _InputBlock, gates: Sequence[Instruction], terms: dict[int, int]
) -> float:
    """The terms if its gates stay as they are. A list of amplitudes is no gate, and cannot."""
    if any(_prepares(gates[k]) for k in block.indices):
        return inf
    return prod(terms.get(k, 1) for k in block.indices)


def _cheapest_blocks(
    gates: Sequence[Instruction], terms: dict[int, int], pins: Pins
) -> Iterator[_InputBlock]:
    """Blocks on different wires, each as long as it can be unless a shorter one has fewer terms."""
    prepared_apart = {
        wire
        for k, gate in enumerate(gates)
        if isinstance(gate, GaussianInput) or (tilts(gate) and k < pins.first[gate.wires[0]])
        for wire in gate.wires
    }
    pasts = _leading(gates, range(max(terms) + 1), terms, has_matrix)
    longest = _blocks(gates, pasts, prepared_apart)
    taken = {wire for block in longest for wire in (*block.wires, *block.free)}
    for whole in longest:
        others = taken.difference(whole.wires, whole.free)
        ways = _ways_to_cut(whole, gates, terms, prepared_apart | others)
        yield from (
            min(ways, key=partial(_total_terms, whole, gates, terms)) if ways[1:] else ways[0]
        )


def _ways_to_cut(
    whole: _InputBlock, gates: Sequence[Instruction], terms: dict[int, int], taken: set[int]
) -> list[list[_InputBlock]]:
    """A block may end at its first template or evolution, or be only its lists of amplitudes."""
    ways = [[whole]]
    if not all(isinstance(gates[k], SmallGate) for k in whole.indices):
        pasts = _leading(gates, whole.indices, terms, lambda gate: isinstance(gate, SmallGate))
        ways.insert(0, _blocks(gates, pasts, taken))
    # Blocks of a definite parity stay whole, since few-body words then need no sum at all.
    states = {k for k in whole.indices if _prepares(gates[k])}
    if states and not all(block.is_definite for block in ways[0]):
        ways.append(_blocks(gates, _leading(gates, whole.indices, states, has_matrix), taken))
    return ways


def _total_terms(
    whole: _InputBlock,
    gates: Sequence[Instruction],
    terms: dict[int, int],
    parts: Sequence[_InputBlock],
) -> float:
    """The terms of a block's gates, if only those of these parts are multiplied out."""
    left = set(whole.indices).difference(*(part.indices for part in parts))
    sums = (part for part in parts if not part.is_gaussian)
    sizes = [min(len(part.support), _terms_as_gates(part, gates, terms)) for part in sums]
    return prod(sizes) * prod(terms.get(k, 1) for k in left)


def _blocks(
    gates: Sequence[Instruction], pasts: Sequence[_Past], taken: set[int]
) -> list[_InputBlock]:
    """Only wires in a row have a covariance matrix, so blocks that interleave are tried as one.

    Idle wires between them join too, unless they are ``taken``.
    """
    blocks = []
    for row, members in _interleaved(pasts):
        idle = set(row).difference(*(past.wires for past in members))
        if len(members[0].wires) < len(row) <= MAX_MATRIX_WIRES and taken.isdisjoint(idle):
            whole = _block(gates, _union([*members, _Past(frozenset(idle), frozenset())]))
            if whole.is_definite:
                blocks.append(whole)
                continue
        blocks += [_block(gates, past) for past in members]
    return blocks


def _leading(
    gates: Sequence[Instruction],
    indices: Iterable[int],
    ends: Container[int],
    joins: Callable[[Instruction], bool],
) -> list[_Past]:
    """Those gates at the indices ``ends`` that are near the start, each with all before it."""
    pasts: dict[int, _Past | None] = {}
    blocks: dict[int, _Past] = {}
    for k in indices:
        gate, past = gates[k], None
        earlier = [pasts.get(wire, _Past(frozenset([wire]), frozenset())) for wire in gate.wires]
        if None not in earlier and joins(gate):
            past = _union([*filter(None, earlier), _Past(frozenset(), frozenset([k]))])
        if past is not None and not _is_small(past):
            past = None
        pasts |= dict.fromkeys(gate.wires, past)
        if past is not None and k in ends:
            block = _union([past, *(blocks[wire] for wire in past.wires if wire in blocks)])
            if _is_small(block):
                blocks |= dict.fromkeys(block.wires, block)
    return [*dict.fromkeys(blocks.values())]


def _union(pasts: Sequence[_Past]) -> _Past:
    return _Past(*(frozenset().union(*parts) for parts in zip(*pasts, strict=True)))


def _is_small(past: _Past) -> bool:
    return len(past.wires) <= MAX_MATRIX_WIRES and len(past.indices) <= _MOST_GATES


def _interleaved(pasts: Iterable[_Past]) -> list[tuple[range, list[_Past]]]:
    """The shortest rows of wires that cut no block, each with its blocks."""
    rows: list[tuple[range, list[_Past]]] = []
    for past in sorted(pasts, key=lambda past: min(past.wires)):
        row, members = range(min(past.wires), 0), list[_Past]()
        if rows and row.start in rows[-1][0]:
            row, members = rows.pop()
        rows.append((range(row.start, max(row.stop, max(past.wires) + 1)), [*members, past]))
    return rows


def _block(gates: Sequence[Instruction], past: _Past) -> _InputBlock:
    wires, indices = sorted(past.wires), sorted(past.indices)
    members = small_gates(gates[k] for k in indices)
    vacuum = np.eye(2 ** len(wires), 1)
    state = applied(members, wires, vacuum)
    samples = stand_in(state)[:, :, 0]
    if is_open(state):  # One set of values cannot show whether a wire's state depends on them.
        samples = np.concatenate([samples, bound(state, 1)[:, :, 0]])
    spinors = _unentangled(samples, wires)
    factors = [spinors[w].conj()[:, None] if w in spinors else np.eye(2) for w in wires]
    projection = reduce(np.kron, factors) + 0j
    state = derived(lambda columns: anp.dot(columns[:, :, 0], projection), state)

    present = support = _nonzero(kept := samples @ projection)
    dropped = samples - kept[:, support] @ projection[:, support].conj().T
    error = product_error(members) + np.abs(dropped).max()
    now = [_at_present(gate) for gate in members]
    if any(new is not old for new, old in zip(now, members, strict=True)):
        present = _nonzero(stand_in(applied(now, wires, vacuum))[:, :, 0] @ projection)
    free: dict[int, Value[Array]] = {wire: spinor[None] for wire, spinor in spinors.items()}
    left = tuple(wire for wire in wires if wire not in free)
    if len(left) == 1:
        free, left = free | {left[0]: state}, ()
    origin = max(gates[k].origin for k in indices)
    support = support if left else support[:1]
    return _InputBlock(indices, free, left, state, support, present, origin, error)


def _nonzero(states: np.ndarray) -> np.ndarray:
    return (np.abs(states) > NEGLIGIBLE).any(axis=0).nonzero()[0]


def _at_present(gate: SmallGate) -> SmallGate:
    if isinstance(gate, WordSum) and gate.present is not None:
        return gate._replace(coefficients=gate.present)
    return gate


def _unentangled(states: np.ndarray, wires: Sequence[int]) -> dict[int, np.ndarray]:
    """The wires that have the same state of their own in all of the ``states``, with that state.

    A wire between entangled ones is left out while it is in a basis state, so as to keep the row.
    """
    spinors = {}
    for k, wire in enumerate(wires):
        halves = np.moveaxis(states.reshape(len(states), 2**k, 2, -1), 2, 0).reshape(2, -1)
        vectors, sizes, _ = np.linalg.svd(
            np.hstack([halves, np.zeros((2, 1))]), full_matrices=False
        )
        if sizes[1] < 10 * NEGLIGIBLE:
            spinors[wire] = vectors[:, 0]
    entangled = [wire for wire in wires if wire not in spinors] or [-1]
    return {
        wire: spinor
        for wire, spinor in spinors.items()
        if not entangled[0] < wire < entangled[-1] or np.abs(spinor).min() > NEGLIGIBLE
    }


def _creator(bits: int, wires: tuple[int, ...], vacuum: set[int]) -> Word:
    """X on the wires whose bit is 1, with Z on wires in the vacuum where that ends a string."""
    ones = {wire for k, wire in enumerate(wires) if bits >> (len(wires) - 1 - k) & 1}
    word, string = [], False
    for wire in range(max(ones, default=-1), -1 if len(ones) % 2 else wires[0] - 1, -1):
        if wire in ones or (string and wire in vacuum):
            word.append((wire, X if wire in ones else Z))
        string ^= wire in ones
    return tuple(reversed(word))
