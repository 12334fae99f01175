"""The robust path of the ENSTA course ECMA: a weighted budget on durations, and weights on nodes.

Each duration d may rise to d·(1 + δ), with δ ≤ D on its arc and at most d1 in all. Each node's
weight p may rise by ε·ph, with ε ≤ 2 on that node and at most d2 in all, and the path's weights
must stay within S. Give the course's file as an argument, or else a small example is solved.
"""

import ast
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import robustsp as rsp

EXAMPLE = """s = 1
t = 4
S = 20
d1 = 1
d2 = 2
p = [5, 9, 4, 5]
ph = [1, 2, 1, 1]
Mat = [
1 2 10 0.2;
1 3 12 0.9;
2 4 10 0.2;
3 4 13 0.5]
"""


def problem_of(text):
    head, _, body = text.partition("Mat = [")
    given = {name: ast.literal_eval(value) for name, value in re.findall(r"(\w+) = (.*)", head)}
    numbers = np.array(re.findall(r"[0-9.]+", body), dtype=float).reshape(-1, 4)
    # A node's weight goes on the arcs into it, so the source needs an arc too.
    arcs = pd.DataFrame([[0, given["s"], 0, 0], *numbers], columns=["tail", "head", "d", "D"])
    arcs = arcs.astype({"tail": int, "head": int})
    weight, rise = (np.array(given[name])[arcs["head"] - 1] for name in ("p", "ph"))
    budget = rsp.Budget(given["d1"], weights="D")
    duration = rsp.Cost("d", deviation=arcs["d"] * arcs["D"], within=budget)
    load = rsp.Resource(
        weight, given["S"], deviation=2 * rise, gamma=given["d2"] / 2, name="weight"
    )
    return rsp.BudgetedProblem(arcs, 0, given["t"], duration, [load])


is_given = __name__ == "__main__" and len(sys.argv) > 1
result = rsp.solve(problem_of(Path(sys.argv[1]).read_text() if is_given else EXAMPLE))
print(result)
