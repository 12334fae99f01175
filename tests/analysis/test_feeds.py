"""Observations as real feeds have them."""

import json
import warnings

import networkx as nx
import pandas as pd
import pytest

import robustsp as rsp
from robustsp.cli import run

pytestmark = pytest.mark.filterwarnings("error::robustsp.InputWarning")
LINKS = pd.DataFrame({"from": [*"ABA"], "to": [*"BCC"], "link_id": [101, 205, 309]})


def means(network, seen, **options):
    return rsp.fit_observations(network, seen, **options).arcs["mean"].round(6).tolist()


def test_a_table_with_ids_is_never_matched_by_position(save):
    seen = pd.DataFrame({"link_id": [309, 205, 101], "mon": [30, 20, 10]})
    for given in (seen, seen.set_index("link_id"), save(seen.to_csv(index=False))):
        assert means(LINKS, given) == [10, 20, 30]
    other = seen.rename(columns={"link_id": "segment"})
    assert means(LINKS, other, arc={"link_id": "segment"}) == [10, 20, 30]
    with pytest.warns(rsp.InputWarning, match="matched by 'segment'"):
        assert means(LINKS, other) == [10, 20, 30]
    with pytest.raises(rsp.InputError, match="not matched by position"):
        means(LINKS.drop(columns="link_id"), other)


@pytest.mark.parametrize("name", ["day", "run"])
def test_a_long_table_is_never_taken_as_wide(name):
    seen = pd.concat([LINKS.assign(**{name: day}, minutes=5 + day) for day in (1, 2, 3)])
    with pytest.raises(rsp.InputError, match="seems to be long"):
        means(LINKS, seen)
    assert means(LINKS, seen, value="minutes") == [7, 7, 7]


@pytest.mark.parametrize("ways", [("AB", "BA"), ("+", "-"), ("forward", "backward")])
def test_observations_by_direction(save, ways):
    network = rsp.read_network(save("link_id,a_node,b_node,direction\n7,1,2,0\n8,2,3,-1\n"))
    seen = pd.DataFrame({"link_id": [7, 7, 8], "Direction": [*ways, ways[1]], "mon": [10, 30, 5]})
    assert means(network, seen, arc="link_id") == [10, 5, 30]
    with pytest.raises(rsp.InputError, match="which direction"):
        means(network, seen.assign(Direction=[*"NSN"]), arc="link_id")


def test_osmnx_s_index_and_its_lists_of_ids():
    graph = nx.MultiDiGraph([(1, 2, {"osmid": 11}), (1, 2, {"osmid": [12, 13]})])
    by_edge = pd.Series({(1, 2, 1): 4.0, (1, 2, 0): 9.0})
    assert rsp.solve(rsp.BudgetedProblem(graph, 1, 2, by_edge)).edges == [(1, 2, 1)]
    assert means(graph, by_edge) == [9, 4]
    assert means(graph, pd.DataFrame({"osmid": [11, 12, 13], "mon": [1, 2, 4]})) == [1, 6]
    with pytest.raises(rsp.InputError, match="no observation"):
        means(graph, pd.DataFrame({"osmid": [11, 12], "mon": [1, 2]}))


def test_columns_for_each_direction_and_the_ids_of_parallel_links(save):
    network = rsp.read_network(save("link_id,a_node,b_node,direction\n7,1,2,0\n8,1,2,1\n"))
    sides = pd.DataFrame({"link_id": [7, 8], "mon_ab": [10, 5], "mon_ba": [30, None]})
    assert means(network, sides) == means(network, sides, value="mon_ab") == [10, 5, 30]
    rows = pd.DataFrame({"link_id": [7, 7, 8], "DIR_TRAVEL": [*"TFF"], "mon": [30, 10, 5]})
    assert means(network, rows) == [10, 5, 30]
    by_ends = network.arcs[["tail", "head", "link_id"]].assign(mon=[10, 5, 30])[::-1]
    assert means(network, by_ends) == [10, 5, 30]
    with pytest.raises(rsp.InputError, match="parallel arc"):
        means(network, by_ends.drop(columns="link_id"))


@pytest.mark.parametrize(
    ("name", "usual", "mark", "options"),
    [("kph", 36, 999, {"unit": "km/h"}), ("travel_time", 100, 9999, {})],
)
def test_a_mark_for_no_reading_must_be_named(name, usual, mark, options):
    links = LINKS.assign(length=1000)
    seen = pd.DataFrame({"link_id": [101, 101, 205, 309], name: [mark, usual, usual, usual]})
    with pytest.raises(rsp.InputError, match="option missing"):
        means(links, seen, value=name, **options)
    assert means(links, seen, value=name, missing=[mark], **options) == [100] * 3


