"""How much the tests try. `--hypothesis-profile=long` asks for all that they can."""

from collections import Counter

from hypothesis import settings

USUAL = 30
"""The number for a test that names none. In a long run it is 30 times that."""


def examples(count):
    """A decorator for a test that usually tries `count`, and more in step with the profile."""
    return settings(max_examples=count * settings().max_examples // USUAL)


def is_long():
    return settings().max_examples > USUAL


def covering(cases):
    """A few of the combinations of a test's parameters, in which each value occurs."""
    values = {case: {(k, id(v)) for k, v in case.callspec.params.items()} for case in cases}
    chosen, uses = [], Counter()
    while new := [case for case in cases if not all(uses[value] for value in values[case])]:
        chosen.append(min(new, key=lambda case: sum(uses[value] for value in values[case])))
        uses.update(values[chosen[-1]])
    return chosen
