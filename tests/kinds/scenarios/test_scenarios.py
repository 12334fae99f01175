"""Risks over scenarios, against listing all paths."""

import random

import cases
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.kinds import kind_of
from robustsp.problems import core_of
from robustsp.search.tracker import Tracker

drawn = st.integers(0, 2**32).map(lambda seed: cases.scenario_case(random.Random(seed)))


@given(case=drawn)
def test_the_best_paths_are_listed_in_small_batches(case):
    with tuned(**LOW):
        found = [each.objective for each in rsp.best_paths(case.problem, 4, reduce=False)]
    assert found == pytest.approx(sorted(case.values.values())[:4], abs=1e-9)


@given(case=drawn)
def test_alternatives_from_the_problem_file(case, tmp_path_factory):
    rsp.write_problem(case.problem, file := tmp_path_factory.mktemp("scenarios") / "p.json")
    left, found = case.values, rsp.alternatives(rsp.read_problem(file), 3, overlap=0.5)
    for result in found:
        cases.Case(None, left, None).check(result)
        left = {p: v for p, v in left.items() if len({*p} & {*result.arcs}) <= len(result.arcs) / 2}
    assert len(found) == 3 or not left


ARC = pd.DataFrame({"tail": ["a"], "head": ["b"], "dry": 10, "wet": 20, "ice": 50})


def test_the_border_scenario_counts_in_part():
    chances = pd.Series({"ice": 0.05, "dry": 0.7, "wet": 0.25})
    result = rsp.solve(
        rsp.ScenarioProblem(ARC, "a", "b", ["dry", "wet", "ice"], probabilities=chances)
    )
    assert result.objective == pytest.approx(35)
    assert result.worst_case["totals"] == [10, 20, 50]
    assert result.worst_case["scenarios"] == ["ice", "wet"]
    assert result.worst_case["weights"] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenarios": ARC}, "observed_scenarios"),
        ({"scenarios": np.ones((3, 1))}, r"shape \(3, 1\)"),
        ({"scenarios": "dry"}, "list of column names"),
        ({"scenarios": []}, "list of column names"),
        ({"scenarios": ["dry", "wte"]}, "wet"),
        ({"scenarios": [[1, np.nan]]}, "scenario 1: the value is missing"),
        ({"probabilities": [0.5, 0.6]}, "add up to 1.1"),
        ({"probabilities": [1]}, "2 scenarios"),
        ({"probabilities": {"dry": 0.5, "ice": 0.5}}, "labelled"),
        ({"level": 90}, "level"),
        ({"risk": "CVAR90"}, "cvar"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises(rsp.InputError, match=cause):
        rsp.ScenarioProblem(ARC, "a", "b", **({"scenarios": ["dry", "wet"]} | arguments))


@pytest.mark.parametrize(("risk", "seed"), [("cvar", 0), ("mean-std", 3), ("regret", 1)])
@pytest.mark.parametrize("unit", [1e9, 1e-9])
def test_the_solvers_are_right_in_any_unit(risk, seed, unit):
    plain = rsp.generate("correlated", seed, rows=4, scenarios=5, risk=risk)
    scaled = rsp.ScenarioProblem(
        plain.network, 0, 15, plain.network.arcs[plain.scenarios] * unit, risk
    )
    check = rsp.cross_check(scaled, **cases.BARE)
    assert check.agree
    assert check.results["labeling"].objective / unit == pytest.approx(rsp.solve(plain).objective)


@pytest.mark.parametrize("risk", cases.RISKS)
def test_each_risk_has_true_bounds_in_a_small_unit(risk):
    ends = cases.grid(3)[["tail", "head"]].to_numpy().tolist()
    for seed in range(6):
        values = np.random.default_rng(seed).integers(1, 20, (len(ends), 2)) / 2**10
        case = cases.scenarios([(*e, *v) for e, v in zip(ends, values, strict=True)], 0, 8, risk)
        with tuned(**LOW | {"scenarios": {"own_paths_offered": 0, "labels_for_a_warm_start": 0}}):
            case.check(rsp.solve(case.problem, "labeling"), size=2**-10)
        (tracker := Tracker(core_of(case.problem), wanted=10**9)).discard_from(1.0)
        rows = {*kind_of(tracker.core).rows_below(tracker).tolist()}
        found = {tuple(path.tolist()) for _, path in tracker.found}
        below = (path for path, value in case.values.items() if value < 0.99)
        assert all(path in found or rows.issuperset(path) for path in below)


@pytest.mark.parametrize("seed", range(3))
def test_a_depth_first_search_reports_its_least_open_bound(seed):
    """The stack of a small graph is too short for its batches' bounds to differ."""
    values = np.random.default_rng(seed).integers(1, 101, (len(arcs := cases.grid(9)), 50))
    problem = rsp.ScenarioProblem(arcs, 0, 80, values, level=0.98)
    with tuned(search={"batch": 64, "labels_between_bounds": 200}):
        history = rsp.solve(problem, "labeling").stats["history"]
    assert max(each["bound"] for each in history) <= rsp.solve(problem).objective + 1e-9
