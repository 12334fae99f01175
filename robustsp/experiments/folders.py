"""Taking local folders out of text, since reports are for sharing."""

from __future__ import annotations

import json
import re
from collections import Counter
from typing import Any

import pandas as pd

_ENDING = r"\.[A-Za-z]\w*"
_ROOT = r"(?<![\w)\]])(?:(?:\w+:/|~\w*|\.\.?)?/|[A-Za-z]:[\\/]|\.\.?\\|\\\\)[\\/]*(?=\S)"
# A folder's name may have spaces, but what follows a file's ending and a space is prose.
_FOLDER = rf"""(?:(?!{_ENDING}[,;.)]*\s)[^\\/\n:="']|(?<=\w)'(?=\w))+(?<!\s)[\\/]+"""
_NAME = r"""[^\\/\s:,;="'()\[\]]*(?<!\.)"""
_PATHS = [
    # Within quotes, even the first and the last name of a path are known to their ends.
    rf"""(?<=["'])(?:{_ROOT})(?:{_FOLDER})*(?P<name>[^\\/\n"']*)(?=["'])""",
    rf"""(?<=["'])(?:{_FOLDER})+(?P<name>[^\\/\n"']*{_ENDING})(?=["'])""",
    rf"{_ROOT}(?:{_FOLDER})*(?P<name>{_NAME})",
    # Only an ending tells a relative path from km/h, or from an option such as limits/time.
    rf"(?<![\w.$-])(?:[\w.$-]+[\\/]+)+(?P<name>[\w.-]*{_ENDING})",
]
_PROSE = "message", "disagreement"


def without_folders(text: str) -> str:
    """Each path gives way to its file's name, or to an ellipsis if it may be that of a folder."""
    if "/" in text or "\\" in text:
        for pattern in _PATHS:
            text = re.sub(pattern, _bare, text)
    return text


def _bare(path: re.Match[str]) -> str:
    return path["name"] if re.search(rf"\w{_ENDING}$", path["name"]) else "…"


def table_without_folders(runs: pd.DataFrame) -> pd.DataFrame:
    """The same for every cell. Names that differed only in their folders are numbered."""
    runs = runs.copy()
    for column in runs.select_dtypes(exclude=["number", "bool"]).columns:
        texts = dict.fromkeys(map(str, runs[column]))
        clean = _options_without_folders if column == "options" else without_folders
        bare = {text: new for text in texts if (new := clean(text)) != text}
        if column not in (*_PROSE, "options"):
            bare = _kept_apart(bare, Counter(texts.keys() - bare.keys()))
        if bare:
            runs[column] = [bare.get(str(cell), cell) for cell in runs[column]]
    return runs


def _kept_apart(bare: dict[str, str], taken: Counter[str]) -> dict[str, str]:
    distinct = {}
    for text, name in bare.items():
        taken[name] += 1
        distinct[text] = name if taken[name] == 1 else f"{name} ({taken[name]})"
    return distinct


def _options_without_folders(text: str) -> str:
    """They must stay JSON."""

    def bare(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: bare(each) for name, each in value.items()}
        if isinstance(value, list):
            return list(map(bare, value))
        return without_folders(value) if isinstance(value, str) else value

    return text and json.dumps(bare(json.loads(text)))
