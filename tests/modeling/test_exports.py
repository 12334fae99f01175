"""An exported file means the same model to each reader, or a warning says who cannot take it."""

import re
import subprocess
import warnings

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from cases import EXECUTABLE_SOLVERS, SOLVERS

import robustsp as rsp


def optimum(reader, path):
    if reader == "highs":
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(path))
        highs.run()
        return highs.getObjectiveValue()
    if reader == "scip":
        scip = pyscipopt.Model()
        scip.hideOutput()
        scip.readProblem(str(path))
        scip.optimize()
        return scip.getObjVal()
    form = "--lp" if path.suffix == ".lp" else "--freemps"
    words = (
        ["cbc", path, "solve"] if reader == "cbc" else ["glpsol", form, path, "-o", "/dev/stdout"]
    )
    said = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return float(re.findall(r"Objective(?: value)?:(?:.*=)? *(\S+)", said)[-1])


def odd_names(model, minutes):
    names = ["gen", "st", "時間", "Ω", "inflow", "nano", "e1", "E", "free", "End", "2nd", "y" * 300]
    for name in [*names, "RHS", "BOUND", "MARKER", "bin", "min", "subject", "ONE_VAR_CONSTANT"]:
        model.add_component(name, variable := pyo.Var(bounds=(2, 9)))
        model.add_component(f"{name} ", pyo.Constraint(expr=variable >= 3 * model.x[1]))
        model.objective.expr += variable / 19
    return 17


def free_integer(model, minutes):
    model.k = pyo.Var(domain=pyo.Integers)
    model.weeks = pyo.Constraint(expr=minutes - 70 == 7 * model.k)
    return 20


def odd_bounds(model, minutes):
    model.k = pyo.Var(domain=pyo.Integers, bounds=(0.5, 6.5))
    model.many = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.below = pyo.Var(bounds=(None, -2))
    model.span = pyo.Constraint(expr=(4.5, model.many + 0 * model.k, 9))
    model.objective.expr += model.k + model.many - model.below + 0.5
    return 14 + 1 + 5 + 2 + 0.5


def maximised(model, minutes):
    model.objective.expr, model.objective.sense = minutes + 3, pyo.maximize
    return rsp.solve_model(model).objective  # With cycles beside the path it would be 63.


@pytest.mark.parametrize("reader", [*SOLVERS, *EXECUTABLE_SOLVERS])
@pytest.mark.parametrize("ending", ["lp", "mps"])
@pytest.mark.parametrize("change", [odd_names, free_integer, odd_bounds, maximised])
def test_each_reader_finds_the_optimum(samples, roads, change, ending, reader, tmp_path):
    model, path = rsp.build_model(samples["regret"]), tmp_path / f"model.{ending}"
    expected = change(model, sum(t * model.x[row] for row, t in enumerate(roads.arcs["time"])))
    bounds = [variable.bounds for variable in model.component_data_objects(pyo.Var)]
    with warnings.catch_warnings(record=True, action="always") as said:
        rsp.export_model(model, path)
    assert bounds == [variable.bounds for variable in model.component_data_objects(pyo.Var)]
    assert bool(said) == (change is maximised and ending == "mps")
    if not (said and reader.upper() in str(said[0].message)):
        assert optimum(reader, path) == pytest.approx(expected)


@pytest.mark.parametrize("ending", ["lp", "mps"])
def test_a_square_is_announced(samples, ending, tmp_path):
    with pytest.warns(rsp.InputWarning, match="square.*CBC and GLPK do not"):
        rsp.export_model(rsp.build_model(samples["moment"]), tmp_path / f"model.{ending}")
