import gc
import os
import sys
from collections import defaultdict

import pytest
from hypothesis import HealthCheck, settings

from tests.effort import LONG, USUAL, covering, is_long

# The other test processes need the cores. So BLAS, Torch and the simulators use one thread, and
# where a test lifts that limit, idle threads sleep at once.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
# Each of JAX's programs runs only a few times, so optimising it takes longer than it saves.
os.environ.setdefault("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=USUAL,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("long", settings.get_profile("seeded"), max_examples=LONG)
settings.load_profile("seeded")


def pytest_configure(config):
    if sys.platform == "win32":
        config.pluginmanager.import_plugin("tests.project.windows")


def pytest_collection_modifyitems(config, items):
    """Leave to the long run what only repeats, on more cases, a check that the usual run makes."""
    if is_long():
        return
    groups = defaultdict(list)
    for item in items:
        if item.get_closest_marker("many_cases"):
            groups[item.parent, item.originalname].append(item)
    left_out = {item for item in items if item.get_closest_marker("long")}
    for cases in groups.values():
        left_out |= set(cases).difference(covering(cases))
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector the millions of objects that the imports make."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()


@pytest.fixture
def x64():
    """JAX works in double precision during the test."""
    import jax

    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)
