"""Risk on observed occasions, and the comparison of models."""

import json

import numpy as np
import pandas as pd
import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.io.write import write_arcs

ARCS = pd.DataFrame({"tail": [*"aba"], "head": [*"bcc"], "t": [5, 5, 12], "late": [4, 4, 1]})
DAYS = pd.DataFrame({"mon": [5, 5, 12], "tue": [9, 9, 12], "wed": [9, 9, 13], "thu": [4, 5, 14]})
TRIP = rsp.BudgetedProblem(ARCS, "a", "c", rsp.Cost("t", deviation="late", gamma=0))


def test_a_deadline_is_judged_on_the_occasions():
    assert rsp.failure_probability(TRIP, [0, 1], observations=DAYS, deadline=14) == 0.5
    assert rsp.failure_probability(TRIP, [0, 1], deadline=14) == pytest.approx(1 / 16, abs=0.005)
    sweep = rsp.sweep_gamma(TRIP, [0, 1], observations=DAYS, deadline=13)
    assert sweep["failure_probability"].tolist() == [0.5, 0.25]
    assert rsp.least_gamma(TRIP, 0.3, observations=DAYS, deadline=13).gamma == 1
    assert rsp.least_gamma(TRIP, 0.2, observations=DAYS, deadline=13) is None
    own = rsp.ScenarioProblem(ARCS, "a", "c", DAYS, probabilities=[0.1, 0.2, 0.3, 0.4])
    assert rsp.failure_probability(own, [2], deadline=12) == pytest.approx(0.7)


@pytest.mark.parametrize("resources", [(), rsp.Resource(1, 5)])
def test_no_risk_is_stated_where_there_is_nothing_to_break(resources):
    trip = rsp.BudgetedProblem(ARCS, "a", "c", TRIP.cost, resources)
    for call in (
        lambda: rsp.failure_probability(trip, [2]),
        lambda: rsp.failure_probability(trip, [2], observations=DAYS),
        lambda: rsp.failure_probability(trip, [2], observations={"cost": DAYS}),
        lambda: rsp.failure_probability(rsp.ScenarioProblem(ARCS, "a", "c", DAYS), [2]),
        lambda: rsp.bertsimas_sim_bound(trip, [2]),
        lambda: rsp.sweep_gamma(trip, [0]),
        lambda: rsp.least_gamma(trip, 0.05),
    ):
        with pytest.raises(rsp.InputError, match=r"nothing to break.*deadline"):
            call()


ROADS = pd.DataFrame({"tail": [0] * 12, "head": 1, "free": 60 + np.arange(12) ** 2 / 8})
SEEN, UNSEEN = ROADS[["free"]].to_numpy() + np.random.default_rng(0).gamma(2, 9, (2, 12, 20))


def on_fitted_columns(network, p=""):
    trip, ball = (network, 0, 1), rsp.Ellipsoid(1, [f"{p}factor1"])
    return [
        *(rsp.BudgetedProblem(*trip, p + name) for name in ("mean", "upper", "nominal")),
        rsp.BudgetedProblem(*trip, network.arcs[f"{p}lower"].to_numpy()),
        rsp.BudgetedProblem(*trip, rsp.Cost("free", deviation=f"{p}deviation", gamma=1)),
        rsp.BudgetedProblem(*trip, rsp.Cost("free", within=ball)),
        rsp.BudgetedProblem(*trip, "free", rsp.Resource(f"{p}upper", 999)),
        rsp.RegretProblem(*trip, "free", f"{p}upper"),
        rsp.SecondMomentProblem(*trip, "free", f"{p}variance"),
        rsp.ScenarioProblem(*trip, ["free", f"{p}upper"]),
    ]


@pytest.mark.parametrize("prefix", ["", "am_"])
def test_no_promise_is_made_on_the_days_that_were_fitted(prefix, tmp_path):
    fitted = rsp.fit_observations(ROADS, SEEN, quantiles=(0.1, 0.8), prefix=prefix, factors=1)
    write_arcs(fitted, tmp_path / "fitted.csv")
    for network in (fitted, rsp.read_network(tmp_path / "fitted.csv")):
        for problem in on_fitted_columns(network, prefix):
            with pytest.raises(rsp.InputError, match="fitted on these very"):
                rsp.promise(problem, 0.9, SEEN[:, ::-1])
            assert rsp.promise(problem, 0.9, UNSEEN).occasions == 20
        idle = rsp.Cost("free", deviation=f"{prefix}deviation", gamma=0)
        assert rsp.promise(rsp.BudgetedProblem(network, 0, 1, idle), 0.9, SEEN).occasions == 20


