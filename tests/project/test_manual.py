"""Runs every Python block of the README and the manual, and every tutorial, as a user would."""

import inspect
import pkgutil
import re

import pytest

import pennylane_flo as flo
from tests.project import gate_table
from tests.project.lean import EXTRAS
from tests.project.processes import run_script
from tests.project.tables import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/[a-z]*/*.md"))]
API, INDEX = ROOT / "docs/reference/api.md", ROOT / "docs/index.md"
TUTORIALS = sorted(ROOT.glob("tutorials/[a-z]*.py"))


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def run(folder, script, *arguments, console="utf-8"):
    """What the script prints. It must succeed, and give no warning.

    A script that names no optional package must run in the quickstart's environment.
    """
    needs_extras = any(name in text(script) for name in EXTRAS - {"matplotlib"})
    extras = EXTRAS if needs_extras else ["matplotlib"]
    done = run_script(folder, script, *arguments, extras=extras, console=console)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr, done.stderr
    return done.stdout


def numbers(output):
    return [float(number) for number in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", output)]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run_as_one_program(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run(tmp_path, tmp_path / "page.py")


@pytest.mark.parametrize(
    ("program", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import warnings; warnings.warn('Mind')", "UserWarning"),
        ("__import__('tor' + 'ch')", "ModuleNotFoundError"),
    ],
)
def test_a_script_that_fails_or_warns_or_needs_an_unnamed_extra_is_caught(
    program, message, tmp_path
):
    (tmp_path / "page.py").write_text(program)
    with pytest.raises(AssertionError, match=message):
        run(tmp_path, tmp_path / "page.py")


def test_a_script_leaves_nothing_to_the_next(tmp_path):
    (tmp_path / "page.py").write_text("import sys; print(hasattr(sys, 'mark')); sys.mark = 1")
    assert [run(tmp_path, tmp_path / "page.py") for _ in range(2)] == ["False\n"] * 2


def check_quickstart(wide, ours, theirs):
    assert 0 < abs(wide) < 5  # Its standard deviation over seeds is 1.
    assert ours == pytest.approx(theirs, abs=1e-9)


def check_vqe(energy, exact):
    assert 0 <= energy - exact < 1e-6


def check_hartree_fock(reference, *energies):
    assert energies == pytest.approx([reference] * 3, abs=1e-7)


def check_loss_variance(*rows):
    for value, error, exact in zip(rows[::3], rows[1::3], rows[2::3], strict=True):
        assert abs(value - exact) < 4 * error < exact / 2


def check_shadows(*rows):
    for value, error, exact in (rows[:3], rows[3:]):
        assert abs(value - exact) < 4 * error < abs(exact)


def check_monitored_chain(*rows):
    short, long = rows[1::3], rows[2::3]
    assert list(long) == sorted(long, reverse=True)  # Measurements remove entanglement.
    assert long[0] / short[0] > 3.5 > 2.7 > long[-1] / short[-1]  # The chain is 4 times as long.


def check_quench(time, ours, closed_form):
    assert ours == pytest.approx(closed_form, abs=1e-6)


def check_kicked_ising(value, exact, difference):
    assert value == pytest.approx(exact, abs=1e-9) and 0.01 < abs(exact) < 1
    assert difference < 1e-12


def check_transport(first, inside, current, slope):
    assert (first, current, slope) == (-0.2, 0.4, 0.24) and inside < 1e-12


CHECKS = {
    "transport": check_transport,
    "kicked_ising": check_kicked_ising,
    "quench": check_quench,
    "monitored_chain": check_monitored_chain,
    "quickstart": check_quickstart,
    "vqe": check_vqe,
    "hartree_fock": check_hartree_fock,
    "loss_variance": check_loss_variance,
    "shadows": check_shadows,
}


@pytest.mark.parametrize("script", TUTORIALS, ids=lambda script: script.stem)
def test_a_tutorial_runs_and_draws_the_pictures_of_its_page(script, tmp_path):
    output = run(tmp_path, script, "--small", console="cp1252")
    assert "?" not in output, "A Windows console lacks some character"
    shown = re.findall(r"images/(\S+\.png)", text(ROOT / f"docs/tutorials/{script.stem}.md"))
    assert {picture.name for picture in tmp_path.glob("figures/*")} == set(shown)
    if script.stem in CHECKS:  # tests/paper checks the numbers of the others.
        CHECKS[script.stem](*numbers(output))


def test_the_gate_table_is_current():
    assert text(gate_table.PAGE) == gate_table.page(), "Run python -m tests.project.gate_table"


def test_no_error_or_docstring_cites_a_page_that_an_installed_package_lacks():
    pages = "|".join(re.escape(page.name) for page in [*PAGES, INDEX])
    citation = re.compile(rf"\bdocs[/\\]|\b(?:{pages})\b|\bREADME\b")
    sources = sorted(ROOT.glob("pennylane_flo/**/*.py"))
    assert sources and citation.search("See docs/reference/.") and citation.search("See gates.md.")
    assert [source for source in sources if citation.search(text(source))] == []


def api_rows():
    """Each name of the API page, without its `flo.`, and the file that it links to."""
    row = r"^\| \[`(?:pennylane_)?flo\.([\w.]+)`\]\((\S+)\) \| \S.* \|$"
    return re.findall(row, text(API), re.MULTILINE)


def test_the_api_reference_lists_each_public_name_once():
    public = ["device.MatchgateDevice"]
    for name in flo.__all__:
        if inspect.ismodule(value := getattr(flo, name)):
            public += [f"{name}.{member}" for member in value.__all__]
        else:
            public.append(name)
    assert sorted(name for name, _ in api_rows()) == sorted(public)


@pytest.mark.parametrize(("name", "link"), api_rows())
def test_a_name_of_the_api_reference_links_to_its_definition(name, link):
    value = pkgutil.resolve_name(f"pennylane_flo.{name}")
    module = getattr(value, "tape_transform", value).__module__
    assert link == f"../../{module.replace('.', '/')}.py"


@pytest.mark.parametrize("page", [*PAGES, INDEX], ids=lambda page: page.stem)
def test_a_page_can_be_read_on_a_git_host(page):
    assert not re.search(r"^```\{", text(page), re.MULTILINE), "Only Sphinx shows a directive"
    targets = re.findall(r"\]\((?!https:)([^)#\s]+)[^)\s]*\)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_architecture_page_names_only_files_that_exist():
    page = text(ROOT / "docs/explanation/architecture.md")
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", page)
    folders = (ROOT, ROOT / "pennylane_flo")
    assert "device/_execution.py" in paths
    assert [path for path in paths if not any((own / path).exists() for own in folders)] == []
