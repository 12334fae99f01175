"""Banned turns, against listing all legal paths."""

import math
import pickle
import random

import cases
import oracle
import pandas as pd
import pyomo.environ as pyo
import pytest
from tuned import LOW, tuned

import robustsp as rsp

KINDS = ["budgeted", "regret", "moment", "scenarios"]


def values(kind, arcs, paths):
    """Arcs are (tail, head, a, b), as for `cases.problem_on`."""

    def total(path, column):
        return sum(arcs[row][column] for row in path)

    def regret(path):
        return max(
            sum(arcs[r][3] for r in {*path} - {*rival}) - total({*rival} - {*path}, 2)
            for rival in paths
        )

    objective = {
        "budgeted": lambda p: total(p, 2) + max(arcs[row][3] for row in p),
        "regret": regret,
        "moment": lambda p: total(p, 2) ** 2 + total(p, 3),
        "scenarios": lambda p: max(total(p, 2), total(p, 3)),
    }[kind]
    return {path: objective(path) for path in paths}


def case_of(kind, seed):
    arcs, roads, paths = cases.town(seed)
    return cases.Case(cases.problem_on(kind, roads, 0, 4), values(kind, arcs, paths), arcs)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("kind", KINDS)
def test_every_exact_method_finds_the_best_legal_path(kind, seed):
    case = case_of(kind, seed)
    with tuned(**LOW if seed % 4 > 1 else {}):
        results = rsp.cross_check(case.problem).results
    for result in [*results.values(), rsp.solve(case.problem, "mip", **cases.BARE)]:
        case.check(result)
        if result.arcs is not None:
            assert result.path == [0, *(case.arcs[row][1] for row in result.arcs)]
            assert max(result.worst_case.get("rival_arcs", [0])) < len(case.arcs)
            assert case.problem.evaluate(sorted(result.arcs)).objective == result.objective


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_lists_of_paths_have_the_legal_ones_alone(kind, seed):
    case = case_of(kind, seed)
    found = rsp.best_paths(case.problem, 6)
    assert [each.objective for each in found] == pytest.approx(sorted(case.values.values())[:6])
    for each in found + rsp.alternatives(case.problem, 3, overlap=0.7):
        assert tuple(each.arcs) in case.values


