"""The generators make what the papers describe."""

import numpy as np
import pandas as pd
import pytest

import robustsp as rsp

EXAMPLES = {
    "grid": {"rows": 4, "columns": 6},
    "sparse": {"nodes": 30, "arcs": 90},
    "bc-inverse": {"nodes": 40},
    "bc-uniform": {"nodes": 40},
    "R-50-100-0.01": {},
    "K-30-20-0.9-2": {},
    "moment-random": {"nodes": 30, "successors": 5},
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_seed_decides_the_instance_and_it_has_a_path(name):
    first, again, other = (rsp.generate(name, seed, **EXAMPLES[name]) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first.network.arcs, again.network.arcs)
    assert not first.network.arcs.equals(other.network.arcs)
    assert rsp.solve(first).status == "optimal"


def test_the_grid_is_the_papers_g1_and_alpha_spans_its_extremes():
    problems = [rsp.generate("grid", 1, rows=25, gamma=3, alpha=alpha) for alpha in (0, 0.5, 1)]
    network = problems[0].network
    assert (len(network.nodes), len(network.arcs)) == (625, 2400)
    assert (network.arcs["r1_dev"] == network.arcs["r1"] / 2).all()
    assert (network.arcs["cost"].min(), network.arcs["cost"].max()) == (1, 100)
    tight, middle, loose = (problem.resources[0].limit for problem in problems)
    assert middle == pytest.approx((tight + loose) / 2)
    for column, limit in [("r1", tight), ("cost", loose)]:
        path = rsp.solve(rsp.BudgetedProblem(network, 0, 624, column)).arcs
        assert problems[0].evaluate(path).usage["r1"]["worst"] == limit


def test_lu_and_gzaras_changes_to_a_base():
    base = rsp.generate("bc-uniform", nodes=100, resources=10)
    problem = rsp.generate("lu-gzara", base=base, resources=3, gamma=4)
    arcs = problem.network.arcs
    assert [each.limit for each in problem.resources] == [each.limit for each in base.resources[:3]]
    assert {each.gamma for each in [problem.cost, *problem.resources]} == {4}
    for name in ("cost", "r3"):
        assert set(zip(arcs[name], arcs[f"{name}_dev"], strict=True)) == {
            (t, h) for t in range(6) for h in range(t + 1)
        }
    assert (arcs["head"] - arcs["tail"]).between(1, 25).all()
    assert rsp.generate("pugliese", base=base, resources=1, alpha=0.25).cost.deviation is None


def test_the_families_of_the_regret_and_moment_papers():
    dense = rsp.generate("R-500-100-0.01").network.arcs
    assert len(dense) == len(dense.query("tail != head").drop_duplicates(["tail", "head"])) == 2495
    assert (dense["lower"].min(), dense["upper"].max()) == (0, 100)
    layered = rsp.generate("K-122-20-0.9-5")
    assert (layered.source, layered.target, len(layered.network.arcs)) == (1, 122, 5 + 23 * 25 + 5)
    assert len(rsp.solve(layered).arcs) == 25
    arcs = rsp.generate("moment-random", nodes=50, successors=30).network.arcs.query("tail != head")
    assert arcs.groupby("tail")["head"].nunique().tolist() == [30] * 49
    assert (arcs["mean"] ** 2 + arcs["variance"]).max() <= 5100
    inverse = rsp.generate("bc-inverse", nodes=100).network.arcs
    assert np.corrcoef(inverse["cost"], inverse["r1"])[0, 1] < -0.3


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("gird", {}, "Did you mean 'grid'"),
        ("grid", {"rows": 3, "gama": 1}, "Did you mean 'gamma'"),
        ("grid", {}, "needs the parameter rows"),
        ("grid", {"rows": 3, "alpha": 2}, "alpha must be at most 1"),
        ("grid", {"rows": 10**6}, "generators make at most"),
        ("R-100000-10-0.9", {}, "generators make at most"),
        ("K-30-20", {}, "must read K-nodes-cost-spread-width"),
        ("moment-random", {"nodes": 10**12}, "nodes must be at most"),
    ],
)
def test_bad_requests_are_refused(name, parameters, message):
    with pytest.raises(rsp.InputError, match=message):
        rsp.generate(name, **parameters)
