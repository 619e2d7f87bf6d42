"""The manual's page of figures, in which each benchmark rewrites only its own rows."""

import re

from tests.project.tables import ROOT, markdown

PAGE = ROOT / "docs/reference/benchmarks.md"
HEADER = ("Work", "Compared with", "Figure")

HEADLINES = (
    "Ising energy of a Haar circuit, n = 1000, draw included",
    "Ising energy of a brick wall, n = 128",
    "1000 shots after `HaarPassiveFLO`, n = 128, half filled",
    "angles of one active Haar circuit, n = 512",
    "CZ gates on a line for a Haar matrix of SO(2n), n = 32",
)
"""The work that stands in the first table, in its order there, instead of under its topic."""


def _marks(part):
    return f"<!-- Written by tests/benchmarks/run: {part}. -->\n", f"<!-- End of {part}. -->\n"


def _split(text, part):
    """The text before a generated part, the part with its marks, and the text after it."""
    start, end = _marks(part)
    return text[: text.index(start)], *re.split(f"(?<={re.escape(end)})", text[text.index(start) :])


def _cells(text, part):
    lines = re.findall(r"^\| (.*) \|$", _split(text, part)[1], re.MULTILINE)
    return [line.split(" | ") for line in lines[1:]]


def _written(text, part, header, rows):
    (before, _, after), (start, end) = _split(text, part), _marks(part)
    return f"{before}{start}\n{markdown(header, rows) if rows else ''}\n\n{end}{after}"


def _groups(rows):
    """The rows in groups: one whose work is "the same …" stays with the row before it."""
    groups = []
    for row in rows:
        if not (groups and row[0].startswith("the same")):
            groups.append([])
        groups[-1].append([re.sub(r"(?<!\\)\|", r"\\|", cell) for cell in row[:3]])
    return groups


def updated(text, name, rows, machine):
    """The page with the rows of the benchmark `name`, which gets a section if it has none."""
    if _marks(name)[0] not in text:
        section = f"## {name.replace('_', ' ').capitalize()}\n\n{''.join(_marks(name))}"
        text = text.replace("\n## Method\n", f"\n{section}\n## Method\n")

    tag, own = f" <!-- {name} -->", []
    first = [row for row in _cells(text, "headlines") if not row[-1].endswith(tag)]
    for group in _groups(rows):
        if group[0][0] in HEADLINES:
            first += [[work, beside, figure + tag] for work, beside, figure in group]
        else:
            own += group
    rank = {work: place for place, work in enumerate(HEADLINES)}
    groups = sorted(_groups(first), key=lambda group: rank.get(group[0][0], len(rank)))
    text = _written(text, "headlines", HEADER, [row for group in groups for row in group])
    text = _written(text, name, HEADER, own)

    machines = {old: on for names, on in _cells(text, "machines") for old in names.split(", ")}
    machines[f"`{name}`"] = machine
    shared = {}
    for benchmark, on in machines.items():
        shared.setdefault(on, []).append(benchmark)
    rows = [(", ".join(names), on) for on, names in shared.items()]
    return _written(text, "machines", ("Benchmarks", "Measured on"), rows)
