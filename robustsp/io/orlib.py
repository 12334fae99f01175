"""OR-Library's resource constrained shortest path format (Beasley and Christofides)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from robustsp.io.records import numbers
from robustsp.io.source import Source
from robustsp.kinds.budgeted.problem import BudgetedProblem
from robustsp.network import Network
from robustsp.network.topology import Origin
from robustsp.uncertainty.sums import Resource


def read_orlib(source: Source) -> BudgetedProblem:
    """The problem from node 1 to node n, with columns `cost`, `r1`, `r2` and so on.

    A node's consumption is added to the arcs into it, and the source's to the arcs out of it.
    """
    fields = [line.split() for line in source.text.split("\n")]
    lines = np.arange(1, len(fields) + 1).repeat([len(each) for each in fields])
    values = numbers(source, lines.tolist(), source.text.split(), "a value")
    if len(values) < 3 or not all(v >= 0 and v.is_integer() for v in values[:3].tolist()):
        raise source.error("it must start with the numbers of nodes, arcs and resources.")
    size, count, kinds = (int(value) for value in values[:3])
    source.check_size(size, "nodes")
    source.check_size(count, "arcs")
    starts = [3, 3 + kinds, 3 + 2 * kinds, 3 + (2 + size) * kinds]
    if len(values) != (expected := starts[-1] + count * (3 + kinds)) or size > len(values) * 1000:
        raise source.error(
            f"{size} nodes, {count} arcs and {kinds} resources take {expected} numbers, "
            f"but it has {len(values)}."
        )
    _, lower, upper, at_nodes, rest = np.split(values, starts)
    if lower.any():
        first = int(np.flatnonzero(lower)[0])
        fact = f"the lower limit of resource {first + 1} is {lower[first]:g}"
        raise source.error(f"{fact}; only 0 is supported.", lines[3 + first])
    bad = ~(values >= 0)
    if bad.any():
        raise source.error(f"{values[bad][0]:g} is negative or not a number.", lines[bad][0])
    arcs = rest.reshape(count, 3 + kinds)
    arc_lines = lines[starts[-1] :: 3 + kinds]
    ends = arcs[:, :2]
    outside = ((ends < 1) | (ends > size) | (ends != np.rint(ends))).any(axis=1)
    if outside.any():
        raise source.error(f"a node is not a whole number from 1 to {size}.", arc_lines[outside][0])
    if size < 1:
        raise source.error("it has no nodes.")
    tail, head = ends.astype(np.int64).T
    at_nodes = at_nodes.reshape(size, kinds)
    use = arcs[:, 3:] + at_nodes[head - 1] + np.where((tail == 1)[:, None], at_nodes[0], 0.0)
    names = [f"r{kind + 1}" for kind in range(kinds)]
    table = pd.DataFrame({"tail": tail, "head": head, "cost": arcs[:, 2]})
    table[names] = use
    network = Network(table, nodes=range(1, size + 1), _origin=Origin(source.name, arc_lines))
    resources = [Resource(name, limit) for name, limit in zip(names, upper.tolist(), strict=True)]
    return BudgetedProblem(network, 1, size, "cost", resources)
