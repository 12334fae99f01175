"""The benchmark's tables, and their places in the manual."""

import inspect
import re

import pytest

import robustsp as rsp
from benchmarks import calls, tables
from benchmarks.measure import Bench, Timing, ours, side_by_side
from benchmarks.queries import generated
from benchmarks.suites import SUITES
from robustsp.cli import robustsp as commands


def test_each_suite_has_one_place_in_the_manual_and_a_table_there(root):
    manual = "".join(page.read_text(encoding="utf-8") for page in (root / "docs").glob("*.md"))
    assert sorted(re.findall(r"<!-- suite (\S+) -->\n\n\|", manual)) == sorted(SUITES)


def test_every_public_function_and_every_command_is_timed():
    titles = " ".join(title for *_, cases in calls.TABLES for title in cases)
    names = [name for name in rsp.__all__ if inspect.isfunction(getattr(rsp, name))]
    names += [f"robustsp {name}" for name in commands.commands]
    assert [name for name in names if f"`{name}`" not in titles] == []


def test_writing_replaces_one_suites_tables_and_nothing_else(tmp_path):
    other = "<!-- suite a-b -->\nkept\n<!-- end -->\n"
    (page := tmp_path / "page.md").write_text(f"<!-- suite a -->\nold\n<!-- end -->\n{other}")
    rows = [{"Set": "x", "Seconds": 0.01234}, {"Set": "y", "Gap": "1 %"}, {"Lines": 1234.5}]
    tables.write("a", tables.markdown(rows), tmp_path)
    assert page.read_text() == (
        "<!-- suite a -->\n\n| Set | Seconds | Gap |\n| --- | ---: | ---: |\n| x | 0.012 |  |\n"
        f"| y |  | 1 % |\n\n| Lines |\n| --- |\n| 1,234 |\n\n<!-- end -->\n{other}"
    )


def test_a_time_out_makes_a_ratio_a_lower_bound():
    timings = {"a": [Timing("ok", 0.1)] * 2, "b": [Timing("ok", 1.0), Timing("time-out", 100.0)]}
    assert side_by_side("t", timings) == {
        "Queries": "t (2)",
        "a": "0.10",
        "b": "10 (1 open)",
        "b, ratio": "> 100×",
    }


@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_wrong_answer_is_a_disagreement():
    bench, contenders = Bench(cap=30), {"auto": ours(), "wrong": lambda query: -1.0}
    bench.compare("grid", [generated("grid", rows=3)], contenders)
    assert len(bench.disagreements) == 1 and "wrong gives -1.0" in bench.disagreements[0]
