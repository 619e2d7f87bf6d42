"""Runs the benchmarks. Each prints its rows with their targets, and rewrites them in the manual."""

import argparse
import importlib
import importlib.metadata
import os
import platform
import re
from pathlib import Path

import matplotlib.pyplot as plt

from tests.benchmarks.page import PAGE, updated
from tests.project.tables import ROOT

NAMES = (
    "peers",
    "device",
    "evolution",
    "frames",
    "expansions",
    "trajectories",
    "dissipation",
    "gradients",
    "training",
    "sampler",
    "hardware",
    "shadows",
)
PACKAGES = "pennylane numpy scipy numba matchcake ffsim pfapack openfermion qiskit jax torch"
PACKAGES += " tensorcircuit-ng monoprop extraferm"


def module(name):
    return importlib.import_module(f"tests.benchmarks.bench_{name}")


def machine():
    details = Path("/proc/cpuinfo").read_text()
    model = re.findall(r"model name\s*: (.*)", details)[:1] or [platform.machine()]
    vectors = [flag for flag in ("avx2", "avx512f") if flag in details]
    installed = {d.name.lower(): d.version for d in importlib.metadata.distributions()}
    versions = (f"{name} {installed[name]}" for name in PACKAGES.split() if name in installed)
    return (
        f"{len(os.sched_getaffinity(0))} cores ({', '.join(model + vectors)}), "
        f"with Python {platform.python_version()}, {', '.join(versions)}"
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
    parser.add_argument("names", nargs="*", help=f"run only these, of: {', '.join(NAMES)}")
    parser.add_argument("--print", action="store_true", help="leave the manual as it is")
    args = parser.parse_args()
    if unknown := set(args.names) - set(NAMES):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")

    for name in args.names or NAMES:
        rows = []
        for row in module(name).rows():
            rows.append(row)
            verdict = f"target {row.target}: {'met' if row.met else 'NOT MET'}"
            print(row.work, row.beside, row.figure, verdict, sep=" | ", flush=True)
        if args.print:
            continue
        text = updated(PAGE.read_text(encoding="utf-8"), name, rows, machine())
        PAGE.write_text(text, encoding="utf-8")
        if name == "peers":
            plot(module(name).curves())
        print(f"Wrote the rows of {name} to {PAGE.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
