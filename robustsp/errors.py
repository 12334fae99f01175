"""The package's exceptions, and the checks that raise them with the culprit named."""

from __future__ import annotations

import difflib
import importlib
import math
import sys
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from types import ModuleType

_MOST_CHOICES_SHOWN = 30
_OURS = ("robustsp.", "contextlib")  # The second has the frames of our decorators.
_ADVICE_ON_PARAMS = (
    " A problem keeps plain numbers: give it pyo.value(...). For a limit that you change between "
    "solves, give the Resource the limit math.inf, and add the constraint "
    "block.usage[name] <= your Param."
)


class InputError(ValueError):
    """Data, an option or a file that cannot be used. The message names the cause."""


class UnboundedModel(InputError):
    """A model whose objective has no limit."""


class NoAnswer(InputError):
    """A list that is empty only because its search ended early, and so would read as "no path"."""


class InputWarning(UserWarning):
    """Input was read on an assumption, which the message states with the option that settles it."""


class SolverError(RuntimeError):
    """A solver failed, or gave an answer that did not survive the check of its path."""


def cause_of(error: BaseException) -> str:
    """What another library's exception says, which is never empty."""
    if isinstance(error, MemoryError):
        return "there was not enough memory"
    return str(error).strip() or f"it raised {type(error).__name__} and gave no reason"


def unknown_name(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that does not exist, with the nearest one and a short list."""
    by_text = {str(choice): choice for choice in choices}
    folded = {text.casefold(): choice for text, choice in by_text.items()}
    message = f"no {kind} called {name!r}."
    if nearest := difflib.get_close_matches(str(name).casefold(), folded, n=1):
        message += f" Did you mean {folded[nearest[0]]!r}?"
    if 0 < len(by_text) <= _MOST_CHOICES_SHOWN:
        message += f" Choose from: {', '.join(by_text)}."
    return InputError(message)


def check_choice(kind: str, name: object, choices: Collection[str]) -> str:
    """Return `name` if it is one of `choices`."""
    if not isinstance(name, str) or name not in choices:
        raise unknown_name(kind, name, choices)
    return name


def check_flag(name: str, value: object) -> bool:
    """Return `value` if it is True or False. A word such as "no" would count as true."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return value


def warn(message: str) -> None:
    """Give an `InputWarning` that points at the first caller outside this package."""
    frame = sys._getframe(1)
    level = 2
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(_OURS):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def check_number(name: str, value: object, least: float = 0, most: float = math.inf) -> float:
    """Return `value` as a float if it is a number from `least` to `most`."""
    # The built-in types come first because they are far quicker to test than the abstract one.
    if isinstance(value, bool) or not isinstance(value, float | int | Real) or value != value:
        advice = _ADVICE_ON_PARAMS if type(value).__module__.startswith("pyomo.") else ""
        shown = getattr(value, "name", value) if advice else value
        raise InputError(f"{name} must be a number, not {shown!r}.{advice}")
    try:
        number = float(value)
    except OverflowError:
        raise InputError(f"{name} is too large a number.") from None
    if number < least:
        rule = "not be negative" if least == 0 else f"be at least {least:g}"
        raise InputError(f"{name} must {rule}, but is {value}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:,.12g}, but is {value}.")
    return number


def check_whole(name: str, value: object, least: int = 0, most: float = math.inf) -> int:
    """Return `value` if it is a whole number from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, int | Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    check_number(name, value, least, most)
    return int(value)


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs {module.split('.')[0]}, which is not installed. Install it with pip, "
            f'or install robustsp with its "{extra}" extra.'
        ) from error
