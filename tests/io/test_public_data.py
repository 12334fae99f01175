"""Published networks and published answers."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import BARE, SOLVERS

import robustsp as rsp
from robustsp.cli import run

ORLIB = [
    131,
    131,
    2,
    2,
    100,
    100,
    6,
    14,
    420,
    420,
    6,
    6,
    448,
    None,
    9,
    17,
    652,
    652,
    6,
    6,
    858,
    858,
    4,
    5,
]
WAYS = [{}, *({"method": "mip", "solver": solver} for solver in SOLVERS)]


@pytest.mark.parametrize("number", range(1, 25))
def test_or_library(data, number):
    problem = rsp.read_problem(data / "orlib" / f"rcsp{number}.txt")
    bare = [way | BARE for way in WAYS[1:]] if number in (1, 3, 5, 10) else []
    for way in [*WAYS, *bare, {"method": "mls"}, {"method": "labeling"}, {"method": "sequential"}]:
        result = rsp.solve(problem, **way)
        assert result.objective == ORLIB[number - 1], way
        assert result.status == ("infeasible" if number == 14 else "optimal")


@pytest.mark.parametrize(
    "way", [*WAYS, *(way | BARE for way in WAYS[1:]), {"method": "mls"}], ids=str
)
def test_kwon_lee_and_berglund(data, way):
    network = rsp.read_network(data / "kwon" / "arcs.csv")
    p, q, c, d = (network.arcs[name] for name in "pqcd")
    costs = [
        rsp.Cost(p * c, deviation=(p + q) * (c + d) - p * c, gamma=gamma) for gamma in range(6)
    ]
    costs.append(rsp.Cost("c", deviation="d", gamma=3))
    found = [
        rsp.solve(rsp.BudgetedProblem(network, 1, 15, cost), **way).objective for cost in costs
    ]
    assert found == [6060, 15024, 20864, 26604, 31293, 32291, 295]


@pytest.mark.parametrize(
    ("source", "target", "regret"),
    [(3480, 2606, 240), (2092, 1104, 118), (1260, 168, 154), (718, 3328, 497)],
)
def test_manhattan(data, source, target, regret):
    network = rsp.read_network(data / "manhattan" / "edges.csv", columns=["id", "tail", "head"])
    week = pd.read_csv(data / "manhattan" / "week.csv", names=["id", *range(24)])
    arcs = rsp.fit_observations(network, week, arc="id").arcs
    problem = rsp.RegretProblem(
        network, source, target, arcs["lower"].round(), arcs["upper"].round()
    )
    for way in WAYS:
        result = rsp.solve(problem, **way)
        assert (result.status, result.objective) == ("optimal", regret), way


@pytest.mark.parametrize(
    ("name", "arcs", "zones", "has_flows", "has_positions"),
    [
        ("Anaheim/Anaheim", 914, 38, True, False),
        ("Austin/Austin", 18961, 0, False, False),
        ("Chicago-Sketch/ChicagoSketch", 2950, 0, True, True),
        ("Munich/munich", 1872, 0, False, False),
        ("SiouxFalls/SiouxFalls", 76, 0, True, True),
        ("Sydney/Sydney", 75379, 3264, False, True),
        ("Winnipeg/Winnipeg", 2836, 147, True, False),
        ("chicago-regional/ChicagoRegional", 39018, 1790, True, True),
    ],
)
def test_tntp(data, name, arcs, zones, has_flows, has_positions):
    network = rsp.read_network(data / "tntp" / f"{name}_net.tntp")
    table = network.arcs
    assert (len(table), "cost" in table, bool(network.coordinates)) == (
        arcs,
        has_flows,
        has_positions,
    )
    assert len(network.zones) == pytest.approx(zones, abs=12)  # Some zones have no arcs.
    source, target = table["tail"].iloc[0], table["head"].iloc[len(table) // 2]
    through = table[~table["tail"].isin(network.zones - {source})]
    graph = nx.from_pandas_edgelist(through, "tail", "head", "length", nx.MultiDiGraph)
    result = rsp.solve(rsp.BudgetedProblem(network, source, target, "length"))
    assert result.objective == pytest.approx(
        nx.dijkstra_path_length(graph, source, target, "length")
    )
    if has_flows:
        assert (
            rsp.solve(rsp.RegretProblem(network, source, target, "free_flow_time", "cost")).status
            == "optimal"
        )


def test_the_quirks_of_munich_and_sydney(data):
    munich = rsp.read_network(data / "tntp/Munich/munich_net.tntp")
    assert 2146237932 in munich.nodes
    assert math.inf in munich.arcs["free_flow_time"].tolist()
    assert (munich.arcs["b"] == 0.15).all()
    with pytest.raises(
        rsp.InputError, match=r"row 1418 \(1000036 -> 113707\), column 'free_flow_time'"
    ):
        rsp.BudgetedProblem(munich, 75674, 76844, "free_flow_time")
    sydney = rsp.read_network(data / "tntp/Sydney/Sydney_net.tntp")
    assert list(sydney.arcs.columns[-2:]) == ["critical_speed", "lanes"]


def test_rome_and_piedmont(data):
    rome = rsp.read_network(data / "dimacs" / "rome99.gr")
    assert (len(rome.nodes), len(rome.arcs), rome.arcs["weight"].iloc[-1]) == (3353, 8870, 211)
    path = data / "osmnx" / "piedmont.graphml"
    graph = nx.read_graphml(path, node_type=int)
    for _, _, attributes in graph.edges(data=True):
        attributes["metres"] = float(attributes["length"])
    source, target = np.array(list(graph))[[0, 100]].tolist()
    for network in (rsp.read_network(path), rsp.Network(graph)):
        result = rsp.solve(rsp.BudgetedProblem(network, source, target, "length"))
        assert len(network.arcs) == graph.number_of_edges()
        assert result.objective == pytest.approx(
            nx.dijkstra_path_length(graph, source, target, "metres")
        )
        assert result.objective == pytest.approx(
            sum(graph.edges[e]["metres"] for e in result.edges)
        )
        assert network.coordinates[source] == (-122.2476037, 37.8262501)


@pytest.mark.parametrize(
    "query",
    [
        "regret --lower free_flow_time --upper cost",
        "budgeted --cost length --limit free_flow_time=60 "
        "--deviation free_flow_time=delay --gamma free_flow_time=3",
    ],
)
def test_the_command_line_on_chicago(data, query, capsys):
    network = data / "tntp/chicago-regional/ChicagoRegional_net.tntp"
    answers = []
    for way in ["", "--method mip --solver highs", "--method mip --solver scip"]:
        assert run([*f"{query} --source 1 --target 1000 --json {way}".split(), str(network)]) == 0
        answers.append(json.loads(capsys.readouterr().out))
    assert {answer["status"] for answer in answers} == {"optimal"}
    assert [each["objective"] for each in answers] == pytest.approx([answers[0]["objective"]] * 3)
    assert min(answers[0]["path"][1:-1]) > 1790
