"""What each figure of a report means, on rows worked out by hand."""

import math

import pandas as pd
import pytest

from robustsp.analysis.plots import detached_axes
from robustsp.experiments.curves import plot_gaps, plot_profile
from robustsp.experiments.summary import judged, performance_ratios, summarise
from robustsp.experiments.verdict import failures, winner

COLUMNS = "instance contender status stop_reason seconds objective gap arcs_after"
RUNS = (
    pd.DataFrame(
        [
            ("p", "fast", "optimal", "finished", 1.0, 100, 0.0, 10),
            ("p", "slow", "optimal", "finished", 4.0, 100, 0.0, 40),
            ("q", "fast", "optimal", "finished", 7.0, 50, 0.0, 30),
            ("q", "slow", "feasible", "memory guard", 2.0, 60, 0.25, 40),
        ],
        columns=COLUMNS.split(),
    )
    .assign(family="f", time_limit=19.0, arcs_before=40)
    .pipe(judged)
)


def test_each_column_of_the_table():
    fast, slow = summarise(RUNS, shift=1).set_index("method").to_dict("index").values()
    # √((1 + 1)(7 + 1)) − 1 = 3; a stopped run counts as its limit, so √(5 · 20) − 1 = 9.
    assert (fast["solved"], fast["seconds"], slow["solved"], slow["seconds"]) == (
        "2/2",
        "3.000",
        "1/2",
        "9.000",
    )
    assert (fast["gap"], fast["excess"], fast["removed"]) == ("-", "0.0%", "50.0%")
    assert (slow["gap"], slow["excess"], slow["removed"]) == ("25.0%", "10.0%", "0.0%")


def test_a_ratio_is_the_time_to_a_proof_over_the_fastest_one():
    assert performance_ratios(RUNS).to_dict("list") == {"fast": [1, 1], "slow": [4, math.inf]}


def test_a_profile_rises_with_the_share_proved_within_each_multiple():
    plot_profile(RUNS, ax := detached_axes())
    fast, slow = (line.get_xydata().tolist() for line in ax.lines)
    assert [share for _, share in fast] == [1, 1, 1, 1]
    assert slow == [[1, 0], [4, 0.5], [pytest.approx(6), 0.5]]
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["fast", "slow"]


def test_a_supplied_path_is_not_the_methods():
    runs = judged(RUNS.assign(objective=[100, 100, 50, 50], seconds_fallback=[None] * 3 + [0.1]))
    slow = summarise(runs, 1, ["instance"]).iloc[3]
    assert slow[["instance", "paths", "gap", "excess"]].tolist() == ["q", "0/1", "-", "-"]


def test_the_gap_falls_as_each_run_says():
    plot_gaps(RUNS.assign(gaps="[[0.5,0.4],[1,0]]"), ax := detached_axes())
    times, fast = ax.lines[0].get_xydata().T
    assert [fast[times < at][-1] for at in (0.4, 0.9, 3, 9)] == pytest.approx([100, 40, 20, 0])


def test_the_best_method_is_named_with_its_margin():
    assert summarise(RUNS, 1)["against the best"].tolist() == ["best", "3.00×"]
    assert winner(RUNS, 1).startswith("fast did best: it proved 2 of 2")
    assert winner(RUNS, 1).endswith("3.00 times as long.")


@pytest.mark.parametrize(
    ("status", "reason", "seconds", "words"),
    [
        ("unknown", "finished", 0.0, "2 runs ended with no path and no proof: 2 of slow, on p, q."),
        (
            "unknown",
            "time limit",
            19.1,
            "2 runs timed out at the limit of 19 s: 2 of slow, on p, q.",
        ),
        ("unknown", "hard time limit", 40.0, "killed at the hard time limit, after 40 s or more"),
        ("error", "exception", 0.0, "failed with an error: 2 of slow, on p, q. 2×: no luck."),
    ],
)
def test_a_run_that_gives_nothing_is_counted_and_charged_its_limit(status, reason, seconds, words):
    runs = RUNS.assign(message="no luck")
    columns = ["status", "stop_reason", "seconds", "objective"]
    runs.loc[runs["contender"] == "slow", columns] = status, reason, seconds, math.nan
    runs = judged(runs)
    assert summarise(runs, 1)["seconds"][1] == "19.000"
    [sentence] = failures(runs)
    assert words in sentence


def test_a_run_that_was_not_made_yet_is_no_failure():
    plot_profile(RUNS[:3], ax := detached_axes())
    assert ax.lines[1].get_ydata()[-1] == 1
    assert "that all methods have had, 1 of them" in winner(RUNS[:3], 1)
