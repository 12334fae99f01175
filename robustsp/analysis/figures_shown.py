"""The figures of paths that are shown together, in words and units that a stranger can read."""

from __future__ import annotations

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from robustsp.analysis.routes_shown import Drawn, Loads
from robustsp.errors import InputError, warn
from robustsp.network.units import length_unit_in, names_a_travel_time, time_unit_in
from robustsp.result import FIGURES, About, Result, about, solved_core

Unit: TypeAlias = str | Mapping[str, str]
_MOST_COMPARED = 10
_LEAST_DELAY = 0.01  # As a share of a path's mean. Every day is a little above it on some arcs.
_LEAST_HARM = 0.1  # As a share of the largest harm to any of the paths that are compared.
_NOMINAL = "if nothing goes wrong"
_SYMBOLS = {"seconds": "s", "minutes": "min", "hours": "h"}
_SYMBOLS |= {"metres": "m", "kilometres": "km", "miles": "mi", "feet": "ft"}
_MEANINGS = {
    "CVaR": "CVaR is the mean total on the worst days, or whatever the scenarios are.",
    "regret": "Regret is how much longer a path takes than the best one in hindsight.",
    "at worst": "At worst, as many arcs go wrong together as the problem allows.",
    "Γ": "Γ is the number of those arcs.",
    "standard deviation": "The mean and the standard deviation count good and bad days alike.",
    "best of the set": "Each day, one takes the path of the set that is best on that day, knowing "
    "its times. With a free choice one could take any path. A day is a scenario.",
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
        """With three digits, or as many more as it takes to tell a few different values apart."""
        for digits in range(3, 9 if len(self.values) <= _MOST_COMPARED else 4):
            texts = {n: amount(value, self.unit, digits) for n, value in self.values.items()}
            if len(set(texts.values())) == len({f"{v:.8g}" for v in self.values.values()}):
                break
        return texts


def amount(value: float, unit: str = "", digits: int = 3) -> str:
    """A number with no exponent, such as 2.13 s or 1,826,430 EUR."""
    if unit.startswith("%"):
        value *= 100
    if not math.isfinite(value):
        return "infinite"
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:,.{decimals}f}"
    return f"{text.rstrip('0').rstrip('.') if decimals else text} {unit}".strip()


class Units:
    """The user's units by name, else those that the columns' names state.

    A single unit is the objective's. In a model that is the model's own, which may be money though
    its paths take time. Of paths that measure different things, only those take it that it fits.
    """

    def __init__(self, given: Unit, routes: list[Drawn]) -> None:
        if not isinstance(given, str | Mapping):
            raise InputError(f"unit must be a text, or a dictionary of them, not {given!r}.")
        self._named = {} if isinstance(given, str) else {str(k): str(v) for k, v in given.items()}
        self.of_the_objective = (
            given if isinstance(given, str) else self._named.get("objective", "")
        )
        known = {about(each.judged) for each in routes if each.judged and _has_the_objective(each)}
        self._meant = self._meant_among({_measured(each) for each in known})

    def _meant_among(self, columns: set[str]) -> set[str]:
        unit = self.of_the_objective
        if len(columns) < 2 or not unit:
            return columns
        unstated = {name for name in columns if not self.of_column(name)}
        times = {name for name in unstated if not name or names_a_travel_time(name)}
        if time_unit_in(unit):
            return times
        if unit in map(self.of_column, columns):
            return set()
        if len(unstated) > 1 and unstated != times:
            warn(f"the paths measure different things, so {unit!r} is left off; give a dictionary.")
            return set()
        return unstated

    def of_column(self, name: str) -> str:
        is_a_rate = re.search(r"(?i)(^|[\W_])per([\W_]|$)|/", name)
        stated = "" if is_a_rate else time_unit_in(name) or length_unit_in(name) or ""
        return self._named.get(name, _SYMBOLS.get(stated, ""))

    def of_path(self, route: Drawn) -> str:
        known = About() if route.judged is None else about(route.judged)
        is_meant = _has_the_objective(route) and _measured(known) in self._meant
        named = self._named.get(route.sender) or self._named.get(known.column)
        return named or self.of_the_objective * is_meant or self.of_column(known.column)

    def load(self, value: float, counted: str = "") -> str:
        """Without a unit of the user's, a load may be a count of trips or paths."""
        return amount(value, self.of_column("load") or counted + "s" * bool(counted and value != 1))


