"""Link tables in which a row may be a two-way road, and the conventions for saying so."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask
from robustsp.errors import InputError, import_extra, warn
from robustsp.network.arc_table import find_column, is_identifier, listed, plain_name, recognised
from robustsp.network.distinct import words_of
from robustsp.network.topology import Origin

AS_WRITTEN = 1
BOTH = 0
REVERSED = -1
UNCLEAR = 2
CLOSED = 3
_SAID = {
    AS_WRITTEN: "1 true yes y t ft ab forward directed oneway one_way",
    BOTH: "0 false no n f b both undirected mutual twoway two_way bidirectional alternating",
    REVERSED: "_1 tf ba reverse reversed backward",  # As a plain name, −1 is _1.
    CLOSED: "reversible",  # No direction is legal at every hour.
}
_WORDS = {word: way for way, words in _SAID.items() for word in words.split()}
# In the order in which they count, if a table has several.
NAMES = ("direction", "dir", "dir_travel", "directed", "oneway", "one_way", "type")
_IMPLIED = {"junction": ["roundabout", "circular"], "highway": ["motorway"], "fclass": ["motorway"]}
_LENGTHS = ("length", "distance", "length_m", "len", "dist")
_OF_ONE_WAY = re.compile(r"(?i)(.+)[:_ ](forward|fwd|backward|bwd)")
_IS_REVERSED = "is_reversed"  # It marks a table of arcs that would be misread if followed again.


class _Reading(NamedTuple):
    """The way of each row, and the pairs of columns that hold its two directions' values."""

    column: Hashable
    ways: Ints
    pairs: list[tuple[Hashable, Hashable]]


def without_directions(table: pd.DataFrame) -> pd.DataFrame:
    """A table of arcs, less the columns that would make a reader turn or double them again."""
    while (reading := _read(table, None)) is not None:
        table = table.drop(columns=[reading.column])
    return table


def directed(
    table: pd.DataFrame, origin: Origin, column: str | None
) -> tuple[pd.DataFrame, Origin] | None:
    """Follow the named column, or else a known convention; None if there is nothing to follow.

    The open rows keep their order, turned round if they run backwards. The other directions of
    two-way rows come after them all.
    """
    if (reading := _read(table, column)) is None:
        return (table, origin) if _IS_REVERSED in table else None
    name, ways, pairs = reading
    is_unclear = ways == UNCLEAR
    if is_unclear.any():
        raise InputError(
            f"it is unclear which way {is_unclear.sum():,} rows run, such as those with "
            f"'{table[name][is_unclear].iloc[0]}' under {name!r}. Write 1 for one-way, 0 for "
            "two-way and -1 for reversed. Or set the option direction: to this column's name if "
            "T and F mean 1 and 0 there, or to False to take each row as one arc."
        )
    if closed := np.count_nonzero(ways == CLOSED):
        warn(origin.about(f"{closed:,} rows are closed both ways by {name!r}, and were left out."))
    count = len(table)
    back = table.copy()
    for one, other in [("tail", "head"), *pairs]:
        back[one], back[other] = table[other], table[one]
    both = pd.concat([table, back], ignore_index=True)
    own = (np.arange(count) + count * (ways == REVERSED))[ways != CLOSED]
    added = np.flatnonzero((ways == BOTH) & (table["tail"] != table["head"]).to_numpy())
    chosen = np.r_[own, count + added[~_is_listed(both, own, added, reading)]]
    arcs = both.take(chosen).reset_index(drop=True)
    is_turned = chosen >= count
    has_own_values = _take_own_values(arcs, pairs, is_turned) and is_turned.any()
    if has_own_values or (ways == REVERSED).any():
        arcs[_IS_REVERSED] = is_turned
    origin = origin.of_rows(chosen % count, is_turned)
    # A value that was worked out for a row may then hold for only one of its directions.
    return arcs, replace(origin, index=None) if has_own_values else origin


def sides_in(columns: Any) -> dict[str, tuple[Hashable, Hashable]]:
    """Pairs of columns such as time_ab and time_ba, by their common name."""
    names = {plain_name(name): name for name in listed(columns)}
    pairs: dict[str, tuple[Hashable, Hashable]] = {}
    for plain, name in names.items():
        if side := re.search("^(ab|ft)(?=_)|(?<=_)(ab|ft)$", plain):
            other = plain[: side.start()] + side[0][::-1] + plain[side.end() :]
            if other in names:
                base = re.sub(r"(?i)^(ab|ft)[-_ ]|[-_ ](ab|ft)$", "", str(name))
                pairs[base] = name, names[other]
    return pairs


