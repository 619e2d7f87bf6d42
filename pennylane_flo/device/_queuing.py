"""Building PennyLane operators without adding them to anyone's circuit."""

from collections.abc import Iterator
from contextlib import contextmanager

from pennylane.queuing import AnnotatedQueue, QueuingManager


@contextmanager
def unrecorded() -> Iterator[None]:
    """Stop recording. The queue's lock keeps this from hiding the gates of another thread."""
    with AnnotatedQueue(), QueuingManager.stop_recording():
        yield
