"""The measurement of the probabilities of chosen bit strings."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qp
from pennylane.measurements import SampleMeasurement, StateMeasurement, VnEntropyMP
from pennylane.typing import TensorLike
from pennylane.wires import Wires, WiresLike

from pennylane_flo._checks import check_entries
from pennylane_flo._pennylane import concrete, unrecorded

_LEAST_OF_VECTOR, _LEAST_OF_MATRIX = 1e-24, 1e-12
"""The least probability whose logarithm a state vector, or a density matrix, holds to 10⁻³."""


class ProbsOfMP(SampleMeasurement, StateMeasurement):
    """The measurement process that :func:`probs_of` returns.

    ``strings`` has one row of bits, or one for each string.
    """

    _shortname = "probs_of"

    def __init__(self, strings: np.ndarray, wires: Wires | None = None, log: bool = False) -> None:
        super().__init__(wires=wires)
        self.strings, self.log = strings, log

    def _flatten(self) -> tuple[tuple, tuple]:
        return (), (self.strings.shape, self.strings.tobytes(), self.wires or None, self.log)

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: tuple) -> "ProbsOfMP":
        shape, content, wires, log = metadata
        return cls(np.frombuffer(content, np.uint8).reshape(shape), wires, log)

    @property
    def hash(self) -> int:
        return hash((type(self).__name__, self._flatten()[1]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ProbsOfMP) and self._flatten() == other._flatten()

    def __hash__(self) -> int:
        return self.hash

    @property
    def numeric_type(self) -> type:
        return float

    def shape(self, shots: int | None = None, num_device_wires: int = 0) -> tuple[int, ...]:
        return self.strings.shape[:-1]

    def rows(self, width: int) -> np.ndarray:
        """The strings as ``[string, wire]``, if they fit ``width`` measured wires."""
        if self.strings.shape[-1] != width:
            raise ValueError(
                f"probs_of: each bit string must have one bit for each of the {width} measured "
                f"wires; got {self.strings.shape[-1]}."
            )
        return self.strings.reshape(-1, width)

    def from_probabilities(self, values: TensorLike, least: float = 0.0) -> TensorLike:
        """The result, from the probability of each row on the last axis.

        The logarithm of a probability of at most ``least`` comes with a warning.
        """
        if self.log and (known := concrete(values)) is not None and (known <= least).any():
            cause = "are too unlikely for this simulator" if least else "were in no shot"
            warnings.warn(
                f"probs_of: some strings {cause}. Their logarithms are -inf or unreliable, though "
                "they may be possible. Use flo.matchgate without shots.",
                stacklevel=2,
            )
        values = values if self.strings.ndim == 2 else values[..., 0]
        with np.errstate(divide="ignore"):
            return qp.math.log(values) if self.log else values

    def process_state(self, state: TensorLike, wire_order: Wires) -> TensorLike:
        """The result for a state vector, for state-vector simulators."""
        values = self._all(wire_order).process_state(state, wire_order)
        return self._chosen(values, wire_order, _LEAST_OF_VECTOR)

    def process_density_matrix(self, density_matrix: TensorLike, wire_order: Wires) -> TensorLike:
        """The result for a density matrix, for mixed-state simulators."""
        values = self._all(wire_order).process_density_matrix(density_matrix, wire_order)
        return self._chosen(values, wire_order, _LEAST_OF_MATRIX)

    def process_samples(
        self, samples: TensorLike, wire_order: Wires, shot_range: Any = None, bin_size: Any = None
    ) -> TensorLike:
        """The share of the shots that gave each string."""
        wires = self.wires or wire_order
        bits = samples[..., slice(*shot_range or [None]), :][..., wire_order.indices(wires)]
        shares = [
            qp.math.mean(qp.math.all(bits == row, axis=-1), axis=-1)
            for row in self.rows(len(wires))
        ]
        return self.from_probabilities(qp.math.stack(shares, axis=-1))

    def process_counts(self, counts: dict, wire_order: Wires) -> TensorLike:
        """The share of the shots that gave each string."""
        bits = np.array([[int(bit) for bit in key] for key in counts])
        return self.process_samples(bits.repeat(list(counts.values()), axis=0), wire_order)

    def _all(self, wire_order: Wires) -> Any:
        with unrecorded():
            return qp.probs(self.wires or wire_order)

    def _chosen(self, probabilities: TensorLike, wire_order: Wires, least: float) -> TensorLike:
        rows = self.rows(len(self.wires or wire_order))
        indices = rows @ 2 ** np.arange(rows.shape[1])[::-1]
        return self.from_probabilities(probabilities[..., indices], least)


class _LogProbsOfMP(ProbsOfMP, VnEntropyMP):
    """Shift rules would be wrong for a logarithm. PennyLane's refuse whatever is an entropy."""


def probs_of(bitstrings: Any, wires: WiresLike | None = None, *, log: bool = False) -> ProbsOfMP:
    """Measure the probabilities of chosen bit strings, on any number of wires.

    It also works on ``default.qubit``. With shots, it gives the share of the shots that show each
    string.

    Args:
        bitstrings: A list of strings such as ``"0110"``, or of rows of bits, as ``qp.sample``
            returns them. The first bit is that of the first wire. A lone string gives a number.
        wires: The wires that the bits belong to; all by default.
        log: Whether to return natural logarithms, which do not underflow on ``flo.matchgate``.
            There, each is right to 10⁻³ or else ``-inf``. That comes with a warning, unless the
            parity or the number of particles shows that the string is impossible.

    Example:
        >>> import numpy as np
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> @qp.qnode(qp.device("flo.matchgate", wires=3))
        ... def circuit():
        ...     qp.IsingXX(np.pi / 3, [0, 1])
        ...     return flo.probs_of(["000", "110", "001"])
        >>> print(circuit().round(6))
        [0.75 0.25 0.  ]
    """
    mp = (_LogProbsOfMP if log else ProbsOfMP)(
        _checked_strings(bitstrings), None if wires is None else Wires(wires), bool(log)
    )
    if wires is not None:
        mp.rows(len(mp.wires))
    return mp


def _checked_strings(given: Any) -> np.ndarray:
    expected = "bitstrings must be strings such as '0110' or rows of 0 and 1, all of one length"
    if hasattr(given, "shape"):
        check_entries(int(np.prod(given.shape)), "bitstrings")
        given = concrete(given)
    elif isinstance(given, Iterable) and not isinstance(given, str | set | frozenset):
        given = list(given)
    try:
        array = np.asarray(given)
        if array.dtype.kind == "U":
            rows = [[ord(bit) - ord("0") for bit in string] for string in array.ravel().tolist()]
            array = np.array(rows).reshape(*array.shape, -1)
    except ValueError:
        raise ValueError(f"{expected}.") from None
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"{expected}; got {array.dtype} values of shape {array.shape}.")
    if not ((array == 0) | (array == 1)).all():
        raise ValueError(f"{expected}; got another digit.")
    return array.astype(np.uint8)
