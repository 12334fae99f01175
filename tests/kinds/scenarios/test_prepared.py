"""Prepared paths, against listing all sets of paths."""

import itertools
import json
import random

import cases
import numpy as np
import oracle
import pandas as pd
import pytest
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.cli import run
from robustsp.kinds.scenarios.prepared.gains import ShortestWays
from robustsp.kinds.scenarios.prepared.pool import Pool
from robustsp.kinds.scenarios.prepared.search import SetSearch
from robustsp.problems import core_of
from robustsp.search.tracker import SolveState
from robustsp.solving.request import Request

CLOSING = "kinds.scenarios.prepared.search:SetSearch._close_the_gap"


def best_sets(totals, chances, count):
    """The optimum, and the fewest paths that reach it."""
    by_size = [
        min(chances @ np.min(some, axis=0) for some in itertools.combinations(totals, size))
        for size in range(1, min(count, len(totals)) + 1)
    ]
    return by_size[-1], 1 + next(n for n, each in enumerate(by_size) if each < by_size[-1] + 1e-9)


def instance(seed):
    """A problem, and the totals of each of its feasible paths."""
    rng, network = random.Random(seed), None
    if seed % 5 == 4:
        ends, network, paths = cases.town(2 * seed)
    else:
        ends = [(v, v + 1) for v in range(4)] + [
            tuple(rng.choices(range(5), k=2)) for _ in range(8)
        ]
        paths = [tuple(each) for each in oracle.simple_paths(ends, 0, 4)]
        network = pd.DataFrame(ends, columns=["tail", "head"])
    palette, size = rng.choice([[0, 1], [0, 1, 2, 9], [0.1, 2.5, 3.3, 7, 12.75]]), rng.randint(1, 9)
    days = np.array([rng.choices(palette, k=size) for _ in ends], dtype=float)
    weights = np.array([1, *rng.choices([0, 1, 1, 4] if seed % 2 else [1], k=size - 1)])
    days[rng.randrange(len(ends)), 0] = np.inf if seed % 3 == 0 else 1
    fuel, limit = np.array(rng.choices(range(4), k=len(ends))), rng.randint(2, 6)
    resources = [rsp.Resource(fuel, limit)] * (seed % 4 == 0)
    chances = weights / weights.sum()
    problem = rsp.ScenarioProblem(
        network, 0, 4, days, "mean", probabilities=chances, resources=resources
    )
    kept = [p for p in paths if not resources or fuel[list(p)].sum() <= limit]
    return problem, chances, {p: t for p in kept if (t := days[list(p)].sum(axis=0)).max() < np.inf}


def check(result, totals, chances, count):
    best, fewest = best_sets(list(totals.values()), chances, count)
    assert all((each["bound"] or 0) <= best + 1e-9 for each in result.stats["history"])
    own = [totals[tuple(each.arcs)] for each in result.paths.values()]
    assert result.objective == pytest.approx(chances @ np.min(own, axis=0))
    shares = result.worst_case["shares"]
    assert (sum(shares), shares) == (pytest.approx(1), pytest.approx(sorted(shares, reverse=True)))
    assert list(result.paths) == [str(n + 1) for n in range(len(own))]
    if result.stop_reason == "finished":
        assert (result.status, result.objective, len(own)) == (
            "optimal",
            pytest.approx(best),
            fewest,
        )


@pytest.mark.parametrize("seed", range(40))
def test_the_best_set_of_one_to_four_paths(seed):
    problem, chances, totals = instance(seed)
    for count in range(1, 5):
        with tuned(**LOW if seed % 2 else {}):
            result = rsp.prepared_paths(problem, count)
        if totals:
            assert result.stop_reason == "finished"
            check(result, totals, chances, count)
        else:
            assert (result.status, result.paths) == ("infeasible", {})


@pytest.mark.parametrize("seed", range(6))
def test_a_gap_that_the_lp_leaves_is_closed(seed):
    """Each scenario likes two of the roads. Half of every road would serve all of them."""
    rng, pairs = np.random.default_rng(seed), list(itertools.combinations(range(4), 2))
    roads = np.array([[0 if road in pair else 10 for pair in pairs] for road in range(4)])
    days = np.r_[roads, [[2.5] * 6], np.zeros((2, 6))] + rng.random((7, 6))
    ends = [(0, 1)] * 5 + [(1, 2)] * 2
    problem = rsp.ScenarioProblem(pd.DataFrame(ends, columns=["tail", "head"]), 0, 2, days, "mean")
    totals = {(a, b): days[a] + days[b] for a in range(5) for b in (5, 6)}
    with tuned(CLOSING) as calls:
        result = rsp.prepared_paths(problem, 2)
    assert (calls[CLOSING], result.status) == (1, "optimal")
    check(result, totals, np.full(6, 1 / 6), 2)
    check(rsp.prepared_paths(problem, 2, gap=0.9), totals, np.full(6, 1 / 6), 2)


