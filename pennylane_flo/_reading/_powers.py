"""Integer powers, which multiply whatever is rounded or left out in their base."""

from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Evolution, Exp, Pow, SymbolicOp
from pennylane.ops.functions import bind_new_parameters

from pennylane_flo._boxes import Array, boxed, corrected, numeric, plain
from pennylane_flo._evaluation import GaussianForm, gaussian_form
from pennylane_flo._passes import islands_of
from pennylane_flo._pennylane import is_users, known_type
from pennylane_flo._program import (
    DIRECTION_ROUNDING,
    Block,
    ByWords,
    Evolution as EvolutionGate,
    Flip,
    Goal,
    Instruction,
    Obstacle,
    Program,
    Rotation,
    WordSum,
    derived,
    images_by,
    is_open,
    rewritten,
    rotations_of,
    stand_in,
    whole_probe,
)
from pennylane_flo._reading._slots import Place, Unreadable
from pennylane_flo.gaussian import Block as BlockStep, majorana_matrices

_FEW_COPIES, _MAX_COPIES, _MAX_GATES = 8, 1000, 10**5
"""A higher power than the first is found by squaring, if it is Gaussian. Else it is written out."""

LARGEST_POWER = 10**7
"""Rounding grows with the power; here it reaches about 1e-9."""

TOO_HIGH = f"its power is over {LARGEST_POWER:g}, where rounding spoils the product"


def _is_integer_power(op: Any) -> bool:
    """Whether ``op`` is a power with one constant, whole exponent."""
    return bool(known_type(op, (Pow,)) and not boxed(op.z) and np.ndim(op.z) == 0 and op.z % 1 == 0)


def base_and_exponent(op: Any) -> tuple[Operator, int]:
    """The operation inside all integer powers and adjoints, and its exponent."""
    exponent = 1
    while (whole := _is_integer_power(op)) or known_type(op, (Adjoint,)):
        op, exponent = op.base, exponent * (int(op.z) if whole else -1)
    return op, exponent


def folded(base: Any, exponent: int) -> list[Operator] | None:
    """The power with no product: by a multiple of the angle, or by the period of a fixed gate."""
    core = base
    while isinstance(core, Controlled):
        core = core.base
    if is_users(type(base)) or is_users(type(core)):
        return None
    if isinstance(base, Evolution):
        return [Evolution(base.base, time) for time in _multiple(base.data[0], exponent)]
    if isinstance(base, Exp):
        return [Exp(base.base, coeff) for coeff in _multiple(base.coeff, exponent)]
    if isinstance(core, SymbolicOp):
        return None
    if core.has_generator and core.ndim_params == (0,):
        return [bind_new_parameters(base, [angle]) for angle in _multiple(core.data[0], exponent)]
    if type(core) in _PERIODIC:
        return [base] * (exponent % _PERIODIC[type(core)])
    return None


_PERIODIC = {
    **dict.fromkeys([qp.X, qp.Y, qp.Z, qp.Hadamard, qp.SWAP, qp.ECR], 2),
    **dict.fromkeys([qp.S, qp.SX, qp.ISWAP], 4),
    **dict.fromkeys([qp.T, qp.SISWAP], 8),
}


def _multiple(value: Array, factor: int) -> list[Array]:
    """Numbers whose sum is ``factor * value`` without rounding, which a large angle would show."""
    value = numeric(value)
    if not abs(factor) < 1e300 or not np.isfinite(product := plain(value) * float(factor)).all():
        raise Unreadable(TOO_HIGH)
    parts, exact = [product], np.vectorize(Fraction, [object])
    if np.abs(product).max() > 100:
        for unit, own in ((1, np.real), (1j, np.imag)):
            rest = exact(own(plain(value))) * factor - exact(own(product))
            while np.abs(part := np.asarray(rest, float)).max() > 1e-15:
                parts.append(unit * part)
                rest = rest - exact(part)
    return [corrected(value * float(factor), product), *parts[1:]]


