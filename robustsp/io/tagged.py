"""Labels and cells as JSON, with a tag for each type that JSON lacks."""

from __future__ import annotations

import datetime
import math
from decimal import Decimal
from fractions import Fraction
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd

from robustsp.errors import InputError

# Types that JSON lacks, written as {tag: text}: the type, and how to read the text.
_TEXT_TYPES: dict[str, tuple[type, Any]] = {
    "float": (float, float),
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "decimal": (Decimal, Decimal),
    "uuid": (UUID, UUID),
}
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "frozenset": frozenset, "list": list}


def encoded_column(values: pd.Series) -> list[Any]:
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "iubf"
    if plain and np.isfinite(values).all():
        return values.tolist()
    return [encoded(value, strict=False) for value in values.tolist()]


def encoded(value: Any, strict: bool = True) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for tag, kind in _COLLECTIONS.items():
        if isinstance(value, kind):
            return {tag: [encoded(item, strict) for item in value]}  # type: ignore[attr-defined]
    if isinstance(value, dict):
        return {"dict": [[encoded(part, strict) for part in pair] for pair in value.items()]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, Fraction):
        return {"fraction": [value.numerator, value.denominator]}
    for tag, (kind, _) in _TEXT_TYPES.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    if strict:
        kind_name = type(value).__name__
        raise InputError(f"a problem file cannot hold the label {value!r}, a {kind_name}.")
    return str(value)


def decoded(value: Any) -> Any:
    if isinstance(value, list):
        return [decoded(item) if isinstance(item, dict | list) else item for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _TEXT_TYPES:
        return _TEXT_TYPES[tag][1](content)
    if tag == "fraction":
        return Fraction(*map(int, content))
    if tag == "bytes":
        return bytes.fromhex(content)
    return (_COLLECTIONS | {"dict": dict})[tag](decoded(content))
