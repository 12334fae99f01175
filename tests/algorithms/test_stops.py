"""Wherever a solve is stopped, its bound is at most the optimum and its path is what it says."""

import itertools

import cases
import numpy as np
import pytest
import uncertain
from tuned import LOW, tuned

import robustsp as rsp
from robustsp.algorithms.tracker import Stop, Tracker
from robustsp.methods.solve import Request
from robustsp.problems import core_of

EXACT = [(k, m) for k in cases.KINDS for m, info in rsp.available_methods(k).items() if info.exact]


def at_each_checkpoint(call, most=50):
    """What the call returns when its time is up at checkpoint 0, 1, 2 and so on, until it ends.

    That takes the square of its time, so a call with over `most` checkpoints gives nothing.
    """
    checkpoint = Tracker.checkpoint

    def stopped_at(last):
        def counting(tracker, *arguments, **options):
            if next(passed) >= last:
                raise Stop(rsp.StopReason.TIME_LIMIT)
            checkpoint(tracker, *arguments, **options)

        passed = itertools.count()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Tracker, "checkpoint", counting)
            return call(), next(passed)

    count = stopped_at(most)[1]
    return [stopped_at(last)[0] for last in range(count + 1)] if count <= most else []


def takes(case, method):
    if method == "layered":
        return all(tail < head for tail, head, *_ in case.arcs) and not case.problem.resources
    takers = ("auto", "mip", "labeling", "oracle-branching")
    return case.problem.kind == "budgeted" or not case.problem.resources or method in takers


def drawn(kind, method):
    for seed in itertools.count():
        case = cases.dense_acyclic(seed) if method == "layered" else cases.varied(kind, seed)
        if takes(case, method):
            yield case


@pytest.mark.parametrize(("kind", "method"), EXACT)
def test_a_solve_stopped_at_each_checkpoint(kind, method):
    stops, is_slow = 0, method in ("mip", "benders", "branch-and-cut")
    with tuned(**LOW):
        for case in drawn(kind, method):
            for result in at_each_checkpoint(lambda case=case: rsp.solve(case.problem, method)):
                case.check_claims(result)
                stops += result.stop_reason == "time limit"
            if stops > (2 if is_slow else 4) * cases.DRAWS:
                break


@pytest.mark.parametrize(("kind", "method"), EXACT)
@pytest.mark.parametrize("reduce", [True, False])
def test_no_bound_on_the_way_is_above_the_optimum(kind, method, reduce, monkeypatch):
    """One run shows the bound at all its checkpoints, so this can afford many more graphs."""
    monkeypatch.setattr("robustsp.algorithms.frontier._LABELS_BETWEEN_CHECKPOINTS", 1)
    count = cases.DRAWS // 3 if method in ("mip", "benders", "branch-and-cut") else cases.DRAWS
    with tuned(**LOW):
        for case in itertools.islice(drawn(kind, method), count):
            case.check(rsp.solve(case.problem, method, reduce=reduce))


SEARCHES = [
    (k, way)
    for k in cases.KINDS
    for way in cases.configurations(k)
    if way.get("solver") != "scip" and way.get("reduce")
]


@pytest.mark.parametrize(
    ("kind", "way"),
    SEARCHES,
    ids=lambda each: each if isinstance(each, str) else cases.name_of(each),
)
def test_a_near_miss_as_the_incumbent_hides_no_optimum(kind, way):
    """Whatever is discarded a little too soon now costs the optimum."""
    request = Request.of(kind, way)
    with tuned(**LOW):
        for case in itertools.islice(
            drawn(kind, way["method"]), cases.DRAWS // (6 if "solver" in way else 2)
        ):
            if not case.values or (best := float(min(case.values.values()))) <= 0:
                continue
            tracker = Tracker(core_of(case.problem))
            tracker.discard_from(1.001 * best)
            request.run(tracker)
            assert tracker.objective == pytest.approx(best)


@cases.every_kind
@pytest.mark.filterwarnings("ignore:stopped by")
@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
def test_no_rank_is_claimed_falsely_at_any_checkpoint(kind, several):
    stops = 0
    for case in drawn(kind, "auto"):
        whole = [each.objective for each in several(case.problem, 3)]
        for results in at_each_checkpoint(lambda case=case: several(case.problem, 3)):
            for result, right in zip(results, whole, strict=False):
                assert result.bound is None or result.bound <= right + 1e-9 * (1 + abs(right))
            stops += 1
        if stops > 2 * cases.DRAWS:
            break


@pytest.mark.parametrize("name", uncertain.SETS)
def test_a_search_with_a_set_stopped_at_each_checkpoint(name):
    with tuned(**LOW | {"shared": LOW["shared"] | {"rounds_before_labels": 1}}):
        for seed, on in zip(range(cases.DRAWS // 4), itertools.cycle(["cost", "both"])):
            case = uncertain.case(name, on, seed)
            for result in at_each_checkpoint(lambda case=case: rsp.solve(case.problem), 25):
                case.check_claims(result)


@pytest.mark.parametrize("seed", range(3))
def test_a_depth_first_search_reports_its_least_open_bound(seed):
    """The stack of a small graph is too short for its batches' bounds to differ."""
    values = np.random.default_rng(seed).integers(1, 101, (len(arcs := cases.grid(9)), 50))
    problem = rsp.ScenarioProblem(arcs, 0, 80, values, level=0.98)
    with tuned(shared={"batch": 64, "labels_between_bounds": 200}):
        history = rsp.solve(problem, "labeling").stats["history"]
    assert max(each["bound"] for each in history) <= rsp.solve(problem).objective + 1e-9


def test_price_proves_nothing_falsely_at_any_checkpoint():
    with tuned(**LOW):
        for seed in range(cases.DRAWS // 2):
            case = cases.varied("route", seed)
            wanted = sorted(value for value in case.values.values() if value < -1e-6)
            for priced in at_each_checkpoint(lambda case=case: rsp.price(case.problem, exact=True)):
                found = [each.objective for each in priced.paths]
                assert not priced.proved or found[:1] == pytest.approx(wanted[:1])
