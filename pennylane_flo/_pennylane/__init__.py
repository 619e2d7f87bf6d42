"""Every work-around for PennyLane 0.45, and every use of another library's private names.

Check this package first when a new PennyLane comes out.
"""

from pennylane_flo._pennylane._cache_keys import exactly_hashed
from pennylane_flo._pennylane._device_pipelines import (
    idle_noise,
    innermost,
    preprocessed,
    with_wrappers_applied,
)
from pennylane_flo._pennylane._device_seeds import device_layers, has_fixed_seed, reseeded
from pennylane_flo._pennylane._gate_matrices import hides_exponential, matrix_of
from pennylane_flo._pennylane._gradient_transforms import (
    expanded,
    gradient_tapes,
    has_stale_shift_rule,
    with_rebindable_gates,
)
from pennylane_flo._pennylane._operators import (
    DECOMPOSED_BY_VALUE,
    decomposes_by_value,
    holds_no_tensor,
    is_mistyped,
    labels_of,
    parameters,
    parts_of,
)
from pennylane_flo._pennylane._pickling import pickled
from pennylane_flo._pennylane._plugin_settings import (
    BraketSettings,
    braket_settings,
    holds_state_vector,
    qiskit_copy,
    transpile_options,
)
from pennylane_flo._pennylane._private_names import (
    batch_size_of,
    equal_only_in_one_shape,
    measurement_name,
    one_level,
    sample_dtype,
)
from pennylane_flo._pennylane._queuing import giving_way, unrecorded, withdraw
from pennylane_flo._pennylane._rebuilding import taken_apart, with_data
from pennylane_flo._pennylane._subclasses import (
    has_stale_decomposition,
    has_users_decomposition,
    is_users,
    known_type,
    may_be_stale,
)
from pennylane_flo._pennylane._tape_classes import Constant, Obstructed, Rough, with_mixin
from pennylane_flo._pennylane._tensors import (
    concrete,
    is_differentiated,
    is_held,
    is_tensor,
    is_trainable,
    per_gate,
)
from pennylane_flo._pennylane._wire_order import in_order, reported_order

__all__ = [
    "DECOMPOSED_BY_VALUE",
    "BraketSettings",
    "Constant",
    "Obstructed",
    "Rough",
    "batch_size_of",
    "braket_settings",
    "concrete",
    "decomposes_by_value",
    "device_layers",
    "equal_only_in_one_shape",
    "exactly_hashed",
    "expanded",
    "giving_way",
    "gradient_tapes",
    "has_fixed_seed",
    "has_stale_decomposition",
    "has_stale_shift_rule",
    "has_users_decomposition",
    "hides_exponential",
    "holds_state_vector",
    "idle_noise",
    "in_order",
    "innermost",
    "is_differentiated",
    "is_held",
    "is_mistyped",
    "is_tensor",
    "is_trainable",
    "is_users",
    "known_type",
    "matrix_of",
    "may_be_stale",
    "measurement_name",
    "one_level",
    "holds_no_tensor",
    "labels_of",
    "parameters",
    "parts_of",
    "per_gate",
    "pickled",
    "preprocessed",
    "qiskit_copy",
    "reported_order",
    "reseeded",
    "sample_dtype",
    "taken_apart",
    "transpile_options",
    "unrecorded",
    "with_data",
    "with_mixin",
    "with_rebindable_gates",
    "withdraw",
    "with_wrappers_applied",
]
