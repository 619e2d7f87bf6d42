"""Runs every Python block of the README and the manual, and every tutorial, as a user would."""

import os
import re
import subprocess
import sys

import pytest

import pennylane_flo as flo
from tests.project import gate_table
from tests.project.tables import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/[a-z]*/*.md"))]
TUTORIALS = sorted(ROOT.glob("tutorials/[a-z]*.py"))


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def run(folder, script, *arguments):
    """What the script prints. It must succeed, and give no warning."""
    environment = {**os.environ, "MPLBACKEND": "agg"}
    done = subprocess.run(
        [sys.executable, script, *arguments],
        cwd=folder,
        env=environment,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    return done.stdout


def numbers(output):
    return [float(number) for number in re.findall(r"-?\d+\.\d+(?:e[-+]\d+)?", output)]


@pytest.mark.parametrize("page", [*filter(blocks, PAGES)], ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run_as_one_program(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page)), encoding="utf-8")
    run(tmp_path, "page.py")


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


CHECKS = {
    "quickstart": check_quickstart,
    "vqe": check_vqe,
    "hartree_fock": check_hartree_fock,
    "loss_variance": check_loss_variance,
    "shadows": check_shadows,
}


@pytest.mark.parametrize("script", TUTORIALS, ids=lambda script: script.stem)
def test_a_tutorial_runs_and_draws_the_pictures_of_its_page(script, tmp_path):
    output = run(tmp_path, script, "--small")
    shown = re.findall(r"images/(\S+\.png)", text(ROOT / f"docs/tutorials/{script.stem}.md"))
    assert {picture.name for picture in tmp_path.glob("figures/*")} == set(shown)
    if script.stem in CHECKS:  # tests/paper checks the numbers of the others.
        CHECKS[script.stem](*numbers(output))


def test_the_gate_table_is_current():
    assert text(gate_table.PAGE) == gate_table.page(), "Run python -m tests.project.gate_table"


def test_the_api_reference_is_complete():
    listed = re.findall(r"\.\. auto\w+:: (?:\S+[.:])?(\w+)", text(ROOT / "docs/reference/api.md"))
    assert set(listed) == {*flo.__all__, "MatchgateDevice"}


def test_the_readmes_links_lead_somewhere():
    targets = re.findall(r"\]\((?!https:)([^)#]+)", text(ROOT / "README.md"))
    assert targets
    assert [target for target in targets if not (ROOT / target).exists()] == []
