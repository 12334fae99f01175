"""Small problems together with the oracle's answers, and the list of ways to solve them."""

import itertools
import math
import os
import random
import shutil
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec

import oracle
import pandas as pd
import pytest
from hypothesis import strategies as st

import robustsp as rsp
from robustsp import kinds
from robustsp.problems.base import remade

KINDS = list(kinds.KINDS)
RISKS = ["worst", "regret", "cvar", "mean-std", "quantile", "late"]
SOLVERS = ["highs", "scip"]
OPTIMA = {"budgeted": 15, "regret": 14, "moment": 1093, "route": 5, "scenarios": 35.5}
EXECUTABLE_SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not shutil.which(file), reason=f"no {file} here"))
    for name, file in [("cbc", "cbc"), ("glpk", "glpsol")]
]
COMMERCIAL_SOLVERS = [
    pytest.param(name, marks=pytest.mark.skipif(not find_spec(package), reason=f"no {package}"))
    for name, package in [("gurobi", "gurobipy"), ("cplex", "cplex"), ("xpress", "xpress")]
]
ALL_SOLVERS = [*SOLVERS, *EXECUTABLE_SOLVERS, *COMMERCIAL_SOLVERS]
DRAWS = int(os.environ.get("ROBUSTSP_EXAMPLES", "12"))
BARE = {"reduce": False, "warm_start": False}


@dataclass
class Case:
    problem: rsp.Problem
    values: dict  # The objective of each feasible path.
    arcs: list
    size: float = 1  # That of the costs.

    def paths(self):
        """All paths, the infeasible ones too."""
        listing = oracle.elementary_routes if self.problem.kind == "route" else oracle.simple_paths
        return listing(self.arcs, self.problem.source, self.problem.target)

    def check_claims(self, result):
        """However the solve ended, no bound was too high, and its path is as good as it says."""
        best = float(min(self.values.values(), default=math.inf))
        slack = 1e-9 * (self.size + abs(best))
        for bound in [result.bound, *(each["bound"] for each in result.stats["history"])]:
            assert bound is None or bound <= best + slack
        assert result.status != "infeasible" or not self.values
        if result.arcs is not None:
            own = float(self.values[tuple(result.arcs)])
            assert result.objective == pytest.approx(own, rel=1e-9, abs=slack)

    def check(self, result, size=None):
        """The result is proved, and its path is as good as the best and as good as it says."""
        assert result.stop_reason == "finished"
        replace(self, size=size or self.size).check_claims(result)
        if not self.values:
            assert (result.status, result.path, result.objective) == ("infeasible", None, None)
            return
        best = float(min(self.values.values()))
        slack = 1e-9 * (size or self.size)
        assert result.status == "optimal"
        assert float(self.values[tuple(result.arcs)]) == pytest.approx(best, rel=1e-9, abs=slack)
        assert result.objective == pytest.approx(best, rel=1e-9, abs=slack)
        assert result.bound == result.objective


def network(arcs, columns, *nodes):
    table = pd.DataFrame(arcs, columns=["tail", "head", *columns])
    return rsp.Network(table, nodes=nodes, labels="exact")


def grid(side):
    """The arcs of a square grid, both ways."""
    across = [(v, v + 1) for v in range(side**2) if v % side < side - 1]
    ends = across + [(v, v + side) for v in range(side**2 - side)]
    return pd.DataFrame(ends + [pair[::-1] for pair in ends], columns=["tail", "head"])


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


def route(arcs, source, target, limit, prizes):
    """From arcs (tail, head, cost, its deviation, use, its deviation), with Γ = 1 on both."""
    roads = network(arcs, ["t0", "h0", "t1", "h1"], source, target)
    cost, use = (
        rsp.Cost("t0", deviation="h0", gamma=1),
        rsp.Resource("t1", limit, deviation="h1", gamma=1),
    )
    windows = dict.fromkeys(roads.nodes, (0, limit))
    values = oracle.route(arcs, source, target, 1, prizes, [(1, windows, None)])
    return Case(rsp.RouteProblem(roads, source, target, cost, use, prizes), values, arcs)


def scenarios(arcs, source, target, risk="cvar", level=0.25, z=1.645, chances=(0.5, 0.5)):
    names = [f"s{s}" for s in range(len(chances))]
    trip = network(arcs, names, source, target), source, target
    deadline = None
    if risk == "late":  # One of the totals, so that there are ties with it.
        paths = oracle.simple_paths(arcs, source, target) or [()]
        totals = sorted(oracle.total(arcs, p, 2 + s) for p in paths for s in range(len(chances)))
        deadline = float(totals[int(level * len(totals) / 3)])
    values = oracle.scenario_risk(arcs, source, target, risk, chances, level, z, deadline)
    problem = rsp.ScenarioProblem(*trip, names, risk, level, z, chances, deadline=deadline)
    return Case(problem, values, arcs)


