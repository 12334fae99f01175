"""Risk, sweeps, observed data and plots."""

import itertools
import math
from dataclasses import replace

import cases
import numpy as np
import pandas as pd
import pytest

import robustsp as rsp
from robustsp.analysis.plots import detached_axes, save_plot


def chain(gamma, limit):
    return cases.budgeted(
        [(n, n + 1, 1, 0, 10, n + 1) for n in range(5)], 0, 5, [0, gamma], [limit]
    ).problem


@pytest.mark.parametrize("q", [0, 0.5, 0.9])
def test_the_simulation_matches_the_exact_three_point_probability(q):
    chance = {0: q, 1: (1 - q) / 2, -1: (1 - q) / 2}
    signs = (each for each in itertools.product(chance, repeat=5) if np.dot(each, range(1, 6)) > 5)
    exact = sum(math.prod(chance[sign] for sign in each) for each in signs)
    found = rsp.failure_probability(chain(1, 55), range(5), q=q, samples=200_000)
    assert found == pytest.approx(exact, abs=0.003)
    assert found <= rsp.bertsimas_sim_bound(chain(1, 55), range(5))


def test_a_users_sampler():
    def every_fourth(rng, nominal, deviation, count):
        return nominal + deviation * (np.arange(count) % 4 == 0)[:, None]

    assert (
        rsp.failure_probability(chain(1, 55), range(5), sampler=every_fourth, samples=400) == 0.25
    )
    with pytest.raises(rsp.InputError, match="shape"):
        rsp.failure_probability(chain(1, 55), range(5), sampler=lambda *_: [1])


@pytest.mark.parametrize(
    ("gamma", "limit", "bound"),
    [(1, 99, 16 / 32), (2, 99, 11 / 32), (3, 99, 6 / 32), (5, 99, 0), (3, 55, 1)],
)
def test_the_bertsimas_sim_bound_by_hand(gamma, limit, bound):
    assert rsp.bertsimas_sim_bound(chain(gamma, limit), range(5)) == pytest.approx(bound)


def test_the_sweep_and_the_least_gamma(root):
    problem = rsp.read_problem(root / "instances" / "grid.json")
    sweep = rsp.sweep_gamma(problem, range(5), samples=20_000)
    assert sweep["objective"].tolist()[:4] == [574, 635, 794, 794]
    assert sweep["status"].iloc[-1] == "infeasible"
    assert (sweep["failure_probability"] <= sweep["bertsimas_sim_bound"])[:4].all()
    for wanted, gamma in [(0.5, 0), (0.3, 1), (0.05, 2)]:
        found = rsp.least_gamma(problem, wanted, samples=20_000)
        assert (found.gamma, found.failure_probability) == (
            gamma,
            sweep["failure_probability"][gamma],
        )
    assert rsp.least_gamma(problem, 0.001, samples=20_000) is None


ARCS = pd.DataFrame({"id": ["x", "y", "z"], "tail": [0, 0, 1], "head": [2, 1, 2]})
WIDE = pd.DataFrame([[4, 4, 4, 4, 4], [1, 2, 3, 4, 10], [1, 1, 1, 1, 1]], columns=list("abcde"))
KEYED = pd.concat([ARCS, WIDE], axis=1)[::-1]
LONG = KEYED.melt(["id", "tail", "head"], var_name="day", value_name="time")
FORMS = [
    (WIDE, {}),
    (WIDE.to_numpy(), {}),
    (KEYED.drop(columns="id"), {}),
    (KEYED.drop(columns=["tail", "head"]).set_index("id"), {"arc": "id"}),
    (LONG, {"value": "time"}),
    (LONG, {"value": "time", "arc": "id"}),
]


