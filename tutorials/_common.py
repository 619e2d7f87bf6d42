"""The command line, the optimiser and the figure handling that the tutorials share."""

import argparse
import sys
from pathlib import Path

import pennylane as qp
import scipy.optimize
from tqdm import tqdm


def options(description: str | None) -> argparse.Namespace:
    """Read ``--small`` and ``--out`` from the command line."""
    sys.stdout.reconfigure(errors="replace")  # A character that the console lacks prints as "?".
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="run at a small size, in seconds")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for pictures")
    return parser.parse_args()


def minimize(loss, start, goal: float = -float("inf")) -> list[float]:
    """Run L-BFGS on a QNode until it converges or reaches ``goal``; return each step's loss."""
    gradient, losses = qp.grad(loss, argnums=0), []

    def value_and_gradient(angles):
        slopes = gradient(angles)
        return float(gradient.forward), slopes

    def record(intermediate_result):
        losses.append(intermediate_result.fun)
        bar.set_postfix(loss=f"{losses[-1]:.8f}", refresh=False)
        bar.update()
        if losses[-1] <= goal:
            raise StopIteration

    with tqdm(desc="training", unit=" steps") as bar:
        scipy.optimize.minimize(
            value_and_gradient,
            start,
            method="L-BFGS-B",
            jac=True,
            callback=record,
            options={"ftol": 1e-14, "gtol": 1e-8},
        )
    return losses


def save(figure, folder: Path, name: str) -> None:
    """Write a Matplotlib figure to ``folder/name.png`` and say so."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110, bbox_inches="tight")
    print(f"Saved {folder / name}.png")