def test_a_statistic_of_the_days_is_known_under_any_name():
    for values in (SEEN.mean(axis=1), np.quantile(SEEN, 0.75, axis=1), SEEN.var(axis=1, ddof=1)):
        with pytest.raises(rsp.InputError, match="fitted on these very"):
            rsp.promise(rsp.BudgetedProblem(ROADS.assign(own=values), 0, 1, "own"), 0.9, SEEN)


@pytest.mark.parametrize("delays", [[0] * 7 + [5, 9], range(-4, 5)], ids=["rare", "symmetric"])
def test_a_usual_time_that_equals_a_statistic_of_the_days_gets_its_promise(delays):
    days = ROADS[["free"]].to_numpy() + list(delays)
    problem = rsp.BudgetedProblem(rsp.fit_observations(ROADS, days), 0, 1, "free")
    assert rsp.promise(problem, 0.9, days).deadline == 60 + max(delays)


def test_observations_must_be_of_one_known_quantity():
    both = rsp.BudgetedProblem(
        ARCS, "a", "c", TRIP.cost, rsp.Resource("t", 13, deviation="late", gamma=0)
    )
    assert rsp.failure_probability(both, [2], observations=DAYS) == 0.25
    with pytest.raises(rsp.InputError, match="cost or t"):
        rsp.failure_probability(both, [2], observations=DAYS, deadline=12)
    with pytest.raises(rsp.InputError, match="cost is uncertain too"):
        rsp.failure_probability(both, [2], observations={"t": DAYS}, deadline=12)
    named = {"t": DAYS, "cost": DAYS.iloc[:, ::-1]}
    assert rsp.failure_probability(both, [2], observations=named, deadline=12) == 0.5


def test_the_rules_for_gaps():
    long = ARCS[["tail", "head"]].join(DAYS).melt(["tail", "head"], var_name="day").drop(3)
    reading = {"value": "value", "occasion": "day"}
    with pytest.raises(rsp.InputError, match=r"a -> b\) has no observation on 'tue'"):
        rsp.observed_scenarios(ARCS, long, **reading)
    assert [*rsp.observed_scenarios(ARCS, long, gaps="drop", **reading)] == ["mon", "wed", "thu"]
    assert rsp.observed_scenarios(ARCS, long, gaps="median", **reading)["tue"].tolist() == [
        5,
        9,
        12,
    ]


def test_models_are_fitted_on_some_occasions_and_judged_on_the_others():
    days = DAYS.assign(mon=[1, 1, 12])
    table = rsp.compare_models(ARCS, days, [("a", "c")], models=["worst"], fit=["mon", "tue"])
    assert table.index.tolist() == ["least mean", "worst"]
    figures = table.loc["worst", ["mean", "tail", "regret", "broken"]].tolist()
    assert figures == pytest.approx([13.5 / 13.5, 14 / 18, (14 / 9 - 1) / 2, 1])
    assert table["tail_se"].tolist()[0] == 0 < table["tail_se"].tolist()[1]
    assert len(rsp.plot_models(table).containers) == 2
    ax = rsp.plot_totals([rsp.solve(TRIP)], DAYS)
    assert sorted({*ax.lines[0].get_xdata()}) == [9, 10, 18]


def test_the_commands(root, tmp_path, capsys):
    roads, days = (str(root / "instances" / name) for name in ("roads.csv", "roads-days.csv"))
    assert run(["compare", roads, "--observations", days, "--pairs", "3", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)) == 8
    trip = ["--source", "Depot", "--target", "Port", "--risk", "worst", "--json"]
    assert run(["scenarios", roads, "--scenarios", days, *trip]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["objective"] == np.max(pd.read_csv(days).iloc[result["arcs"], 2:].sum())
    assert run(["scenarios", days, "--scenarios", "day*", *trip]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == result["objective"]
    config = tmp_path / "c.toml"
    config.write_text(
        f"version = 1\n[[instances]]\nnetwork = '{roads}'\nproblem = 'scenarios'\n"
        f"pairs = [['Depot', 'Port']]\nparameters = {{ scenarios = '{days}', risk = 'worst' }}\n"
        "[[methods]]\nname = 'mip'\n"
    )
    assert rsp.run_experiment(config, tmp_path / "out")["objective"][0] == result["objective"]
