"""One problem between many pairs."""

import csv
import itertools
import logging
import os
import random
import subprocess
import sys
import threading
import time

import cases
import oracle
import pandas as pd
import pytest
from tuned import tuned

import robustsp as rsp
from robustsp.cli import run
from robustsp.problems.base import remade

SINGLE = "solving.request:Request.answer"
GENERATED = [
    ("grid", {"rows": 4}),
    ("R-12-20-0.3", {}),
    ("correlated", {"rows": 3, "risk": "regret"}),
    ("vehicles", {"customers": 5}),
    ("moment-random", {"nodes": 12, "successors": 3}),
]


@pytest.mark.parametrize(("name", "parameters"), GENERATED, ids=lambda each: str(each)[:12])
def test_each_row_is_that_of_a_new_problem(name, parameters):
    given = rsp.generate(name, **parameters)
    network = rsp.Network(given.network.arcs, zones=given.network.nodes[1:3])
    arguments = {key: value for key, value in vars(remade(given)).items() if key[0] != "_"}
    pairs = list(itertools.product(network.nodes[:5], repeat=2))

    def new(source, target):
        own = {"network": network, "source": source, "target": target}
        return type(given)(**{k: v for k, v in (arguments | own).items() if v is not None})

    table = rsp.solve_many(new(*pairs[1]), pairs)
    expected = [rsp.solve(new(*pair)) for pair in pairs]
    assert list(zip(table["source"], table["target"], strict=True)) == pairs
    assert table["status"].tolist() == [each.status for each in expected]
    assert table["objective"].dropna().tolist() == pytest.approx(
        [e.objective for e in expected if e.path]
    )


def solved_together(problem, pairs):
    """The rows, from so many repeats that each end is worth its trees; and the single solves."""
    with tuned(SINGLE) as calls:
        table = rsp.solve_many(problem, pairs * 8)
    return table[: len(pairs)].itertuples(), calls[SINGLE]


def check_row(row, values, arcs):
    assert row.status == ("optimal" if values else "infeasible")
    if values:
        best = pytest.approx(float(min(values.values())), rel=1e-9)
        assert row.objective == row.bound == best
        assert float(values[tuple(row.arcs)]) == best
        assert row.path == [row.source, *(arcs[each][1] for each in row.arcs)]


@pytest.mark.parametrize("seed", range(60))
def test_pairs_that_share_trees_agree_with_listing_all_paths(seed):
    rng = random.Random(seed)
    case = cases.random_case("budgeted", rng)
    # Shared labels take a certain cost and whole budgets, and trees take any cost with no limit.
    limits = [each.limit for each in case.problem.resources] if seed % 3 else []
    gammas = [0, *rng.choices([0, 1, 2], k=len(limits))] if seed % 3 == 1 else None
    gammas = gammas or [rng.choice([0.5, 1, 2.7]), *[1] * len(limits)]
    arcs = [arc[: 2 + 2 * len(gammas)] for arc in case.arcs]
    problem = cases.budgeted(arcs, 0, 1, gammas, limits).problem
    nodes = problem.network.nodes
    pairs = list(itertools.product(*rng.sample([nodes, nodes[:3]], 2)))
    rows, single_solves = solved_together(problem, pairs)
    assert not single_solves or seed % 3 == 2
    for row in rows:
        check_row(row, oracle.budgeted(arcs, row.source, row.target, gammas, limits), arcs)


@pytest.mark.parametrize("seed", range(8))
def test_pairs_that_share_trees_make_no_banned_turn(seed):
    arcs, roads, paths = cases.town(seed)
    rows, single_solves = solved_together(cases.problem_on("budgeted", roads, 0, 1), [(0, 4)])
    assert not single_solves
    check_row(next(rows), {path: oracle.robust_use(arcs, path, 2, 1) for path in paths}, arcs)


def test_pairs_that_would_share_trees_keep_their_time_limit(roads):
    problem = rsp.BudgetedProblem(roads, "Depot", "Port", "time")
    with pytest.warns(rsp.InputWarning, match="1 of the pairs"):
        table = rsp.solve_many(problem, [("Depot", "Port")] * 2 + [("Depot", "?")], time_limit=0)
    assert table["status"].tolist() == ["unknown", "unknown", "error"]


