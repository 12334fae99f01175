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
    # They also rise once it can gain less than this share of what the LP pays in penalties.
    share_of_the_penalty: float = 0.5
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

    # Cuts for routes. A round adds so many that are broken by at least this much.
    cuts_a_round: int = 25
    least_violation: float = 0.1
    # So many subset rows may have a fee, and twice as many if the routes are listed.
    most_subset_rows: int = 120
    # Only sets of up to so many nodes are tested for whether one route can serve them.
    largest_stretch: int = 14
    # Cutting ends once two rounds close only this share of the gap. Cuts are cheap once the routes
    # are listed, and the second share then applies.
    least_gain_of_cuts: float = 0.05
    least_gain_of_cheap_cuts: float = 0.02
    # A search that finds no more routes than this is one of the last.
    few_routes: int = 10
    # If the LP's objective changes by less than this share, pricing gets central duals.
    gain_of_a_stall: float = 3e-3

    # Narrowing starts at a gap of so many arcs' costs, and recurs when this share of it is left.
    gap_worth_narrowing: float = 1.5
    narrow_again: float = 0.7
    most_routes_listed: int = 30_000
    # A list of routes gets a new master only if that spares it half of them, and so many more.
    fewest_routes_dropped: int = 2_000

    # A model with at most so many flows on arcs goes to the solver after this much of the tree.
    most_flows_on_arcs: int = 20_000
    rounds_before_arcs: int = 50
    nodes_before_arcs: int = 40
    # Routes with no resource and no cycle go there at once, as their master is slow to converge.
    most_route_flows_on_arcs: int = 300_000
    # Strong branching tries this many branches on the LP, if that has at most so many rows.
    branches_tried: int = 8
    rows_for_strong_branching: int = 1_500

    # Heuristics. Each step of a dive fixes this share of what is fractional.
    share_of_a_dive: float = 1 / 8
    rounds_in_a_dive: int = 4
    rounds_in_a_dive_of_routes: int = 15
    rounds_to_mend_a_dive: int = 25
    # After these numbers of rounds of cuts, the root seeks plans among good routes. Their reduced
    # cost is at most so many arcs' costs, and there are so many for each row of the model.
    rounds_with_plans: tuple[int, ...] = (0, 6, 12)
    gap_of_good_routes: float = 0.7
    good_routes_a_row: int = 50
    nodes_among_good_routes: int = 4
    # Replanning frees paths with so many arcs at first, and at most this share of the plan's.
    arcs_freed: float = 250
    arcs_of_routes_freed: float = 42
    largest_part: float = 0.67
    growth_of_a_part: float = 1.15
    work_for_a_part: int = 6_000
    tries_in_vain: int = 4
    # Routes are replanned only at a gap of more than so many arcs' costs.
    gap_to_replan: float = 1.2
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
