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
    function, start = code.load(), time.perf_counter()
    answer = function(problem, **{k: v for k, v in arguments.items() if k != "method"})
    if not isinstance(answer, Result) and answer is not None:
        answer = problem.evaluate(answer)
    seconds = time.perf_counter() - start
    ending = "time limit" if seconds >= arguments["time_limit"] else "finished"
    row: dict[str, Any] = {
        "status": "unknown",
        "stop_reason": ending,
        "message": "it returned no path",
    }
    row = (row_of(answer) if isinstance(answer, Result) else row) | {
        "seconds": seconds,
        "code": code.digest,
    }
    if answer is None or answer.arcs is None:
        return row
    verdict = problem.evaluate(answer)
    if not verdict.feasible:
        raise InputError(f"it returned a path on which {verdict.violations[0]}.")
    row |= {"objective": verdict.objective, "arcs": " ".join(map(str, verdict.arcs))}
    if not isinstance(answer, Result):
        return row | {"status": str(Status.FEASIBLE), "message": "a path, not proved optimal"}
    if math.isclose(answer.objective or 0.0, verdict.objective, rel_tol=1e-6, abs_tol=1e-9):
        return row
    message = (
        f"its own objective, {answer.objective:.10g}, is not the problem's, so it proves nothing"
    )
    return row | {
        "status": str(Status.FEASIBLE),
        "bound": None,
        "gap": None,
        "gaps": "[]",
        "message": message,
    }