def _take_own_values(arcs: pd.DataFrame, pairs: Sequence[Any], is_turned: Mask) -> bool:
    """Make time of time_ab, and let maxspeed:backward overrule maxspeed. Say if there are such."""
    for base, (forward, _) in sides_in([name for pair in pairs for name in pair]).items():
        if recognised(arcs.columns, plain_name(base)) is None:
            arcs[base] = arcs[forward]
    own = [parts for name in arcs if (parts := _OF_ONE_WAY.fullmatch(str(name)))]
    for parts in own:
        base = recognised(arcs.columns, plain_name(parts[1])) or parts[1]
        counts = (is_turned == parts[2].lower().startswith("b")) & (words_of(arcs[parts[0]]) != "")
        if base not in ("tail", "head") and counts.any():
            usual = arcs[base] if base in arcs else pd.Series(np.nan, arcs.index)
            arcs[base] = usual.astype(object).mask(counts, arcs[parts[0]]).infer_objects()
    return bool(pairs or own)


def _read(table: pd.DataFrame, column: str | None) -> _Reading | None:
    names = {plain_name(name): name for name in listed(table.columns)}
    if column is None and _IS_REVERSED in names:
        return None
    named = None if column is None else find_column(column, table.columns)
    reverse = _reverse_pairs(names)
    chosen = [pair for pair in reverse if named in (None, pair[1])]
    if chosen and (named is not None or plain_name(chosen[0][0]).startswith("cost")):
        forward, backward = (_closes(table[name]) for name in chosen[0])
        ways = np.select([forward & backward, forward, backward], [CLOSED, REVERSED, AS_WRITTEN])
        return _Reading(chosen[0][1], ways, reverse)
    readings = []
    for name in [named] if named is not None else [names[n] for n in NAMES if n in names]:
        pairs = list(sides_in(table.columns).values())
        is_sure = named is not None or bool(pairs) or "link_id" in names or "modes" in names
        if (own := _ways(table, name, named is not None, is_sure)) is not None:
            readings.append(_Reading(name, own, pairs + reverse))
    return min(readings, key=lambda each: bool((each.ways == UNCLEAR).all()), default=None)


def _ways(table: pd.DataFrame, column: Hashable, is_named: bool, is_of_links: bool) -> Ints | None:
    """What a column's words say of each row; None if they are not about directions."""
    name = plain_name(column)
    words = words_of(table[find_column(column, table.columns)])
    is_oneway = name.startswith("one")
    if is_oneway:
        for tag, values in _IMPLIED.items():
            if (found := recognised(table.columns, tag)) is not None:
                words = words.mask((words == "") & words_of(table[found]).isin(values), "yes")
    said = set(words.unique()) - {""}
    if not (said or is_named or (is_oneway and recognised(table.columns, *_IMPLIED, "other_tags"))):
        return None
    meanings = _WORDS | ({"": BOTH} if is_oneway else {})  # As in OpenStreetMap.
    if name == "dir_travel" or (said <= {"b", "f", "t"} and "b" in said):
        meanings |= {"f": AS_WRITTEN, "t": REVERSED}  # From the first node, or to it.
    elif not is_named and is_oneway and said and said <= {"f", "t"}:
        meanings = {}  # True and false to some; from and to for others.
    if said & {"ft", "tf"} and not said & {"y", "yes", "no"}:
        meanings |= {"n": CLOSED, "": BOTH}  # As in ArcGIS.
    if not is_named and name == "type":
        meanings = {word: _WORDS[word] for word in ("directed", "undirected", "mutual")}
    if not is_named and name in ("direction", "dir", "type"):
        if not said & (meanings.keys() - {"n", "y", "t", "f"}) or said & {"2", "s"}:
            return None  # A bearing, a point of the compass, a class of road.
        if said <= {"0", "1"} and "0" in said and not is_of_links:
            meanings = {}  # Timetables number a line's two directions so.
    return words.map(meanings).fillna(UNCLEAR).to_numpy(dtype=np.intp)


def _reverse_pairs(names: dict[str, Hashable]) -> list[tuple[Hashable, Hashable]]:
    """pgRouting's columns, such as cost and reverse_cost, with that very pair first."""
    if not any(name.startswith("reverse_") for name in names):
        return []
    pairs: dict[Hashable, Hashable] = {}
    for name in sorted(names, key=lambda name: (name[:4] != "cost", name)):
        if (reverse := recognised(names.values(), f"reverse_{name}")) is not None:
            pairs.setdefault(reverse, names[name])
    return [(name, reverse) for reverse, name in pairs.items()]


