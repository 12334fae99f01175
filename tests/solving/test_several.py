"""The best few paths, and alternatives, against listing all paths."""

import itertools
import json
import random

import cases
import networkx as nx
import pytest
from hypothesis import given, strategies as st
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds import KINDS
from robustsp.solving.request import Request

every_kind = pytest.mark.parametrize("kind", cases.KINDS)
seeds = st.integers(0, 2**32).map(random.Random)
OTHER = {"budgeted": "mls", "regret": "branch-and-bound", "moment": "glc"}
OTHER = {kind: OTHER.get(kind, "labeling") for kind in cases.KINDS}


def some_case(kind, rng):
    makers = [cases.random_case, cases.limited_case, cases.grid_case]
    return rng.choice([*makers, lambda *given: cases.grid_case(*given, limited=True)])(kind, rng)


def check_best(case, results, count):
    expected = sorted(map(float, case.values.values()))[:count]
    assert [each.objective for each in results] == pytest.approx(expected, abs=1e-9)
    assert [float(case.values[tuple(each.arcs)]) for each in results] == pytest.approx(
        expected, abs=1e-9
    )
    assert len({tuple(each.arcs) for each in results}) == len(results)
    assert all(each.status == "optimal" for each in results)


@every_kind
@given(rng=seeds, count=st.sampled_from([1, 2, 5, 12, 60]))
def test_the_best_paths(kind, rng, count):
    case = some_case(kind, rng)
    count = min(count, 5) if kind == "route" else count  # Each route takes solves of its own.
    check_best(case, rsp.best_paths(case.problem, count), count)


@given(rng=seeds)
def test_the_best_paths_where_nodes_share_their_marks(rng):
    case = some_case("budgeted", rng)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("robustsp.kinds.budgeted.box_search._MARKS", 2)
        check_best(case, rsp.best_paths(case.problem, 30), 30)


@pytest.mark.parametrize("labels", [0, 1_000])
def test_the_paths_of_least_regret_by_labels_and_then_by_branching(labels):
    spied = "kinds.regret.methods:search_in_parts"
    always = {"paths_of_a_long_list": 2, "labels_a_listed_path": labels}
    with tuned(spied, regret=always, search=LOW["search"]) as calls:
        for rng in map(random.Random, range(20)):
            case = some_case("regret", rng)
            check_best(case, rsp.best_paths(case.problem, 5), 5)
    assert calls[spied]


@every_kind
@given(rng=seeds, count=st.sampled_from([2, 3]))
def test_the_best_paths_by_any_exact_method(kind, rng, count):
    case = rng.choice([cases.random_case, cases.grid_case])(kind, rng)
    method = OTHER[kind] if len(case.arcs) > 30 else rng.choice([OTHER[kind], "mip"])
    check_best(case, rsp.best_paths(case.problem, count, method=method), count)


@pytest.mark.parametrize("kind", [k for k in cases.KINDS if k != "route"])
@given(rng=seeds)
def test_the_partition_takes_over_when_listing_stops(kind, rng):
    case = some_case(kind, rng)
    own = KINDS[kind].kind
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(vars(own), "list_best", lambda tracker, _: own.first_path(tracker))
        check_best(case, rsp.best_paths(case.problem, 4), 4)


@every_kind
@given(rng=seeds, overlap=st.sampled_from([0, 0.3, 0.5, 0.7, 1]), counted=st.booleans())
def test_each_alternative_is_the_best_that_is_unlike_those_before(kind, rng, overlap, counted):
    case = some_case(kind, rng)
    lengths = [1 if counted else rng.choice([0, 1, 2, 5]) for _ in case.arcs]
    results = rsp.alternatives(case.problem, 4, overlap, None if counted else lengths)
    left = dict(case.values)
    for result in results:
        cases.Case(case.problem, left, case.arcs).check(result)
        assert result.usage == case.problem.evaluate(result.arcs).usage
        most = overlap * sum(lengths[arc] for arc in result.arcs) + 1e-9
        shared = {path: sum(lengths[arc] for arc in set(path) & set(result.arcs)) for path in left}
        left = {p: v for p, v in left.items() if shared[p] <= most and list(p) != result.arcs}
    assert len(results) == 4 or not left


