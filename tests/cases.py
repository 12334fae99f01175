"""Small problems together with the oracle's answers, and the list of ways to solve them."""

import os
import random
import shutil
from dataclasses import dataclass
from importlib.util import find_spec

import oracle
import pandas as pd
import pytest
from hypothesis import strategies as st

import robustsp as rsp

KINDS = ["budgeted", "regret", "moment"]
SOLVERS = ["highs", "scip"]
OPTIMA = {"budgeted": 15, "regret": 14, "moment": 1093}
EXECUTABLE_SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(file), reason=f"no {file} here"))
    for name, file in [("cbc", "cbc"), ("glpk", "glpsol")]
]
COMMERCIAL_SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not find_spec(package), reason=f"no {package}"))
    for name, package in [("gurobi", "gurobipy"), ("cplex", "cplex"), ("xpress", "xpress")]
]
DRAWS = int(os.environ.get("ROBUSTSP_EXAMPLES", "24"))
BARE = {"reduce": False, "warm_start": False}


@dataclass
class Case:
    problem: rsp.Problem
    values: dict  # The objective of each feasible path.
    arcs: list

    def check(self, result, size=None):
        """The result is proved, and its path is as good as the best and as good as it says."""
        assert result.stop_reason == "finished"
        if not self.values:
            assert (result.status, result.path, result.objective) == ("infeasible", None, None)
            return
        best = float(min(self.values.values()))
        slack = 1e-9 * (size or 1)
        assert result.status == "optimal"
        assert float(self.values[tuple(result.arcs)]) == pytest.approx(best, rel=1e-9, abs=slack)
        assert result.objective == pytest.approx(best, rel=1e-9, abs=slack)
        assert result.bound == result.objective


def network(arcs, columns, *nodes):
    return rsp.Network(pd.DataFrame(arcs, columns=["tail", "head", *columns]), nodes=nodes)


def budgeted(arcs, source, target, gammas, limits):
    columns = [f"{kind}{q}" for q in range(len(gammas)) for kind in "th"]
    cost = rsp.Cost("t0", deviation="h0", gamma=gammas[0])
    resources = [
        rsp.Resource(f"t{q}", limit, deviation=f"h{q}", gamma=gammas[q])
        for q, limit in enumerate(limits, start=1)
    ]
    roads = network(arcs, columns, source, target)
    problem = rsp.BudgetedProblem(roads, source, target, cost, resources)
    return Case(problem, oracle.budgeted(arcs, source, target, gammas, limits), arcs)


def regret(arcs, source, target):
    problem = rsp.RegretProblem(network(arcs, "lu", source, target), source, target, "l", "u")
    return Case(problem, oracle.regret(arcs, source, target), arcs)


def moment(arcs, source, target):
    problem = rsp.SecondMomentProblem(network(arcs, "mv", source, target), source, target, "m", "v")
    return Case(problem, oracle.second_moment(arcs, source, target), arcs)


def of_kind(kind, arcs, source, target, limit=1e9):
    """Any problem from arcs (tail, head, a, b): cost and use, low and width, or the moments."""
    if kind == "budgeted":
        return budgeted(
            [(t, h, a, b, b, a) for t, h, a, b in arcs], source, target, [1, 1], [limit]
        )
    if kind == "regret":
        return regret([(t, h, a, a + b) for t, h, a, b in arcs], source, target)
    return moment(arcs, source, target)


PALETTES = [
    [0, 0, 1, 1, 2],
    [0, 1, 2, 3, 5, 8, 13],
    list(range(5, 40)),
    [0, 0.1, 0.2, 0.3, 0.7, 1.5, 2.25, 1 / 3],
    [round(0.37 * n % 9.1, 3) for n in range(1, 90)],
]


def random_case(kind, rng, acyclic=False):
    """Cycles, loops, parallel arcs, zeros, ties and fractions, with enough paths to matter."""
    size, palette = rng.randint(2, 8), rng.choice(PALETTES)
    ends = []
    for _ in range(rng.randint(size, 3 * size)):
        tail = rng.randrange(size)
        head = (
            min(tail + rng.randint(1, 2), size - 1) if rng.random() < 0.7 else rng.randrange(size)
        )
        if not acyclic or tail < head:
            ends.append((tail, head))
    quantities = rng.randint(1, 4) if kind == "budgeted" else 1
    arcs = [(*pair, *(rng.choice(palette) for _ in range(2 * quantities))) for pair in ends]
    if kind == "moment":
        weight = rng.choice([1, 20, 200])
        return moment([(t, h, m, v * weight) for t, h, m, v in arcs], 0, size - 1)
    if kind == "regret":
        weight = rng.choice([1, 4])
        return regret([(t, h, low, low + weight * wide) for t, h, low, wide in arcs], 0, size - 1)
    gammas = [rng.choice([0, 0.5, 1, 1, 1.5, 2, 2.7, 3, 50]) for _ in range(quantities)]
    # Limits sit on or near what some path uses, so that they bind and tie.
    path = rng.choice(oracle.simple_paths(arcs, 0, size - 1) or [()])
    uses = [oracle.robust_use(arcs, path, 2 + 2 * q, gammas[q]) for q in range(1, quantities)]
    limits = [float(use) * rng.choice([0.9, 1, 1, 1.2]) for use in uses]
    return budgeted(arcs, 0, size - 1, gammas, limits)


def limited_case(kind, rng):
    """A random case with resources that bind, whatever its kind."""
    case = random_case(kind, rng)
    return case if kind == "budgeted" else with_resources(case, rng)


