"""Generated tables in the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]

_GENERATED = re.compile(r"(?<=\. -->\n).*(?=<!-- End of the table\. -->)", re.DOTALL)


def markdown(header, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def filled(page, table):
    """The text of `page`, with `table` between its two marks."""
    text, count = _GENERATED.subn(lambda _: f"\n{table}\n\n", page.read_text(encoding="utf-8"))
    assert count == 1, f"{page} has lost its marks"
    return text
