"""The effort of the engine. These numbers affect only speed. None of them is a time."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineTuning:
    # A model of trips with no more arcs than this goes to the solver whole.
    smallest_reduced: int = 400

    # Master. A round adds at most so many columns, those of the largest gain.
    columns_a_round: int = 3_000
    # A column or a row leaves the LP once it has been idle for so many rounds.
    idle_rounds: int = 6
    # Penalties rise once pricing can gain less than this share of the LP's value.
    gain_before_penalties: float = 1e-3
    # After so many rises in one node, phase one tests whether the node is feasible at all.
    rises_before_phase_one: int = 7
    most_rises: int = 24
    # With routes, each round moves the box around the duals by this share of the way to them.
    pull_of_the_box: float = 0.2
    # A fractional node is branched on once pricing can close only this share of its gap.
    enough_of_the_gap: float = 0.03
    # While there is no plan, this share of the LP's value is enough.
    enough_with_no_plan: float = 0.001
    # Pricing ends once this many rounds of searches have closed less than `stall` of what is left.
    patience: int = 10
    stall: float = 0.01
    # With few trips the corridors close a gap sooner, so these rounds of searches are enough.
    searches_with_few_trips: float = 8
    most_rounds: int = 3_000
    # So many of each commodity's paths are kept for the next solve of the same model.
    paths_kept: int = 20

    # Subgradient steps. In each round, the groups of sources move in turn.
    commodities_worth_subgradients: int = 200
    groups_of_sources: int = 6
    subgradient_rounds: int = 12
    # A step changes a price by up to this share of itself and a typical one.
    first_step: float = 0.25
    last_step: float = 0.007
    # The master starts with the paths of so many of the last rounds.
    rounds_kept: int = 4

    # Pricing. Searches run only if the trees' paths gain less than this share of what they might.
    gain_before_searches: float = 0.1
    # A search may pass so many checkpoints; and far more where no row charges the commodity.
    work_for_a_bound: int = 600
    work_for_the_answer: int = 100_000
    labels_a_pair: int = 3_000
    routes_a_search: int = 150
    # A shortest path that breaks a limit is sought again with each limit priced at these shares.
    prices_of_frugality: tuple[float, ...] = (1e-3, 0.5)
    # Rows on one trip become resources of its search, up to so many, as each slows its labels.
    most_limits: int = 8
    # A search takes this many stops, since each doubles the graph.
    most_layers: int = 3
    # The labels of a search that knows only tangents of the commodity's objective.
    labels_by_tangents: int = 20_000

    # Subset rows. A node gets so many rounds of them, each with so many that are broken this much.
    rounds_of_subset_rows: int = 12
    subset_rows_a_round: int = 25
    most_subset_rows: int = 80
    least_violation: float = 0.1
    # Strong branching tries this many branches on the LP, if that has at most so many rows.
    branches_tried: int = 8
    rows_for_strong_branching: int = 1_500

    # Heuristics. Each step of a dive fixes this share of what is fractional.
    share_of_a_dive: float = 1 / 8
    rounds_in_a_dive: int = 4
    # Overfilling a cap by one trip costs at first this share of what an arc costs a trip.
    first_penalty: float = 0.5
    # Rerouting multiplies the penalty on a cap that stays overfull, for at most so many rounds.
    growth_of_penalties: float = 1.6
    rounds_of_rerouting: int = 60
    # A shake moves this share of the trips. Shaking ends after so many in a row have not helped.
    share_shaken: float = 0.1
    shakes_in_vain: int = 20
    # A model with fewer trips gets better plans from its first corridors than from a dive.
    trips_worth_a_dive: int = 8
    # The MILP on the pool's paths gets at most so many of them, and so many nodes.
    paths_to_choose_from: int = 6_000
    nodes_to_choose: int = 200
    nodes_to_complete: int = 50

    # Corridors. The first has so many arcs for each of its path's, and grows by `widening`.
    first_arcs_a_hop: int = 3
    widening: int = 3
    # If all useful arcs are at most so many times the corridors, they are taken at once.
    nearly_all: float = 2.0
    # An arc's bound is the highest of this many Lagrangian bounds, which cost a tree each.
    bounds_an_arc: int = 4
    # The solver gets so many nodes on corridors that cannot give the proof.
    nodes_for_a_narrow_corridor: int = 300
    # With more trips than this, the tree closes the model in place of the corridors.
    most_trips_in_corridors: int = 600
    # The memory that the solver and the model take for each arc of a corridor.
    bytes_an_arc: int = 4_000
