"""The book-keeping of a MILP's proof: its open parts, its doubts and its precision."""

import math

import numpy as np
import pandas as pd
import pytest
from tuned import tuning_of

import robustsp as rsp
from robustsp.milp.proof import Doubt, Part, Precision, Proof
from robustsp.problems import core_of
from robustsp.search.tracker import Stop, Tracker


@pytest.fixture
def tracker():
    """Its incumbent costs 100, and the optimum may be 99."""
    arcs = pd.DataFrame({"tail": 0, "head": 1, "cost": [100, 101]})
    tracker = Tracker(core_of(rsp.BudgetedProblem(arcs, 0, 1, "cost")))
    tracker.offer(np.array([0]))
    return tracker


def parts(*bounds):
    return [Part(np.zeros(1), np.ones(1), (1.0,), bound) for bound in bounds]


def test_only_the_parts_that_cannot_win_are_passed_over(tracker):
    (proof := Proof(tracker)).open(*parts(100, 99, 60, 98))
    taken = [(part.bound, tracker.bound) for part in iter(proof.next_part, None)]
    assert taken == [(99, 60), (60, 60), (98, 98)]
    proof.conclude()
    assert tracker.closed


def test_parts_beyond_the_most_leave_a_doubt_at_their_least_bound(tracker):
    tracker.tuning = tuning_of(milp={"most_parts": 2})
    proof = Proof(tracker)
    proof.split(parts(80), "first")
    proof.split(parts(70, 60), "second")
    assert [part.bound for part in iter(proof.next_part, None)] == [80]
    proof.doubt(Doubt(90, "a lesser one", rsp.StopReason.SOLVER_LIMIT))
    with pytest.raises(Stop) as stopped:
        proof.conclude()
    assert (stopped.value.reason, tracker.bound) == ("precision", 60)
    assert tracker.doubt == "second"


def test_a_doubt_that_is_the_models_fault_is_an_error(tracker):
    (proof := Proof(tracker)).doubt(Doubt(50, "the big M is too large", None))
    with pytest.raises(rsp.InputError, match="big M"):
        proof.conclude()


def test_noise_resolves_only_an_objective_far_above_it():
    assert Precision(unit=1, terms=1, least_step=1).resolves(1000)
    assert not Precision(unit=1e9, terms=1, least_step=1).resolves(1000)
    assert Precision(unit=1e9, terms=1, least_step=math.inf).resolves(1000)


def test_a_claim_is_confirmed_within_the_noise_and_within_a_share_of_its_terms():
    assert not Precision(unit=1e12, terms=100, least_step=1).confirms(101, 100)
    assert not Precision(unit=0, terms=1e6, least_step=1).confirms(100.01, 100)
    assert Precision(unit=1, terms=1000, least_step=1).confirms(1e-9, 0)
