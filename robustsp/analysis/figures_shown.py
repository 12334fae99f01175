"""The figures of paths that are shown together, in words and units that a stranger can read."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from robustsp.analysis.routes_shown import Drawn
from robustsp.errors import InputError
from robustsp.network.units import length_unit_in, time_unit_in
from robustsp.problems import Evaluation
from robustsp.result import FIGURES, About, Result, about, solved_core

Unit: TypeAlias = str | Mapping[str, str]
_SYMBOLS = {"seconds": "s", "minutes": "min", "hours": "h"}
_SYMBOLS |= {"metres": "m", "kilometres": "km", "miles": "mi", "feet": "ft"}
_MEANINGS = {
    "CVaR": "CVaR is the mean total on the worst days, or whatever the scenarios are.",
    "regret": "Regret is how much longer a path takes than the best one in hindsight.",
    "at worst": "At worst, as many arcs go wrong together as the problem allows.",
    "second moment": "The second moment is the squared mean plus the variance.",
    "highest cost": "The highest cost is that with every arc at its upper value.",
    "promised": "The promise was measured on occasions that had no part in choosing the path.",
}


@dataclass
class Figure:
    """One measure, with its value for each path that has one, by the path's place.

    It `is_leading` if it is what some path was chosen for.
    """

    name: str
    unit: str
    values: dict[int, float] = field(default_factory=dict)
    is_leading: bool = False

    def texts(self) -> dict[int, str]:
        """With three digits, or as many more as it takes to tell different values apart."""
        for digits in range(3, 9):
            texts = {n: amount(value, self.unit, digits) for n, value in self.values.items()}
            if len(set(texts.values())) == len({f"{v:.8g}" for v in self.values.values()}):
                break
        return texts


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """A number with no exponent, such as 2.13 s or 1,826,430 EUR."""
    if unit == "%":
        value *= 100
    if not math.isfinite(value):
        return "infinite"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:,.{decimals}f}"
    return f"{text.rstrip('0').rstrip('.') if decimals else text} {unit}".strip()


class Units:
    """The user's units by name, else those that the columns' names state.

    A single unit is that of the first objective, and of each other that may measure the same.
    The paths of a model take it only if they are all alike, since it is the model's own.
    """

    def __init__(self, given: Unit, routes: list[Drawn]) -> None:
        if not isinstance(given, str | Mapping):
            raise InputError(f"unit must be a text, or a dictionary of them, not {given!r}.")
        self._named = {} if isinstance(given, str) else {str(k): str(v) for k, v in given.items()}
        self.of_the_objective = (
            given if isinstance(given, str) else self._named.get("objective", "")
        )
        known = [about(route.judged) for route in routes if route.judged is not None]
        self._costs = [each.column for each in known if _is_a_named_cost(each)]
        are_alike = len({(each.kind, each.column) for each in known}) == 1
        self._is_shared = are_alike or not any(route.is_in_a_model for route in routes)

    def of_column(self, name: str) -> str:
        stated = time_unit_in(name) or length_unit_in(name) or ""
        return self._named.get(name, _SYMBOLS.get(stated, ""))

    def of_path(self, route: Drawn) -> str:
        known = About() if route.judged is None else about(route.judged)
        is_other = _is_a_named_cost(known) and known.column != self._costs[0]
        shared = self.of_the_objective if self._is_shared and not is_other else ""
        named = self._named.get(route.name) or self._named.get(known.column)
        return named or shared or self.of_column(known.column)


def _is_a_named_cost(known: About) -> bool:
    return known.kind in ("budgeted", "route") and bool(known.column)


def compared(routes: list[Drawn], units: Units) -> list[Figure]:
    """Each path's own figures, and those that it has in the problems of the others."""
    figures: list[Figure] = []
    for place, route in enumerate(routes):
        own: dict[tuple[str, str], Figure] = {}
        for other, judged in _judged_by(route, place, routes):
            for name, value, unit in _figures(judged, units.of_path(route), units):
                own.setdefault((name, unit), Figure(name, unit, {}, not own)).values[other] = value
        if route.promise is not None:
            name = f"promised {100 * route.promise.level:.3g} % of the time"
            figures.append(
                Figure(name, units.of_path(route), {place: route.promise.deadline}, True)
            )
        if route.share is not None:
            _merge(figures, Figure("best of the set", "%", {place: route.share}, True), route.name)
        for figure in own.values():
            _merge(figures, figure, route.name)
    return figures


