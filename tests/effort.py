"""How many examples a property-based test tries."""

from hypothesis import settings

USUAL = 30
"""The number for a test that names none. With `--hypothesis-profile=long` it is 30 times that."""


def examples(count):
    """A decorator for a test that usually tries `count`, and more in step with the profile."""
    return settings(max_examples=count * settings().max_examples // USUAL)
