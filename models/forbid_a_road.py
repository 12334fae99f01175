"""Forbid a road, and see what that does to the regret."""

import robustsp as rsp

roads = rsp.read_network("instances/roads.csv")
model = rsp.build_model(rsp.RegretProblem(roads, "Depot", "Port", lower="best", upper="worst"))
before = rsp.solve_model(model)

# The rival may still take the road. To close it to both, set its costs to inf in the data.
model.x[before.arcs[1]].fix(0)
after = rsp.solve_model(model)

print(before, after, sep="\n\n")
