"""How much the tests try. `--hypothesis-profile=long` asks for all that they can."""

from collections import Counter

from hypothesis import settings

USUAL, LONG = 15, 900
"""The numbers of examples for a test that names none, in the usual run and in a long one."""


def examples(weight):
    """A decorator for a test that tries `weight` examples for each 30 that the profile asks for."""
    return settings(max_examples=weight * settings().max_examples // 30)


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
