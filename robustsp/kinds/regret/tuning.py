"""The effort of the searches for regret. These numbers affect only speed."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RegretTuning:
    # The reduction. A few rounds remove most arcs, and make the many rounds after them cheap.
    first_rounds: int = 2
    most_rounds: int = 60
    idle_share: float = 0.7  # A turn that leaves more than this share of the arcs is the last.
    idle_share_in_haste: float = 0.3
    arcs_worth_fewer_rivals: int = 10_000  # Below the root.
    few_candidates: float = 0.1  # On a vast graph, only so few can leave many rivals idle.

    # A game ends once its bound can gain no more than this share of the gap
    slack: float = 0.05
    slack_in_haste: float = 0.8

    # Branching. Rings alone might split walks for ever; below the deepest only prefixes are fixed.
    rounds_at_a_node: int = 12
    deepest_ring: int = 60
    paths_compared: int = 6
    band: float = 0.03

    # The game in a corridor. A hop is an arc of the best path.
    arcs_of_a_vast_graph: int = 20_000
    vast_arcs_a_hop: int = 100
    added_arcs_a_hop: int = 8
    corridor_rounds_at_the_root: int = 25
    turns_at_the_root: int = 4
    rivals_excess: float = 0.05
    corridor_rounds_at_a_node: int = 12
    turns_at_a_node: int = 3
    share_confirmed: float = 0.7
    worth_a_subgraph: float = 0.7

    # Labeling by layers
    widest_for_layers: int = 24
    most_candidates_a_hop: int = 200
    most_labels_in_a_layer: int = 20_000
    rounds_before_layers: int = 200
    labels_in_a_layer_of_candidates: tuple[int, ...] = (1_000, 4_000, 16_000)

    # The bound of pursuit.py takes a search from every node. These may visit so many arcs in all.
    arc_visits_of_a_pursuit: int = 120_000_000

    # A long list is labeled first. Branching follows if that takes too many labels.
    paths_of_a_long_list: int = 10
    labels_a_listed_path: int = 3_000

    # The hand-over to the MILP. As a reduction, branching goes on until each part is small enough.
    nodes_for_a_corridor: int = 4
    nodes_of_a_reduction: int = 100
    arcs_for_a_solver: int = 150
    nodes_before_the_milp: int = 2_000
    nodes_of_a_stall: int = 150
