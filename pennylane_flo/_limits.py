"""Size limits that hold across the package, checked before memory is taken."""

MAX_WIRES = 8192
"""The widest circuit. Its covariance matrix takes 2 GiB."""

MAX_ENTRIES = 2**29
"""The most numbers in one array that is drawn or returned: 4 GiB of float64."""


def check_entries(count: int, what: str, error: type[Exception] = ValueError) -> None:
    """Refuse an array of ``count`` numbers past the limit; ``what`` names the user's request."""
    if count > MAX_ENTRIES:
        raise error(
            f"{what} needs {count:,} numbers ({count / 2**27:,.1f} GiB), past the supported "
            f"memory limit of {MAX_ENTRIES:,} in one array. Split the work into smaller calls."
        )
