"""Two paths fixed in advance, the better of which is driven each day, written with blocks."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
times = rsp.observed_scenarios(roads, "instances/roads-days.csv").iloc[:, :12]
problem = rsp.ScenarioProblem(roads, "Depot", "Port", times, risk="mean")
paths, days = [1, 2], list(times.columns)


def pays_for_its_path(model, day, k):
    no_path_is_longer = times[day].sum()
    total = rsp.path_sum(model.path[k], times[day])
    return model.total[day] >= total - no_path_is_longer * (1 - model.drives[day, k])


model = pyo.ConcreteModel()
model.path = pyo.Block(paths, rule=lambda block, _: rsp.add_path(block, problem, "bare"))
model.drives = pyo.Var(days, paths, domain=pyo.Binary)
model.total = pyo.Var(days, domain=pyo.NonNegativeReals)
model.one = pyo.Constraint(days, rule=lambda m, day: sum(m.drives[day, k] for k in paths) == 1)
model.pays = pyo.Constraint(days, paths, rule=pays_for_its_path)
model.goal = pyo.Objective(expr=sum(model.total.values()) / len(days))

result = rsp.solve_model(model)
print(f"With blocks: {result.objective:.4f}", rsp.prepared_paths(problem, 2), sep="\n\n")
