"""What switches on only at size, run against listing all paths with its thresholds turned down."""

import random
from dataclasses import replace
from typing import NamedTuple

import cases
import pytest
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.kinds.budgeted.tuning import Effort


class Shortcut(NamedTuple):
    """`runs` names functions of the package, as `tuned` takes them."""

    kind: str
    method: str
    runs: str
    settings: dict
    make: object = None


def certain(resources):
    return lambda kind, rng: cases.certain_case(rng, resources)


def asked_again(kind, rng):
    """A network's first query does not look for the arcs nearby."""
    case = cases.varied(kind, rng.randrange(48))
    rsp.solve(case.problem)
    return replace(case, problem=case.problem.between(0, case.problem.target))


CITY = {"arcs_of_a_large_network": 0, "most_arcs_a_node": 99, "share_of_a_small_ball": 1}
CITY |= {"first_radius_in_arcs": 0.5}
LONG = {"arcs_of_a_short_path": 3, "blind_labels_a_quantity": 0}
VAST = {"arcs_of_a_vast_graph": 0, "vast_arcs_a_hop": 0}
TURNS = {
    "first_width": 1,
    "least_turn": 0,
    "products_at_once": 1,
    "first_turn_of_one_resource": 0,
    "checkpoints_before_the_heuristic": 10**9,
}
MILP = "milp.cut_loop:CutLoop.run"
SHORTCUTS = {
    **{
        f"nearby arcs, {kind}": Shortcut(
            kind, "auto", "search.nearby:_within_a_ball", {"search": CITY}, asked_again
        )
        for kind in ("budgeted", "regret", "moment")
    },
    "halving boxes": Shortcut("budgeted", "threshold", "kinds.budgeted.threshold:_halves", LOW),
    "boxes as a reduction": Shortcut("budgeted", "mip", "kinds.budgeted.threshold:_halves", LOW),
    "large boxes as a reduction": Shortcut(
        "budgeted",
        "mip",
        "kinds.budgeted.beam_heuristic:Beams.improve",
        {"budgeted": LONG | {"arcs_for_a_solver": 0, "arcs_worth_a_beam": 0}},
    ),
    "a fan": Shortcut(
        "budgeted",
        "threshold",
        "kinds.budgeted.threshold:fan_around",
        {"budgeted": LONG | {"in_a_narrow_box": 60, "narrow_share_of_the_gap": 1e9}},
    ),
    "the beam heuristic": Shortcut(
        "budgeted",
        "auto",
        "kinds.budgeted.beam_heuristic:Beams.improve",
        {"budgeted": {"checkpoints_before_the_heuristic": 1}},
    ),
    **{
        f"a beam of {width} as a bound": Shortcut(
            "budgeted",
            "threshold",
            "kinds.budgeted.threshold:bound_by_a_beam",
            {
                "budgeted": LONG
                | {"many_dimensions": 1, "wide_share_of_the_gap": 1e9, "beam_width": width}
            },
        )
        for width in (1, 3, 1000)
    },
    **{
        f"beams in turn with labels, {count} resources": Shortcut(
            "budgeted",
            "threshold",
            "kinds.budgeted.box_beam:bound_by_a_beam",
            {"budgeted": LONG | TURNS | {"expansions_a_node_for_a_tree": 0}},
            certain(count),
        )
        for count in (1, 2, 5)
    },
    "rings": Shortcut(
        "regret", "oracle-branching", "kinds.regret.oracle_branching:_Rings.split", LOW
    ),
    "branching as a reduction": Shortcut(
        "regret", "mip", "kinds.regret.oracle_branching:_Rings.split", LOW
    ),
    "prefixes": Shortcut(
        "regret",
        "oracle-branching",
        "kinds.regret.oracle_branching:_split_at_first_fork",
        {"regret": LOW["regret"] | {"deepest_ring": 0}},
    ),
    **{
        f"the game in a corridor, {added} added": Shortcut(
            "regret",
            "oracle-branching",
            "kinds.regret.reduction:play_in_a_corridor",
            {"regret": VAST | {"added_arcs_a_hop": added, "turns_at_the_root": 1 + 3 * added}},
        )
        for added in (0, 1)
    },
    "layers on call": Shortcut(
        "regret",
        "auto",
        "kinds.regret.narrow_graphs:label_layers",
        {"regret": LOW["regret"] | {"rounds_before_layers": 1}},
        cases.grid_case,
    ),
    "tangent labels": Shortcut(
        "moment", "labeling", "kinds.moment.methods:label_with_tangents", LOW
    ),
    "ng-routes": Shortcut(
        "route",
        "labeling",
        "kinds.route.ng_memory:NgMemory.taught kinds.route.search:Joins kinds.route.sweep:leads_of",
        LOW,
    ),
    "local search": Shortcut(
        "route",
        "labeling",
        "kinds.route.search:LocalSearch",
        {
            "route": LOW["route"]
            | {"first_allowance": 1, "most_steps": 20}
            | {"idle_kicks": 2, "most_idle_kicks": 2}
        },
    ),
    "a sparse memory": Shortcut(
        "route",
        "labeling",
        "kinds.route.ng_memory:NgMemory.unforgetting",
        LOW | {"route": LOW["route"] | {"most_nodes_all_remembered": 0}},
    ),
    "batches and splits": Shortcut(
        "scenarios",
        "labeling",
        "search.games.splitting:_halves search.games.mixtures:LagrangianBounds.improve_for",
        LOW,
    ),
    "a deadline with no first path": Shortcut(
        "scenarios",
        "labeling",
        "kinds.scenarios.deadlines:DepthFirst",
        {
            "search": {"most_rounds": 1, "first_batch": 1},
            "scenarios": {"labels_for_a_warm_start": 0},
        },
        lambda kind, rng: cases.with_resources(cases.scenario_case(rng, ["quantile", "late"]), rng),
    ),
    "very many scenarios": Shortcut(
        "scenarios",
        "labeling",
        "search.maximin:Maximin.add_column",
        {"scenarios": {"most_scenarios_mixed": 0, "totals_at_once": 4, "arrivals_judged": 1}},
    ),
    "on to the MILP, budgeted": Shortcut(
        "budgeted", "auto", MILP, {"budgeted": LONG | {"before_the_milp": Effort(1, 0)}}
    ),
    "on to the MILP, regret": Shortcut(
        "regret",
        "auto",
        MILP,
        {"regret": {"nodes_before_the_milp": 0, "most_labels_in_a_layer": 1}},
    ),
    "on to the MILP, moment": Shortcut(
        "moment", "auto", MILP, {"moment": LOW["moment"] | {"labels_before_the_milp": 0}}
    ),
    "on to the MILP, route": Shortcut(
        "route",
        "auto",
        f"{MILP} kinds.route.visit_cuts:search_corridors",
        {"route": {"labels_before_the_milp": 0, "first_width": 1}},
    ),
    "on to the MILP, scenarios": Shortcut(
        "scenarios",
        "auto",
        MILP,
        LOW | {"scenarios": {"labels_before_the_milp": 0, "labels_for_a_warm_start": 0}},
    ),
}


@pytest.mark.parametrize("name", SHORTCUTS)
def test_it_runs_and_changes_no_optimum(name):
    kind, method, runs, settings, make = SHORTCUTS[name]
    spied = runs.split()
    with tuned(*spied, **settings) as calls:
        for seed in range(2 * cases.DRAWS):
            case = make(kind, random.Random(seed)) if make else cases.varied(kind, seed)
            result = rsp.solve(case.problem, method)
            case.check(result)
    assert min(calls.values()) > 0, calls
