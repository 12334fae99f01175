"""What every kind offers to the layers above it."""

import inspect
import itertools
import math

import cases
import pytest
from tuned import LOW, tuning_of

import robustsp as rsp
from robustsp.kinds import KINDS, kind_of
from robustsp.options import COMMON_OPTIONS, Options
from robustsp.problems import core_of
from robustsp.search.tracker import SolveState, Tracker


@pytest.mark.parametrize("description", KINDS.values(), ids=KINDS)
def test_each_kind_has_what_its_description_promises(description):
    kind = description.kind
    assert getattr(rsp, kind.problem_class.__name__) is kind.problem_class
    assert kind.problem_class.kind == description.name
    assert {"auto", "mip", kind.exact_search} <= set(kind.methods)
    arguments = inspect.signature(kind.problem_class).parameters
    assert {field.name for field in description.fields} <= set(arguments)


def test_the_options_have_the_defaults_of_solve():
    parameters = inspect.signature(rsp.solve).parameters
    assert set(parameters) == {"problem", *COMMON_OPTIONS, "options"}
    assert Options(**{name: parameters[name].default for name in COMMON_OPTIONS}) == Options()


@cases.every_kind
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("work", [2, 20, math.inf])
def test_pricing_gives_feasible_paths_below_the_cutoff_and_a_true_bound(kind, count, work):
    for seed, rank in itertools.product(range(cases.DRAWS // 2), [0, 2]):
        case = cases.varied(kind, seed)
        values = sorted(set(map(float, case.values.values()))) or [math.inf]
        # Rank 0 leaves no path below the cutoff.
        cutoff = values[min(rank, len(values) - 1)] - 1e-6
        tracker = SolveState(tuning=tuning_of(**LOW)).scratch(core_of(case.problem), work=work)
        tracker.discard_from(cutoff)
        paths = [tuple(rows.tolist()) for rows in kind_of(tracker.core).price(tracker, count)]
        found = [case.values[path] for path in paths]
        assert len(set(paths)) == len(paths) <= count
        assert all(value < cutoff for value in found)
        assert found == pytest.approx(sorted(found))
        assert min(tracker.bound, cutoff) <= values[0] + 1e-9 * (1 + abs(values[0]))
        if work == math.inf:
            assert bool(paths) == (values[0] < cutoff)
            assert tracker.closed or (kind == "route" and count > 1 and paths)
        if tracker.closed and paths:
            assert found[0] == pytest.approx(values[0])


def test_pricing_routes_gives_many_at_once():
    tracker = Tracker(core_of(rsp.generate("vehicles", customers=15)))
    tracker.discard_from(0.0)
    assert len(kind_of(tracker.core).price(tracker, 20)) == 20


@cases.every_kind
def test_pricing_is_quiet_at_a_limit_and_passes_ctrl_c_on(kind, samples):
    def press(progress):
        raise KeyboardInterrupt

    core = core_of(samples[kind])
    for limit in ({"time_limit": 0}, {"memory_bytes": -1}):
        tracker = Tracker(core, **limit)
        assert kind_of(core).price(tracker, 2) == []
        assert not tracker.closed
    with pytest.raises(KeyboardInterrupt):
        kind_of(core).price(Tracker(core, report=press), 2)