@pytest.mark.filterwarnings("ignore:.*a square or a product")
@pytest.mark.parametrize("seed", range(12))
def test_models_and_fleets_obey_bans_and_speak_of_the_users_arcs(seed, tmp_path):
    (arcs, roads, paths), rng = cases.town(seed // 2), random.Random(seed)
    kinds, tolls = rng.choices(KINDS, k=2), [rng.randint(-4, 4) for _ in arcs]
    model = pyo.ConcreteModel()
    model.fleet = pyo.Block()
    problems = [cases.problem_on(kind, roads, 0, 4) for kind in kinds]
    rsp.add_trips(model.fleet, problems, [1, 2], formulation=["paths", "strong"][seed % 2])
    one, other = model.fleet.trip.values()
    assert list(one.x) == list(model.fleet.load) == list(range(len(arcs)))
    paid = sum(toll * model.fleet.load[row] for row, toll in enumerate(tolls))
    extras = rsp.path_sum(one, 1) - 3 * rsp.visits(other, 2)
    model.goal = pyo.Objective(expr=one.value + other.value + paid + extras)
    own = [values(kind, arcs, paths) for kind in kinds]
    best = min(own[0][p] + sum(tolls[a] + 1 for a in p) for p in paths)
    prizes = {p: 3 * any(arcs[a][1] == 2 for a in p) for p in paths}
    best += min(own[1][p] + sum(2 * tolls[a] for a in p) - prizes[p] for p in paths)
    with tuned(engine=LOW["engine"] if seed % 4 < 2 else {}):
        result = rsp.solve_model(model, cases.SOLVERS[seed % 3 == 0])
        again = rsp.solve_model(model).stats["history"][0]
    assert (result.status, result.objective) == ("optimal", pytest.approx(best))
    assert pyo.value(model.goal) == pytest.approx(best) == again["objective"]
    assert all(tuple(each.arcs) in paths for each in result.paths.values())
    assert not result.variables
    rsp.export_model(model, tmp_path / "model.lp")


# No left turn from S by X to W. Three right turns, round the block X, N, E, take its place.
BLOCK = rsp.Network(
    pd.DataFrame({"tail": [*"SXXNEX"], "head": [*"XWNEXS"], "time": 1.0, "delay": 2.0}),
    coordinates={"S": (0, -1), "X": (0, 0), "W": (-1, 0), "N": (0, 1), "E": (1, 0)},
)
BANNED = BLOCK.with_turns([("S", "X", "W")])
AROUND = rsp.BudgetedProblem(
    BANNED, "S", "W", 1, rsp.Resource("time", 9, deviation="delay", gamma=1)
)


def test_a_turn_adds_nothing_and_a_banned_one_is_a_violation():
    result = rsp.solve(AROUND)
    assert ("".join(result.path), result.objective, result.arcs) == ("SXNEXW", 5, [0, 2, 3, 4, 1])
    assert (len(result.to_frame()), len(AROUND.to_frame()), result.stats["arcs_before"]) == (
        5,
        6,
        6,
    )
    assert result.stats["arcs_after"] <= 6
    direct = AROUND.evaluate(path=["S", "X", "W"])
    assert (direct.objective, direct.violations) == (2, ["the turn 'S' -> 'X' -> 'W' is banned"])
    assert len(BLOCK.turns) == 0
    assert rsp.solve_many(AROUND, [("S", "W"), ("X", "W"), ("S", "X")])["objective"].tolist() == [
        5,
        1,
        1,
    ]


def test_risks_count_the_users_arcs_alone():
    result = rsp.solve(AROUND)
    days = pd.DataFrame({"calm": [1.0] * 6, "jam": [2.0] * 6})
    assert rsp.failure_probability(AROUND, result, observations=days) == 0.5
    assert (
        0
        < rsp.failure_probability(AROUND, result, samples=500)
        < rsp.bertsimas_sim_bound(AROUND, result)
    )
    assert rsp.judge_paths(AROUND, {"legal": result}, days)["mean"].tolist() == [7.5]


@pytest.mark.parametrize("within", [rsp.Ellipsoid(2, ["time"]), rsp.Budget(3, "delay", "head")])
def test_sets_and_the_problem_file_keep_to_the_users_arcs(within, tmp_path):
    cost = rsp.Cost("time", deviation="delay", within=within)
    problem = rsp.BudgetedProblem(BANNED, "S", "W", cost)
    rsp.write_problem(problem, file := tmp_path / "turns.json")
    nominal, deviation = [1.0] * 6, [2.0] * 6
    if isinstance(within, rsp.Ellipsoid):
        right = oracle.within_ellipsoid([0, 2, 3, 4, 1], nominal, deviation, 2, [nominal])
    else:
        right = 5 + 2 * 3 + 3  # Two arcs enter X, and share its budget.
    for each in (problem, rsp.read_problem(file), pickle.loads(pickle.dumps(problem))):
        assert rsp.solve(each).objective == pytest.approx(right)
        assert rsp.solve(each, "mip", **cases.BARE).objective == pytest.approx(right)


def test_rules_and_u_turns():
    def bans(*given, **options):
        return BLOCK.with_turns(*given, **options).turns.to_numpy().tolist()

    only = pd.DataFrame({"from": ["S"], "via": "X", "to": "N", "rule": "only"})
    assert bans(only) == [[0, 1], [0, 5]]
    assert bans(u_turns=False) == [[0, 5]]  # At S, a dead end, one may turn round.
    assert BANNED.with_turns([(4, 5)]).turns.to_numpy().tolist() == [[0, 1], [4, 5]]
    with pytest.raises(rsp.InputError, match="two rules"):
        bans(pd.concat([only, only.assign(to="W")]))


@pytest.mark.parametrize(
    "said",
    [
        {"allowed": ["no", "yes"]},
        {"Prohibited": [True, False]},
        {"status": ["banned", "allowed"]},
        {"penalty": [math.inf, 0]},
        {"turn_cost": [None, 0]},
    ],
    ids=str,
)
def test_a_table_that_says_which_of_its_turns_are_allowed(said):
    table = pd.DataFrame({"from": "S", "via": "X", "to": ["W", "N"]} | said)
    assert BLOCK.with_turns(table).turns.to_numpy().tolist() == [[0, 1]]
    with pytest.raises(rsp.InputError, match=r"row 1, column 'delay_s'.*penalty"):
        BLOCK.with_turns(table.assign(delay_s=[0, 0.5]))


def test_movements_for_others_and_outside_the_network(save):
    links = save("link_id,u,v,km\n1,1,2,1\n2,2,3,1\n3,2,4,3\n4,4,3,3\n", "link.csv")
    rows = "node_id,ib_link_id,ob_link_id,allowed_uses,penalty\n2,1,3,,\n2,1,2,bus,0\n9,7,8,,\n"
    save(rows, "movement.csv")
    assert rsp.solve(rsp.BudgetedProblem(rsp.read_network(links), 1, 3, "km")).objective == 7
    save(rows.replace("bus,0", ",20"), "movement.csv")
    with pytest.raises(rsp.InputError, match=r"penalty.*option turns"):
        rsp.read_network(links)
    assert rsp.read_network(links, turns=save("from,via,to\n", "none.csv")).turns.empty


def test_the_connected_part_keeps_its_bans_and_knows_of_them():
    part = BLOCK.with_turns([(4, 2)]).connected()
    assert ("W" in part.nodes, part.arcs["tail"][part.turns["from_arc"]].tolist()) == (False, ["E"])
    assert set(BLOCK.with_turns([(4, 5), (0, 5)]).connected().nodes) == {*"XNE"}


@pytest.mark.parametrize(
    ("bans", "cause"),
    [
        ([(0, 3)], "row 0, column 'to_arc'.*does not start"),
        ([(0, 1), (0, 17)], "row 1, column 'to_arc'.*17"),
        ([("S", "X", "Q")], "column 'to'.*'Q'"),
        ([("S", "X", "E")], "no arc leads from 'X' to 'E'"),
        (pd.DataFrame({"from_arc": [0], "to_arc": 1, "rule": "yes"}), "no or only"),
        (pd.DataFrame({"a": [0], "b": 1}), "from_arc and to_arc"),
        ("turns.csv", "read_network"),
    ],
)
def test_bad_bans_are_named(bans, cause):
    with pytest.raises(rsp.InputError, match=cause):
        BLOCK.with_turns(bans)


def test_routes_refuse_bans_and_no_legal_route_is_explained():
    with pytest.raises(rsp.InputError, match="banned turns"):
        rsp.RouteProblem(BANNED, "S", "W", "time")
    stuck = rsp.solve(rsp.BudgetedProblem(BANNED.with_turns([(4, 1)]), "S", "W", "time"))
    assert (stuck.objective or math.inf, "banned turns" in stuck.message) == (math.inf, True)
