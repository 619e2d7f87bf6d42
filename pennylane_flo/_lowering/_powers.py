"""Integer powers, which multiply whatever is rounded or left out in their base."""

from fractions import Fraction
from typing import Any

import autograd.numpy as anp
import numpy as np
import pennylane as qp
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Evolution, Exp, Pow, SymbolicOp
from pennylane.ops.functions import bind_new_parameters

from pennylane_flo._autodiff import majorana_matrices
from pennylane_flo._boxes import Array, boxed, corrected, numeric, plain
from pennylane_flo._lowering._chain import Chain
from pennylane_flo._lowering._pieces import Gate, NotGaussian, merged, unitary_pieces
from pennylane_flo._pennylane import is_users, known_type
from pennylane_flo.gaussian import Block, Circuit

LARGEST_POWER = 10**7
"""Rounding grows with the power; here it reaches about 1e-9."""

TOO_HIGH = f"its power is over {LARGEST_POWER:g}, where rounding spoils the product"


def is_integer_power(op: Any) -> bool:
    """Whether ``op`` is a power with one constant, whole exponent."""
    return bool(known_type(op, (Pow,)) and not boxed(op.z) and np.ndim(op.z) == 0 and op.z % 1 == 0)


def base_and_exponent(op: Any) -> tuple[Operator, int]:
    """The operation inside all integer powers and adjoints, and its exponent."""
    exponent = 1
    while (whole := is_integer_power(op)) or known_type(op, (Adjoint,)):
        op, exponent = op.base, exponent * (int(op.z) if whole else -1)
    return op, exponent


def folded(base: Any, exponent: int) -> list[Operator]:
    """The power with no product: by a multiple of the angle, or by the period of a fixed gate."""
    core = base
    while isinstance(core, Controlled):
        core = core.base
    if is_users(type(base)) or is_users(type(core)):
        raise NotGaussian
    if isinstance(base, Evolution):
        return [Evolution(base.base, time) for time in _multiple(base.data[0], exponent)]
    if isinstance(base, Exp):
        return [Exp(base.base, coeff) for coeff in _multiple(base.coeff, exponent)]
    if isinstance(core, SymbolicOp):
        raise NotGaussian
    if core.has_generator and core.ndim_params == (0,):
        return [bind_new_parameters(base, [angle]) for angle in _multiple(core.data[0], exponent)]
    if type(core) in _PERIODIC:
        return [base] * (exponent % _PERIODIC[type(core)])
    raise NotGaussian


_PERIODIC = {
    **dict.fromkeys([qp.X, qp.Y, qp.Z, qp.Hadamard, qp.SWAP, qp.ECR], 2),
    **dict.fromkeys([qp.S, qp.SX, qp.ISWAP], 4),
    **dict.fromkeys([qp.T, qp.SISWAP], 8),
}


def _multiple(value: Array, factor: int) -> list[Array]:
    """Numbers whose sum is ``factor * value`` without rounding, which a large angle would show."""
    value = numeric(value)
    if not abs(factor) < 1e300 or not np.isfinite(product := plain(value) * float(factor)).all():
        raise NotGaussian(TOO_HIGH)
    parts, exact = [product], np.vectorize(Fraction, [object])
    if np.abs(product).max() > 100:
        for unit, own in ((1, np.real), (1j, np.imag)):
            rest = exact(own(plain(value))) * factor - exact(own(product))
            while np.abs(part := np.asarray(rest, float)).max() > 1e-15:
                parts.append(unit * part)
                rest = rest - exact(part)
    return [corrected(value * float(factor), product), *parts[1:]]


def by_squaring(gates: list[Gate], span: Chain, start: int, exponent: int, repeats: int) -> Block:
    """The power of gates that were lowered on ``span``, the wires from position ``start``."""
    steps = merged(piece for gate in gates for piece in unitary_pieces(gate))
    power = base = majorana_matrices(Circuit(span.n, False, tuple(steps)))
    if repeats > LARGEST_POWER and (boxed(base) or not np.isin(base, (-1, 0, 1)).all()):
        raise NotGaussian(TOO_HIGH)
    for bit in f"{abs(exponent):b}"[1:]:
        power = anp.matmul(power, power)
        if bit == "1":
            power = anp.matmul(power, base)
    odd = np.linalg.slogdet(plain(power))[0] < 0
    return Block(power, 2 * start, odd, inverted=exponent < 0)
