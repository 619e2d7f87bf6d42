"""How kernels are compiled and spread over cores.

Numba's own threading layers stall on small inputs and are not all safe under threads or ``fork``.
So kernels are serial and release the GIL, and large work is split over short-lived Python threads.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba

_T = TypeVar("_T")

_WORK_PER_THREAD = 2e6
"""Multiply-adds that pay for starting a thread."""

_BLAS_WORK = 2e7
"""Multiply-adds that pay for finding the BLAS libraries."""

_worker = threading.local()
"""Marks the threads of :func:`spread`, which have a core each and so start no more."""

_blas_limit = threading.Lock()
"""Held by the one caller that has limited BLAS, and so knows what to restore."""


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
    """The cores that this process may use, or ``NUMBA_NUM_THREADS`` if that is set.

    Numba's copy of that variable cannot be trusted: importing Braket's simulator makes it -1.
    """
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(setting)) if setting.isdecimal() else numba.config.NUMBA_DEFAULT_NUM_THREADS


def spread(task: Callable[[int, int], _T], count: int, work: float, shares: int = 1) -> list[_T]:
    """Call ``task(start, stop)`` on ranges that cover ``range(count)``, in threads if it pays.

    ``work`` is a rough count of the multiply-adds in all of it. With several ``shares`` for each
    thread, a core that is held up takes fewer. Results come back in order.
    """
    worthwhile = min(count, int(work / _WORK_PER_THREAD))
    if (
        worthwhile <= 1
        or hasattr(_worker, "busy")
        or (threads := min(worthwhile, thread_count())) == 1
    ):
        return [task(0, count)]
    parts = min(worthwhile, threads * shares)
    edges = [count * k // parts for k in range(parts + 1)]
    with ThreadPoolExecutor(threads, initializer=lambda: setattr(_worker, "busy", True)) as pool:
        return list(pool.map(task, edges, edges[1:]))


@contextmanager
def serial_blas(work: float) -> Iterator[None]:
    """Keep BLAS to one thread, for ``work`` that :func:`spread` shares out and that calls BLAS.

    BLAS's own threads wait for each other by spinning, which is very slow once all cores are busy.
    """
    if work < _BLAS_WORK or not _blas_limit.acquire(blocking=False):
        yield
        return
    try:
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, "blas"):
            yield
    finally:
        _blas_limit.release()
