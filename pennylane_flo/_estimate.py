"""The result of every statistical estimator."""

from typing import Any, NamedTuple


class Estimate(NamedTuple):
    """A statistical estimate with its standard error.

    Attributes:
        value: The estimate: a number or an array.
        stderr: Its standard error, real and of the same shape.
    """

    value: Any
    stderr: Any
