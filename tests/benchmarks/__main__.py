"""Runs the benchmarks. A run of all of them rewrites the manual's table and plot."""

import argparse
import importlib
import importlib.metadata
import os
import platform
import re
from pathlib import Path

import matplotlib.pyplot as plt

from tests.project.tables import ROOT, filled, markdown

NAMES = ("peers", "device", "gradients", "sampler", "hardware", "shadows")
PACKAGES = "pennylane numpy scipy numba matchcake ffsim pfapack openfermion qiskit jax torch"


def module(name):
    return importlib.import_module(f"tests.benchmarks.bench_{name}")


def machine():
    details = Path("/proc/cpuinfo").read_text()
    model = re.findall(r"model name\s*: (.*)", details)[:1] or [platform.machine()]
    vectors = [flag for flag in ("avx2", "avx512f") if flag in details]
    versions = (f"{name} {importlib.metadata.version(name)}" for name in PACKAGES.split())
    return (
        f"Measured on {len(os.sched_getaffinity(0))} cores ({', '.join(model + vectors)}), "
        f"with Python {platform.python_version()}, {', '.join(versions)}."
    )


def plot(curves):
    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    for name, times in curves.items():
        ax.loglog(times.keys(), times.values(), "o-", markersize=4, label=name)
    ax.set(xlabel="qubits n", ylabel="seconds", title="Ising energy of one Haar-random FLO circuit")
    ticks = [4, 10, 30, 100, 300, 1000]
    ax.set_xticks(ticks, ticks)
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(ROOT / "docs/images/scaling.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"print only these, of: {', '.join(NAMES)}")
    chosen = parser.parse_args().names
    if unknown := set(chosen) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")

    lines = []
    for name in chosen or NAMES:
        for *cells, met in module(name).rows():
            lines.append((*cells, "yes" if met else "**no**"))
            print(*lines[-1], sep=" | ", flush=True)
    if not chosen:
        plot(module("peers").curves())
        page = ROOT / "docs/reference/benchmarks.md"
        table = markdown(("Work", "Beside", "Figure", "Target", "Met"), lines)
        page.write_text(filled(page, f"{table}\n\n{machine()}"), encoding="utf-8")
        print(f"Wrote {page.relative_to(ROOT)} and its plot.")


if __name__ == "__main__":
    main()
