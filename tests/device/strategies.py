"""Hypothesis strategies for PennyLane's gates."""

import inspect

import numpy as np
import pennylane as qp
from hypothesis import strategies as st

from tests.reading.examples import GATES

N = 4

ANGLES = st.sampled_from([0.0, np.pi / 2, np.pi, 2 * np.pi, 1e-7]) | st.floats(-7, 7)


def _is_named_gate(cls):
    return (
        inspect.isclass(cls)
        and issubclass(cls, qp.operation.Operation)
        and not issubclass(cls, qp.operation.CV | qp.operation.Channel)
        and cls.__module__.startswith("pennylane.ops")
        and ".qutrit" not in cls.__module__
        and isinstance(cls.num_wires, int)
        and isinstance(cls.num_params, int)
    )


NAMED = sorted({cls for cls in vars(qp).values() if _is_named_gate(cls)}, key=lambda c: c.__name__)


@st.composite
def wires_of(draw, count):
    start = draw(st.integers(0, N - count))
    block = list(range(start, start + count))
    return draw(st.sampled_from([block, block[::-1], draw(st.permutations(range(N)))[:count]]))


@st.composite
def named_gates(draw, classes=NAMED):
    cls = draw(st.sampled_from(classes))
    return cls(*(draw(ANGLES) for _ in range(cls.num_params)), wires=draw(wires_of(cls.num_wires)))


supported_gates = st.sampled_from(sorted(GATES)).map(lambda name: GATES[name]())
