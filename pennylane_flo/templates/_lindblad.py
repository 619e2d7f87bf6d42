"""The channel of a Lindblad equation for free fermions."""

import hashlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from autograd.tracer import isbox
from pennylane.operation import Channel, Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import checked_width
from pennylane_flo._pennylane import concrete, equal_only_in_one_shape, is_tensor, withdraw
from pennylane_flo.templates._lindblad_terms import (
    Spelling,
    axis_of,
    check_jumps,
    joined,
    pauli_sum,
    real_coefficients,
)
from pennylane_flo.templates._liouvillian import Superoperator, kraus_matrices, superoperator


class Lindblad(Channel):
    """Evolve for a time under a Hamiltonian, with loss and gain, in one exact step.

    The state obeys ``dρ/dt = -i [H, ρ] + Σ (L ρ L† - {L† L, ρ} / 2)``, summed over the jumps ``L``.
    A jump carries the square root of its rate. ``H`` must be quadratic in the fermions and each
    jump linear, so that a Gaussian state stays Gaussian.

    It is a channel on the qubits. The Fermi operator ``a(k)`` means ``Z … Z (X + iY) / 2`` on
    ``wires[0]`` to ``wires[k]``. The Pauli words of a jump may also have their strings run to the
    last wire, so ``(X + iY) / 2`` is a jump on either end of the chain. If ``H`` is quadratic only
    with strings of X or of Y, as a chain of ``ZZ`` and ``X`` is, the jumps have such strings too.

    ``flo.matchgate`` takes it at any width, and differentiates by the time and all coefficients.
    ``default.mixed`` takes it on up to 5 wires.

    Args:
        hamiltonian: A Fermi operator or a Pauli sum, or ``None``.
        jumps: A list of Fermi operators or Pauli sums, which may be empty.
        time: A time of at least 0, or a batch of them. ``np.inf`` gives the steady state, in which
            modes that no jump damps keep their input; they must not oscillate.
        wires: The wires, in the order of the fermionic modes.

    Example:
        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> hop = qp.FermiC(0) * qp.FermiA(1) + qp.FermiC(1) * qp.FermiA(2)
        >>> @qp.qnode(qp.device("default.mixed", wires=3))
        ... def steady_state():
        ...     flo.Lindblad(hop + hop.adjoint(), [qp.FermiC(0), qp.FermiA(2)], np.inf, range(3))
        ...     return qp.expval(qp.Z(0))
        >>> print(round(steady_state(), 10))
        -0.2
    """

    # The parameters are the time, the real coefficient of each of the Hamiltonian's words, and the
    # real and imaginary part of that of each jump's words. Words refer to positions, not labels.
    num_params = 3
    ndim_params = (0, 1, 2)
    grad_method = None

    def __init__(
        self,
        hamiltonian: Spelling | None,
        jumps: Iterable[Spelling] | None,
        time: TensorLike,
        wires: WiresLike,
    ) -> None:
        wires = _checked_wires(wires)
        positions = {wire: position for position, wire in enumerate(wires)}
        if hamiltonian is None or (isinstance(hamiltonian, int | float) and hamiltonian == 0):
            hamiltonian = qp.FermiSentence({})  # Python's sum of no terms is 0.
        jumps = _listed(jumps)
        terms = pauli_sum(hamiltonian, positions, "hamiltonian", keep_identity=False)
        sums = [
            pauli_sum(jump, positions, f"jumps[{k}]", keep_identity=True)
            for k, jump in enumerate(jumps)
        ]
        axis = axis_of(terms, len(wires))
        check_jumps(sums, axis, len(wires))
        amplitudes = joined([np.zeros(0, complex), *(jump.coefficients for jump in sums)])
        parts = qp.math.stack([qp.math.real(amplitudes), qp.math.imag(amplitudes)], axis=-1)
        data = _checked_time(time), real_coefficients(terms), parts

        for operator in (hamiltonian, *jumps):
            if isinstance(operator, Operator):
                withdraw(operator)
        self.hyperparameters.update(n=len(wires), axis=axis)
        self.hyperparameters["words"] = terms.words
        self.hyperparameters["jumps"] = tuple(jump.words for jump in sums if jump.words)
        super().__init__(*data, wires=wires)

    @staticmethod
    def compute_kraus_matrices(*data: TensorLike, **structure: Any) -> list[np.ndarray]:
        """Kraus matrices on up to 5 wires, for parameters that are plain and have no batch."""
        return kraus_matrices(superoperator(*data, **structure))

    def decomposition(self) -> list[Operator]:
        """One ``qp.QubitChannel``, or for a batch or a gradient its like for ``default.mixed``."""
        matrix = superoperator(*self.data, **self.hyperparameters)
        if self.batch_size is None and not is_tensor(matrix):
            return [qp.QubitChannel(kraus_matrices(matrix), self.wires)]
        return [Superoperator(matrix, self.wires)]

    @property
    def hash(self) -> int:
        # PennyLane hashes the printed arrays, which NumPy abbreviates.
        contents: list[Hashable] = []
        for array in self.data:
            values = concrete(array)
            digest = id(array) if values is None else hashlib.sha256(values.tobytes()).digest()
            contents.append((tuple(qp.math.shape(array)), digest))
        return hash((self.name, self.wires, *self.hyperparameters.values(), *contents))

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        """The name in drawings, with the time if it is one number."""
        name, time = base_label or self.name, concrete(self.data[0])
        if decimals is None or time is None or time.ndim:
            return name
        return f"{name}\n({time:.{decimals}f})"

    def __repr__(self) -> str:
        wires = [repr(wire) for wire in self.wires]
        if len(wires) > 8:
            wires[3:-1] = ["..."]
        time = concrete(self.data[0])
        shown = "<traced>" if time is None else f"<{len(time)} times>" if time.ndim else time
        words, jumps = (len(self.hyperparameters[key]) for key in ("words", "jumps"))
        return (
            f"{self.name}(<{words} Pauli words>, <{jumps} jumps>, time={shown}, "
            f"wires=[{', '.join(wires)}])"
        )

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> "Lindblad":
        op = cls.__new__(cls)
        op.hyperparameters.update(metadata[1])
        Channel.__init__(op, *data, wires=metadata[0])
        return op


