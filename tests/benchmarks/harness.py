"""Timing and the rows of the benchmark table. Every timed figure is a ratio within one run."""

import time
from typing import NamedTuple


class Row(NamedTuple):
    work: str
    beside: str
    figure: str
    target: str
    met: bool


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


def _duration(seconds):
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def _ratio(value):
    return f"{value:,.0f}×" if value >= 100 else f"{value:.3g}×"


def faster(work, beside, ours, theirs, target):
    """A row whose goal is `theirs / ours >= target`."""
    figure = f"{_ratio(theirs / ours)} faster ({_duration(ours)} against {_duration(theirs)})"
    return Row(work, beside, figure, f"≥ {target}×", theirs / ours >= target)


def within(work, beside, ours, theirs, target):
    """A row whose goal is `ours / theirs <= target`."""
    figure = f"{_ratio(ours / theirs)} its time ({_duration(ours)} against {_duration(theirs)})"
    return Row(work, beside, figure, f"≤ {target}×", ours / theirs <= target)
