"""Timing and the rows of the benchmark table. Every timed figure is a ratio within one run."""

import gc
import subprocess
import sys
import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    beside: str
    figure: str
    target: str
    met: bool

    def also(self, figure, target, met):
        """This row with a second goal."""
        both = f"{self.figure}; {figure}", f"{self.target}; {target}", self.met and met
        return Row(self.work, self.beside, *both)


class Memory(NamedTuple):
    """Gigabytes: the most that a process held, and how far the work raised that."""

    peak: float
    rise: float


def best_time(function, repeats=5, warm_up=True):
    """The least wall time of `repeats` calls, in seconds."""
    if warm_up:
        function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(*functions, repeats=5, clean_heap=False):
    """`best_time` of each. They take turns, so that a busy spell of the machine hits all alike.

    Calls that build tens of thousands of objects often set off a full garbage collection, which
    can fall on the same side every time. With `clean_heap`, each call starts after one.
    """

    def once(function):
        if clean_heap:
            gc.collect()
        return best_time(function, 1, warm_up=False)

    for function in functions:
        function()
    rounds = [[once(function) for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def python(program):
    """What a program prints in a new process."""
    return subprocess.check_output([sys.executable, "-c", program], text=True)


def memory(work, setup=""):
    """The resident memory of the statement `work` in a new process, after `setup`. Linux only."""
    program = f"""
import re
from pathlib import Path
from tests.benchmarks.jobs import *

def peak():
    status = Path("/proc/self/status").read_text()
    return int(re.search(r"VmHWM:\\s*(\\d+)", status)[1]) * 1024 / 1e9

{setup}
Path("/proc/self/clear_refs").write_text("5")  # Forgets the peak so far.
before = peak()
{work}
print(peak(), peak() - before)
"""
    return Memory(*map(float, python(program).split()))


def duration(seconds):
    for unit, size in (("h", 3600), ("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def _ratio(value):
    return f"{value:,.0f}×" if value >= 100 else f"{value:.3g}×"


def faster(work, beside, ours, theirs, target):
    """A row whose goal is `theirs / ours >= target`."""
    figure = f"{_ratio(theirs / ours)} faster ({duration(ours)} against {duration(theirs)})"
    return Row(work, beside, figure, f"≥ {target}×", theirs / ours >= target)


def within(work, beside, ours, theirs, target):
    """A row whose goal is `ours / theirs <= target`."""
    figure = f"{_ratio(ours / theirs)} its time ({duration(ours)} against {duration(theirs)})"
    return Row(work, beside, figure, f"≤ {target}×", ours / theirs <= target)
