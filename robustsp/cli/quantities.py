"""The flags that say how a cost or a resource deviates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import robustsp as rsp
from robustsp.cli.options import pairs_option, stacked, typed
from robustsp.errors import InputError

if TYPE_CHECKING:
    from robustsp.network import Network

_FLAGS = {
    "deviation": ("COLUMN", "What a resource, or the cost, can rise by."),
    "gamma": ("VALUE", "On how many arcs it can rise at once."),
    "budget": ("LIMIT", "Or a budget: one limit, or north:2,south:1 by group."),
    "weights": ("COLUMN", "What each arc takes from that budget."),
    "by": ("COLUMN", "The groups that each have a budget."),
    "ellipsoid": ("RADIUS", "Or an ellipsoid of this radius."),
    "factors": ("A,B,...", "The columns of its factors."),
}
uncertainty_options = stacked(
    *(
        pairs_option(f"--{name}", metavar=f"COLUMN={value}", as_text=True, help=text)
        for name, (value, text) in _FLAGS.items()
    )
)


def quantity_of(network: Network, text: Any) -> Any:
    """A column's name, or one number for every arc, unless columns are named by numbers."""
    is_number = text is not None and type(typed(text)) in (int, float)
    if is_number and all(isinstance(typed(str(name)), str) for name in network.arcs.columns):
        return float(text)
    return text


class Uncertainties:
    """Those flags, which are taken out of `flags` and handed out by quantity."""

    def __init__(self, network: Network, flags: dict[str, Any]) -> None:
        self._network = network
        self._given = {flag: flags.pop(flag) for flag in _FLAGS}
        self._unused = {name: flag for flag, pairs in self._given.items() for name in pairs}

    def of(self, *aliases: str) -> dict[str, Any]:
        """The arguments of the `Cost` or the `Resource` that has any of these names."""
        from robustsp.network.arc_table import plain_name

        wanted = set(map(plain_name, aliases))
        own: dict[str, str] = {}
        for flag, pairs in self._given.items():
            for name in (name for name in pairs if plain_name(name) in wanted):
                own[flag] = pairs[name]
                self._unused.pop(name, None)
        for flag, needs in [("weights", "budget"), ("by", "budget"), ("factors", "ellipsoid")]:
            if flag in own and needs not in own:
                raise InputError(f"--{flag} of {aliases[0]} needs --{needs}.")
        sets: list[Any] = []
        if "budget" in own:
            weights = quantity_of(self._network, own.get("weights"))
            limit = _limits(own["budget"])
            sets.append(rsp.Budget(limit, 1 if weights is None else weights, own.get("by")))
        if "ellipsoid" in own:
            factors = [a.strip() for a in own["factors"].split(",")] if "factors" in own else None
            sets.append(rsp.Ellipsoid(typed(own["ellipsoid"]), factors))
        return {
            "deviation": quantity_of(self._network, own.get("deviation")),
            "gamma": typed(own["gamma"]) if "gamma" in own else None,
            "within": sets[0] if len(sets) == 1 else sets or None,
        }

    def check_all_used(self) -> None:
        for name, flag in self._unused.items():
            what = "a deviation or gamma" if flag in ("deviation", "gamma") else f"--{flag}"
            raise InputError(f"{name!r} has {what}, but is not the cost and has no --limit.")


def _limits(text: str) -> Any:
    if ":" not in text:
        return typed(text)
    pairs = [each.rpartition(":") for each in text.split(",")]
    limits = {group.strip(): typed(limit) for group, _, limit in pairs}
    if len(limits) < len(pairs) or "" in limits:
        raise InputError(f"a budget names each group once, as in north:2,south:1, not {text!r}.")
    return limits
