"""Rewrites the manual's tables of gates, from the reader's table and the device's own counts."""

from functools import partial

from pennylane_flo._reading._reader import GATES
from tests.device.strategies import NAMED
from tests.plans import terms_of
from tests.project.tables import ROOT, filled, markdown

PAGE = ROOT / "docs/reference/gates.md"

_MADE_BY = {"Evolution": "qp.evolve", "Exp": "qp.exp", "MidMeasure": "qp.measure"}
_ANGLES = (0.3, 0.7, 1.1)
_NEIGHBOURS, _SCATTERED = (2, 3, 4, 5), (1, 5, 3, 7)


def rules():
    groups = {}
    for kind, entry in GATES.items():
        prefix = "flo." if kind.__module__.startswith("pennylane_flo") else ""
        name = _MADE_BY.get(kind.__name__, prefix + kind.__name__)
        groups.setdefault(entry.becomes, []).append(f"`{name}`")
    rows = [(", ".join(names), where) for where, names in groups.items()]
    return markdown(("Operation", "It is read as"), rows)


def terms():
    groups = {}
    for kind in NAMED:
        counts = tuple(
            terms_of(partial(kind, *_ANGLES[: kind.num_params], wires[: kind.num_wires]), 10)
            for wires in (_NEIGHBOURS, _SCATTERED)
        )
        groups.setdefault(counts, []).append(f"`{kind.__name__}`")
    rows = [(", ".join(names), *map(str, counts)) for counts, names in sorted(groups.items())]
    return markdown(("Gate", "Terms on neighbouring wires", "Terms on scattered wires"), rows)


def page():
    return filled(PAGE, rules(), terms())


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
