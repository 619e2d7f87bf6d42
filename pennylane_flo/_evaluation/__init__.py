"""Plans: the schedule of steps, the formulas of requests, the evaluators, and random runs."""

from pennylane_flo._evaluation._gaussian_plans import first_order_obstacle, pure_circuit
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
    "first_order_obstacle",
    "gaussian_form",
    "gaussian_state",
    "plans_for",
    "pure_circuit",
]
