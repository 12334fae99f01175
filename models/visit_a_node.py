"""Make the path visit a node. It is rerouted; a cycle through the node would not count."""

import pyomo.environ as pyo

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
problem = rsp.SecondMomentProblem(roads, "Depot", "Port", mean="time", variance="time_var")
model = rsp.build_model(problem)

into_ferry = roads.arcs.index[roads.arcs["head"] == "Ferry"]
model.visit_ferry = pyo.Constraint(expr=sum(model.x[row] for row in into_ferry) == 1)
result = rsp.solve_model(model, solver="scip")

print(result)
