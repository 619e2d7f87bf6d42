"""Sphinx settings. Build with ``sphinx-build -W docs docs/_build``.

The pages are plain Markdown, so that a git host shows them whole. What only Sphinx can show is
added here, as each page is read: the sidebar, the docstrings and the tutorials' code.
"""

import inspect
import pkgutil
import re

from pennylane.operation import Operator

import pennylane_flo

project = "pennylane-flo"
release = pennylane_flo.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False  # They would show private module paths.

html_theme = "furo"
html_show_copyright = False

API_LINK = re.compile(r"\[`((?:pennylane_)?flo\.([\w.]+))`\]\(\S+\)")


def sidebar(section):
    """A section of the index, followed by a table of contents of the pages that it lists."""
    pages = re.findall(r"^- \[.*?\]\((\S+)\.md\)", section, re.MULTILINE)
    if not pages:
        return section
    caption = section.splitlines()[0].removeprefix("## ")
    return "\n".join([section, "```{toctree}", f":caption: {caption}", ":hidden:", *pages, "```\n"])


def autodoc(name):
    """The directive that shows the docstring of a public name."""
    value = pkgutil.resolve_name(f"pennylane_flo.{name}")
    module, _, member = f"pennylane_flo.{name}".rpartition(".")
    if not inspect.isclass(value):
        return f".. autofunction:: {module}::{member}"
    directive = f".. autoclass:: {module}::{member}"
    if name in ("device.MatchgateDevice", "Estimate"):  # Their docstrings say all that users need.
        return directive
    only_shape = issubclass(value, Operator) and hasattr(value, "shape")
    return f"{directive}\n   :members: {'shape' if only_shape else ''}"


def docstrings(section):
    """A section of the API page, whose names link to their docstrings below."""
    directives = [autodoc(name) for _, name in API_LINK.findall(section)]
    if not directives:
        return section
    linked = API_LINK.sub(r"{py:obj}`\1 <pennylane_flo.\2>`", section)
    return "\n".join([linked, "```{eval-rst}", *directives, "```\n"])


def listings(section):
    """A section of a tutorial, followed by the scripts that it links to."""
    scripts = re.findall(r"\]\((\S+\.py)\)", section)
    return "\n".join([section, *(f"```{{literalinclude}} {path}\n```\n" for path in scripts)])


def extend(app, page, source):
    by_page = {"index": sidebar, "reference/api": docstrings}
    if extension := listings if page.startswith("tutorials/") else by_page.get(page):
        source[0] = "".join(map(extension, re.split(r"^(?=## )", source[0], flags=re.MULTILINE)))


def setup(app):
    app.connect("source-read", extend)
