"""Turning a search's thresholds down, so that small graphs reach what only large ones would."""

import importlib
from collections import Counter
from contextlib import contextmanager
from functools import partialmethod, reduce

import pytest

from robustsp.colgen.tuning import EngineTuning
from robustsp.kinds.budgeted.tuning import BudgetedTuning
from robustsp.kinds.moment.tuning import MomentTuning
from robustsp.kinds.regret.tuning import RegretTuning
from robustsp.kinds.route.tuning import RouteTuning
from robustsp.kinds.scenarios.tuning import ScenarioTuning
from robustsp.milp.tuning import MilpTuning
from robustsp.options import Options
from robustsp.search.tuning import SearchTuning, Tuning

PLAIN_OPTIONS = Options.__init__
SECTIONS = {
    "budgeted": BudgetedTuning,
    "regret": RegretTuning,
    "moment": MomentTuning,
    "route": RouteTuning,
    "scenarios": ScenarioTuning,
    "search": SearchTuning,
    "milp": MilpTuning,
    "engine": EngineTuning,
}

# A little of everything: each search takes all its steps, on very few labels at a time.
LOW = {
    "budgeted": {"arcs_of_a_short_path": 3, "checkpoints_before_the_heuristic": 9}
    | {"on_short_paths": 1, "in_a_narrow_box": 0.1, "blind_labels_a_quantity": 1},
    "regret": {"first_rounds": 1, "most_rounds": 2, "rounds_at_a_node": 1, "arcs_for_a_solver": 12}
    | {"arcs_worth_fewer_rivals": 0},
    "moment": {"most_slopes": 1, "most_slopes_within_limits": 1},
    "route": {"first_width": 1, "widest": 1, "neighbours": 1, "least_batch": 1}
    | {"fewest_with_leads": 0, "fewest_thinned": 2, "cells_a_label": 10**6, "most_neighbours": 4}
    | {"widths_for_columns": (2,), "enough_routes": 1},
    "scenarios": {"arrivals_judged": 0},
    "search": {"few_labels": 2, "first_batch": 1, "batch": 2, "labels_between_bounds": 2}
    | {"arcs_worth_a_dive": 12}
    | {"most_bounds": 2, "most_rounds": 3, "labels_before_a_split": 4, "labels_of_a_part": 2},
    "engine": {
        "smallest_reduced": 0,
        "first_arcs_a_hop": 1,
        "widening": 2,
        "nearly_all": 1,
        "trips_worth_a_dive": 2,
        "columns_a_round": 2,
        "idle_rounds": 1,
        "commodities_worth_subgradients": 2,
        "groups_of_sources": 2,
        "subgradient_rounds": 2,
        "routes_a_search": 3,
        "few_routes": 0,
        "rounds_before_arcs": 1,
        "nodes_before_arcs": 1,
        "arcs_freed": 2,
        "arcs_of_routes_freed": 2,
        "gap_to_replan": 0,
        "tries_in_vain": 0,
        "fewest_routes_dropped": 0,
    },
}
# No model goes to a solver, whole or in corridors, so the engine's own tree must close it.
TREE = {"smallest_reduced": 0, "most_trips_in_corridors": 0, "most_flows_on_arcs": 0}
TREE["most_route_flows_on_arcs"] = 0


def tuning_of(**sections):
    """A tuning for a `Tracker` or for `Options`, as in `tuning_of(regret={"most_rounds": 2})`."""
    return Tuning(tuple(SECTIONS[name](**numbers) for name, numbers in sections.items()))


@contextmanager
def tuned(*spied, **sections):
    """Give that tuning to the options of every call to the package, which makes those itself.

    Yields the count of the calls of each `spied` function, named as in `kinds.route.sweep:Sweep`.
    """
    calls = Counter(dict.fromkeys(spied, 0))
    with pytest.MonkeyPatch.context() as patch:
        if sections:
            with_tuning = partialmethod(PLAIN_OPTIONS, tuning=tuning_of(**sections))
            patch.setattr(Options, "__init__", with_tuning)
        for name in spied:
            module, _, inside = name.partition(":")
            *owners, last = inside.split(".")
            owner = reduce(getattr, owners, importlib.import_module(f"robustsp.{module}"))
            patch.setattr(owner, last, counted(getattr(owner, last), name, calls))
        yield calls


def counted(function, name, calls):
    def call(*arguments, **options):
        calls[name] += 1
        return function(*arguments, **options)

    return call