equal_only_in_one_shape(Lindblad)


@bind_new_parameters.register
def _rebind(op: Lindblad, params: Sequence[TensorLike]) -> Lindblad:
    time, *others = params
    if [qp.math.shape(x) for x in others] != [qp.math.shape(x) for x in op.data[1:]]:
        raise ValueError("Lindblad: its coefficients must keep their shapes. Only time is batched.")
    return op._unflatten([_checked_time(time), *others], op._flatten()[1])


def _checked_wires(wires: WiresLike) -> Wires:
    if wires is None:
        raise ValueError("Lindblad: wires must be given, as in wires=range(4).")
    wires = wires if isinstance(wires, range) else Wires(wires)  # A range may be huge.
    checked_width(len(wires), "Lindblad: the number of wires")
    return Wires(wires)


def _listed(jumps: Iterable[Spelling] | None) -> list[Spelling]:
    """One operator is one jump, though a loop over it would give its terms."""
    if jumps is None:
        return []
    is_one = isinstance(jumps, Spelling) or hasattr(jumps, "terms")  # The latter are OpenFermion's.
    return [jumps] if is_one or not isinstance(jumps, Iterable) else list(jumps)


def _checked_time(time: TensorLike) -> TensorLike:
    """A copy as floats, which its autodiff framework, if it has one, still follows."""
    if isinstance(time, list | tuple) and any(map(is_tensor, time)):
        time = qp.math.stack(time)
    if not is_tensor(time):
        time = np.asarray(time)
    elif isbox(time):
        time = time * np.ones(())  # Autograd's box of a Python float has no shape.
    values = concrete(time)
    expected = "Lindblad: time must be a real number from 0 to np.inf, or one axis of them"
    if len(time.shape) > 1 or 0 in time.shape:
        raise ValueError(f"{expected}; got the shape {tuple(time.shape)}.")
    if values is not None and (values.dtype.kind not in "iuf" or not (values >= 0).all()):
        raise ValueError(f"{expected}; got {values}.")
    return time * 1.0
