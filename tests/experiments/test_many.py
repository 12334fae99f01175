"""One problem between many pairs."""

import itertools

import pandas as pd
import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.problems.base import remade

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