def _has_the_objective(route: Drawn) -> bool:
    if route.model is None or route.judged is None:
        return route.model is None
    is_alone = route.model.arcs is not None
    return is_alone and math.isclose(route.model.objective or 0.0, route.judged.objective or 0.0)


def _measured(known: About) -> str:
    """The column of a problem's cost. Scenarios and intervals have none, and are taken as times."""
    return known.column if known.kind in ("budgeted", "route") else ""


def _cost_in_words(known: About) -> str:
    column = _measured(known)
    return "time" if column.lower() in ("seconds", "minutes", "hours") else column or "cost"


def counted_in(loads: Loads) -> str:
    """What these loads are a count of, unless they are amounts."""
    if loads.routes[0].amount is None:
        return "path"
    return "trip" * all(route.amount == 1 and route.part is None for route in loads.routes)


def headcount(routes: list[Drawn]) -> str:
    """Such as "12 trips and 1 flow"."""
    words = {
        each.sender: "path" if each.amount is None else "trip" if each.part is None else "flow"
        for each in routes
    }
    counts = Counter(words.values())
    return " and ".join(f"{count:,} {word}{'s' * (count > 1)}" for word, count in counts.items())


def verdicts_on(routes: list[Drawn]) -> dict[int, dict[int, Any]]:
    """For each path's problem, its verdict on that path and on the others with the same ends.

    Paths go by their place. A model's paths are there together and not to choose from, so each is
    judged by its own problem alone.
    """
    verdicts: dict[int, Any] = {n: {n: each.judged} for n, each in enumerate(routes) if each.judged}
    choices = defaultdict(list)
    for place, route in enumerate(routes):
        if route.model is None and route.amount is None:
            choices[route.ends].append(place)
    for places in choices.values():
        cores = {place: solved_core(routes[place].judged) for place in places}
        judges = {id(core): n for n, core in reversed(cores.items()) if core is not None}
        for judge in judges.values() if len(judges) <= _MOST_COMPARED else []:
            for place in places:
                if cores[place] is cores[judge]:
                    verdicts[judge][place] = routes[place].judged
                    continue
                with suppress(InputError):  # It may be no path of this problem, as with other bans.
                    verdicts[judge][place] = cores[judge].evaluate(routes[place].arcs.tolist())
    return verdicts


def compared(routes: list[Drawn], verdicts: dict[int, Any], units: Units) -> list[Figure]:
    """Each path's own figures, and those that it has in the problems of the others."""
    figures: list[Figure] = []
    known = {about(own[place]) for place, own in verdicts.items()}
    uncertain = {_measured(each) for each in known if each.title != "cost"}
    for place, judged_by_it in verdicts.items():
        route = routes[place]
        unit = units.of_path(route)
        own: dict[tuple[str, str], Figure] = {}
        for other, judged in judged_by_it.items():
            for name, value, symbol in _figures(judged, unit, units, uncertain):
                figure = own.setdefault((name, symbol), Figure(name, symbol, {}, not own))
                figure.values[other] = value
        if route.promise is not None:
            name = f"promised {100 * route.promise.level:.3g} % of the time"
            deadline: Any = route.promise.deadline
            figures.append(Figure(name, unit, {place: deadline}, True))
        if route.share is not None:
            share = Figure("best of the set on", "% of the days", {place: route.share}, True)
            _merge(figures, share, route.name)
        for figure in own.values():
            _merge(figures, figure, route.name)
    return figures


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
    judged: Any, unit: str, units: Units, uncertain: set[str]
) -> Iterator[tuple[str, float, str]]:
    """`uncertain` has the columns that may go wrong in any of the problems shown."""
    known = about(judged)
    core = solved_core(judged)
    name = known.wording or known.title
    if known.title.startswith("chance"):
        yield f"{name} {unit}".strip(), judged.objective, "%"
    elif known.kind not in ("budgeted", "route") or core is None:
        yield name, judged.objective, unit + "²" * bool(unit and known.kind == "moment")
    elif known.kind == "route" and core.prizes.any():
        yield name.replace("cost", f"{_cost_in_words(known)} less prizes"), judged.objective, unit
    else:
        cost = _cost_in_words(known)
        if known.title != "cost":
            budget = f" (Γ = {core.sums.gamma[0]:g})" * bool(core.sums.gamma[0])
            yield f"{cost} at worst{budget}", judged.objective, unit
        may_differ = _measured(known) in uncertain or (
            "" in uncertain and names_a_travel_time(cost)
        )
        nominal = float(core.sums.nominal[0, judged.arcs].sum())
        yield cost + f" {_NOMINAL}" * may_differ, nominal, unit
    for name, key in FIGURES.get(known.kind, {}).items():
        yield name, judged.worst_case[key], unit
    for name, use in judged.usage.items():
        own = units.of_column(name)
        is_uncertain = use["worst"] != use["nominal"]
        gamma = core.sums.gamma[core.sums.names.index(name)] if core and is_uncertain else 0
        terms = [f"Γ = {gamma:g}"] * bool(gamma)
        terms += [f"limit {amount(use['limit'], own, 6)}"] * math.isfinite(use["limit"])
        if is_uncertain:
            yield f"{name} {_NOMINAL}", use["nominal"], own
        aside = f" ({', '.join(terms)})" * bool(terms)
        yield f"{name}{' at worst' * is_uncertain}{aside}", use["worst"], own


