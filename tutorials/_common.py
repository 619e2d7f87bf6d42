"""The command line and the figure handling that the tutorials share."""

import argparse
from pathlib import Path


def options(description: str | None) -> argparse.Namespace:
    """Read ``--small`` and ``--out`` from the command line."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--small", action="store_true", help="run at a small size, in seconds")
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for pictures")
    return parser.parse_args()


def save(figure, folder: Path, name: str) -> None:
    """Write a Matplotlib figure to ``folder/name.png`` and say so."""
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110, bbox_inches="tight")
    print(f"Saved {folder / name}.png")
