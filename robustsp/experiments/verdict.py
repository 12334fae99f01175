"""The top of a report: which method won, and what became of the runs that did not end well."""

from __future__ import annotations

import pandas as pd

from robustsp.experiments.summary import ranking, seconds_in_words, typical_seconds

_MOST_CAUSES = 5
_MOST_INSTANCES = 5
# Each way to fail, by its stop reason.
_FAILURES = {
    "time limit": "timed out",
    "memory guard": "stopped at the limit on memory",
    "solver limit": "stopped at a limit of the solver's",
    "precision": "could not be proved in the solver's arithmetic",
    "interrupt": "got interrupted",
    "hard time limit": "got killed at the hard time limit",
    "hard memory limit": "got killed for taking too much memory",
    "crash": "crashed",
    "exception": "failed with an error",
}


def winner(runs: pd.DataFrame, shift: float) -> str:
    """A few sentences on the runs of one kind of problem."""
    if not (ranked := ranking(runs, shift)):
        return "No instance has been run by all methods yet, so none is named best."
    (name, best), *others = ranked
    if not (best["proved"].any() or best["objective"].notna().any()):
        return "No method found a path or a proof."
    if not others:
        return f"{name} is the only method: it {_record(best, shift)}."
    second, own = others[0]
    ratio = typical_seconds(own, shift) / max(typical_seconds(best, shift), 1e-9)
    text = f"{name} did best: it {_record(best, shift)}. Next is {second}, which "
    text += f"{_record(own, shift)}: {ratio:,.2f} times as long."
    if (count := best["instance"].nunique()) < runs["instance"].nunique():
        text += f" That is on the instances that all methods have had, {count} of them."
    return text


def _record(runs: pd.DataFrame, shift: float) -> str:
    text = f"proved {runs['proved'].sum()} of {len(runs)}"
    if not runs["proved"].all():
        text += f" and found a path in {runs['objective'].count()}"
    if (excess := runs["excess"].mean()) >= 5e-4:
        text += f" ({100 * excess:.1f} % above the best)"
    return f"{text}, typically in {seconds_in_words(typical_seconds(runs, shift))} s"


def failures(runs: pd.DataFrame) -> list[str]:
    """A sentence for each way in which runs ended badly: how many, whose, where, and why."""
    sentences = []
    for reason, words in _FAILURES.items():
        own = runs[(runs["stop_reason"] == reason) & ~runs["proved"]]
        if len(own):
            limits = " or ".join(f"{each:g} s" for each in own["time_limit"].dropna().unique())
            limit = {
                "time limit": f" at the limit of {limits}",
                "hard time limit": f", after {own['seconds'].min():.3g} s or more",
            }.get(reason, "")
            causes = "" if limit else _causes(own)
            sentences.append(f"{_count(own)} {words}{limit}: {_whose(own)}.{causes}")
    is_empty = (runs["stop_reason"] == "finished") & ~runs["proved"] & runs["objective"].isna()
    own = runs[is_empty]
    if len(own):
        sentences.append(f"{_count(own)} ended with no path and no proof: {_whose(own)}.")
    return sentences


def _count(runs: pd.DataFrame) -> str:
    return f"{len(runs)} run{'s' * (len(runs) > 1)}"


def _whose(runs: pd.DataFrame) -> str:
    counts = [f"{count} of {name}" for name, count in runs["contender"].value_counts().items()]
    instances = [str(name) for name in runs["instance"].unique()]
    others = len(instances) - _MOST_INSTANCES
    named = ", ".join(instances[:_MOST_INSTANCES]) + f" and {others:,} more" * (others > 0)
    return f"{', '.join(counts)}, on {named}"


def _causes(runs: pd.DataFrame) -> str:
    counts = runs["message"].dropna().astype(str).str.rstrip(".").value_counts()
    texts = [f" {count}×: {text!s:.200}." for text, count in counts[:_MOST_CAUSES].items()]
    return "".join(texts) + " The list of all runs has more causes." * (len(counts) > _MOST_CAUSES)