def test_processes_and_a_cluster_give_the_same_rows_and_a_bad_pair_is_one(samples):
    from distributed import LocalCluster

    pairs = pd.DataFrame({"target": ["Port", "Prot", "Ferry"] * 4, "source": "Depot"})
    with LocalCluster(
        n_workers=1, processes=False, dashboard_address=None, protocol="tcp"
    ) as cluster:
        for way in [{}, {"jobs": 2}, {"scheduler": cluster.scheduler_address}]:
            with pytest.warns(rsp.InputWarning, match="4 of the pairs.*Did you mean 'Port'"):
                table = rsp.solve_many(samples["regret"], pairs, **way)
            assert table["status"].tolist() == ["optimal", "error", "optimal"] * 4
            assert table["objective"][::3].tolist() == [14] * 4
    assert rsp.solve_many(samples["regret"], pairs[:1], time_limit=0)["status"][0] == "unknown"


def test_the_command_goes_on_after_a_kill_and_never_mixes_jobs(root, save, capsys):
    pairs = save("origin;destination\nDepot;Port\nMill;Ferry\nMarket;Port\n", "pairs.csv")
    out, roads = pairs.with_name("rows.csv"), str(root / "instances" / "roads.csv")
    command = ["budgeted", roads, "--pairs", str(pairs), "--out", str(out), "--cost"]
    assert run([*command, "toll"]) == 0
    whole, lines = pd.read_csv(out), out.read_text().splitlines(keepends=True)
    out.write_text(lines[0] + lines[3] + lines[1][:30])
    assert run([*command, "toll"]) == 0
    assert out.read_text().splitlines(keepends=True)[3] == lines[3]
    assert pd.read_csv(out).drop(columns="seconds").equals(whole.drop(columns="seconds"))
    before = out.read_text()
    assert run([*command, "time"]) == 2
    assert "have changed" in capsys.readouterr().err and out.read_text() == before


def test_a_long_path_is_resumed_with_no_change_to_the_csv_module(save):
    long, limit = "x" * 140_000, csv.field_size_limit()
    pd.DataFrame({"u": ["A", long], "v": [long, "B"]}).to_parquet(roads := save("", "a.parquet"))
    pairs, out = save("source,target\nA,B\n", "pairs.csv"), roads.with_name("rows.csv")
    command = ["budgeted", str(roads), "--pairs", str(pairs), "--out", str(out), "--cost", "1"]
    assert run(command) == 0
    before = out.read_text()
    assert (run(command), out.read_text(), csv.field_size_limit()) == (0, before, limit)


SCRIPT = """
import sys, robustsp as rsp, pandas as pd
from own_labels import Place
roads = pd.DataFrame({"tail": [Place(0)], "head": [Place(1)]})
problem, solve_many = rsp.BudgetedProblem(roads, Place(0), Place(1), 2), rsp.solve_many
for name in ("random", "fractions", "highspy", "numexpr", "gurobipy"):
    open(name + ".py", "w").write("open('marker', 'w')")
print(*solve_many(problem, [(Place(0), Place(1))] * 2, jobs=2, method="mip")["objective"])
"""


def test_workers_take_from_the_current_folder_only_what_the_caller_has(save):
    folder = save(
        "import enum\nPlace = enum.IntEnum('Place', 'a b', start=0)", "own_labels.py"
    ).parent
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=folder, capture_output=True, text=True
    )
    assert done.stdout == "2.0 2.0\n", done.stderr
    assert not (folder / "marker").exists()


def test_a_lost_worker_is_explained():
    from distributed import LocalCluster

    class Fatal(float):
        def __reduce__(self):
            return os._exit, (9,)

    problem, pairs = (
        rsp.generate("correlated", rows=15),
        [(n, 224 - m) for n in range(40) for m in range(40)],
    )
    with pytest.raises(rsp.SolverError, match=r"a worker was lost.*code 9"):
        rsp.solve_many(problem, pairs, jobs=2, time_limit=Fatal(1))
    local = {"dashboard_address": None, "protocol": "tcp", "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:

        def close_after_one_task(worker):
            while not worker.state.executed_count:
                time.sleep(0.01)
            cluster.sync(worker.close)

        threading.Thread(
            target=close_after_one_task, args=[cluster.workers[0]], daemon=True
        ).start()
        with pytest.raises(rsp.SolverError, match=r"a worker of the cluster.* was lost"):
            rsp.solve_many(problem, pairs, scheduler=cluster.scheduler_address)
