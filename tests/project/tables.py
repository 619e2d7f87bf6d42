"""Generated tables in the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]

_GENERATED = re.compile(r"(?<=`\. -->\n).*?(?=<!-- End of the table\. -->)", re.DOTALL)


def markdown(header, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def filled(page, *tables):
    """The text of `page`, with one of the `tables` between each pair of its marks."""
    parts = _GENERATED.split(page.read_text(encoding="utf-8"))
    assert len(parts) == len(tables) + 1, f"{page} has lost its marks"
    return parts[0] + "".join(f"\n{t}\n\n{p}" for t, p in zip(tables, parts[1:], strict=True))
