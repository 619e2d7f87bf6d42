import re

import pennylane as qp

from pennylane_flo._kernels import Z
from pennylane_flo._passes._arrangement import arranged, census_of
from pennylane_flo._passes._chain import on_chain
from pennylane_flo._passes._cliffords import brackets, pulled_back
from pennylane_flo._passes._ends import peeled
from pennylane_flo._passes._light_cone import pruned
from pennylane_flo._passes._planes import straightened
from pennylane_flo._passes._simplify import simplified
from pennylane_flo._program import Goal
from pennylane_flo._reading import Chain, Measured, read
from tests.project.tables import ROOT

PASSES = [
    lambda program: pulled_back(program, brackets(program)),
    lambda program: pruned(simplified(program)),
    straightened,
    lambda program: on_chain(program, arranged(census_of(program), 3, [Z] * 3)[0]),
    peeled,
]


def test_the_page_shows_its_program_as_it_prints_after_each_pass():
    page = (ROOT / "docs/explanation/architecture.md").read_text(encoding="utf-8")
    section = page[page.index("### One program along it") : page.index("## Glossary")]
    calls = re.findall(r"`([A-Z]\w+\(.*?\))`", section)
    gates, mean = [eval(call, vars(qp)) for call in calls], qp.expval(qp.Z(0) @ qp.Z(1))
    measured = [Measured(mean, mean.wires, len(gates))]
    programs = [read(gates, Chain(range(3)), Goal.MEANS, measured).program]
    for rewrite in PASSES:
        programs.append(rewrite(programs[-1]))
    assert re.findall(r"```text\n(.*?)\n```", section, re.DOTALL) == [*map(str, programs)]
