"""Plans: the schedule of steps, the formulas of requests, the evaluators, and random runs."""

from pennylane_flo._evaluation._planning import (
    GaussianForm,
    gaussian_form,
    gaussian_state,
    plans_for,
)
from pennylane_flo._evaluation._plans import ExactPlan, Plan, RunPlan, ShotPlan, blaming

__all__ = [
    "ExactPlan",
    "GaussianForm",
    "Plan",
    "RunPlan",
    "ShotPlan",
    "blaming",
    "gaussian_form",
    "gaussian_state",
    "plans_for",
]
