"""Size limits and checks of user input that packages share. Each error names the argument."""

import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

MAX_WIRES = 8192
"""The widest circuit. Its covariance matrix takes 2 GiB."""

MAX_ENTRIES = 2**29
"""The most numbers in one array that is drawn or returned: 4 GiB of float64."""


def check_entries(count: int, what: str, error: type[Exception] = ValueError) -> None:
    """Refuse an array of ``count`` numbers past the limit; ``what`` names the user's request."""
    if count > MAX_ENTRIES:
        raise error(
            f"{what} needs {count:,} numbers ({count / 2**27:,.1f} GiB), past the supported "
            f"memory limit of {MAX_ENTRIES:,} in one array. Ask for less in one call."
        )


def checked_integer(value: Any, name: str, least: int = 1) -> int:
    """``value`` as an ``int``, if it is an integer of at least ``least``."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        expected = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise ValueError(f"{name} must be {expected}; got {value!r}.")
    return int(value)


def checked_width(n: Any, name: str = "n") -> int:
    """``n`` as an ``int``, if it is a number of wires within the limit."""
    n = checked_integer(n, name)
    if n > MAX_WIRES:
        raise ValueError(f"{name} must be at most {MAX_WIRES}, the memory limit; got {n}.")
    return n


def checked_generator(seed: Any) -> np.random.Generator:
    """The random generator for ``seed``."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "seed must be None, a non-negative integer, a sequence of them, or a NumPy "
            f"SeedSequence or Generator; got {seed!r}."
        ) from error


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    """Refuse a ``value`` that is none of the named ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def openfermion_advice(value: Any) -> str:
    """For an error: how to convert ``value``, if it is an operator of OpenFermion; else nothing."""
    names = {k.__name__ for k in type(value).__mro__ if k.__module__.startswith("openfermion.")}
    if names & {"FermionOperator", "QubitOperator"}:
        call = "qp.from_openfermion(operator)"
    elif names & {"PolynomialTensor", "DiagonalCoulombHamiltonian", "MajoranaOperator"}:
        call = "qp.from_openfermion(openfermion.get_fermion_operator(operator))"
    else:
        return ""
    return f" Convert OpenFermion's {type(value).__name__} with {call}."


def checked_array(value: Any, name: str, dtype: type = float) -> np.ndarray:
    """``value`` as a finite array of ``float`` or ``complex``. It may share memory with ``value``.

    A complex-typed array counts as real if its imaginary part is only rounding.
    """
    if not isinstance(value, np.ndarray) and (advice := openfermion_advice(value)):
        raise ValueError(
            f"{name} must be an array, not an operator.{advice} If it is a quadratic Hamiltonian, "
            "flo.diagonalize then prepares its states, and qp.evolve evolves under its Pauli sum."
        )
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers; got dtype {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got NaN or infinity.")
    if dtype is float and array.dtype.kind == "c":
        imaginary = np.abs(array.imag).max(initial=0)
        if imaginary > 1e-12:
            raise ValueError(f"{name} must be real; got an imaginary part of {imaginary:.3g}.")
        array = array.real
    return array.astype(dtype, copy=False)
