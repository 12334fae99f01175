"""The effort of the search for routes. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RouteTuning:
    # Beams and sweeps. An allowance counts labels.
    first_width: int = 100
    widest: int = 6_000
    neighbours: int = 8
    walks_studied: int = 100
    first_allowance: int = 1_000_000
    sweeps_of_full_effort: int = 3
    share_of_a_binding_limit: float = 0.6
    most_nodes_all_remembered: int = 1_000
    rounds_for_potentials: int = 200

    # Pricing first tries beams of these widths, until it has met so many routes.
    widths_for_columns: tuple[int, ...] = (300, 1_500)
    enough_routes: int = 10

    # All that lies below a ceiling
    sweeps_to_fix_arcs: int = 2
    labels_to_fix_arcs: int = 8_000_000
    labels_for_some: int = 3_000_000
    labels_a_listed_route: int = 3

    # Batches
    arcs_at_once: int = 1 << 16  # So few stay in the processor's cache.
    work_of_a_kept_label: int = 20  # Later labels are compared with it.
    candidates_a_place: int = 3  # A beam tests so many labels for each that it keeps.
    fewest_with_leads: int = 100
    fewest_thinned: int = 3_000
    buckets: int = 64
    least_batch: int = 2_000

    # Completion bounds
    most_steps: int = 200
    steps_in_a_use: int = 6
    most_cells_of_work: int = 40_000_000
    cells_at_once: int = 20_000
    fan: tuple[float, ...] = (1.0, 0.6, 1.5)

    # Joining the labels of the two directions
    cells_a_label: int = 60
    most_neighbours: int = 8
    most_cells: int = 4_000_000
    least_steps: int = 250

    # Local search, once a sweep has outgrown its first allowance
    idle_kicks: int = 40
    most_idle_kicks: int = 600
    most_forced: int = 11
    moves_checked: int = 8
    heat: float = 0.15

    # The hand-over to the MILP, and the corridors of its relaxation
    labels_for_a_warm_start: int = 30_000
    labels_before_the_milp: int = 7_000_000
    first_arcs_a_node: int = 3
    widening: float = 1.6

    # The MILP's relaxation gets cuts for at most so many rounds, each broken by at least this much.
    most_cut_rounds: int = 200
    least_violation: float = 0.01
    # It starts with cuts against this many cycles of two for each node.
    pairs_a_node: int = 3
    # `patience` rounds must close the share `stall` of the gap, or the rounds end.
    patience: int = 10
    stall: float = 0.01