def of_kind(kind, arcs, source, target, limit=1e9, prizes=()):
    """Any problem from arcs (tail, head, a, b).

    Those are cost and use, low and width, the moments, or two scenarios.
    """
    both = [(t, h, a, b, b, a) for t, h, a, b in arcs]
    return {
        "budgeted": lambda: budgeted(both, source, target, [1, 1], [limit]),
        "regret": lambda: regret([(t, h, a, a + b) for t, h, a, b in arcs], source, target),
        "moment": lambda: moment(arcs, source, target),
        "route": lambda: route(both, source, target, limit, dict(prizes)),
        "scenarios": lambda: scenarios(arcs, source, target),
    }[kind]()


def problem_on(kind, roads, source, target):
    """Any problem from the columns a and b."""
    cost = rsp.Cost("a", deviation="b", gamma=1)
    arguments = {"budgeted": [cost], "route": [cost], "scenarios": [["a", "b"]]}.get(kind, "ab")
    return kinds.KINDS[kind].problem_class(roads, source, target, *arguments)


PALETTES = [
    [0, 0, 1, 1, 2],
    [0, 1, 2, 3, 5, 8, 13],
    list(range(5, 40)),
    [0, 0.1, 0.2, 0.3, 0.7, 1.5, 2.25, 1 / 3],
    [round(0.37 * n % 9.1, 3) for n in range(1, 90)],
]


def random_case(kind, rng, acyclic=False):
    """Cycles, loops, parallel arcs, zeros, ties and fractions, with enough paths to matter."""
    if kind in ("route", "scenarios"):
        return random_route(rng) if kind == "route" else scenario_case(rng)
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
    return with_resources(case, rng)


def with_resources(case, rng):
    problem, values, resources = case.problem, case.values, []
    if problem.kind in ("budgeted", "route") or problem.resources:
        return case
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
    return Case(remade(problem, resources=resources), values, case.arcs)


def scenario_case(rng, risks=RISKS):
    """Arcs that offset each other, a single scenario, ties, zero probabilities and resources."""
    graph = grid_case("moment", rng) if rng.random() < 0.5 else random_case("moment", rng)
    target, palette, count = graph.problem.target, rng.choice(PALETTES), rng.choice([1, 2, 3, 6])
    arcs = [(*arc[:2], *rng.choices(palette, k=count)) for arc in graph.arcs]
    if count > 1 and rng.random() < 0.4:
        arcs = [(*arc[:3], max(palette) - arc[2], *arc[4:]) for arc in arcs]
    odds = [1, *rng.choices([0, 1, 1, 5], k=count - 1)]
    risk = rng.choice(risks)
    level, z = rng.choice([0, 0.3, 0.5, 0.9]), rng.choice([0, 1.645, 1.645, 12])
    case = scenarios(arcs, 0, target, risk, level, z, [each / sum(odds) for each in odds])
    return with_resources(case, rng) if rng.random() < 0.3 else case


