"""Plain flows that go to the solver on arcs, against an LP or MILP with a column for every path."""

import random

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp
from tuned import tuned

import robustsp as rsp

# The root must be begun, as only a model whose master has a solution goes to the solver.
AT_ONCE = {"rounds_before_arcs": 0, "nodes_before_arcs": 1}
FEATURES = ["shared source", "shared target", "zones", "bans", "variable", "whole", "only_on"]
INVERT = "colgen.on_arcs:OnArcs.invert"


class Freight:
    """Three flows under caps. Each has a dear road of its own, so there is always a plan."""

    def __init__(self, seed, features):
        rng = random.Random(f"{seed} {features}")
        self.features = features
        self.ends = [(0, 5), (0, 4), (1, 5)]
        if "shared source" in features:
            self.ends = [(0, 5), (0, 4), (0, 3)]
        elif "shared target" in features:
            self.ends = [(0, 5), (1, 5), (2, 5)]
        pairs = [(a, b) for a in range(6) for b in range(6) if a != b]
        self.arcs = [(a, b) for a, b in pairs if rng.random() < 0.9 / abs(a - b) ** 0.5]
        self.costs = [rng.randint(1, 4) * abs(a - b) for a, b in self.arcs] + [60] * 3
        self.caps = [rng.choice([1.5, 2.5, 4]) for _ in self.arcs] + [30] * 3
        self.arcs += self.ends
        self.rents = [rng.randint(1, 9) * ("only_on" in features) for _ in self.arcs]
        self.demands = [rng.randint(3, 6) for _ in self.ends]
        self.reward = 14 * ("variable" in features)  # For each unit sent, up to the demand.
        self.zones = [0, rng.choice([1, 2, 3])] * ("zones" in features)
        rows = list(enumerate(self.arcs))
        turns = [(i, j) for i, first in rows for j, then in rows if first[1] == then[0]]
        self.bans = rng.sample(turns, len(turns) // 4) * ("bans" in features)

    def walks(self, node, target, rows=(), seen=()):
        """Only a junction with a banned turn may be passed again."""
        if node == target:
            yield rows
        elif not (rows and node in self.zones):
            for row, (tail, head) in enumerate(self.arcs):
                may_return = any(self.arcs[first][1] == head for first, _ in self.bans)
                is_new = head not in seen or (may_return and head != seen[0])
                is_banned = bool(rows) and (rows[-1], row) in self.bans
                if tail == node and is_new and row not in rows and not is_banned and len(rows) < 6:
                    yield from self.walks(head, target, (*rows, row), (*seen, node))

    def optimum(self):
        paths = [(k, rows) for k, ends in enumerate(self.ends) for rows in self.walks(*ends)]
        size = len(self.arcs)
        loads = np.array([np.bincount(rows, minlength=size) for _, rows in paths]).T
        sent = np.c_[np.eye(3)[:, [k for k, _ in paths]], np.zeros((3, size))]
        rows = [
            LinearConstraint(sent, 0 if self.reward else self.demands, self.demands),
            LinearConstraint(np.c_[loads, -np.diag(self.caps)], ub=0),
        ]
        return milp(
            np.r_[self.costs @ loads - self.reward, self.rents],
            constraints=rows,
            integrality=["whole" in self.features] * len(paths) + [True] * size,
            bounds=(0, [np.inf] * len(paths) + [1] * size),
            options={"mip_rel_gap": 0},
        ).fun

    def model(self):
        roads = rsp.Network(pd.DataFrame(self.arcs, columns=["tail", "head"]), zones=self.zones)
        roads = roads.with_turns(self.bans) if self.bans else roads
        rows = range(len(self.arcs))
        model = pyo.ConcreteModel()
        model.sent = pyo.Var(range(3), bounds=lambda m, k: (0, self.demands[k]))
        model.open = pyo.Var(rows, domain=pyo.Binary)
        model.fleet = pyo.Block()
        rsp.add_flows(
            model.fleet,
            [rsp.BudgetedProblem(roads, *ends, self.costs) for ends in self.ends],
            list(model.sent.values()) if self.reward else self.demands,
            whole="whole" in self.features,
            only_on=model.open if "only_on" in self.features else None,
        )
        model.cap = pyo.Constraint(rows, rule=lambda m, row: m.fleet.load[row] <= self.caps[row])
        rents = sum(rent * model.open[row] for row, rent in enumerate(self.rents) if rent)
        rewards = self.reward * sum(model.sent.values()) if self.reward else 0
        model.goal = pyo.Objective(expr=model.fleet.value + rents - rewards)
        return model

    def check(self):
        """Return how many flows on arcs were turned into paths."""
        model = self.model()
        with tuned(INVERT, engine=AT_ONCE) as calls:
            result = rsp.solve_model(model, time_limit=30)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(self.optimum(), rel=1e-9, abs=1e-6)
        loads = np.zeros(len(self.arcs))
        for k, ends in enumerate(self.ends):
            parts = result.flows[f"fleet.flow[{k}]"]
            wanted = model.sent[k].value if self.reward else self.demands[k]
            assert sum(amount for amount, _ in parts) == pytest.approx(wanted)
            for amount, found in parts:
                assert tuple(found.arcs) in set(self.walks(*ends))
                assert "whole" not in self.features or amount == round(amount)
                loads[list(found.arcs)] += amount
        assert (loads <= np.array(self.caps) + 1e-6).all()
        return calls[INVERT]


@pytest.mark.parametrize("feature", FEATURES)
def test_flows_on_arcs_have_the_optimum_of_all_paths(feature):
    others = [[], ["whole"], ["shared target", "variable"], ["zones", "only_on"]]
    inverted = [Freight(seed, [feature, *more]).check() for seed, more in enumerate(others)]
    assert np.count_nonzero(inverted) >= 2


def test_whole_flows_of_any_size_move_in_steps_of_one():
    case = Freight(1, ["whole"])
    case.caps = [1_000_001 * cap for cap in case.caps]
    case.demands = [1_000_001 * demand for demand in case.demands]
    assert case.check()
