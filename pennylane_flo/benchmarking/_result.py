"""What matchgate benchmarking finds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from pennylane.wires import Wires

from pennylane_flo._estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CURVES = 8


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of :func:`run`. What the data cannot fix is NaN, and prints as ``unknown``.

    Attributes:
        wires: The benchmarked wires.
        lengths: The numbers of steps, in ascending order.
        signals: ``[degree, length]``: what is left of each Majorana degree, 0 to 2n, after that
            many steps. Without noise it is 1.
        curves: The fitted exponentials, at the same points.
        decays: For each degree, the factor by which one step shrinks it.
        fidelity: The average gate fidelity of one step. It is known if all the decays are.

    Example:
        >>> import pennylane as qp
        >>> import pennylane_flo as flo
        >>> device = qp.device("flo.matchgate", wires=1)
        >>> noise = lambda: qp.PhaseFlip(0.5, 0)
        >>> flo.benchmarking.run(device, [1, 2], 20, shots=100, seed=1, noise=noise)
        degree    decay
        0         1.00000 ± 0
        1         unknown
        2         1.00000 ± 0.00071
        fidelity  unknown
    """

    wires: Wires
    lengths: np.ndarray
    signals: Estimate
    curves: np.ndarray
    decays: Estimate
    fidelity: Estimate

    def __repr__(self) -> str:
        rows = [*enumerate(zip(*self.decays, strict=True)), ("fidelity", self.fidelity)]
        lines = [
            f"{name:<10}" + ("unknown" if np.isnan(value) else f"{value:.5f} ± {stderr:.2g}")
            for name, (value, stderr) in rows
        ]
        return "\n".join(["degree    decay", *lines])

    def plot(self, degrees: Iterable[int] | None = None) -> "Figure":
        """Draw the signals with their fitted curves, and beside them the decay of each degree.

        Args:
            degrees: Those whose signals to draw. By default the first eight above 0.

        Returns:
            A Matplotlib figure.

        Example:
            >>> import matplotlib.pyplot as plt
            >>> import pennylane as qp
            >>> import pennylane_flo as flo
            >>> device = qp.device("flo.matchgate", wires=2)
            >>> figure = flo.benchmarking.run(device, [1, 2], 10, shots=50).plot()
            >>> plt.close(figure)
        """
        every = np.arange(len(self.curves))
        degrees = every[1 : _MOST_CURVES + 1] if degrees is None else degrees
        degrees = list(degrees) if isinstance(degrees, Iterable) else []
        if not degrees or not all(isinstance(k, int | np.integer) and k in every for k in degrees):
            raise ValueError(f"degrees must be a list of integers from 0 to {every[-1]}.")
        try:
            import matplotlib.pyplot as plt
        except ImportError as error:
            raise ImportError("plot() needs Matplotlib: pip install matplotlib") from error

        figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
        known = ~np.isnan(self.decays.value)
        lengths = np.unique(np.linspace(self.lengths[0], self.lengths[-1], 200).round())
        for k in degrees:
            label = f"{k}" if known[k] else f"{k} (unknown)"
            value, stderr = (array[k] for array in self.signals)
            points = left.errorbar(self.lengths, value, stderr, fmt="o", ms=4, label=label)
            curve = self.curves[k, 0] * self.decays.value[k] ** (lengths - lengths[0])
            left.plot(lengths, curve, color=points[0].get_color())
        left.set(xlabel="steps in a sequence", ylabel="signal")
        left.legend(title="degree", ncols=2)

        right.errorbar(every[known], *(array[known] for array in self.decays), fmt="ko", ms=4)
        for k in every[~known]:
            label = "unknown" if k == known.argmin() else ""
            right.axvspan(k - 0.5, k + 0.5, color="0.9", linewidth=0, label=label)
        right.set(xlabel="Majorana degree", ylabel="decay per step")
        right.xaxis.get_major_locator().set_params(integer=True)
        if known.all():
            right.set_title("average fidelity {:.4f} ± {:.2g}".format(*self.fidelity))
        else:
            right.legend()
        return figure
