"""The keeper of incumbent, bound and limits, and the best-first loop that reports to it."""

import math

import numpy as np
import pandas as pd
import pytest

import robustsp as rsp
from robustsp.problems import core_of
from robustsp.search.frontier import Frontier, GiveUp
from robustsp.search.tracker import SolveState, Stop, Tracker


def tracker_of(*costs, **limits):
    """Path n is the arc of the n-th cost."""
    arcs = pd.DataFrame({"tail": 0, "head": 1, "cost": costs})
    return Tracker(core_of(rsp.BudgetedProblem(arcs, 0, 1, "cost")), **limits)


def offer(tracker, *paths):
    for path in paths:
        tracker.offer(np.array([path]))
    return tracker


def stop_of(call, *arguments):
    try:
        call(*arguments)
    except Stop as stop:
        return stop.reason
    return None


def test_a_bound_proves_once_no_multiple_of_the_unit_lies_below_the_incumbent():
    tracker = offer(tracker_of(100, 101), 0)
    tracker.raise_bound(99)
    assert not tracker.closed
    tracker.raise_bound(99.1)
    assert tracker.closed


def test_a_path_that_comes_within_a_unit_of_the_bound_is_proved():
    tracker = tracker_of(100, 101)
    tracker.raise_bound(99.5)
    assert not offer(tracker, 1).closed and offer(tracker, 0).closed


def test_neither_the_bound_nor_the_cutoff_ever_slips_back():
    tracker = tracker_of(100)
    for bound, ceiling in [(7, 50), (3, 60)]:
        tracker.raise_bound(bound)
        tracker.discard_from(ceiling)
    assert (tracker.bound, tracker.cutoff) == (7, 50)


def test_a_retracted_bound_is_gone_from_the_history_too():
    tracker = tracker_of(100)
    tracker.raise_bound(5)
    tracker.raise_bound(90)
    assert [each.bound for each in tracker.history] == [5, 90]
    tracker.retract(20)
    assert tracker.bound == max(each.bound for each in tracker.history) == 20


def test_a_long_history_is_thinned():
    tracker = tracker_of(1e6)
    for bound in range(1, 20_000):
        tracker.raise_bound(bound)
    assert 200 <= len(tracker.history) < 2_000


def test_of_several_wanted_paths_each_counts_once():
    tracker = offer(tracker_of(1, 2, 3, wanted=2), 0, 0, 2)
    assert tracker.objective == 3 and offer(tracker, 1).objective == 2


def test_the_upkeep_of_a_list_counts_only_once_it_is_long():
    tracker = offer(tracker_of(*range(50), wanted=50, memory_bytes=1_000), 0, 1)
    assert stop_of(tracker.checkpoint) is None
    assert stop_of(offer(tracker, *range(50)).checkpoint) == "memory guard"


def test_a_checkpoint_stops_at_each_limit_and_not_before():
    tracker = offer(tracker_of(100, 101, time_limit=1e6, gap=0.1, memory_bytes=1_000), 0)
    tracker.raise_bound(89)
    assert stop_of(tracker.checkpoint, 1_000) is None
    assert stop_of(tracker.checkpoint, 1_001) == "memory guard"
    tracker.raise_bound(91)
    assert stop_of(tracker.checkpoint) == "gap"
    assert stop_of(tracker_of(1, time_limit=0).checkpoint) == "time limit"


def test_progress_is_told_at_once_and_then_not_again_so_soon():
    tracker = tracker_of(1, report=(told := []).append)
    for _ in range(100):
        tracker.checkpoint()
    assert 0 < len(told) < 10


def test_a_helper_is_called_ever_more_rarely():
    tracker, calls = offer(tracker_of(100), 0), []
    with tracker.helped_by(lambda: calls.append(passed), 2, 1):
        for passed in range(1, 40):  # noqa: B007 (the helper reads it)
            tracker.checkpoint()
    assert calls == [2, 8, 32]


def test_a_phase_sets_time_aside_for_its_cleanup():
    tracker = tracker_of(1, time_limit=1_000)
    with tracker.phase("model", cleanup=1.0):
        assert tracker.remaining == pytest.approx(500, abs=20)
    assert tracker.remaining == pytest.approx(1_000, abs=40)


def frontier_of(tracker, *bounds, **options):
    frontier = Frontier(tracker, "nodes", 100, **options)
    for bound in bounds:
        frontier.push(bound, bound)
    return frontier


def test_a_frontier_keeps_each_item_that_can_still_win():
    assert frontier_of(offer(tracker_of(100, 101), 0), 99, 100).open_items() == [99]


@pytest.mark.parametrize(
    ("options", "bound"), [({}, 50), ({"elsewhere": 45}, 45), ({"proves": False}, 0)]
)
def test_a_frontier_publishes_what_holds_for_all_paths(options, bound):
    frontier = frontier_of(tracker := tracker_of(100), 40, 50, **options)
    assert not frontier.explore(lambda item: [], 1)
    assert tracker.bound == bound


def test_a_frontier_counts_its_memory_as_it_grows():
    frontier = frontier_of(tracker_of(math.pi, memory_bytes=1_000), 1)
    assert stop_of(frontier.explore, lambda item: [(1, 1)] * 2, 100) == "memory guard"


def test_a_side_problem_and_a_side_model_stay_within_the_time_of_the_solve(samples):
    state = SolveState(100)
    assert 1 < state.scratch(core_of(samples["moment"]), share=0.02).remaining <= 2
    assert 90 < state.part_of_the_solve().remaining <= 100
    assert stop_of(SolveState(0).part_of_the_solve().checkpoint) == "time limit"


def test_a_scratch_and_its_own_scratches_share_their_work():
    outer = tracker_of(1)
    limited = outer.scratch(outer.core, work=3)
    inner = limited.scratch(outer.core, work=1)
    assert [stop_of(inner.checkpoint) for _ in range(2)] == [None, "time limit"]
    assert stop_of(limited.scratch(outer.core, work=9).checkpoint) is None
    assert [stop_of(limited.checkpoint) for _ in range(2)] == [None, "time limit"]
    assert stop_of(limited.scratch(outer.core).checkpoint) == "time limit"
    assert stop_of(outer.checkpoint) is None


def test_a_frontier_that_gives_up_keeps_the_bound_of_the_item_in_hand():
    def expand(item):
        raise GiveUp

    tracker = tracker_of(100)
    assert not frontier_of(tracker, 40, 50).explore(expand)
    assert tracker.bound == 40


@pytest.mark.parametrize("proves", [False, True])
def test_a_search_that_only_looks_for_paths_publishes_no_bound(proves, samples):
    tracker = Tracker(core_of(samples["moment"]))
    Frontier(tracker, "labels", 1, proves=proves).publish(5.0)
    assert (tracker.bound == 5) == proves
