"""The problems by listing all paths, in exact fractions. Shares no code with the product.

An arc is a tuple (tail, head, value, value, ...), and a path is a tuple of arc positions.
"""

import math
from fractions import Fraction
from functools import cache
from itertools import accumulate, combinations
from math import floor

from scipy.optimize import linprog


def keeps(use, limit, size=0):
    """Whether an exact use is within a limit, but for the rounding of numbers up to that `size`."""
    return use <= limit or Fraction(use) - Fraction(limit) <= 4e-15 * max(abs(limit), size)


def simple_paths(arcs, source, target):
    def walk(node, visited, path):
        if node == target:
            yield path
            return
        for position, (tail, head, *_) in enumerate(arcs):
            if tail == node and head not in visited:
                yield from walk(head, visited | {head}, (*path, position))

    return list(walk(source, {source}, ()))


_exact = cache(Fraction)


@cache
def _ratio(value):
    return tuple(map(int, Fraction(value).as_integer_ratio()))


def _over_one_denominator(arcs, path, column):
    """Whole numbers add up many times sooner than fractions do."""
    ratios = [_ratio(arcs[position][column]) for position in path]
    common = math.lcm(*(below for _, below in ratios))
    return [above * (common // below) for above, below in ratios], common


def total(arcs, path, column):
    numerators, common = _over_one_denominator(arcs, path, column)
    return Fraction(sum(numerators), common)


def robust_use(arcs, path, column, gamma):
    """Try every choice of arcs that deviate in full, and of one more that deviates in part."""
    full = min(floor(gamma), len(path))
    part, whole = _ratio(Fraction(gamma) - full)
    deviations, common = _over_one_denominator(arcs, path, column + 1)
    worst = 0
    for chosen in combinations(range(len(path)), full):
        rest = [each for step, each in enumerate(deviations) if step not in chosen]
        in_full = sum(deviations[step] for step in chosen)
        worst = max(worst, whole * in_full + part * max(rest, default=0))
    return total(arcs, path, column) + Fraction(worst, whole * common)


def budgeted(arcs, source, target, gammas, limits):
    """Each feasible path's robust cost. Values come in pairs of nominal and deviation."""
    values = {}
    for path in simple_paths(arcs, source, target):
        cost, *uses = (robust_use(arcs, path, 2 + 2 * q, gamma) for q, gamma in enumerate(gammas))
        if all(keeps(use, w) for use, w in zip(uses, limits, strict=True)):
            values[path] = cost
    return values


def regret(arcs, source, target):
    """Each path's regret. Against a rival, shared arcs cancel and all others go the worst way."""
    paths = simple_paths(arcs, source, target)
    lower, below = _over_one_denominator(arcs, range(len(arcs)), 2)
    upper, above = _over_one_denominator(arcs, range(len(arcs)), 3)

    def behind(path, rival):
        own = sum(upper[arc] for arc in path if arc not in rival)
        theirs = sum(lower[arc] for arc in rival if arc not in path)
        return own * below - theirs * above

    return {
        path: Fraction(max(behind(path, rival) for rival in paths), above * below) for path in paths
    }


def second_moment(arcs, source, target):
    paths = simple_paths(arcs, source, target)
    return {path: total(arcs, path, 2) ** 2 + total(arcs, path, 3) for path in paths}


def scenarios(count, gamma):
    """Every corner of {0 ≤ z ≤ 1, Σ z ≤ Γ}."""
    gamma = Fraction(gamma)
    for size in range(min(floor(gamma), count) + 1):
        for chosen in combinations(range(count), size):
            shares = [int(step in chosen) for step in range(count)]
            yield shares
            for extra in set(range(count)) - set(chosen) if 0 < gamma - size < 1 else ():
                yield [*shares[:extra], gamma - size, *shares[extra + 1 :]]


def drive(arcs, path, column, windows, shares):
    """A resource's value at each stop. `windows` has (earliest, latest) for every node."""
    values = [Fraction(windows[arcs[path[0]][0]][0])]
    for position, share in zip(path, shares, strict=True):
        _, head, *_ = arc = arcs[position]
        arrival = values[-1] + _exact(arc[column])
        if share:
            arrival += share * _exact(arc[column + 1])
        values.append(max(arrival, _exact(windows[head][0])))
    return values


def elementary_routes(arcs, source, target):
    if source != target:
        return simple_paths(arcs, source, target)
    opened = [(tail, "home" if head == source else head) for tail, head, *_ in arcs]
    return [path for path in simple_paths(opened, source, "home") if len(path) > 1]


def route(arcs, source, target, cost_gamma, prizes, resources):
    """Each feasible route's cost. A resource is (Γ, windows, least)."""

    def is_in_time(values, latest):
        sizes = accumulate(map(abs, values), max)
        return all(map(keeps, values, latest, sizes))

    def fits(path, column, gamma, windows, least):
        stops = [source, *(arcs[position][1] for position in path)]
        latest = [windows[stop][1] for stop in stops]
        drives = (drive(arcs, path, column, windows, z) for z in scenarios(len(path), gamma))
        usual = drive(arcs, path, column, windows, [0] * len(path))
        is_enough = least is None or keeps(least, usual[-1], max(map(abs, usual)))
        return is_enough and all(is_in_time(values, latest) for values in drives)

    return {
        path: robust_use(arcs, path, 2, cost_gamma)
        - sum(Fraction(prizes.get(arcs[position][1], 0)) for position in path)
        for path in elementary_routes(arcs, source, target)
        if all(fits(path, 4 + 2 * q, *resource) for q, resource in enumerate(resources))
    }


def with_fees(values, arcs, subsets):
    """Routes' costs, with each subset's fee for every second node of it that they enter."""

    def fees(path):
        entered = [arcs[position][1] for position in path]
        inside = {nodes: [node for node in entered if node in nodes] for nodes in subsets}
        return sum(Fraction(fee) for nodes, fee in subsets.items() for _ in inside[nodes][1::2])

    return {path: value + fees(path) for path, value in values.items()}


def scenario_risk(arcs, source, target, risk, chances, level, z, deadline=None):
    """Each path's risk. CVaR is the least of t + E(y − t)⁺ / (1 − level) over the totals t."""
    paths, chances = simple_paths(arcs, source, target), [Fraction(p) for p in chances]
    totals = {path: [total(arcs, path, 2 + s) for s in range(len(chances))] for path in paths}
    shortest = [min(column) for column in zip(*totals.values(), strict=True)]

    def expected(values):
        return sum(p * value for p, value in zip(chances, values, strict=True)) / sum(chances)

    measures = {
        "worst": max,
        "regret": lambda y: max(a - b for a, b in zip(y, shortest, strict=True)),
        "cvar": lambda y: min(t + expected([max(v - t, 0) for v in y]) / (1 - level) for t in y),
        "quantile": lambda y: min(
            t for t in y if expected([v <= t for v in y]) >= max(level - 1e-9, 1e-99)
        ),
        "late": lambda y: expected([not keeps(v, deadline) for v in y]),
        "mean-std": lambda y: (
            expected(y) + z * expected([(v - expected(y)) ** 2 for v in y]) ** 0.5
        ),
    }
    return {path: measures[risk](y) for path, y in totals.items()}


def risk_of(name, totals, chances, level, z):
    """A convex risk of some totals, from its definition."""
    mean = sum(p * y for p, y in zip(chances, totals, strict=True))
    if name == "cvar":
        overruns = (
            [p * max(y - t, 0) for p, y in zip(chances, totals, strict=True)] for t in totals
        )
        return min(t + sum(each) / (1 - level) for t, each in zip(totals, overruns, strict=True))
    variance = sum(p * (y - mean) ** 2 for p, y in zip(chances, totals, strict=True))
    return {"mean": mean, "worst": max(totals), "mean-std": mean + z * variance**0.5}[name]


def cheapest_round_trip(arcs, opens, limit):
    """From node 0 on arcs (tail, head, cost, time), by every set of stops, last stop and time."""
    states, best = {(frozenset(), 0, 0): 0}, math.inf
    while states:
        earlier, states = states, {}
        for (stops, node, clock), paid in earlier.items():
            for tail, head, cost, time in arcs:
                if tail != node or head in stops or (now := max(clock + time, opens[head])) > limit:
                    continue
                if head == 0:
                    best = min(best, paid + cost)
                else:
                    key = stops | {head}, head, now
                    states[key] = min(states.get(key, math.inf), paid + cost)
    return best


def within_budgets(path, nominal, deviation, budgets):
    """A path's worst total, by a linear program. A budget is (limits by group, weights, groups)."""
    if not path:
        return 0.0
    rows = [
        ([weights[arc] * (groups[arc] == group) for arc in path], limit)
        for limits, weights, groups in budgets
        for group, limit in limits.items()
    ]
    best = linprog([-deviation[arc] for arc in path], *zip(*rows, strict=True), bounds=(0, 1))
    return sum(nominal[arc] for arc in path) - best.fun


def within_ellipsoid(path, nominal, deviation, radius, factors):
    common = [sum(column[arc] for arc in path) for column in factors]
    squares = sum(deviation[arc] ** 2 for arc in path) + sum(each**2 for each in common)
    return sum(nominal[arc] for arc in path) + radius * squares**0.5


def legal_paths(arcs, bans, source, target):
    """No arc twice, no banned turn, and a node twice only if it has a ban."""
    with_a_ban = {arcs[before][1] for before, _ in bans}

    def onward(path, seen):
        node = arcs[path[-1]][1] if path else source
        if node == target and path:
            yield tuple(path)
        for row, (tail, head, *_) in enumerate(arcs):
            is_allowed = tail == node and row not in path and (*path[-1:], row) not in bans
            if is_allowed and (head not in seen or head in with_a_ban):
                yield from onward([*path, row], seen | {head})

    return list(onward([], {source}))
