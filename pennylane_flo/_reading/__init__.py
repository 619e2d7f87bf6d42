"""Reads a tape as a program: one table of gates, all validation, and the wording of refusals."""

from pennylane_flo._reading._covariance import CovarianceMP, bases_for, checked_axis, covariance
from pennylane_flo._reading._probs_of import ProbsOfMP, probs_of
from pennylane_flo._reading._reader import Reading, is_read_by_slots, read
from pennylane_flo._reading._refusals import describe, explained, refusal
from pennylane_flo._reading._request_rules import Measured
from pennylane_flo._reading._slots import SlotTable
from pennylane_flo._reading._wires import Chain, abbreviated

__all__ = [
    "Chain",
    "CovarianceMP",
    "Measured",
    "ProbsOfMP",
    "Reading",
    "SlotTable",
    "abbreviated",
    "bases_for",
    "checked_axis",
    "covariance",
    "describe",
    "explained",
    "is_read_by_slots",
    "probs_of",
    "read",
    "refusal",
]
