"""Give the model to another solver that Pyomo drives, with robustsp's checks or without."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
problem = rsp.RegretProblem(roads, "Depot", "Port", lower="best", upper="worst")
model = rsp.build_model(problem)
installed = (n for n in ("glpk", "cbc") if pyo.SolverFactory(n).available(exception_flag=False))
name = next(installed, "appsi_highs")

# By name, the model is scaled, cycles are cut off and the path is evaluated again.
result = rsp.solve_model(model, solver=name)
print(result)

# It is a plain Pyomo model too. Then it is for you to check what comes back.
pyo.SolverFactory(name).solve(model)
checked = problem.evaluate(row for row in model.x if model.x[row].value > 0.5)
print(f"\n{name} by itself: {checked.objective:g} on {' -> '.join(checked.path)}")
