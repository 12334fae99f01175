"""A problem's arguments from the text of a flag or a config."""

from __future__ import annotations

from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from robustsp.analysis.observations import observed_scenarios
from robustsp.errors import InputError
from robustsp.fields import Field
from robustsp.io.side_tables import read_prizes, read_subsets
from robustsp.network import Network


def argument_of(
    field: Field, given: Any, network: Network, locate: Callable[[str], Path], **feed: Any
) -> Any:
    """`locate` gives a file's path, and `feed` says how to read observations.

    What is not text is taken as it is.
    """
    if not isinstance(given, str):
        return given
    if field.form == "by node":
        return read_prizes(locate(given))
    if field.form == "by subset":
        return read_subsets(locate(given))
    if field.form == "table":
        if locate(given).is_file():
            return observed_scenarios(network, locate(given), **feed)
        return _columns(given, network)
    if field.form == "list":
        return [_number(part) for part in given.split(",")]
    return _number(given) if field.form == "setting" else given


def _columns(text: str, network: Network) -> list[Any]:
    """Names with commas between them; `*` stands for any letters."""
    names: list[Any] = []
    for part in map(str.strip, text.split(",")):
        found = [
            name
            for name in network.arcs.columns.drop(["tail", "head"])
            if fnmatchcase(str(name), part)
        ]
        if not found and ("*" in part or Path(part).suffix):
            raise InputError(f"{part!r} is no file, and matches no column.")
        names += found or [part]
    return names


def _number(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text
