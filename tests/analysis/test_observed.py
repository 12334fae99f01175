"""Only observations are counted as observations."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import robustsp as rsp

pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")
ARCS = pd.DataFrame({"link_id": [7, 8, 9], "from": [10, 20, 10], "to": [20, 30, 30], "km": 50})
DAYS = ARCS[["from", "to"]].assign(mon=[1, 1, 9], tue=[1, 1, 9], wed=[1, 1, 9])


def means(network, observations, **options):
    return rsp.fit_observations(network, observations, **options).arcs["mean"].tolist()


@pytest.mark.parametrize("arc", [None, "link_id"])
def test_keys_and_the_networks_columns_are_never_counted(arc):
    table = DAYS.assign(link_id=["7", "8", "9.0"], km=50)[::-1]
    assert means(ARCS, table, arc=arc) == [1, 1, 9]
    problem = rsp.BudgetedProblem(ARCS, 10, 30, "km")
    assert rsp.judge_paths(problem, {"p": [0, 1]}, table, arc=arc)["mean"].item() == 2


@pytest.mark.parametrize("name", ["Unnamed: 0", "segment_id", "TmcId", "length_m"])
def test_a_column_that_describes_the_road_is_left_out_by_name(name):
    with pytest.warns(rsp.InputWarning, match=f"'{name}' seems to describe the road"):
        assert means(ARCS, DAYS.assign(**{name: [0, 1, 2]})) == [1, 1, 9]


@pytest.mark.parametrize(
    ("network", "table"),
    [
        (ARCS, DAYS.assign(cars=[900, 1200, 800])),
        (ARCS, DAYS.rename(columns={"mon": "d1", "tue": "d2", "wed": "width"})),
        (ARCS, DAYS.assign(aadt=2)),
        (DAYS, DAYS),
    ],
)
def test_columns_that_may_be_no_observations_must_be_named(network, table):
    with pytest.raises(rsp.InputError, match="option columns"):
        means(network, table)
    assert means(network, table, columns=list(table.columns[2:4])) == [1, 1, 9]


def test_readings_outside_the_network_are_counted_and_left_out():
    with pytest.warns(rsp.InputWarning, match="1 of 3 rows of observations were left out"):
        assert means(ARCS[:2], DAYS) == [1, 1]


def test_one_reading_serves_several_arcs():
    probe = pd.DataFrame({"tmc": ["x", "y", "x"], "time": pd.to_timedelta([2, 9, 4], "s")})
    links, options = ARCS.assign(tmc=["x", "x", "y"]), {"arc": "tmc", "value": "time"}
    with pytest.raises(rsp.InputError, match="option totals"):
        means(links, probe, **options)
    assert means(links, probe, totals=False, **options) == [3, 3, 9]
    assert means(links.assign(length=[1, 2, 5]), probe, totals=True, **options) == [1, 2, 9]
    assert means(pd.concat([ARCS] * 2), DAYS, arc={"tail": "from", "head": "to"}) == [1, 1, 9] * 2


def test_manhattans_hours_raise_no_false_alarm(data):
    network = rsp.read_network(data / "manhattan/edges.csv", columns=["id", "tail", "head"])
    hours = pd.read_csv(data / "manhattan/week.csv", names=["id", *range(24)])
    table = network.arcs.merge(hours)
    assert np.allclose(means(network, table), hours[list(range(24))].mean(axis=1))


@pytest.mark.parametrize(
    ("gaps", "cause"), [("refuse", "such gaps"), ("drop", "every occasion"), ("median", "too few")]
)
def test_sparse_observations_take_memory_by_their_rows(gaps, cause):
    arcs = pd.DataFrame({"tail": range(20_000), "head": range(1, 20_001)})
    feed, columns = arcs.assign(day=arcs["tail"], time=1.0), {"value": "time", "occasion": "day"}
    problem = rsp.BudgetedProblem(arcs, 0, 1, 1)
    tracemalloc.start()
    with pytest.raises(rsp.InputError, match=cause):
        rsp.observed_scenarios(arcs, feed, gaps=gaps, **columns)
    with pytest.raises(rsp.InputError, match="has no observation on"):
        rsp.judge_paths(problem, {"one": [0]}, feed, **columns)
    whole = pd.concat([feed, arcs.assign(day=-1, time=2.0)])
    assert rsp.observed_scenarios(arcs, whole, gaps="drop", **columns).shape == (20_000, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * 2**20
