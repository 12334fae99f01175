"""The columns that a run's outcome gives."""

from __future__ import annotations

import json
import math
import time
from typing import Any

from robustsp.errors import InputError
from robustsp.experiments.own_code import OwnCode
from robustsp.problems import Problem
from robustsp.result import Result, Status, relative_gap

_MOST_GAPS = 40


def row_of(result: Result) -> dict[str, Any]:
    data = result.to_dict()
    stats = data["stats"]
    row = {
        key: data[key] for key in ("status", "stop_reason", "objective", "bound", "gap", "message")
    }
    row["seconds"] = stats["seconds"].pop("total")
    row |= {f"seconds_{phase.replace(' ', '_')}": each for phase, each in stats["seconds"].items()}
    row |= {key: value for key, value in stats.items() if not isinstance(value, dict | list)}
    row |= {"solver_version": stats["versions"].get(result.solver), "gaps": _gaps(stats["history"])}
    return row | {"arcs": None if result.arcs is None else " ".join(map(str, result.arcs))}


def _gaps(history: list[dict[str, Any]]) -> str:
    """Some pairs of seconds and gap, as JSON."""
    gaps = [(each["seconds"], relative_gap(each["objective"], each["bound"])) for each in history]
    known = [[float(f"{at:.3g}"), float(f"{gap:.3g}")] for at, gap in gaps if gap is not None]
    return json.dumps(
        known[: -1 : len(known) // _MOST_GAPS + 1] + known[-1:], separators=(",", ":")
    )


def row_of_own(code: OwnCode, problem: Problem, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run a user's function. Its path counts for what the problem says of it."""
    function = code.load()
    start = time.perf_counter()
    answer = function(problem, **{k: v for k, v in arguments.items() if k != "method"})
    if not isinstance(answer, Result) and answer is not None:
        answer = problem.evaluate(answer)
    seconds = time.perf_counter() - start
    row = _as_claimed(code, answer, seconds, arguments["time_limit"])
    if answer is None or answer.arcs is None:
        return row
    verdict = problem.evaluate(answer)
    if not verdict.feasible:
        raise InputError(f"it returned a path on which {verdict.violations[0]}.")
    row["arcs"] = " ".join(map(str, verdict.arcs))
    return _as_checked(row, answer, verdict.objective)


def row_of_a_model(code: OwnCode | None, model: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Run `solve_model`, or a user's function, which is judged by what it leaves in the model."""
    from robustsp.solvers.components import only_objective
    from robustsp.solving.user_model import copy_solution, objective_held, solve_model

    sense = {"sense": "min" if only_objective(model).is_minimizing() else "max"}
    given = {name: value for name, value in arguments.items() if name != "method"}
    if code is None:
        return row_of(solve_model(model, progress=False, **given)) | sense
    # The function may change the model, so its solution is checked on a copy made beforehand.
    original = model.clone()
    function = code.load()
    start = time.perf_counter()
    answer = function(model, **given)
    row = _as_claimed(code, answer, time.perf_counter() - start, arguments["time_limit"]) | sense
    if isinstance(answer, Result) and answer.objective is None:
        return row
    copy_solution(model, answer, original)
    if (objective := objective_held(original)) is not None:
        return _as_checked(row, answer, objective)
    if isinstance(answer, Result):
        raise InputError("it returned a solution that does not keep the model's constraints.")
    return row | {"message": "it left no solution in the variables that keeps the constraints"}


def _as_claimed(code: OwnCode, answer: Any, seconds: float, time_limit: float) -> dict[str, Any]:
    ending = "time limit" if seconds >= time_limit else "finished"
    nothing = {"status": "unknown", "stop_reason": ending, "message": "it returned no path"}
    row = row_of(answer) if isinstance(answer, Result) else nothing
    return row | {"seconds": seconds, "code": code.digest}


def _as_checked(row: dict[str, Any], answer: Any, objective: float) -> dict[str, Any]:
    """A row with the objective that we found. A result's claims stand only if it has the same."""
    row = row | {"objective": objective}
    if not isinstance(answer, Result):
        return row | {"status": str(Status.FEASIBLE), "message": "a path, not proved optimal"}
    if math.isclose(answer.objective or 0.0, objective, rel_tol=1e-6, abs_tol=1e-9):
        return row
    message = (
        f"its own objective, {answer.objective:.10g}, is not the problem's, so it proves nothing"
    )
    unproved = {"status": str(Status.FEASIBLE), "bound": None, "gap": None, "gaps": "[]"}
    return row | unproved | {"message": message}
