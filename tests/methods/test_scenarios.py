"""Risks over scenarios, against listing all paths."""

import random

import cases
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from tuned import LOW, tuned

import robustsp as rsp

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
