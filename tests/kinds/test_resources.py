"""Resources on the regret and second-moment problems."""

import json
import random

import cases
import pytest
from hypothesis import given, strategies as st

import robustsp as rsp
from robustsp.cli import run

SEARCH = {"regret": "oracle-branching", "moment": "labeling"}
both_kinds = pytest.mark.parametrize("kind", SEARCH)
seeds = st.integers(0, 2**32).map(random.Random)
WAYS = [
    *[{}, {"reduce": False}, {"method": "search"}, {"method": "search", "reduce": False}],
    *[
        {"method": "mip"},
        {"method": "mip", "solver": "scip", "formulation": "textbook"} | cases.BARE,
    ],
]


@both_kinds
@pytest.mark.parametrize("way", WAYS, ids=cases.name_of)
@given(rng=seeds)
def test_exact_against_listing_all_paths(kind, way, rng):
    way = way | ({"method": SEARCH[kind]} if way.get("method") == "search" else {})
    for case in (cases.limited_case(kind, rng), cases.grid_case(kind, rng, limited=True)):
        case.check(rsp.solve(case.problem, **way))


@both_kinds
@given(rng=seeds)
def test_the_model_has_the_limits(kind, rng):
    case = cases.limited_case(kind, rng)
    case.check(rsp.solve_model(rsp.build_model(case.problem)))


def test_a_limit_binds_the_path_and_not_its_rival(roads):
    problem = rsp.RegretProblem(roads, "Depot", "Port", "best", "worst", rsp.Resource(1, limit=3))
    result = rsp.solve(problem)
    assert (result.objective, result.usage["resource1"]["worst"]) == (15, 3)
    assert len(result.worst_case["rival_arcs"]) == 4
    assert rsp.cross_check(problem).agree


def test_a_method_that_cannot_take_them_says_so_and_so_does_infeasibility(roads):
    trip, toll = (roads, "Depot", "Port"), rsp.Resource("toll", limit=4)
    problem = rsp.SecondMomentProblem(*trip, "time", "time_var", resources=[toll])
    with pytest.raises(rsp.InputError, match=r"ebf takes no resources.* Choose from: auto, mip"):
        rsp.solve(problem, "ebf")
    assert rsp.solve(problem).message == "the least robust use of toll is 5, above its limit of 4"


def test_through_the_command_line_the_problem_file_and_a_config(root, tmp_path, capsys):
    roads, saved = root / "instances" / "roads.csv", tmp_path / "p.json"
    flags = "--lower best --upper worst --limit toll=10 --deviation toll=toll_dev --gamma toll=1"
    query = ["regret", str(roads), "--source", "Depot", "--target", "Port", *flags.split()]
    assert run([*query, "--json", "--save", str(saved)]) == 0
    objective = json.loads(capsys.readouterr().out)["objective"]
    assert objective == rsp.solve(rsp.read_problem(saved), "mip", **cases.BARE).objective == 32
    config = f"""
    [[instances]]
    network = '{roads}'
    problem = "regret"
    pairs = [["Depot", "Port"]]
    parameters.lower = "best"
    parameters.upper = "worst"
    parameters.resources.toll = {{ deviation = "toll_dev", gamma = 1, limit = 10 }}
    [[methods]]
    name = "auto"
    """
    (tmp_path / "c.toml").write_text(config)
    assert rsp.run_experiment(tmp_path / "c.toml", tmp_path / "out")["objective"].item() == 32
    (tmp_path / "c.toml").write_text(config.replace("auto", "benders"))
    with pytest.raises(rsp.InputError, match="benders takes no resources"):
        rsp.plan_experiment(tmp_path / "c.toml")


def test_to_frame_has_every_quantity_in_use(samples, roads):
    frames = {kind: problem.to_frame() for kind, problem in samples.items()}
    assert list(frames["budgeted"]) == ["tail", "head", "cost", "time", "time_deviation"]
    assert list(frames["moment"]) == ["tail", "head", "mean", "variance"]
    assert (
        frames["regret"].to_numpy().tolist()
        == roads.arcs[["tail", "head", "best", "worst"]].to_numpy().tolist()
    )
