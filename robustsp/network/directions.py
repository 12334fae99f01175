"""Link tables in which a row may be a two-way road, and the conventions for saying so."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from robustsp.arrays import Ints, Mask
from robustsp.errors import InputError, import_extra
from robustsp.network.arc_table import find_column, is_identifier, listed, plain_name, recognised

AS_WRITTEN, BOTH, REVERSED, UNCLEAR, CLOSED = 1, 0, -1, 2, 3
_SAID = {
    AS_WRITTEN: "1 true yes y t ft ab forward directed oneway one_way",
    BOTH: "0 false no n f b both undirected mutual twoway two_way bidirectional",
    REVERSED: "_1 tf ba reverse reversed backward",  # As a plain name, −1 is _1.
}
_WORDS = {word: way for way, words in _SAID.items() for word in words.split()}
# In the order in which they count, if a table has several.
_NAMES = ("direction", "dir", "directed", "oneway", "one_way", "type")
_IMPLIED = {"junction": ["roundabout", "circular"], "highway": ["motorway"], "fclass": ["motorway"]}
_LENGTHS = ("length", "distance", "length_m", "len", "dist")


@dataclass(frozen=True)
class Directed:
    """A table with a row an arc. `rows` has each arc's row in the given table."""

    table: pd.DataFrame
    rows: Ints
    is_turned: Mask
    column: Hashable
    doubts: list[str]


