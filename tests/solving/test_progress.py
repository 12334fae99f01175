"""Who is shown the line of progress, and what it says."""

import io
import sys

import pyomo.environ as pyo
import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.solving import session


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


@pytest.fixture
def shown(monkeypatch):
    """What a call writes to a stream, if every solve counts as a long one."""
    monkeypatch.setattr(session, "_QUIET_SECONDS", {True: 0, None: 0})

    def text(stream, call, *arguments, **options):
        monkeypatch.setattr(sys, "stderr", stream())
        call(*arguments, **options)
        return sys.stderr.getvalue()

    return text


def longest(problem):
    model = rsp.build_model(problem)
    model.objective.deactivate()
    model.scenic = pyo.Objective(expr=rsp.path_sum(model, 1), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("stream", [Terminal, Notebook, io.StringIO])
@pytest.mark.parametrize("progress", [{}, {"progress": False}, {"progress": True}])
def test_only_a_screen_gets_a_line_unasked(samples, shown, stream, progress):
    problem = samples["regret"]
    days = rsp.ScenarioProblem(problem.network, "Depot", "Port", ["best", "worst"], "mean")
    for call in [
        (rsp.solve, problem),
        (rsp.best_paths, problem, 3),
        (rsp.prepared_paths, days, 2),
        (rsp.solve_model, longest(problem)),
    ]:
        text = shown(stream, *call, **progress)
        assert ("bound" in text) == bool(text) == progress.get("progress", stream != io.StringIO)
        assert text.count("\n") == bool(text and stream is not Terminal)


def test_a_short_solve_shows_nothing(samples, monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setitem(session._QUIET_SECONDS, None, 1e6)
    rsp.solve(samples["regret"])
    assert sys.stderr.getvalue() == ""


def test_many_pairs_have_one_bar_and_a_command_can_be_silenced(samples, shown, root):
    pairs = [("Depot", "Port")] * 3
    assert shown(Notebook, rsp.solve_many, samples["regret"], pairs) == ""
    bar, _ = shown(Notebook, rsp.solve_many, samples["regret"], pairs, progress=True).split("\n")
    assert "3/3" in bar.rpartition("\r")[2]
    command = ["solve", str(root / "instances/grid.json")]
    assert "bound" in shown(Terminal, run, command)
    assert shown(Terminal, run, [*command, "--no-progress"]) == ""


def test_a_model_that_maximises_reports_its_own_objective(samples, monkeypatch):
    monkeypatch.setattr("robustsp.search.tracker._SECONDS_BETWEEN_REPORTS", 0)
    states = []
    best = rsp.solve_model(longest(samples["regret"]), progress=states.append).objective
    found = [each.objective for each in states if each.objective is not None]
    assert 0 < min(found) <= max(found) <= best
    assert all(each.bound >= best - 1e-6 for each in states if each.bound is not None)