@pytest.mark.parametrize("by_listing", [False, True])
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("seed", range(12))
def test_the_proof_alone_finds_the_best_set(seed, count, by_listing, monkeypatch):
    """With no heuristic, and a cutoff just above the optimum on odd seeds, a false bound shows."""
    rng, unit = np.random.default_rng(seed), [1e-3, 1e3][seed // 2 % 2]
    days = unit * (rng.choice([0, 10], (9, 12)) + 3 * rng.random((9, 12)))
    arcs = pd.DataFrame([(0, 1)] * 5 + [(1, 2)] * 4, columns=["tail", "head"])
    totals = [days[a] + days[b] for a in range(5) for b in range(5, 9)]
    best, _ = best_sets(totals, np.full(12, 1 / 12), count)
    core, state = core_of(rsp.ScenarioProblem(arcs, 0, 2, days, "mean")), SolveState()
    pool = Pool(core, count, state)
    pool.add([np.array([0, 5])])
    pool.offer([0])
    state.discard_from(best * (1.0001 if seed % 2 else 9))
    monkeypatch.setattr(SetSearch, "_improve", lambda *_: None)
    monkeypatch.setattr(SetSearch, "_add_shortest", lambda *_: False)
    search = SetSearch(core, count, state, pool, ShortestWays(core.graph, core.values, state))
    if by_listing:  # That must hold at any prices.
        prices = np.quantile(totals, rng.uniform(0.1, 0.6), axis=0)
        least = np.minimum(totals, prices).mean(axis=1).min()
        assert search._search(prices, 1.0001 * least, 1, np.inf).objective == pytest.approx(least)
        search._close_the_gap(prices, np.maximum(prices - totals, 0).mean(axis=1).max())
    else:
        search.run()
    assert state.objective == pytest.approx(best, rel=1e-9)


FERRIES = rsp.Network(
    pd.DataFrame(
        {"tail": [0] * 3, "head": 1, "mon": [1, 9, 5], "tue": [9, 1, 5], "wed": [2, 7, 4]}
    ),
    coordinates={0: (11.2, 55.1), 1: (11.3, 55.1)},
)
DAYS = rsp.ScenarioProblem(FERRIES, 0, 1, ["mon", "tue", "wed"], "mean")


def test_the_result_says_what_the_set_saves_and_can_be_judged(tmp_path):
    ready = rsp.prepared_paths(DAYS, 3)
    assert [each.arcs for each in ready.paths.values()] == [[0], [1]]
    assert "best 67% of the time" in str(ready)
    assert "saves 66.67%" in str(ready)
    assert "loses 0.00%" in ready._repr_html_()
    assert json.loads(json.dumps(ready.to_dict()))["worst_case"]["one_path"] == 4
    unseen = pd.DataFrame({"thu": [3, 8, 1], "fri": [8, 5, 1]})
    judged = rsp.judge_paths(DAYS, {"set": ready, "one": rsp.solve(DAYS)}, unseen)
    assert judged["mean"].tolist() == [4, 5.5]
    rsp.write_map(ready, tmp_path / "ready.html")
    assert "66.7 %" in (tmp_path / "ready.html").read_text("utf-8")


def test_models_are_compared_with_a_set_only_on_request():
    days = np.array([[1, 9] * 6, [9, 1] * 6, [6, 6] * 6])
    verdict = rsp.compare_models(FERRIES, days, [(0, 1)], models=["prepared 2"], fit=range(8))
    assert verdict["mean"].to_dict() == {"least mean": 1, "prepared 2": 0.2}


def test_the_flag_of_the_command(tmp_path, capsys):
    rsp.write_problem(DAYS, file := tmp_path / "days.json")
    assert run(["solve", str(file), "--prepared", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(4 / 3)
    assert run(["solve", str(file), "--prepared", "2", "--best", "2"]) == 2


@pytest.mark.parametrize("count", [0, 1.5, True, "3"])
def test_a_bad_count_is_named(count):
    with pytest.raises(rsp.InputError, match="count"):
        rsp.prepared_paths(DAYS, count)


def test_other_risks_and_kinds_are_named():
    with pytest.raises(rsp.InputError, match="'cvar'"):
        rsp.prepared_paths(rsp.ScenarioProblem(FERRIES, 0, 1, ["mon"]), 2)
    with pytest.raises(rsp.InputError, match="ScenarioProblem"):
        rsp.prepared_paths(rsp.BudgetedProblem(FERRIES, 0, 1, "mon"), 2)


def test_a_trip_that_stays_put_and_one_with_no_time():
    assert rsp.prepared_paths(DAYS.between(0, 0), 2).objective == 0
    assert rsp.prepared_paths(DAYS, 2, time_limit=0).stop_reason == "time limit"


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("reason", [rsp.StopReason.TIME_LIMIT, rsp.StopReason.MEMORY_GUARD])
def test_a_search_for_the_first_path_that_is_stopped_proves_no_more_than_it_may(
    count, reason, monkeypatch
):
    """The best ferry takes 4 on average, and the best two 4/3."""

    def stopped(request, tracker):
        tracker.raise_bound(4)
        return reason

    monkeypatch.setattr(Request, "run", stopped)
    result = rsp.prepared_paths(DAYS, count)
    assert (result.status, result.stop_reason) == ("unknown", reason)
    assert result.bound == (4 if count == 1 else 0)


def test_a_set_that_is_only_a_little_better_than_one_path_is_found():
    days = pd.DataFrame({"tail": [0, 0], "head": 1, "mon": [100, 102], "tue": [102, 100]})
    result = rsp.prepared_paths(rsp.ScenarioProblem(days, 0, 1, ["mon", "tue"], "mean"), 2)
    assert (result.status, result.objective) == ("optimal", 100)