def _judged_by(route: Drawn, place: int, routes: list[Drawn]) -> Iterator[tuple[int, Any]]:
    if route.judged is None:
        return
    yield place, route.judged
    core = solved_core(route.judged)
    for number, other in enumerate(routes if core is not None else []):
        if number != place and other.ends == route.ends and not other.shift:
            with suppress(InputError):  # It may be no path of this problem, as with other bans.
                yield number, core.evaluate(other.arcs)


def _merge(figures: list[Figure], new: Figure, owner: str) -> None:
    """Figures of one name are one measure, unless they give the same path different values."""
    for known in figures:
        if (known.name, known.unit) == (new.name, new.unit):
            shared = known.values.keys() & new.values.keys()
            if all(math.isclose(known.values[n], new.values[n]) for n in shared):
                known.values |= new.values
                known.is_leading |= new.is_leading
                return
            new.name = f"{new.name}, as for {owner}"
    figures.append(new)


def _figures(
    judged: Result | Evaluation, unit: str, units: Units
) -> Iterator[tuple[str, float, str]]:
    known = about(judged)
    name = known.wording or known.title
    if _is_a_named_cost(known):
        total = "time" if known.column.lower() in ("seconds", "minutes", "hours") else known.column
        name = name.replace("cost", total)
    own = "%" if known.title.startswith("chance") else unit
    yield name, judged.objective or 0.0, own + "²" * bool(own and known.kind == "moment")
    for name, key in FIGURES.get(known.kind, {}).items():
        yield name, judged.worst_case[key], unit
    for name, use in judged.usage.items():
        own = units.of_column(name)
        limit = f" (limit {amount(use['limit'], own, 6)})" * math.isfinite(use["limit"])
        is_uncertain = use["worst"] != use["nominal"]
        if is_uncertain:
            yield f"{name} as a rule", use["nominal"], own
        yield f"{name}{' at worst' * is_uncertain}{limit}", use["worst"], own


def meanings(figures: list[Figure]) -> list[str]:
    """A sentence for each term of the trade among these figures."""
    return [text for term, text in _MEANINGS.items() if any(term in f.name for f in figures)]


def summary(given: Result, units: Units) -> list[tuple[str, str]]:
    """The figures of a model or of a prepared set as a whole."""
    is_a_set = about(given).kind == "prepared"
    unit = units.of_the_objective
    lines = [(about(given).title if is_a_set else "objective of the model", given.objective)]
    if is_a_set:
        lines.append(("mean with one path", given.worst_case["one_path"]))
        lines.append(("mean with a free choice", given.worst_case["free_choice"]))
    texts = [(name, amount(value, unit, 4)) for name, value in lines if value is not None]
    return [*texts, ("status", str(given.status))]


def hurts_in_words(route: Drawn, units: Units) -> dict[int, str]:
    """How each arc hurts a path, with the amount if its result holds its problem."""
    core = solved_core(route.judged)
    unit = units.of_path(route)
    if core is None or route.shift or not route.hurts:
        return route.hurts
    if route.kind == "regret":
        widths = core.upper - core.lower
        return {a: f"{amount(widths[a], unit)} above its best" for a in route.hurts}
    if route.kind == "scenarios":
        name = next(iter(route.worst_case["scenarios"]), None)
        worst = core.totals(route.arcs).argmax() if name is None else core.names.index(name)
        delays = {
            a: core.values[a, worst] - core.values[a] @ core.risk.probabilities for a in route.hurts
        }
        scenario = core.names[worst]
        return {
            a: f"{amount(d, unit)} above its mean in scenario {scenario}" for a, d in delays.items()
        }
    parts: dict[int, list[str]] = {}
    for name, own in route.worst_case.items():
        deviations = core.sums.deviation[core.sums.names.index(name)]
        own_unit = unit if name == "cost" else units.of_column(name)
        for arc, fraction in zip(own["arcs"], own["fractions"], strict=True):
            parts.setdefault(arc, []).append(
                f"{amount(fraction * deviations[arc], own_unit)} to {name}"
            )
    return {arc: "adds " + " and ".join(texts) for arc, texts in parts.items()}