def meanings(figures: list[Figure]) -> list[str]:
    """A sentence for each term of the trade among these figures."""
    return [text for term, text in _MEANINGS.items() if any(term in f.name for f in figures)]


def summary(route: Drawn, whole: Result, units: Units) -> list[tuple[str, str]]:
    """The figures of the model or the prepared set that a path is one of."""
    unit = units.of_the_objective
    lines = [("objective of the model", whole.objective)]
    if route.model is None:
        unit = units.of_path(route)
        lines = [("mean with the set", whole.objective)]
        lines.append(("mean with one path", whole.worst_case["one_path"]))
        lines.append(("mean with a free choice", whole.worst_case["free_choice"]))
    texts = [(name, amount(value, unit, 4)) for name, value in lines if value is not None]
    return [(route.prefix + name, text) for name, text in [*texts, ("status", proof_of(whole))]]


def proof_of(result: Result) -> str:
    return f"{'' if result.status == 'optimal' else 'not '}proved {about(result).rank}"


def hurts(routes: list[Drawn], verdicts: dict[int, Any], units: Units) -> dict[int, dict[int, str]]:
    """For each path by its place, the arcs that hurt it in any of the problems, and by how much."""
    texts: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    done = set()
    for judge, judged_by_it in verdicts.items():
        if len(judged_by_it) == 1 and judge in done:
            continue  # An earlier path has the same problem.
        done |= judged_by_it.keys()
        unit = units.of_path(routes[judge])
        harms = [
            (n, *harm) for n, each in judged_by_it.items() for harm in _harms(each, unit, units)
        ]
        least: dict[str, float] = defaultdict(float)
        for _, quantity, _, size, _ in harms if len(judged_by_it) > 1 else []:
            least[quantity] = max(least[quantity], _LEAST_HARM * size)
        for place, quantity, arc, size, words in harms:
            if size > 0 and size >= least[quantity]:
                texts[place][arc + routes[place].shift].append(words)
    return {
        place: {arc: "; ".join(dict.fromkeys(words)) for arc, words in own.items()}
        for place, own in texts.items()
    }


def _harms(judged: Any, unit: str, units: Units) -> Iterator[tuple[str, int, float, str]]:
    """Each quantity and arc that goes wrong in a path's worst case, with its size and words."""
    core = solved_core(judged)
    known = about(judged)
    worst_case = judged.worst_case
    if core is None or known.kind == "moment":
        return
    if known.kind == "regret":
        for arc in (each for each in judged.arcs if each not in worst_case["rival_arcs"]):
            width = core.upper[arc] - core.lower[arc]
            yield "", arc, width, f"up to {amount(width, unit)} above its best"
    elif known.kind == "scenarios":
        name = next(iter(worst_case["scenarios"]), core.names[np.argmax(worst_case["totals"])])
        for arc in worst_case["worst_arcs"]:
            values = core.values[arc]
            delay = values[core.names.index(name)] - values @ core.risk.probabilities
            if delay >= _LEAST_DELAY * worst_case["mean"]:
                yield "", arc, delay, f"{amount(delay, unit)} above its mean in scenario {name}"
    else:
        for index, name in enumerate(core.sums.names):
            arcs = np.array(worst_case[name]["arcs"], np.intp)
            within = core.sums.sets.get(index)
            scales = core.sums.deviation[index, arcs] if within is None else within.scales(arcs)
            own_unit = units.of_column(name) if index else unit
            total = name if index else _cost_in_words(known)
            sizes = scales * worst_case[name]["fractions"]
            for arc, size in zip(arcs.tolist(), sizes.tolist(), strict=True):
                yield name, arc, size, f"adds {amount(size, own_unit)} to {total}"
