"""How kernels are compiled and spread over cores.

Numba's own threading layers stall on small inputs and are not all safe under threads or ``fork``.
So kernels are serial and release the GIL, and large work is split over short-lived Python threads.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numba

_T = TypeVar("_T")

_WORK_PER_THREAD = 2e6
"""Multiply-adds that pay for starting a thread."""


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` on first use, and cache it on disk where a folder is writable.

    Sums may be reordered so that they vectorise; infinities and NaN keep their meaning.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Numba's way of saying that no cache folder is writable.
        return numba.njit(**options)(function)


def thread_count() -> int:
    """The cores that this process may use, or ``NUMBA_NUM_THREADS`` if that is set."""
    return numba.config.NUMBA_NUM_THREADS


def spread(task: Callable[[int, int], _T], count: int, work: float) -> list[_T]:
    """Call ``task(start, stop)`` on ranges that cover ``range(count)``, in threads if it pays.

    ``work`` is a rough count of the multiply-adds in all of it. Results come back in order.
    """
    threads = min(count, int(work / _WORK_PER_THREAD))
    if threads > 1:
        threads = min(threads, thread_count())
    if threads <= 1:
        return [task(0, count)]
    edges = [count * k // threads for k in range(threads + 1)]
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(task, edges[k], edges[k + 1]) for k in range(1, threads)]
        return [task(0, edges[1]), *(other.result() for other in others)]
