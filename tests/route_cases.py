"""Small route problems with the oracle's answers."""

import math

import cases
import oracle

import robustsp as rsp


def random_route(rng):
    """Negative cycles, arcs that use nothing, and no triangle inequality."""
    size, palette = rng.randint(2, 7), rng.choice(cases.PALETTES)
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
    network = cases.network(arcs, columns, *range(size))
    problem = rsp.RouteProblem(network, 0, target, cost, resources, prizes)
    return cases.Case(problem, oracle.route(arcs, 0, target, cost.gamma, prizes, stated), arcs)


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
    problem = rsp.RouteProblem(cases.network(arcs, ["c", "t"]), 0, 0, "c", resource)
    return problem, oracle.cheapest_round_trip(arcs, opens, limit)
