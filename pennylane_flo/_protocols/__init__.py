"""What shadows and benchmarking share: running random circuits, and keeping their outcomes."""

from pennylane_flo._protocols._archive import (
    Archive,
    FilePath,
    Part,
    merged,
    read_archive,
    write_archive,
)
from pennylane_flo._protocols._backend import (
    DEFAULT_ENTANGLER,
    LAYOUT,
    Backend,
    check_entangler,
    checked_wires,
    for_hardware,
)
from pennylane_flo._protocols._checkpoint import Outcomes, as_parts, read_with_journal
from pennylane_flo._protocols._degrees import (
    CHUNK,
    check_width,
    coefficients,
    degree_parts,
    ideal_parts,
    on_circle,
)
from pennylane_flo._protocols._recording import record
from pennylane_flo._protocols._runner import PATIENCE, Run
from pennylane_flo._protocols._seeds import ANALYSIS, CIRCUITS, entropy_of, stream

__all__ = [
    "ANALYSIS",
    "Archive",
    "Backend",
    "CHUNK",
    "CIRCUITS",
    "DEFAULT_ENTANGLER",
    "FilePath",
    "LAYOUT",
    "Outcomes",
    "PATIENCE",
    "Part",
    "Run",
    "as_parts",
    "check_entangler",
    "check_width",
    "checked_wires",
    "coefficients",
    "degree_parts",
    "entropy_of",
    "for_hardware",
    "ideal_parts",
    "merged",
    "on_circle",
    "read_archive",
    "read_with_journal",
    "record",
    "stream",
    "write_archive",
]
