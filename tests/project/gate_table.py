"""Rewrites the manual's table of gates from the lowering table."""

from pennylane_flo._lowering._rules import RULES
from tests.project.tables import ROOT, filled, markdown

PAGE = ROOT / "docs/reference/gates.md"

_MADE_BY = {"Evolution": "qp.evolve", "Exp": "qp.exp", "MidMeasure": "qp.measure"}


def page():
    groups = {}
    for kind, entry in RULES.items():
        prefix = "flo." if kind.__module__.startswith("pennylane_flo") else ""
        name = _MADE_BY.get(kind.__name__, prefix + kind.__name__)
        groups.setdefault(entry.where, []).append(f"`{name}`")
    rows = [(", ".join(names), where) for where, names in groups.items()]
    return filled(PAGE, markdown(("Operation", "Is taken on"), rows))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