def test_the_shortest_paths_are_those_of_networkx():
    arcs = rsp.generate("grid", 2, rows=9).network.arcs
    graph = nx.from_pandas_edgelist(arcs, "tail", "head", "cost", nx.DiGraph)
    paths = itertools.islice(nx.shortest_simple_paths(graph, 0, 80, "cost"), 100)
    results = rsp.best_paths(rsp.BudgetedProblem(arcs, 0, 80, "cost"), 100)
    assert [r.objective for r in results] == [nx.path_weight(graph, path, "cost") for path in paths]


@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
def test_a_trip_to_the_same_place_has_one_path_and_a_broken_one_none(roads, several):
    assert [r.arcs for r in several(rsp.BudgetedProblem(roads, "Mill", "Mill", "toll"), 3)] == [[]]
    assert several(rsp.BudgetedProblem(roads, "Port", "Mill", "toll"), 3) == []


@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
def test_a_list_that_a_limit_cuts_short_is_announced_and_not_called_proved(several):
    problem = rsp.generate("K-4002-200-0.9-5", 1)
    with pytest.warns(rsp.InputWarning, match="stopped by time limit after"):
        results = several(problem, 500, method="oracle-branching", time_limit=0.5)
    assert [each.status for each in results] == ["feasible"] * len(results) != []


def test_a_heuristic_proves_no_rank(samples):
    assert {r.status for r in rsp.best_paths(samples["regret"], 3, method="midpoint")} == {
        "feasible"
    }


def test_from_the_command_line(root, capsys):
    query = ["solve", str(root / "tests/formats/regret-1.json"), "--json"]
    assert run([*query, "--best", "2"]) == 0
    assert [each["objective"] for each in json.loads(capsys.readouterr().out)] == [14, 15]
    assert run([*query, "--alternatives", "9", "--overlap", "0", "--length", "time"]) == 0
    assert len(json.loads(capsys.readouterr().out)) == 3
    assert run([*query, "--overlap", "0"]) == 2


def press_ctrl_c(state):
    raise KeyboardInterrupt


@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
def test_a_search_that_ends_before_its_first_path_gives_no_empty_list(samples, several):
    with pytest.raises(rsp.InputError, match=r"there may be some\. Raise time_limit"):
        several(samples["budgeted"], 3, time_limit=0)
    with pytest.raises(KeyboardInterrupt):
        several(samples["budgeted"], 3, progress=press_ctrl_c, warm_start=False)
    with pytest.raises(rsp.InputError, match="Raise memory_limit"):
        several(samples["budgeted"], 3, method="mls", memory_limit=0, **cases.BARE)


def test_an_empty_front_means_that_there_is_no_path(samples):
    with pytest.raises(rsp.InputError, match="Raise time_limit"):
        rsp.pareto_front(samples["moment"], time_limit=0)
    assert rsp.pareto_front(samples["moment"].between("Port", "Mill")).empty


@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
@pytest.mark.parametrize("reason", [rsp.StopReason.TIME_LIMIT, rsp.StopReason.MEMORY_GUARD])
def test_a_proved_start_of_a_list_is_marked_as_stopped(samples, several, reason, monkeypatch):
    solve_once = iter([Request.run])

    def run_out(request, tracker):
        return next(solve_once, lambda *_: reason)(request, tracker)

    monkeypatch.setattr(Request, "run", run_out)
    with pytest.warns(rsp.InputWarning, match="after 1 of 3 paths"):
        [only] = several(samples["regret"], 3, method="oracle-branching")
    assert (only.objective, only.stop_reason) == (14, reason)
    assert "cut short" in only.message


def test_the_command_tells_no_answer_from_no_path(root, capsys):
    query = ["solve", str(root / "tests/formats/budgeted-1.json"), "--best", "2"]
    assert run([*query, "--time-limit", "0"]) == 4
    assert capsys.readouterr().out == ""