def test_zeros_and_speeds_in_a_wide_table():
    links = LINKS.assign(length=1000)
    seen = LINKS[["link_id"]].assign(mon=[0, 100, 100], tue=100)
    with pytest.raises(rsp.InputError, match="option missing"):
        means(links, seen)
    assert means(links, seen, missing=[0]) == [100] * 3
    assert means(links, rsp.observed_scenarios(links, seen, missing=[])) == [50, 100, 100]
    with pytest.raises(rsp.InputError, match="option unit"):
        means(links, LINKS[["link_id"]].assign(speed1=36, speed2=36))


@pytest.mark.parametrize("word", ["Grand Total", "All", "Mon Total"])
def test_totals_are_no_occasion(word):
    wide = LINKS[["link_id"]].assign(mon=1, tue=3, **{word: 4})
    long = wide.melt("link_id", var_name="day")
    with pytest.warns(rsp.InputWarning, match="totals"):
        assert means(LINKS, long, value="value") == [2] * 3
        assert list(rsp.observed_scenarios(LINKS, long, value="value", occasion="day")) == [
            "mon",
            "tue",
        ]
    with pytest.raises(rsp.InputError, match="no day"):
        means(LINKS, long.replace(word, None), value="value")
    with pytest.warns(rsp.InputWarning, match="sum up"):
        assert means(LINKS, wide) == [2] * 3


def test_the_flags_for_occasions_columns_and_marks(save, capsys):
    network, trip = save(LINKS.to_csv(index=False)), "--source A --target C --risk worst --json"
    rows = [
        (link, day, hour, day + hour)
        for link in LINKS["link_id"]
        for day in (1, 2)
        for hour in (7, 8)
    ]
    long = pd.DataFrame(rows, columns=["link_id", "day", "hour", "cost"])
    wide = LINKS[["link_id"]].assign(d1=10, d2=999, aadt=9000)
    for table, flags in [
        (long, "--value cost --occasion day,hour"),
        (wide, "--observed-columns d* --missing 999"),
    ]:
        feed = save(table.to_csv(index=False), "feed.csv")
        assert (
            run(["scenarios", str(network), "--scenarios", str(feed), *f"{trip} {flags}".split()])
            == 0
        )
        assert json.loads(capsys.readouterr().out)["objective"] == 10


def test_speeds_with_a_key_of_two_columns_and_a_fallback(save, capsys):
    links = LINKS.assign(side="N", length=1609.344, usual=500)
    rows = "seg,side,hour,mph\n101,N,8,30\n101,N,9,60\n205,N,8,20\n205,N,9,20\n999,N,8,5\n"
    feed, trip = save(rows, "feed.csv"), rsp.BudgetedProblem(links, "A", "C", "usual")
    reading = {"arc": {"link_id": "seg", "side": "side"}, "value": "mph", "unit": "mph"}
    with pytest.raises(rsp.InputError, match="2 were matched"), pytest.warns(rsp.InputWarning):
        means(links, feed, **reading)
    reading |= {"fallback": "usual", "occasion": "hour"}
    with pytest.warns(rsp.InputWarning, match="2 of 3 arcs were matched.*1 of 5 rows"):
        assert means(links, feed, **reading) == [90, 180, 500]
        assert rsp.observed_scenarios(links, feed, **reading)[8].round().tolist() == [120, 180, 500]
        verdict = rsp.judge_paths(trip, {"by B": [0, 1]}, feed, **reading)
    assert verdict["worst"].item() == pytest.approx(300)
    flags = "--source A --target C --risk worst --arc link_id=seg,side --value mph --unit mph"
    flags += " --occasion hour --fallback usual --json"
    network = save(links.to_csv(index=False))
    with warnings.catch_warnings(action="ignore"):
        assert run(["scenarios", str(network), "--scenarios", str(feed), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["objective"] == pytest.approx(300)


def test_pairs_may_be_points(save):
    places = {"A": (11.2, 55.1), "B": (11.3, 55.1), "C": (11.3, 55.2)}
    problem = rsp.BudgetedProblem(rsp.Network(LINKS, coordinates=places), "A", "C", 1)
    path = save("trip;From Lon;From Lat;To Lon;To Lat\n1;11,29;55,1;11,3;55,19\n")
    assert rsp.solve_many(problem, path)[["source", "target"]].to_numpy().tolist() == [["B", "C"]]
    faulty = [(11.29, 55.1, 11.3, 55.101), (55.1, 11.2, 55.2, 11.3)]
    with pytest.warns(rsp.InputWarning, match="2 of the pairs.*both ends are nearest"):
        rsp.solve_many(problem, pd.DataFrame(faulty, columns=["o_x", "o_y", "d_x", "d_y"]))
