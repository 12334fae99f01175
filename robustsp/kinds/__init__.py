"""The kinds of problem. Each has a folder, which offers the interface of `kind.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from robustsp.errors import check_choice
from robustsp.kinds import budgeted, moment, regret, route, scenarios
from robustsp.kinds.description import Description

if TYPE_CHECKING:
    from robustsp.kinds.kind import Kind
    from robustsp.problems import Core

_FOLDERS = budgeted, regret, moment, route, scenarios
KINDS: dict[str, Description] = {each.DESCRIPTION.name: each.DESCRIPTION for each in _FOLDERS}


def kind_called(name: object, what: str = "problem") -> Description:
    return KINDS[check_choice(what, name, KINDS)]


def kind_of(core: Core) -> Kind[Any]:
    return KINDS[core.kind].kind