def power_of(body: list[Instruction], exponent: int, at: Place) -> list[Instruction]:
    """A power of some instructions, which were read with ``at.repeats``."""
    if exponent < 0:
        body = [_inverse(gate) for gate in reversed(body)]
    count = abs(exponent)
    if count <= _FEW_COPIES and at.repeats <= LARGEST_POWER:
        return body * count
    gates: list[Instruction] = []
    islands = islands_of(gate.wires for gate in body)
    for island in dict.fromkeys(islands[gate.wires[0]] for gate in body):
        part = [gate for gate in body if gate.wires[0] in island]
        squared = _by_squaring(part, sorted(island), count, at)
        gates += _written_out(part, count, len(body), at) if squared is None else squared
    return gates


def _inverse(gate: Instruction) -> Instruction:
    if isinstance(gate, Rotation):
        turns = gate.turns and tuple(-count % 4 for count in gate.turns)
        return gate._replace(weights=tuple(-weight for weight in gate.weights), turns=turns)
    if isinstance(gate, EvolutionGate):
        return gate._replace(weights=tuple(-weight for weight in gate.weights))
    if isinstance(gate, WordSum):
        return gate._replace(coefficients=derived(anp.conj, gate.coefficients))
    if isinstance(gate, Block):
        return gate._replace(step=derived(lambda step: step.inverse(), gate.step))
    if isinstance(gate, Flip):
        return gate
    raise Unreadable("noise has no inverse")


def _written_out(part: list[Instruction], count: int, size: int, at: Place) -> list[Instruction]:
    if at.repeats > LARGEST_POWER:
        raise Unreadable(TOO_HIGH)
    if at.repeats > _MAX_COPIES or count * size > _MAX_GATES:
        raise Unreadable(
            f"it is not Gaussian, and such a power is limited to {_MAX_COPIES} copies and "
            f"{_MAX_GATES:,} gates"
        )
    return part * count


def _by_squaring(
    body: Sequence[Instruction], wires: Sequence[int], count: int, at: Place
) -> list[Instruction] | None:
    """The power as one block between changes of basis, if the body is Gaussian in that basis."""
    local = [_renumbered(gate, {wire: k for k, wire in enumerate(wires)}) for gate in body]
    if isinstance(form := _form(local, len(wires), at), Obstacle):
        return None
    if any(is_open(turn) or len(stand_in(turn)) > 1 for turn in form.before.values()):
        return None
    turns = {form.order[position]: stand_in(turn)[0] for position, turn in form.before.items()}
    to_chain = [
        g for k, turn in turns.items() for g in rotations_of(turn, k, at.origin, at.rounding)
    ]
    back = [_inverse(gate) for gate in reversed(to_chain)]
    if form.before or form.after:
        form = _form([*back, *local, *to_chain], len(wires), at, straight=True)
        if isinstance(form, Obstacle):
            return None

    matrices = derived(majorana_matrices, form.circuit)
    is_exact = not is_open(matrices) and np.isin(stand_in(matrices), (-1, 0, 1)).all()
    if at.repeats > LARGEST_POWER and not is_exact:
        raise Unreadable(TOO_HIGH)
    odd = (np.linalg.slogdet(stand_in(matrices)).sign < 0) & bool(count % 2)
    step = derived(partial(_matrix_power, count, odd), matrices)
    block = Block(step, odd, tuple(form.order), at.origin)
    return [_renumbered(gate, dict(enumerate(wires))) for gate in (*to_chain, block, *back)]


def _form(
    gates: Sequence[Instruction], n: int, at: Place, straight: bool = False
) -> GaussianForm | Obstacle:
    rounding = min(DIRECTION_ROUNDING, 1e-9 / at.repeats)
    program = Program(n, [*gates, whole_probe(n)], goal=Goal.UNITARY, rounding=rounding)
    return gaussian_form(program, lambda form: not (straight and (form.before or form.after)))


def _renumbered(gate: Instruction, numbers: dict[int, int]) -> Instruction:
    """The instruction on other wires, which are in the same order."""
    wires = tuple(numbers[wire] for wire in gate.wires)
    if isinstance(gate, ByWords):
        gate = rewritten(
            gate, images_by(lambda word: (1.0, tuple((numbers[w], l) for w, l in word)))
        )
    return gate._replace(wires=wires)


def _matrix_power(count: int, odd: np.ndarray, base: Array) -> BlockStep:
    power = base
    for bit in f"{count:b}"[1:]:
        power = anp.matmul(power, power)
        if bit == "1":
            power = anp.matmul(power, base)
    return BlockStep(power, 0, odd)
