"""Problem files, and the rules for all files that we write."""

import datetime
import itertools
import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from cases import KINDS, OPTIMA

import robustsp as rsp
from robustsp.experiments.subjects import fingerprint
from robustsp.files import replacing, write_csv


def round_trip(problem, path):
    rsp.write_problem(problem, path)
    return rsp.read_problem(path)


@pytest.mark.parametrize("name", ["p.json", "p.json.gz"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_problem_round_trips(samples, kind, name, tmp_path):
    again = round_trip(samples[kind], tmp_path / name)
    assert fingerprint(again) == fingerprint(samples[kind])
    pd.testing.assert_frame_equal(again.network.arcs, samples[kind].network.arcs, check_dtype=False)
    before, after = rsp.solve(samples[kind]), rsp.solve(again)
    assert (after.objective, after.path, after.usage) == (OPTIMA[kind], before.path, before.usage)


def test_labels_keys_zones_and_odd_values_round_trip(tmp_path):
    labels = [
        1,
        "1",
        1.5,
        ("a", (2, "b")),
        "Zürich",
        frozenset({1}),
        b"x",
        datetime.date(2026, 1, 2),
        2**70,
    ]
    graph = nx.MultiDiGraph()
    graph.add_node("alone", x=1.5, y=2)
    for tail, head in itertools.pairwise(labels):
        graph.add_edge(tail, head, ("k", 0), a=0.1, lanes=["1", "2"])
    graph.add_edge(1, 2**70, "shut", a=math.inf)
    cost = rsp.Cost(np.full(9, 1 / 3), deviation="a", gamma=math.inf)
    problem = rsp.BudgetedProblem(
        rsp.Network(graph, zones=[1]), 1, 2**70, cost, [rsp.Resource("a", math.inf)]
    )
    again = round_trip(problem, tmp_path / "p.json")
    assert [(type(n), n) for n in again.network.nodes] == [
        (type(n), n) for n in problem.network.nodes
    ]
    assert (again.network.zones, again.network.coordinates) == ({1}, {"alone": (1.5, 2)})
    assert again.network.arcs["lanes"][0] == ["1", "2"]
    before, after = rsp.solve(problem), rsp.solve(again)
    assert (after.objective, after.edges, after.path) == (before.objective, before.edges, labels)


def test_the_file_holds_the_problem_even_if_its_column_was_changed_since(samples, tmp_path):
    samples["regret"].network.arcs["worst"] += 100
    assert rsp.solve(round_trip(samples["regret"], tmp_path / "p.json")).objective == 14


@pytest.mark.parametrize(("name", "optimum"), [("budgeted", 15), ("regret", 14), ("moment", 1093)])
def test_problem_files_of_format_1_still_open(root, name, optimum):
    problem = rsp.read_problem(root / "tests" / "formats" / f"{name}-1.json")
    assert (problem.kind, rsp.solve(problem).objective) == (name, optimum)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    path = tmp_path / "p.json"
    path.write_text("old")
    label = object()
    with pytest.raises(rsp.InputError, match="cannot hold the label"):
        rsp.write_problem(
            rsp.BudgetedProblem(nx.DiGraph([(label, 1, {"a": 1})]), label, 1, "a"), path
        )
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("p.json", "old")]
    with pytest.raises(rsp.InputError, match="cannot write"):
        rsp.write_problem(rsp.generate("moment-example"), tmp_path / "no" / "folder.json")


def test_labels_in_a_csv_are_no_formulas_and_read_back_as_they_were(tmp_path):
    labels = ["=1+1", "+A", "-B", "@C", "'=quoted", "'s-Hertogenbosch"]
    write_csv(tmp_path / "a.csv", pd.DataFrame({"tail": labels, "head": labels[::-1], "a": -1.5}))
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert lines[1] == "'=1+1,'s-Hertogenbosch,-1.5"
    assert all(cell[0] == "'" for line in lines[1:] for cell in line.split(",")[:2])
    assert rsp.read_network(tmp_path / "a.csv").arcs["tail"].tolist() == labels


@pytest.mark.parametrize(
    ("name", "optimum"), [("regret", 32), ("route", 17.9), ("scenarios", 122.8)]
)
def test_problem_files_of_format_2_still_open(root, name, optimum):
    problem = rsp.read_problem(root / "tests" / "formats" / f"{name}-2.json")
    assert (problem.kind, rsp.solve(problem).objective) == (name, pytest.approx(optimum))


def test_version_4_files_keep_their_bans_and_their_mean(root):
    problem = rsp.read_problem(root / "tests/formats/turns-4.json")
    assert (problem.risk, len(problem.network.turns)) == ("mean", 1)
    result = rsp.solve(problem)
    assert (result.objective, result.path) == (6, [*"ABCDBE"])


# What release 0.4.0 stored in experiments for these problems, and resumes them by.
DIGESTS = {
    "budgeted-1": "30543313ac7b",
    "late-3": "481949bab494",
    "moment-1": "3465703e05ab",
    "regret-1": "dbcbd06962ff",
    "regret-2": "f21f3d46adb4",
    "route-2": "9e6492ad9625",
    "scenarios-2": "7ec33d6322fd",
    "sets-3": "07da0be7b2a8",
    "subsets-3": "5508182f96d5",
    "turns-4": "6190acf6810e",
}


@pytest.mark.parametrize("name", DIGESTS)
def test_an_old_file_is_written_again_as_version_4_and_keeps_its_digest(root, name, tmp_path):
    old = rsp.read_problem(root / "tests" / "formats" / f"{name}.json")
    again = round_trip(old, tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text())["version"] == 4
    assert fingerprint(old)[:12] == fingerprint(again)[:12] == DIGESTS[name]
