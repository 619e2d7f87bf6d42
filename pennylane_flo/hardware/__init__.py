"""What each provider's machines need: good qubits, native gates, noise, jobs and results.

The names in ``__all__`` are public. The others serve the other packages.
"""

from pennylane_flo.hardware._provider_results import (
    listed_results as listed_results,
    read_bits as read_bits,
)

__all__: list[str] = []
