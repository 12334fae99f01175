"""The arguments of `add_trips` and `add_flows`, checked."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.var import VarData

from robustsp.arrays import Floats
from robustsp.errors import InputError, check_whole
from robustsp.modeling.building import check_numbering
from robustsp.modeling.members import Journeys, checked_demand
from robustsp.modeling.optional import check_binary
from robustsp.network import Network, as_network, topology_of
from robustsp.network.arc_table import recognised
from robustsp.network.quantities import LARGEST_VALUE
from robustsp.network.values import column_of
from robustsp.problems import Problem, checked_problem, core_of


def keyed(given: Any, role: str) -> dict[Any, Any] | None:
    """The entries of a mapping, a Series or an indexed component; None for a sequence."""
    if isinstance(given, IndexedComponent) and given.is_indexed():
        return {key: given[key] for key in given}
    if isinstance(given, Mapping | pd.Series):
        found = dict(given.items())
        if len(found) < len(given):
            twice = Counter(key for key, _ in given.items()).most_common(1)[0][0]
            raise InputError(f"{role} has a key twice: {twice!r}.")
        return found
    if not isinstance(given, list | tuple | np.ndarray | range):
        raise InputError(f"{role} must be a list or a mapping, not this {type(given).__name__}.")
    return None


def journeys_and_demands(problems: Any, demands: Any, word: str) -> tuple[Journeys, list[Any]]:
    """The members of a fleet, each of which is called a `word`, and the demand of each as given."""
    if isinstance(problems, Problem):
        return _by_their_ends(problems, demands)
    by_key = keyed(problems, "problems")
    if by_key is None:
        by_key = dict(enumerate(problems))
        check_order(demands, "demands")
    _check_problems(by_key, word)
    keys = list(by_key)
    distinct = {id(each): core_of(each) for each in by_key.values()}
    number = dict(zip(distinct, range(len(distinct)), strict=True))
    problem = np.array([number[id(each)] for each in by_key.values()])
    cores = list(distinct.values())
    source, target = np.array([(each.source, each.target) for each in cores])[problem].T
    is_one = np.isscalar(demands) or demands is None or _is_one_expression(demands)
    each_demand = [demands] * len(keys) if is_one else one_for_each(demands, keys, "demands", word)
    return Journeys(cores, problem, source, target, keys), each_demand


def checked_demands(
    given: list[Any], keys: list[Hashable], word: str, is_whole: bool
) -> tuple[Floats, dict[int, Any]]:
    """The demands that are numbers, with 0 for the others; and the others by their position."""
    is_plain = all(type(each) in (float, int) for each in given)
    if is_plain and not is_whole and all(0 <= each <= LARGEST_VALUE for each in given):
        return np.array(given, dtype=float), {}
    numbers = np.zeros(len(given))
    changing = {}
    for position, each in enumerate(given):
        role = f"the demand of {word} {keys[position]!r}"
        if not _is_one_expression(each):
            numbers[position] = checked_demand(role, each, is_whole)
        elif each.is_potentially_variable() and word == "trip":
            raise InputError(
                f"{role} is a variable, which would multiply its x. Use add_flows, whose demands "
                "may be variables; or make the trip optional with used."
            )
        elif each.is_potentially_variable() and not isinstance(each, VarData):
            raise InputError(
                f"{role} is an expression. Give a variable, and a row that makes the two equal."
            )
        else:
            changing[position] = each
    return numbers, changing


def checked_switches(used: Any, journeys: Journeys) -> dict[int, Any]:
    if used is None:
        return {}
    switches = dict(enumerate(one_for_each(used, journeys.keys, "used", "trip")))
    for position, switch in switches.items():
        if switch is not None:
            check_binary(switch, f"used, for trip {journeys.keys[position]!r},")
    return {position: switch for position, switch in switches.items() if switch is not None}


def checked_links(only_on: Any, size: int) -> dict[int, Any]:
    """Whether an expression takes only whole values is checked when the model is read."""
    links = {} if only_on is None else by_row(only_on, size, "only_on")
    for row, link in links.items():
        check_linear(link, f"only_on, for row {row},")
        if isinstance(link, VarData) and not link.is_integer():
            raise InputError(
                f"only_on, for row {row}, must be a binary or an integer, which {link.name} is not."
            )
    return links


def check_linear(expression: Any, role: str) -> None:
    if isinstance(expression, int | float | np.number) and np.isfinite(expression):
        return
    if not _is_one_expression(expression) or expression.polynomial_degree() not in (0, 1):
        is_an_indicator = "AutoLinkedBoolean" in type(expression).__name__
        advice = "; take its binary_indicator_var" if is_an_indicator else ""
        raise InputError(f"{role} must be a linear expression, not {expression}{advice}.")


def check_order(given: Any, role: str) -> None:
    """A list of problems goes by position and a Series by its index, so the two must agree."""
    if isinstance(given, pd.Series) and not given.index.equals(pd.RangeIndex(len(given))):
        raise InputError(
            f"the problems are a list, but the index of {role} is not 0, 1, 2 and so on, as "
            "after sorting or filtering. Pass .to_numpy() to go by position, or give the "
            "problems as a mapping with the keys of that index."
        )


def one_for_each(given: Any, keys: list[Hashable], role: str, word: str) -> list[Any]:
    by_key = keyed(given, role)
    if by_key is None:
        if len(given) != len(keys):
            raise InputError(
                f"there are {len(keys):,} {word}s, but {role} has {len(given):,} entries."
            )
        return given.tolist() if isinstance(given, np.ndarray) else list(given)
    if missing := [key for key in keys if key not in by_key]:
        raise InputError(f"{role} has no entry for the {word} {missing[0]!r}.")
    if len(by_key) > len(keys):
        known = set(keys)
        extra = next(key for key in by_key if key not in known)
        raise InputError(f"{role} has an entry for {extra!r}, which is no {word}.")
    return [by_key[key] for key in keys]


def by_row(given: Any, size: int, role: str) -> dict[int, Any]:
    """Entries for some rows of a network, or a sequence with one for each; without any None."""
    entries = keyed(given, role)
    if entries is None:
        if len(given) != size:
            raise InputError(
                f"{role} has {len(given):,} entries, but the network has {size:,} rows."
            )
        entries = dict(enumerate(given))
    rows = [check_whole(f"a row of {role}", row, 0, size - 1) for row in entries]
    return {row: each for row, each in zip(rows, entries.values(), strict=True) if each is not None}


def _is_one_expression(given: Any) -> bool:
    return (
        hasattr(given, "polynomial_degree") and given.is_numeric_type() and not given.is_indexed()
    )


def _check_problems(by_key: dict[Hashable, Any], word: str) -> None:
    if not by_key:
        raise InputError(f"there are no problems, and add_{word}s needs at least one.")
    first_key, first = next(iter(by_key.items()))
    checked: set[int] = set()
    for key, problem in by_key.items():
        try:
            checked_problem(problem, Problem)
        except InputError as error:
            raise InputError(f"{word} {key!r}: {error}") from None
        if id(problem.network) in checked:
            continue
        checked.add(id(problem.network))
        check_numbering(problem.network)
        own = topology_of(problem.network)
        shared = topology_of(first.network)
        # A junction with a ban is split unless it is a zone, so there the zones shape the graph.
        if not own.has_the_arcs_of(shared) or (len(own.turns) and own.zones != shared.zones):
            raise InputError(
                f"the {word}s {first_key!r} and {key!r} are on different networks. Give each "
                "network a block of its own."
            )


def _pairs_and_amounts(demands: Any) -> tuple[list[Any], list[Any]]:
    if isinstance(demands, Network | pd.DataFrame):
        pairs = as_network(demands)
        if recognised(pairs.arcs.columns, "demand") is None:
            has = ", ".join(map(str, pairs.arcs.columns))
            raise InputError(f"demands has no column called 'demand'; rename one of {has}.")
        keys = list(zip(pairs.arcs["tail"].tolist(), pairs.arcs["head"].tolist(), strict=True))
        return keys, column_of(pairs, "demand", "demands").tolist()
    has_keys = isinstance(demands, Mapping | pd.Series | IndexedComponent)
    if not has_keys or _is_one_expression(demands):
        raise InputError(
            "with one problem, demands must name the ends: as a mapping or a Series by (source, "
            "target), or a network with the column demand. For its own ends, put the problem in "
            "a list."
        )
    by_key = keyed(demands, "demands") or {}
    return list(by_key), list(by_key.values())


def _by_their_ends(problem: Problem, demands: Any) -> tuple[Journeys, list[Any]]:
    check_numbering(problem.network)
    keys, amounts = _pairs_and_amounts(demands)
    if not keys:
        raise InputError("demands has no pairs.")
    if odd := [key for key in keys if not isinstance(key, tuple) or len(key) != 2]:
        raise InputError(f"a key of demands must be a pair (source, target), not {odd[0]!r}.")
    core = core_of(problem)
    labels = dict.fromkeys(label for key in keys for label in key)
    number = {label: core.topology.number(label, "an end in demands") for label in labels}
    source, target = np.array([(number[start], number[end]) for start, end in keys]).T
    is_repeated = pd.Index(source * len(core.topology.nodes) + target).duplicated()
    if is_repeated.any():
        raise InputError(
            f"demands has the pair {keys[is_repeated.argmax()]!r} twice; add those up first."
        )
    return Journeys([core], np.zeros(len(keys), dtype=np.intp), source, target, keys), amounts
