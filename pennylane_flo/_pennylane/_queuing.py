"""Sharing PennyLane's recording queue, of which a process has one, between threads.

A thread holds the queue's lock while it records a circuit. JAX may run a jitted QNode later, on a
thread of its own, which then needs the lock too.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pennylane.exceptions import DeviceError
from pennylane.queuing import AnnotatedQueue, QueuingManager

_LOCK: Any = AnnotatedQueue._lock

_PATIENCE = 30.0
"""Seconds after which a thread of JAX takes its wait for a deadlock."""


@contextmanager
def unrecorded() -> Iterator[None]:
    """Build operators without adding them to a circuit, or hiding the gates of another thread."""
    is_foreign = isinstance(threading.current_thread(), threading._DummyThread)
    if not _LOCK.acquire(timeout=_PATIENCE if is_foreign else -1):
        raise DeviceError(
            "A quantum function is waiting for the result of a jitted QNode, which is not "
            "supported on flo.matchgate. Call jax.block_until_ready on it before that function."
        )
    try:
        with QueuingManager.stop_recording():
            yield
    finally:
        _LOCK.release()


def withdraw(operator: Any) -> None:
    """Take an operator that only serves as an argument out of the circuits being recorded.

    ``qp.cond`` records its function in a new queue, but the arguments are in the outer one.
    """
    for queue in QueuingManager._active_contexts:
        queue.remove(operator)


@contextmanager
def giving_way() -> Iterator[None]:
    """Let other threads take the lock while this one waits for their result."""
    if not _LOCK._is_owned():
        yield
        return
    with QueuingManager.stop_recording():  # Puts this thread's queues back, whoever came between.
        held = _LOCK._release_save()
        try:
            yield
        finally:
            _LOCK._acquire_restore(held)