def random_route(rng):
    """Negative cycles, arcs that use nothing, and no triangle inequality."""
    size, palette = rng.randint(2, 7), rng.choice(PALETTES)
    target, top, count = rng.choice([0, size - 1]), max(palette), rng.randint(0, 2)
    ends = [(rng.randrange(size), rng.randrange(size)) for _ in range(rng.randint(2, 5) * size)]
    if target and rng.random() < 0.25:
        ends = [tuple(sorted(pair)) for pair in ends]
    shifts = [rng.choice([0, top / 2, top]), *(rng.choice([0, 0, 0, top / 4]) for _ in "ab")]
    arcs = [
        (*pair, *(rng.choice(palette) - cut for shift in shifts[: count + 1] for cut in (shift, 0)))
        for pair in ends
    ]
    prizes = {node: rng.choice(palette) - top / 4 for node in range(size) if rng.random() < 0.5}
    path = rng.choice(oracle.elementary_routes(arcs, 0, target) or [None])
    stated, resources = [], []
    for q in range(1, count + 1):
        gamma, limit, windows = rng.choice([0, 0, 0.5, 1, 1.5, 2, 2.7, 50]), math.inf, {}
        if rng.random() < 0.6:
            starts = {v: rng.uniform(-0.5, 3) * top for v in range(1, size) if rng.random() < 0.7}
            windows = {v: (a, a + rng.choice([0, 1, 3, 6]) * top) for v, a in starts.items()}
            windows |= {0: (rng.choice([0, top]), 9 * top)} if rng.random() < 0.5 else {}
        if path and (not windows or rng.random() < 0.3):
            use = float(oracle.robust_use(arcs, path, 2 + 2 * q, gamma))
            limit = max(use, 0) * rng.choice([0.9, 1, 1, 1.5])
        least = rng.choice([None, None, None, rng.choice([0, 1, 2, 3]) * top])
        budget = {"deviation": f"h{q}", "gamma": gamma}
        resources.append(rsp.Resource(f"t{q}", limit, windows=windows, least=least, **budget))
        every = {v: windows.get(v, (0, limit)) for v in range(size)}
        stated.append((gamma, {v: (a, min(b, limit)) for v, (a, b) in every.items()}, least))
    columns = [f"{kind}{q}" for q in range(count + 1) for kind in "th"]
    cost = rsp.Cost("t0", deviation="h0", gamma=rng.choice([0, 0, 0, 1, 1.5]))
    roads = network(arcs, columns, *range(size))
    problem = rsp.RouteProblem(roads, 0, target, cost, resources, prizes)
    return Case(problem, oracle.route(arcs, 0, target, cost.gamma, prizes, stated), arcs)


