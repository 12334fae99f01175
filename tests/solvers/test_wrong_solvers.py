"""Inputs on which a solver hangs or errs, and options under which it may."""

from pathlib import Path

import cases
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import robustsp as rsp
from robustsp.solvers import SolverSettings
from robustsp.solvers.scip import _configured

COSTS = "78 37 66 20 95 9 27 66 2 46 15 99 33 86 32 84 6 6 27 56 17 61 52 6"
MINUTES = "35 48 92 33 33 22 47 80 36 43 65 11 59 37 60 92 23 39 41 19 39 7 25 52"


@pytest.mark.parametrize("lateness", ["forbidden", "priced", "behind a fee"])
def test_scip_finishes_a_row_that_its_presolvers_rewrite_in_turn(lateness):
    costs, minutes = (np.array(each.split(), dtype=float) for each in (COSTS, MINUTES))
    model = rsp.build_model(rsp.BudgetedProblem(cases.grid(3), 0, 8, costs / 1000))
    model.late, model.pays = pyo.Var(within=pyo.NonNegativeReals), pyo.Var(within=pyo.Binary)
    duration = sum(minutes[arc] * model.x[arc] for arc in model.x)
    model.due = pyo.Constraint(expr=duration <= 145 + model.late)
    if lateness == "forbidden":
        model.late.fix(0)
    elif lateness == "priced":
        model.objective.expr += 1000 * model.late
    else:
        model.link = pyo.Constraint(expr=model.late <= 1e8 * model.pays)
        model.objective.expr += 1.026 * model.pays
    result = rsp.solve_model(model, "scip", 10, reduce=lateness != "forbidden")
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.177))


@pytest.mark.parametrize("is_misled", [False, True])
def test_no_bound_is_kept_from_a_run_whose_solution_breaks_a_row(is_misled):
    """With its parity constraints on, SCIP calls a path of even length optimal here."""
    arcs = pd.read_csv(Path(__file__).with_name("parity.csv"), converters={"cost": float})
    apart = pd.DataFrame({"tail": range(20, 360), "head": range(21, 361), "cost": 1.0, "sights": 0})
    network = rsp.Network(pd.concat([arcs, apart], ignore_index=True), nodes=list(range(361)))
    model = rsp.build_model(rsp.ScenarioProblem(network, 0, 19, ["cost"], level=0.99))
    model.half = pyo.Var(domain=pyo.Integers)
    model.odd = pyo.Constraint(expr=sum(model.x[a] for a in arcs.index) == 2 * model.half + 1)
    sights = sum(float(each) * model.x[a] for a, each in arcs["sights"].items())
    model.sights = pyo.Constraint(expr=sights >= 122.0)
    model.ceiling = pyo.Constraint(expr=model.objective.expr <= 14187.10892475928)
    for row in (26, 48, 50):
        model.x[row].fix(0)
    options = {"constraints/linear/upgrade/xor": True} if is_misled else {}
    options |= {"presolving/sparsify/maxrounds": -1} if is_misled else {}
    result = rsp.solve_model(model, "scip", 60, seed=14, solver_options=options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2284.7544589))
    assert max(each["bound"] or 0 for each in result.stats["history"]) <= 2284.755
    if result.stats["versions"]["scip"] == "10.0.2":
        assert ("refuted" in result.stats) == is_misled


def test_scip_finds_the_solution_of_a_model_with_ranged_rows_in_any_order():
    """With its propagation of such rows on, SCIP 10 calls one order in ten infeasible."""
    for seed in range(40):
        order = {"randomization/permutationseed": seed, "randomization/permutevars": seed > 0}
        scip = _configured(SolverSettings("scip", options=order))
        scip.readProblem(str(Path(__file__).with_name("ranged-row.cip")))
        scip.optimize()
        assert scip.getStatus() == "optimal"


PASSING_OVER = {
    "highs": [{"objective_bound": 313}, {"small_matrix_value": 20}, {"user_bound_scale": 2}],
    "scip": [{"numerics/epsilon": 1e-3}, {"numerics/dualfeastol": 1e-3}],
    "gurobi": [{"CUTOFF": 313}, {"cut_off": 313}, {"OptimalityTol": 0.01}],
    "cplex": [
        *[{"mip tolerances uppercutoff": 313}, {"mip_tolerances objdifference": 50}],
        {"mip_tolerances_relobjdifference": 0.3},
    ],
    "xpress": [{"MIPABSCUTOFF": 313}, {7013: 313}, {"mipaddcutoff": -50}, {"miprelcutoff": 0.3}],
    "cbc": [{"cuto": 313}, {"-CUTOFF": 313}, {"cutoff=313": ""}, {"inc": 50}, {"fix": 1}],
    "glpk": [{"max": ""}],
}
TUNING = {
    "highs": {"presolve": "off", "mip_feasibility_tolerance": 1e-8, "mip_heuristic_effort": 0},
    "scip": {"separating/maxrounds": 0, "numerics/feastol": 1e-7, "lp/disablecutoff": 1},
    "gurobi": {"cuts": 0, "MIPFocus": 1, "Cutoff": float("inf")},
    "cplex": {"emphasis mip": 2, "mip_tolerances_objdifference": 0},
    "xpress": {"CUTSTRATEGY": 0, "heuremphasis": 1},
    "cbc": {"cuts": "off", "cutD": 2, "maxN": 100000, "heur": "off", "integerT": 1e-8},
    "glpk": {"cuts": "", "dfs": ""},
}


def bare(solver, options):
    problem = rsp.generate("grid", rows=6, seed=2)
    return rsp.solve(problem, "mip", solver, 30, solver_options=options, **cases.BARE)


@pytest.mark.parametrize("solver", cases.ALL_SOLVERS)
def test_an_option_that_passes_over_solutions_takes_the_proof_away(solver):
    for options in PASSING_OVER[solver]:
        result = bare(solver, options)
        assert result.status in ("feasible", "unknown") and result.bound <= 411, options
        assert result.stop_reason == "solver limit" and "may pass over" in result.message, options
    tuned = bare(solver, TUNING[solver])
    assert (tuned.status, tuned.objective) == ("optimal", 411)


def test_scip_is_not_let_to_count_solutions_instead():
    with pytest.raises(rsp.InputError, match="count solutions"):
        bare("scip", {"constraints/countsols/active": True})


def test_an_option_in_the_file_that_gurobi_reads_by_itself_counts_too(tmp_path, monkeypatch):
    pytest.importorskip("gurobipy")
    monkeypatch.chdir(tmp_path)
    Path("gurobi.env").write_text("Cutoff 313\n")
    assert bare("gurobi", {}).status != "infeasible"


@pytest.mark.parametrize("solver", cases.COMMERCIAL_SOLVERS)
def test_a_size_limited_licence_is_named(solver):
    try:
        rsp.solve(rsp.generate("grid", rows=32), "mip", solver, 3, **cases.BARE)
    except rsp.SolverError as error:
        assert "too large for this size-limited licence" in str(error)
    else:
        pytest.skip("this is a full licence")