def _closes(cells: pd.Series) -> Mask:
    """A direction is closed by a negative cost, or by a round one from a million up."""
    costs = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    is_round = np.isin(costs, [10.0**power - less for power in range(6, 13) for less in (0, 1)])
    return (costs < 0) | (is_round & (costs > 100 * costs[~is_round & (costs > 0)].max(initial=0)))


def _is_listed(both: pd.DataFrame, own: Ints, added: Ints, reading: _Reading) -> Mask:
    """Which of the two-way rows `added` have their other direction as a row of its own.

    `both` has the rows and then the rows turned round, and `own` are those that are arcs already.
    """
    count = len(both) // 2
    is_listed = np.zeros(len(added), dtype=bool)
    is_taken = np.zeros(len(own), dtype=bool)
    is_two_way = reading.ways[own % count] == BOTH

    def match(columns: Sequence[Hashable], is_eligible: Mask | bool) -> Mask:
        """Pair waiting rows, one to one, with opposite arcs that agree in these columns."""
        waiting = np.flatnonzero(~is_listed)
        free = np.flatnonzero(~is_taken & is_eligible)
        rows = both[["tail", "head", *columns]].take(np.r_[count + added[waiting], own[free]])
        group = rows.groupby(list(rows.columns), dropna=False, sort=False).ngroup().to_numpy()
        wanted, offered = (_in_turn(part) for part in np.split(group, [len(waiting)]))
        found = np.zeros(len(added), dtype=bool)
        found[waiting] = np.isin(wanted, offered)
        is_taken[free[np.isin(offered, wanted)]] = True
        return found

    if not len(added) or not match([], True).any():
        return is_listed
    is_taken[:] = False
    both = both.loc[:, ~both.columns.duplicated()].copy()
    lengths = list(filter(None, [recognised(both.columns, *_LENGTHS)]))
    streets = _street_marks(both, lengths, count)
    if plain_name(reading.column).startswith("one") and match(streets, is_two_way).all():
        return ~is_listed  # As OSMnx saves a network: every road is there both ways.
    is_taken[:] = False
    numbers = both.select_dtypes("number").columns.drop(["tail", "head"], errors="ignore")
    values = [name for name in numbers if name != reading.column and not is_identifier(name)]
    both[values] = both[values].astype(np.float32)  # The directions' lengths differ in rounding.
    alike = values if reading.pairs else lengths or values
    is_listed |= match(list({*alike, *streets}), True)
    if not (reading.pairs or lengths) and (differing := match(streets, is_two_way)).any():
        is_listed |= differing
        warn(
            f"{differing.sum():,} two-way rows have an opposite row with other values; each pair "
            "was taken as the two directions of one road."
        )
    return is_listed


def _street_marks(both: pd.DataFrame, lengths: Sequence[Hashable], count: int) -> list[Hashable]:
    """Add a column that tells two streets between the same nodes apart, if anything can."""
    shapes: Any = both["geometry"].to_numpy()[:count] if "geometry" in both else []
    if all(hasattr(each, "geom_type") for each in shapes if each is not None) and any(shapes):
        shapely = import_extra("shapely", "gis")
        marks = shapely.to_wkb(shapely.normalize(shapes), output_dimension=2)
    elif lengths and both[lengths[0]].dtype.kind in "fiu":
        # The two directions of one street may be measured a little differently.
        rows = both.iloc[:count][lengths[0]].astype(float)
        ends = np.sort(pd.factorize(both["tail"])[0].reshape(2, -1), axis=0)
        shortest = rows.groupby(list(ends)).transform("min")
        marks = rows.astype(np.float32).where(rows > 1.1 * shortest, 0).to_numpy()
    elif (column := recognised(both.columns, "name", "street")) is not None:
        marks = [" ".join(sorted(re.findall(r"\w+", str(name)))) for name in both[column][:count]]
    else:
        return []
    both["street_id"] = np.tile(pd.factorize(pd.Series(marks))[0], 2)
    return ["street_id"]


def _in_turn(groups: Ints) -> Ints:
    """A number for each entry that tells both its group and its place within that."""
    return groups + (pd.Series(groups).groupby(groups).cumcount().to_numpy() << 32)