@pytest.mark.parametrize(("observations", "options"), FORMS)
def test_wide_and_long_observations_fit_and_judge_alike(observations, options):
    network = rsp.fit_observations(ARCS, observations, peak=1, **options)
    columns = ["lower", "upper", "nominal", "deviation", "mean", "variance"]
    assert network.arcs[columns].iloc[1].tolist() == [2, 4, 3, 7, 4, 12.5]
    problem = rsp.RegretProblem(network, 0, 2, "lower", "upper")
    options = options | ({"occasion": "day"} if "value" in options else {})
    verdict = rsp.judge_paths(
        problem, {"direct": [0], "via 1": [1, 2]}, observations, limit=4, **options
    )
    assert verdict.loc["direct"].tolist() == [4, 0, 4, 0.6, 2, 0]
    assert verdict.loc["via 1"].tolist() == pytest.approx([5, 12.5**0.5, 11, 1.6, 7, 0.4])
    assert list(ARCS.columns) == ["id", "tail", "head"]


def test_faults_in_observations_are_named():
    problem = rsp.BudgetedProblem(ARCS, 0, 2, [1, 1, 1])
    assert rsp.fit_observations(ARCS, WIDE.replace(10, np.nan)).arcs["mean"][1] == 2.5
    for message, call in {
        r"\(1 -> 2\) has no observation": lambda: rsp.fit_observations(
            ARCS, LONG[LONG["id"] != "z"], value="time"
        ),
        "'-10' is negative": lambda: rsp.fit_observations(ARCS, WIDE.replace(10, -10)),
        "cannot tell which of the 3 arcs": lambda: rsp.fit_observations(ARCS, WIDE[:2]),
        r"there is no arc \['w'\], nor for any": lambda: rsp.fit_observations(
            ARCS, LONG.assign(id="w"), value="time", arc="id"
        ),
        "no observation on 'e'": lambda: rsp.judge_paths(
            problem, {"p": [0]}, WIDE.replace(10, np.nan)
        ),
    }.items():
        with pytest.raises(rsp.InputError, match=message):
            call()


def test_a_path_is_drawn_at_its_coordinates_with_labels_as_text(tmp_path):
    label, table = r"$\broken{$", pd.DataFrame({"u": ["a"], "v": [r"$\broken{$"], "c": [1]})
    network = rsp.Network(table, coordinates={"a": (1, 2), label: (3, 5)})
    ax = rsp.plot_path(rsp.solve(rsp.BudgetedProblem(network, "a", label, "c")), detached_axes())
    save_plot(ax, tmp_path / "path.png")
    assert [text.get_text() for text in ax.texts] == ["a", label]
    assert ax.lines[1].get_xydata()[:2].tolist() == [[1, 2], [3, 5]]


def test_a_large_network_without_coordinates_is_drawn_around_the_path():
    result = rsp.solve(rsp.generate("R-3000-100-0.002"))
    ax = rsp.plot_path(result, detached_axes())
    assert np.isfinite(ax.lines[1].get_xydata()).all(axis=1).sum() == 2 * len(result.arcs)


def test_the_other_plots_show_their_data(samples):
    result = rsp.solve(samples["regret"], "benders")
    ax = rsp.plot_bounds(result)
    assert (ax.get_xlabel(), ax.lines[1].get_ydata()[-1]) == ("iteration", 14)
    assert rsp.plot_bounds(rsp.solve(samples["moment"])).get_xlabel() == "seconds"
    front = rsp.pareto_front(samples["moment"])
    assert rsp.plot_pareto(front).lines[1].get_xydata().tolist() == [[33, 4]]
    sweep = rsp.sweep_gamma(samples["budgeted"], [0, 3], samples=100)
    assert rsp.plot_sweep(sweep).lines[0].get_ydata().tolist() == [5, 15]


def test_least_gamma_does_not_take_a_stopped_search_for_no_gamma(samples, monkeypatch):
    def stopped(problem):
        result = rsp.solve(problem)
        return replace(result, status=rsp.Status.FEASIBLE, stop_reason=rsp.StopReason.TIME_LIMIT)

    assert rsp.least_gamma(samples["budgeted"], 0, deadline=1, samples=9) is None
    monkeypatch.setattr("robustsp.analysis.sweep.solve", stopped)
    with pytest.raises(rsp.InputError, match="allow more"):
        rsp.least_gamma(samples["budgeted"], 0, deadline=1, samples=9)