def long_route(rng, size=11):
    """A round trip with rich prizes and room for most nodes, and its least cost by listing."""
    points = [(rng.randrange(40), rng.randrange(40)) for _ in range(size)]
    prize, load = ([rng.randint(*ends) for _ in points] for ends in ((5, 35), (1, 6)))
    limit, is_timed = sum(load) // 2, rng.random() < 0.5
    arcs = [
        (i, j, round(math.dist(a, b)) - prize[j], load[j] * (j > 0) + is_timed * rng.randint(0, 1))
        for i, a in enumerate(points)
        for j, b in enumerate(points)
        if i != j
    ]
    opens = [rng.randrange(limit // 2) * is_timed * (v > 0) for v in range(size)]
    windows = {v: (start, limit) for v, start in enumerate(opens)}
    resource = rsp.Resource("t", limit, windows=windows if is_timed else None)
    problem = rsp.RouteProblem(network(arcs, ["c", "t"]), 0, 0, "c", resource)
    return problem, oracle.cheapest_round_trip(arcs, opens, limit)


def grid_case(kind, rng, limited=False):
    """A two-way grid of 3 by 4 nodes, with its 38 paths from corner to corner."""
    ends = [(v, v + 1) for v in range(12) if v % 4 < 3] + [(v, v + 4) for v in range(8)]
    palette = rng.choice(PALETTES)
    arcs = [(*pair, *rng.choices(palette, k=2)) for a, b in ends for pair in [(a, b), (b, a)]]
    limit = rng.uniform(3, 7) * max(palette)
    prizes = {v: 2 * rng.choice(palette) for v in range(12)} if kind == "route" else {}
    case = of_kind(kind, arcs, 0, 11, limit, prizes)
    return with_resources(case, rng) if limited else case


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
    return replace(budgeted(arcs, 0, 11, [0] * (resources + 1), limits), size=units[0])


def nearly_tied(case):
    """The same with a large constant in every objective, so that a bound a little off is wrong."""
    problem, table = case.problem, case.problem.network.arcs
    large = 50 * math.ceil(max(map(abs, case.values.values()), default=0))
    if problem.source == problem.target or getattr(problem, "risk", "") in ("regret", "late"):
        return case
    if problem.kind == "regret":  # The path takes the first of two last arcs, its rival the other.
        ends = problem.target, problem.target + 1
        arcs = [*case.arcs, (*ends, large, large), (*ends, 0, 100 * large)]
        return case if problem.resources else regret(arcs, 0, ends[1])
    toll = float(large) * (table["tail"] == problem.source)
    if problem.kind == "scenarios":
        changed = {"scenarios": table[problem.scenarios].add(toll, axis=0)}
    elif problem.kind == "moment":
        changed = {"variance": table["v"] + toll}
    else:
        changed = {"cost": replace(problem.cost, nominal=table["t0"] + toll)}
    values = {path: value + large for path, value in case.values.items()}
    return Case(remade(problem, **changed), values, case.arcs)


@cache
def varied(kind, seed):
    """Any of the cases above. Most are grids of values that pull apart, so that searches last."""
    rng = random.Random(f"{kind}{seed}")
    case = _drawn(kind, seed, rng)
    while kind == "regret" and seed % 3 and _is_solved_by_the_midpoints(case):
        case = _drawn(kind, seed, rng)
    return nearly_tied(case) if seed % 5 in (1, 3) else case


def _is_solved_by_the_midpoints(case):
    """Most small cases are. Every search starts there, and could then discard what it likes."""
    first = min(case.values, key=lambda p: sum(sum(case.arcs[arc][2:]) for arc in p), default=None)
    return first is None or case.values[first] == min(case.values.values())


def _drawn(kind, seed, rng):
    if seed % 3 == 0:
        return rng.choice([random_case, limited_case, grid_case])(kind, rng)
    ends = [(v, v + 1) for v in range(12) if v % 4 < 3] + [(v, v + 4) for v in range(8)]
    ends += [pair[::-1] for pair in ends]
    unit, first = rng.choice([1, 1, 0.37, math.pi]), [rng.randint(0, 20) for _ in ends]
    arcs = [
        (*pair, a * unit, (20 - a + rng.randint(0, 8)) * unit)
        for pair, a in zip(ends, first, strict=True)
    ]
    if kind == "scenarios":
        arcs = [(*arc, rng.randint(0, 25) * unit) for arc in arcs]
        risk = rng.choice(RISKS)
        case = scenarios(arcs, 0, 11, risk, 0.6, 3, (0.25, 0.25, 0.5))
    else:
        factor = {"moment": 90 * unit, "regret": 3}.get(kind, 1)
        arcs = [(t, h, a, factor * b) for t, h, a, b in arcs]
        prizes = {v: rng.randint(0, 30) * unit for v in range(12)}
        limit = rng.uniform(90, 160) if kind == "route" else rng.uniform(65, 100)
        case = of_kind(kind, arcs, 0, 11, limit * unit, prizes)
    return with_resources(case, rng) if seed % 4 == 0 else case


@cache
def dense_acyclic(seed):
    rng = random.Random(seed)
    ends = [(v, w) for v in range(9) for w in range(v + 1, min(v + 4, 9))]
    return of_kind(
        "regret", [(*pair, rng.randint(0, 9), rng.randint(0, 20)) for pair in ends], 0, 8
    )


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
                stated = set(kinds.KINDS[kind].kind.formulations) - {"strong", "tangents"}
                found += [way | BARE, *(way | BARE | {"formulation": each} for each in stated)]
    return found + {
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
    }.get(kind, [])


def formulations(kind):
    return kinds.KINDS[kind].kind.formulations


every_kind = pytest.mark.parametrize("kind", KINDS)
every_formulation = pytest.mark.parametrize(
    ("kind", "formulation"), [(kind, each) for kind in KINDS for each in formulations(kind)]
)


def name_of(way):
    return "-".join(f"{k}={v}" if isinstance(v, int) else v for k, v in way.items())


def every_way(*among):
    """Parametrise a test by `kind` and `way`, the keyword arguments of `solve`."""
    pairs = [(kind, way) for kind in among or KINDS for way in configurations(kind)]
    ids = [f"{kind}-{name_of(way)}" for kind, way in pairs]
    return pytest.mark.parametrize(("kind", "way"), pairs, ids=ids)


def two_way_grid(rows):
    arcs = rsp.generate("grid", rows=rows).network.arcs[["tail", "head"]]
    back = arcs.rename(columns={"tail": "head", "head": "tail"})
    return rsp.Network(pd.concat([arcs, back]).drop_duplicates(ignore_index=True)), 0, rows**2 - 1


def town(seed):
    rng = random.Random(seed)
    while True:
        ends = [(v, v + 1) for v in range(4)] + [
            tuple(rng.choices(range(5), k=2)) for _ in range(6)
        ]
        arcs = [(*pair, *sorted(rng.choices([0, 1, 2, 5, 7.5], k=2))) for pair in ends]
        turns = [
            (a, b) for a, b in itertools.permutations(range(10), 2) if ends[a][1] == ends[b][0]
        ]
        bans = {turn for turn in turns if rng.random() < 0.25}
        paths = oracle.legal_paths(arcs, bans, 0, 4)
        # Every other town has only paths that pass a junction twice.
        passes_twice = all(len({ends[a][0] for a in path}) < len(path) for path in paths)
        if bans and len(paths) < 40 and (seed % 7 == 6 or paths) and passes_twice >= seed % 2:
            roads = rsp.Network(pd.DataFrame(arcs, columns=["tail", "head", "a", "b"]))
            return arcs, roads.with_turns(sorted(bans)), paths
