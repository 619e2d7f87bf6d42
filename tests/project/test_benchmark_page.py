from tests.benchmarks.harness import Row, faster
from tests.benchmarks.page import HEADLINES, PAGE, updated

TEXT = PAGE.read_text(encoding="utf-8")


def lost(text):
    return [line for line in TEXT.splitlines() if line not in text.splitlines()]


def test_a_new_benchmark_gets_a_section_that_its_next_run_rewrites():
    first = updated(TEXT, "new_topic", [faster("some work", "a peer", 1, 2, 777)], "one machine")
    assert lost(first) == [] and "777" not in first
    assert first.index("## New topic") < first.index("| some work |") < first.index("## Method")
    rows = [Row("|0⟩", "", "3 s", "a target", False)]
    second = updated(first, "new_topic", rows, "another machine")
    assert second == updated(TEXT, "new_topic", rows, "another machine")
    assert "| \\|0⟩ |  | 3 s |" in second and "| `new_topic` | another machine |" in second


def test_a_benchmark_rewrites_its_own_headlines_and_no_other_figure():
    works = ("minor work", HEADLINES[1], "the same again")
    text = updated(TEXT, "peers", [Row(work, "", "1 s", "", True) for work in works], "a machine")
    assert [text.count(f"| {work} |") for work in works] == [1, 1, 1]
    order = [HEADLINES[0], HEADLINES[1], "the same again", HEADLINES[2], "run: peers.", works[0]]
    assert sorted(order, key=text.index) == order
    own = TEXT[TEXT.index("run: peers.") : TEXT.index("End of peers.")]
    assert all(line in own or "<!-- peers -->" in line or "`peers`" in line for line in lost(text))