def with_resources(case, rng, *arguments):
    problem, values, resources = case.problem, case.values, []
    for palette in rng.choices(PALETTES, k=rng.randint(1, 2)):
        uses = [(*arc[:2], rng.choice(palette), rng.choice(palette)) for arc in case.arcs]
        gamma, path = rng.choice([0, 0.5, 1, 2.7]), rng.choice(sorted(values) or [()])
        limit = float(oracle.robust_use(uses, path, 2, gamma)) * rng.choice([0.9, 1, 1, 1.2])
        fits = oracle.budgeted(
            [(*a[:2], 0, 0, *a[2:]) for a in uses], 0, problem.target, [0, gamma], [limit]
        )
        values = {path: value for path, value in values.items() if path in fits}
        nominal, deviation = ([use[column] for use in uses] for column in (2, 3))
        resources.append(rsp.Resource(nominal, limit, deviation=deviation, gamma=gamma))
    columns = arguments or problem.network.arcs.columns[2:]
    again = type(problem)(problem.network, 0, problem.target, *columns, resources=resources)
    return Case(again, values, case.arcs)


def scenario_case(rng):
    """Arcs that offset each other, a single scenario, ties, zero probabilities and resources."""
    graph = grid_case("moment", rng) if rng.random() < 0.5 else random_case("moment", rng)
    target, palette, count = graph.problem.target, rng.choice(PALETTES), rng.choice([1, 2, 3, 6])
    arcs = [(*arc[:2], *rng.choices(palette, k=count)) for arc in graph.arcs]
    if count > 1 and rng.random() < 0.4:
        arcs = [(*arc[:3], max(palette) - arc[2], *arc[4:]) for arc in arcs]
    odds = [1, *rng.choices([0, 1, 1, 5], k=count - 1)]
    chances, names = [each / sum(odds) for each in odds], [f"s{s}" for s in range(count)]
    risk = rng.choice(["worst", "regret", "cvar", "mean-std"])
    level, z = rng.choice([0, 0.3, 0.5, 0.9]), rng.choice([0, 1.645, 1.645, 12])
    arguments = names, risk, level, z, chances
    problem = rsp.ScenarioProblem(network(arcs, names, 0, target), 0, target, *arguments)
    case = Case(problem, oracle.scenario_risk(arcs, 0, target, risk, chances, level, z), arcs)
    return with_resources(case, rng, *arguments) if rng.random() < 0.3 else case


def grid_case(kind, rng, limited=False):
    """A two-way grid of 3 by 4 nodes, with its 38 paths from corner to corner."""
    ends = [(v, v + 1) for v in range(12) if v % 4 < 3] + [(v, v + 4) for v in range(8)]
    palette = rng.choice(PALETTES)
    arcs = [(*pair, *rng.choices(palette, k=2)) for a, b in ends for pair in [(a, b), (b, a)]]
    case = of_kind(kind, arcs, 0, 11, limit=rng.uniform(3, 7) * max(palette))
    return with_resources(case, rng) if limited and kind != "budgeted" else case


def certain_case(rng, resources):
    """No deviations, on a two-way grid whose cheap arcs are heavy, in units of any size."""
    palette, units = rng.choice(PALETTES), [rng.choice([1, 1, 2**-20, 1e12]) for _ in range(11)]
    ends = [(v, v + 1) for v in range(12) if v % 4 < 3] + [(v, v + 4) for v in range(8)]
    ends += [(head, tail) for tail, head in ends]
    ends += [*rng.sample(ends, 4), (5, 5)]
    arcs = []
    for pair in ends:
        uses = [rng.choice(palette) for _ in range(resources)]
        cost = (max(palette) - uses[0] + rng.choice([0, 0, *palette[:3]])) * (rng.random() < 0.9)
        values = [value * unit for value, unit in zip([cost, *uses], units, strict=False)]
        if rng.random() < 0.03:
            values[rng.randrange(len(values))] = 1e30
        arcs.append((*pair, *(number for value in values for number in (value, 0))))
    path, stretch = rng.choice(oracle.simple_paths(arcs, 0, 11)), rng.choice([0.6, 0.8, 1, 1])
    limits = [float(oracle.total(arcs, path, 4 + 2 * q)) * stretch for q in range(resources)]
    return budgeted(arcs, 0, 11, [0] * (resources + 1), limits), units[0]


def cases(kind, acyclic=False):
    return st.integers(0, 2**32).map(lambda seed: random_case(kind, random.Random(seed), acyclic))


def configurations(kind):
    """Every exact method, with every reduction, solver and variant that changes its course."""
    found = []
    for name, info in rsp.available_methods(kind).items():
        if not info.exact or name == "layered":
            continue
        solvers = SOLVERS if name in ("mip", "benders") else [None]
        for solver in solvers:
            way = {"method": name} | ({"solver": solver} if solver else {})
            found += [way | {"reduce": each} for each in (*info.reductions, False)]
            if name == "mip":
                found += [way | BARE, way | BARE | {"formulation": "textbook"}]
    return (
        found
        + {
            "budgeted": [{"method": "sequential", "variant": "lu-gzara"}],
            "regret": [
                {"method": "benders", "preamble": 0},
                {"method": "benders", "warm_start": True},
            ],
            "moment": [
                {"method": "ebf", "representation": "variance"},
                {"method": "glc", "representation": "variance"},
                {"method": "mip", "formulation": "tangents", "solver": "scip"} | BARE,
            ],
        }[kind]
    )


def name_of(way):
    return "-".join(f"{k}={v}" if isinstance(v, int) else v for k, v in way.items())


def every_way(*kinds):
    """Parametrise a test by `kind` and `way`, the keyword arguments of `solve`."""
    pairs = [(kind, way) for kind in kinds or KINDS for way in configurations(kind)]
    ids = [f"{kind}-{name_of(way)}" for kind, way in pairs]
    return pytest.mark.parametrize(("kind", "way"), pairs, ids=ids)
