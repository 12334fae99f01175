"""Two methods of one's own for minmax regret, which own-method.toml compares with ours."""

import numpy as np
import pyomo.environ as pyo

import robustsp as rsp


def best_of_samples(problem, time_limit, seed, samples=20):
    """A heuristic: of the shortest paths of some random scenarios, the one of least regret."""
    arcs, rng = problem.to_frame(), np.random.default_rng(seed)
    trip, found = (problem.network, problem.source, problem.target), []
    for _ in range(samples):
        scenario = rsp.BudgetedProblem(*trip, rng.uniform(arcs["lower"], arcs["upper"]))
        found.append(problem.evaluate(rsp.solve(scenario)))
    return min(found, key=lambda path: path.objective).arcs


def potentials(problem, time_limit, seed, solver="highs"):
    """A formulation: the path's upper cost, less the shortest distance in its worst scenario."""
    arcs, model = problem.to_frame(), rsp.build_model(problem, formulation="bare")
    model.distance = pyo.Var(problem.network.nodes, domain=pyo.NonNegativeReals)
    model.distance[problem.source].fix(0)
    model.rival = pyo.ConstraintList()
    for arc in arcs.itertuples():
        cost = arc.lower + (arc.upper - arc.lower) * model.x[arc.Index]
        model.rival.add(model.distance[arc.head] <= model.distance[arc.tail] + cost)
    upper = sum(arc.upper * model.x[arc.Index] for arc in arcs.itertuples())
    model.objective = pyo.Objective(expr=upper - model.distance[problem.target])
    return rsp.solve_model(model, solver, time_limit, seed=seed)
