"""What each provider's machines need: good qubits, native gates, noise, jobs and results.

The names in ``__all__`` are public. The others serve the other packages.
"""

from pennylane_flo.hardware._lines import best_line
from pennylane_flo.hardware._noise_model import noise_model
from pennylane_flo.hardware._plugins import Plugin as Plugin
from pennylane_flo.hardware._provider_results import (
    listed_results as listed_results,
    read_bits as read_bits,
)
from pennylane_flo.hardware._providers import plugin_of as plugin_of

__all__ = ["best_line", "noise_model"]
