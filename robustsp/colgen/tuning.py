"""The effort of the model engine. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineTuning:
    # A model with no more arcs than this is solved whole, as bounds would cost more than they save.
    smallest_reduced: int = 400

    # Bound. The master stops once its LP can lift the bound by no more than this share of the gap.
    enough_of_the_gap: float = 0.03
    # While there is no plan, the gap counts as the LP's value, and this share of it is enough.
    enough_with_no_plan: float = 0.001
    # It also stops after so many rounds, or when `patience` searches have not closed `stall` of it.
    most_pricing_rounds: int = 400
    patience: int = 10
    stall: float = 0.01
    # With few trips the corridors close a gap sooner, so once there is a plan, so many rounds of
    # searches are enough.
    searches_with_few_trips: float = 8
    # Trips are priced at this share of the best duals so far, which keeps the duals from swinging.
    smoothing: float = 0.5
    # A row's fine in the master grows by this factor while the row is broken, at most so often.
    growth_of_the_penalty: float = 10.0
    most_penalties: int = 9
    # Each solve of the master adds tangents to squares and cones for at most so many rounds.
    rounds_of_tangents: int = 20
    # So many of each trip's paths are kept for the next solve of the same model.
    paths_kept_a_trip: int = 20

    # A trip's search may take so long for a bound, and far longer where it alone gives the answer.
    seconds_for_a_bound: float = 0.3
    seconds_for_the_answer: float = 30.0
    # A shortest path that breaks a limit is sought again with each limit priced at these shares.
    prices_of_frugality: tuple[float, ...] = (1e-3, 0.5)
    # Rows on one trip become resources of its search, up to so many, as each slows its labels.
    most_limits: int = 8
    # A search takes this many stops, since each doubles the graph.
    most_layers: int = 3
    # The labels of a search that knows only tangents of the trip's objective.
    labels_by_tangents: int = 20_000
    # An arc's bound is the highest of this many Lagrangian bounds, which cost a tree each.
    bounds_an_arc: int = 4

    # Find. Each step of a dive fixes this share of the trips that the LP splits.
    share_of_a_dive: float = 1 / 8
    # After each step the other trips are priced again, for at most so many rounds.
    rounds_in_a_dive: int = 3
    # Overfilling a row by one trip costs at first this share of what an arc costs a trip.
    first_fine: float = 0.5
    # Rerouting multiplies the fine on a row that is still overfull, for at most so many rounds.
    growth_of_fines: float = 1.6
    rounds_of_rerouting: int = 60
    # A shake moves this share of the trips. Shaking ends after so many in a row have not helped.
    share_shaken: float = 0.1
    shakes_in_vain: int = 20
    # A model with fewer trips gets better plans from its first corridors than from a dive.
    trips_worth_a_dive: int = 8
    # The MILP on the master's paths may take this many seconds for each trip.
    seconds_a_trip_to_choose: float = 0.03
    # Finding the user's variables for given paths may take so long.
    seconds_to_complete: float = 0.1

    # Narrow. A first corridor has so many arcs for each of its path's, and grows by `widening`.
    first_arcs_a_hop: int = 3
    widening: int = 3
    # If all useful arcs are at most so many times the corridors, they are taken at once.
    nearly_all: float = 2.0
    # Under a time limit, corridors that cannot give the proof get this share of what is left.
    share_for_a_narrow_corridor: float = 0.5
    # The memory that closing takes for each arc of a corridor, with the solver's.
    bytes_an_arc: int = 8_000
