"""What commands write: never over an input, and with nothing lost."""

import os
import shutil
from pathlib import Path

import pytest

import robustsp as rsp
from robustsp.cli import run
from robustsp.io.write import write_arcs

FILES = {
    "link.csv": "link_id,from_node_id,to_node_id,km\n1,A,B,1\n2,B,C,1\n3,A,C,5\n",
    "node.csv": "node_id,x_coord,y_coord\nA,11.1,55.1\nB,11.2,55.2\nC,11.3,55.1\n",
    "arcs.csv": "tail,head,km\nA,B,1\nB,C,1\nA,C,5\n",
    "days.csv": "tail,head,mon,tue\nA,B,1.5,2.5\nB,C,1.5,2.5\nA,C,5.5,6.5\n",
    "pairs.csv": "source,target\nA,C\n",
    "bans.csv": "from,via,to\nA,B,C\n",
    "prizes.csv": "node,prize\nB,1\n",
}
TRIP = "--source A --target C --cost km"


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, root):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    shutil.copy(root / "tests/formats/budgeted-1.json", "problem.lp")
    Path("alias.svg").symlink_to("arcs.csv")
    os.link("arcs.csv", "twin.html")
    return lambda line: (run(line.split()), *capsys.readouterr())


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "line",
    [
        f"budgeted arcs.csv {TRIP} --save ./arcs.csv",
        f"budgeted arcs.csv {TRIP} --plot alias.svg",
        f"budgeted arcs.csv {TRIP} --map twin.html",
        f"budgeted arcs.csv {TRIP} --method mip --log arcs.csv",
        f"budgeted arcs.csv {TRIP} --method mip --solver-option log_file=arcs.csv",
        f"budgeted link.csv {TRIP} --save node.csv",
        f"budgeted arcs.csv {TRIP} --turns bans.csv --save bans.csv",
        f"budgeted arcs.csv {TRIP} --promise 0.5 --observations days.csv --save days.csv",
        f"budgeted arcs.csv {TRIP} --save new.json --log ./new.json",
        f"route arcs.csv {TRIP} --prizes prizes.csv --save prizes.csv",
        "scenarios arcs.csv --source A --target C --scenarios days.csv --save days.csv",
        "budgeted arcs.csv --cost km --pairs pairs.csv --out new.csv --save pairs.csv",
        "budgeted arcs.csv --cost km --pairs pairs.csv --out pairs.csv --save new.json",
        "fit arcs.csv --observations days.csv --out days.csv",
        "fit arcs.csv --observations days.csv --out arcs.csv",
        "compare arcs.csv --observations days.csv --plot alias.svg",
        "export problem.lp --out problem.lp",
        "solve problem.lp --log problem.lp",
    ],
)
def test_no_output_replaces_an_input(cli, line):
    before = contents()
    status, out, err = cli(line)
    assert (status, out, contents()) == (2, "", before)
    assert "would overwrite" in err


def test_an_experiment_does_not_store_its_results_over_a_network(cli):
    shutil.copy("arcs.csv", "results.csv")
    Path("study.toml").write_text(
        "[[instances]]\nnetwork = 'results.csv'\nproblem = 'budgeted'\npairs = [['A', 'C']]\n"
        "parameters = { cost = 'km' }\n[[methods]]\nname = 'auto'\n"
    )
    before = contents()
    assert "would overwrite" in cli("run study.toml --out .")[2]
    assert contents() == before


def test_an_earlier_output_is_replaced_and_can_be_read_afterwards(cli):
    for _ in range(2):
        assert cli(f"budgeted arcs.csv {TRIP} --save saved.json")[0] == 0
    assert rsp.solve(rsp.read_problem("saved.json")).objective == 2


@pytest.mark.parametrize(
    ("flag", "ending"), [("save", ".json"), ("plot", ".svg"), ("map", ".geojson")]
)
def test_a_name_of_255_letters(cli, flag, ending):
    name = ending.rjust(255, "n")
    assert cli(f"budgeted link.csv {TRIP} --{flag} {name}")[0] == 0
    assert Path(name).stat().st_size
    assert "cannot write" in cli(f"budgeted link.csv {TRIP} --{flag} n{name}")[2]


@pytest.mark.parametrize(
    ("network", "lost"), [("arcs.csv --turns bans.csv", "banned turns"), ("link.csv", "zones")]
)
def test_fit_keeps_bans_and_zones_or_names_the_file_that_does(cli, network, lost):
    Path("node.csv").write_text("node_id,x,y,is_centroid\nA,11.1,55,0\nB,11.2,55,1\nC,11.3,55,0\n")
    fit = f"fit {network} --observations days.csv --out fitted"
    for ending in (".csv", ".geojson"):
        status, _, err = cli(fit + ending)
        assert status == 2 and lost in err and ".json" in err
        assert not Path(f"fitted{ending}").exists()
    assert cli(f"{fit}.json")[0] == 0
    assert "path       A -> C\n" in cli("budgeted fitted.json --source A --target C --cost mean")[1]


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_coordinates_in_no_known_system_go_on_no_map_of_the_earth(cli, crs):
    network = rsp.read_network("arcs.csv", coordinates={n: (5e5, 6e6 + ord(n)) for n in "ABC"})
    network.crs = crs
    result = rsp.solve(rsp.BudgetedProblem(network, "A", "C", "km"))
    before = contents()
    for write in (
        lambda: rsp.write_map(result, "map.geojson"),
        lambda: rsp.write_map(result, "map.html", base_map=True),
        lambda: write_arcs(network, "arcs.geojson"),
    ):
        with pytest.raises(rsp.InputError, match=r"reference system.*network\.crs"):
            write()
    assert contents() == before
    rsp.write_map(result, "map.html")