@dataclass
class _Reading:
    """The way of each row, and the pairs of columns that hold its two directions' values."""

    column: Hashable
    ways: Ints
    pairs: list[tuple[Hashable, Hashable]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def without_directions(table: pd.DataFrame) -> pd.DataFrame:
    """A table of arcs, less the columns that would make a reader turn or double them again."""
    while (found := directed(table)) is not None and found.column in table:
        table = table.drop(columns=[found.column])
    return table


def directed(table: pd.DataFrame, column: str | None = None) -> Directed | None:
    """Follow the named column, or else a known convention; None if there is nothing to follow.

    Each row keeps its position, turned round if it runs backwards. The other directions of
    two-way rows come after them all.
    """
    names = {plain_name(name): name for name in listed(table.columns)}
    if column is None and not (names.keys() & _NAMES or _reverse_pairs(names)):
        return None
    if (reading := _read(table, names, column)) is None:
        return None
    ways, back = reading.ways, _turned(table, reading.pairs)
    added = np.flatnonzero((ways == BOTH) & (table["tail"] != table["head"]).to_numpy())
    positions = np.arange(len(table))
    both = pd.concat([table, back], ignore_index=True)
    own = np.where(ways == REVERSED, len(table) + positions, positions)
    added = added[~_is_listed(both, own, added, reading)]
    arcs = both.take(np.r_[own, len(table) + added]).reset_index(drop=True)
    for forward, _ in reading.pairs:
        base = re.sub(r"(?i)^(ab|ft)[_ ]|[_ ](ab|ft)$", "", str(forward))
        if plain_name(base) not in names:
            arcs[base] = arcs[forward]
    is_turned = np.r_[ways == REVERSED, np.ones(len(added), dtype=bool)]
    _follow_own_directions(arcs, is_turned)
    if (closed := np.flatnonzero(ways == CLOSED)).size:
        for name in arcs.select_dtypes("number").columns.drop(["tail", "head"], errors="ignore"):
            if not is_identifier(name):
                arcs[name] = arcs[name].astype(float).mask(arcs.index.isin(closed), np.inf)
    return Directed(arcs, np.r_[positions, added], is_turned, reading.column, reading.doubts)


def _follow_own_directions(arcs: pd.DataFrame, is_turned: Mask) -> None:
    """A column such as maxspeed:backward overrules maxspeed on the arcs that run that way."""
    for name in listed(arcs.columns):
        if parts := re.fullmatch(r"(?i)(.+)[:_ ](forward|fwd|backward|bwd)", str(name)):
            base = recognised(arcs.columns, plain_name(parts[1])) or parts[1]
            counts = (is_turned == parts[2].lower().startswith("b")) & (_words(arcs[name]) != "")
            if base not in ("tail", "head") and counts.any():
                usual = arcs[base] if base in arcs else pd.Series(np.nan, arcs.index)
                arcs[base] = usual.astype(object).mask(counts, arcs[name]).infer_objects()


def _read(table: pd.DataFrame, names: dict[str, Hashable], column: str | None) -> _Reading | None:
    named = None if column is None else find_column(column, table.columns)
    reverse = _reverse_pairs(names)
    chosen = [pair for pair in reverse if named in (None, pair[1])]
    if chosen and (named is not None or plain_name(chosen[0][0]).startswith("cost")):
        forward, backward = (_closes(table[name]) for name in chosen[0])
        ways = np.select([forward & backward, forward, backward], [CLOSED, REVERSED, AS_WRITTEN])
        return _Reading(chosen[0][1], ways, reverse)
    pairs = [
        (name, names[other])
        for plain, name in names.items()
        for way in ("ab", "ft")
        if (other := re.sub(f"^{way}(?=_)|(?<=_){way}$", way[::-1], plain)) != plain
        and other in names
    ]
    doubtful = None
    for name in [named] if named is not None else [names[n] for n in _NAMES if n in names]:
        words = _words(table[find_column(name, table.columns)])
        if plain_name(name).startswith("one"):
            words = words.mask((words == "") & _implied_one_way(table), "yes")
        is_links = bool(pairs) or "link_id" in names or "modes" in names
        reading = _by_words(name, words, named is not None, is_links, "highway" in names)
        if reading is not None and (reading.ways != UNCLEAR).any():
            reading.pairs = pairs + reverse
            return reading
        doubtful = doubtful or reading
    return doubtful


def _by_words(
    column: Hashable, words: pd.Series, is_named: bool, is_links: bool, is_osm: bool
) -> _Reading | None:
    name, said = plain_name(column), set(words) - {""}
    meanings = dict(_WORDS)
    if said <= {"b", "f", "t"} and "b" in said:  # Both ways, from the first node, or to it.
        meanings |= {"f": AS_WRITTEN, "t": REVERSED}
    elif not is_named and name.startswith("one") and said and said <= {"f", "t"}:
        meanings = {}  # True and false to some; from and to for others.
    if is_arcgis := bool(said & {"ft", "tf"}) and "n" in said and not said & {"y", "yes", "no"}:
        meanings["n"] = CLOSED
    if not is_named and name == "type":
        meanings = {word: _WORDS[word] for word in ("directed", "undirected", "mutual")}
    if not is_named and name in ("direction", "dir", "type"):
        if not said & (meanings.keys() - {"n", "y", "t", "f"}) or said & {"2", "s"}:
            return None  # A bearing, a point of the compass, a class of road.
        if said <= {"0", "1"} and not is_links:
            meanings = {}  # Timetables number a line's two directions so.
    ways = words.map(meanings).fillna(UNCLEAR).to_numpy(dtype=np.intp, copy=True)
    reading, is_blank = _Reading(column, ways), (words == "").to_numpy()
    if is_arcgis:
        reading.doubts.append(
            f"beside FT and TF, 'N' under {column!r} was taken as closed both ways, so the numbers "
            "of those rows are infinite"
        )
    if name.startswith("one") and is_osm and not said:
        ways[:] = BOTH
    elif name.startswith("one") and meanings and said and is_blank.any():
        ways[is_blank] = BOTH
        reading.doubts.append(
            f"{is_blank.sum():,} rows have nothing under {column!r}, and were taken as two-way, "
            "as in OpenStreetMap"
        )
    if is_named and not said & meanings.keys():
        raise InputError(
            f"the column {column!r} says no direction. Write 1 for a row that is one-way as "
            "written, 0 for a two-way one, and -1 for a reversed one."
        )
    if (unclear := ways == UNCLEAR).any():
        reading.doubts.append(
            f"it is unclear which way {unclear.sum():,} rows run, such as those with "
            f"{words[unclear].iloc[0]!r} under {column!r}; they were taken as one-way"
        )
    return reading


def _implied_one_way(table: pd.DataFrame) -> Mask:
    """The roads that OpenStreetMap takes as one-way with no tag."""
    found = np.zeros(len(table), dtype=bool)
    for name, values in _IMPLIED.items():
        if (column := recognised(table.columns, name)) is not None:
            found |= _words(table[column]).isin(values).to_numpy()
    return found


def _words(cells: pd.Series) -> pd.Series:
    def word(cell: Any) -> str:
        return re.sub(r"\.0+$", "", plain_name(cell).replace("−", "_"))

    text = cells.astype(object).where(cells.notna(), "").astype(str)
    return text.map({cell: word(cell) for cell in text.unique()}).astype(object)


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


def _turned(table: pd.DataFrame, pairs: list[tuple[Hashable, Hashable]]) -> pd.DataFrame:
    """Every row the other way round."""
    back = table.copy()
    for one, other in [("tail", "head"), *pairs]:
        back[one], back[other] = table[other], table[one]
    return back


def _is_listed(both: pd.DataFrame, own: Ints, added: Ints, reading: _Reading) -> Mask:
    """Which of the two-way rows `added` have their other direction as a row of its own.

    `both` has the rows and then the rows turned round, and `own` are those that are arcs already.
    """
    count, names = len(both) // 2, {plain_name(name): name for name in both.columns}
    is_listed, is_taken = np.zeros(len(added), dtype=bool), np.zeros(count, dtype=bool)

    def match(columns: Sequence[Hashable], eligible: Callable[[Ints], Mask]) -> Mask:
        """Pair waiting rows, one to one, with opposite arcs that agree in these columns."""
        waiting, free = np.flatnonzero(~is_listed), np.flatnonzero(~is_taken & eligible(own))
        rows = both[["tail", "head", *columns]].take(np.r_[count + added[waiting], own[free]])
        group = rows.groupby(list(rows.columns), dropna=False, sort=False).ngroup().to_numpy()
        wanted, offered = (_in_turn(part) for part in np.split(group, [len(waiting)]))
        found = np.zeros(len(added), dtype=bool)
        found[waiting] = np.isin(wanted, offered)
        is_taken[free[np.isin(offered, wanted)]] = True
        return found

    def is_two_way(arcs: Ints) -> Mask:
        return reading.ways[arcs % count] == BOTH

    if not len(added):
        return is_listed
    both = both.loc[:, ~both.columns.duplicated()].copy()
    lengths = [names[name] for name in _LENGTHS if name in names][:1]
    streets = _street_marks(both, lengths, count)
    if plain_name(reading.column).startswith("one") and match(streets, is_two_way).all():
        return ~is_listed  # As OSMnx saves a network: every road is there both ways.
    is_taken[:] = False
    numbers = both.select_dtypes("number").columns.drop(["tail", "head"], errors="ignore")
    values = [name for name in numbers if name != reading.column and not is_identifier(name)]
    both[values] = both[values].astype(np.float32)  # The directions' lengths differ in rounding.
    alike = values if reading.pairs else lengths or values
    is_listed |= match(list({*alike, *streets}), lambda arcs: arcs >= 0)
    if not (reading.pairs or lengths) and (differing := match(streets, is_two_way)).any():
        is_listed |= differing
        reading.doubts.append(
            f"{differing.sum():,} two-way rows have an opposite row with other values; each pair "
            "was taken as the two directions of one road"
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
        ends = [frozenset(pair) for pair in both[["tail", "head"]].iloc[:count].to_numpy().tolist()]
        shortest = rows.groupby(pd.factorize(pd.Series(ends))[0]).transform("min")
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
