"""Wherever a solve is stopped, its bound is at most the optimum and its path is what it says."""

import itertools
import random
import sys
from functools import partial

import cases
import pytest
import uncertain
from tuned import LOW, tuned, tuning_of

import robustsp as rsp
from robustsp.errors import NoAnswer
from robustsp.kinds import kind_of
from robustsp.options import Options
from robustsp.problems import core_of
from robustsp.search.tracker import Stop, Tracker
from robustsp.solving.request import Request

EXACT = [(k, m) for k in cases.KINDS for m, info in rsp.available_methods(k).items() if info.exact]


def at_each_checkpoint(call, most=50):
    """What the call returns when its time is up at checkpoint 0, 1, 2 and so on, until it ends.

    That takes the square of its time, so of over `most` checkpoints only a few are tried.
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
    return [stopped_at(last)[0] for last in range(0, count + 1, 1 if count <= most else 9)]


def or_nothing(several, *arguments, **options):
    """A list of paths, or an empty one if the call ends before its first."""
    try:
        return several(*arguments, **options)
    except (NoAnswer, KeyboardInterrupt):
        return []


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
    monkeypatch.setattr("robustsp.search.frontier._LABELS_BETWEEN_CHECKPOINTS", 1)
    is_slow = method in ("auto", "mip", "benders", "branch-and-cut", "sequential")
    count = cases.DRAWS // 3 if is_slow else cases.DRAWS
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
    count = cases.DRAWS // (6 if "solver" in way else 2)
    for case in itertools.islice(drawn(kind, way["method"]), count):
        check_a_near_miss(case, way)


def check_a_near_miss(case, way):
    best = float(min(case.values.values(), default=0))
    if best > 0:
        tracker = Tracker(core_of(case.problem), tuning=tuning_of(**LOW))
        tracker.discard_from(1.001 * best)
        Request.of(case.problem.kind, Options.of(way)).run(tracker)
        assert tracker.objective == pytest.approx(best)


@pytest.mark.filterwarnings("ignore:stopped by")
@pytest.mark.parametrize("several", [rsp.best_paths, rsp.alternatives])
@pytest.mark.parametrize(
    ("kind", "method"), [*((kind, "auto") for kind in cases.KINDS), ("budgeted", "labeling")]
)
def test_no_rank_is_claimed_falsely_at_any_checkpoint(kind, method, several):
    stops = 0
    for case in drawn(kind, method):
        call = partial(or_nothing, several, case.problem, 3, method=method)
        whole = [each.objective for each in call()]
        if several is rsp.best_paths:
            assert whole == pytest.approx(sorted(map(float, case.values.values()))[:3])
        for results in at_each_checkpoint(call):
            for result, right in zip(results, whole, strict=False):
                assert result.bound is None or result.bound <= right + 1e-9 * (1 + abs(right))
            stops += 1
        if stops > (2 if method == "auto" else 12) * cases.DRAWS:
            break


@pytest.mark.parametrize("name", uncertain.SETS)
def test_a_search_with_a_set_stopped_at_each_checkpoint(name):
    with tuned(**LOW | {"budgeted": LOW["budgeted"] | {"rounds_before_labels": 1}}):
        for seed, on in zip(range(cases.DRAWS // 4), itertools.cycle(["cost", "both"])):
            case = uncertain.case(name, on, seed)
            for result in at_each_checkpoint(lambda case=case: rsp.solve(case.problem), 25):
                case.check_claims(result)


def test_price_proves_nothing_falsely_at_any_checkpoint():
    with tuned(**LOW):
        for seed in range(cases.DRAWS // 2):
            case = cases.varied("route", seed)
            wanted = sorted(value for value in case.values.values() if value < -1e-6)
            for priced in at_each_checkpoint(lambda case=case: rsp.price(case.problem, exact=True)):
                found = [each.objective for each in priced.paths]
                assert not priced.proved or found[:1] == pytest.approx(wanted[:1])


@pytest.mark.parametrize("risk", cases.RISKS)
def test_a_near_miss_hides_no_optimum_of_any_risk(risk):
    for seed in range(cases.DRAWS if risk in ("quantile", "late") else cases.DRAWS // 2):
        rng = random.Random(seed)
        case = cases.with_resources(cases.scenario_case(rng, [risk]), rng)
        check_a_near_miss(case, {"method": "labeling"})


HOLDERS = {
    "bound_by_a_beam": ("budgeted", {"method": "threshold"}),
    "robust_distances": ("budgeted", {"method": "labeling", "reduce": "robust"}),
    "label_layers": ("regret", {"method": "layered"}),
    "LabelCorrecting._checkpoint": ("moment", {"method": "glc"}),
    "Sweep._extended": ("route", {"method": "labeling"}),
    "Frontier.explore": ("regret", {"method": "midpoint", "count": 3}),
    "DepthFirst.run": ("scenarios", {"method": "labeling"}),
    "DeadlineBounds._sweep": ("scenarios", {"method": "labeling"}),
}


@pytest.mark.parametrize("function", HOLDERS)
def test_each_search_that_holds_much_tells_the_memory_guard(function, monkeypatch):
    (kind, way), telling, checkpoint = HOLDERS[function], set(), Tracker.checkpoint

    def noting(tracker, held_bytes=0, *arguments, **options):
        telling.add(held_bytes and sys._getframe(1).f_code.co_qualname)
        checkpoint(tracker, held_bytes, *arguments, **options)

    monkeypatch.setattr(Tracker, "checkpoint", noting)
    beams = {"many_dimensions": 1, "wide_share_of_the_gap": 1e9}
    with tuned(**LOW | {"budgeted": LOW["budgeted"] | beams}):
        for case in itertools.islice(drawn(kind, way["method"]), 50):
            (rsp.best_paths if "count" in way else rsp.solve)(case.problem, **way)
            if function in telling:
                break
    assert function in telling


@cases.every_kind
def test_a_reduction_for_a_ceiling_keeps_every_path_below_it(kind):
    for seed in range(cases.DRAWS):
        case = cases.varied(kind, seed)
        if kind == "budgeted" and seed % 2:
            case = cases.nearly_tied(cases.certain_case(random.Random(seed), 2))
        if cheapest := sorted(case.values, key=case.values.get)[:4]:
            tracker = Tracker(core_of(case.problem), wanted=10**9)
            tracker.discard_from(float(case.values[cheapest[-1]]) * (1 + 1e-6) + 1e-9)
            rows = {*kind_of(tracker.core).rows_below(tracker).tolist()}
            found = {tuple(path.tolist()) for _, path in tracker.found}
            assert all(path in found or rows.issuperset(path) for path in cheapest)


CALLS = {
    "solve": lambda problem: [rsp.solve(problem)],
    "best_paths": lambda p: or_nothing(rsp.best_paths, p, 3, method="labeling", reduce=False),
    "solve_model": lambda problem: [rsp.solve_model(rsp.build_model(problem))],
}


@pytest.mark.filterwarnings("ignore:stopped by")
@pytest.mark.parametrize("name", CALLS)
def test_one_ctrl_c_at_any_checkpoint_ends_the_work(name, monkeypatch):
    checkpoint = Tracker.checkpoint
    problem = next(case for case in drawn("budgeted", "auto") if len(case.values) > 5).problem

    def pressing(tracker, *arguments, **options):
        if next(passed) == last:
            raise KeyboardInterrupt
        checkpoint(tracker, *arguments, **options)

    monkeypatch.setattr(Tracker, "checkpoint", pressing)
    for last in range(30):
        passed = itertools.count()
        with tuned(**LOW):
            results = CALLS[name](problem)
        if (count := next(passed)) > last:
            assert count == last + 1 or results[0].stats["seconds"].get("fallback")
            assert {each.stop_reason for each in results} <= {"interrupt"}


@pytest.mark.filterwarnings("ignore:stopped by")
@pytest.mark.parametrize("gap", [0.005, 0.3])
def test_the_ranks_of_a_list_at_a_gap_have_true_bounds(gap):
    reasons = set()
    for case in itertools.islice(drawn("budgeted", "labeling"), cases.DRAWS):
        results = rsp.best_paths(case.problem, 4, method="labeling", reduce=False, gap=gap)
        for result, right in zip(results, sorted(case.values.values()), strict=False):
            assert result.bound <= float(right) * (1 + 1e-9)
            reasons.add((result.status, result.stop_reason))
    assert reasons - {("optimal", "finished")} == {("feasible", "gap")}


@pytest.mark.filterwarnings("ignore::robustsp.InputWarning")
def test_the_ranks_of_a_heuristic_have_true_bounds_at_any_checkpoint():
    """Its paths are often not the best, so that a bound too high would call them optimal."""
    for seed in (1, 11, 13, 23):
        case = cases.varied("moment", seed)
        call = partial(or_nothing, rsp.best_paths, case.problem, 2, method="sca", variant="VV")
        for results in [call(), *at_each_checkpoint(call, 30)]:
            for result, right in zip(results, sorted(case.values.values()), strict=False):
                assert result.bound <= float(right) * (1 + 1e-9)
