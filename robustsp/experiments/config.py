"""The formats of experiment configs and solver profiles."""

from __future__ import annotations

import tomllib
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from robustsp.errors import unknown_name
from robustsp.experiments.subjects import checked_kind
from robustsp.files import PathLike
from robustsp.io.source import Source
from robustsp.kinds import kind_called

VERSION = 1

Item = TypeVar("Item")
Schema = TypeVar("Schema", bound="Table")


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


# One value, or a list with at least one.
Several = Annotated[list[Item], BeforeValidator(as_list), Field(min_length=1)]
Kind = Annotated[str, AfterValidator(lambda name: kind_called(name).name)]
KindOrModel = Annotated[str, AfterValidator(checked_kind)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


class RunLimits(Table):
    """`time` is the solve's own limit; a run is killed at `hard_time` or at `memory` megabytes."""

    time: float = Field(default=600.0, gt=0, allow_inf_nan=False)
    hard_time: float | None = Field(default=None, gt=0)
    memory: float = Field(default=8192.0, gt=0)

    @property
    def deadline(self) -> float:
        return 1.5 * self.time + 5 if self.hard_time is None else self.hard_time


class InstanceSet(Table):
    """Problem `files`, a `generator` (perhaps on top of files), or a `network` with `pairs`."""

    name: str | None = None
    files: Several[str] | None = None
    generator: Several[str] | None = None
    network: Several[str] | None = None
    read: dict[str, Any] = {}
    problem: Kind | None = None
    pairs: Annotated[int, Field(ge=1, le=100_000)] | list[list[str | int]] | None = None
    parameters: dict[str, Any] = {}
    seeds: Several[Annotated[int, Field(ge=0)]] = [0]


class MethodSet(Table):
    name: Several[str]
    label: str | None = None
    problems: Several[KindOrModel] | None = None
    solvers: Several[str] | None = None
    lp_bound: bool = False
    options: dict[str, Any] = {}


class Config(Table):
    version: int = VERSION
    name: str | None = None
    repeats: int = Field(default=1, ge=1, le=1000)
    limits: RunLimits = RunLimits()
    instances: list[InstanceSet] = Field(min_length=1)
    methods: list[MethodSet] = Field(min_length=1)


class Profile(Table):
    """A solver with native options."""

    version: int = VERSION
    solver: str
    options: dict[str, bool | int | float | str] = {}


_SECTIONS: dict[object, type[Table]] = {
    "limits": RunLimits,
    "instances": InstanceSet,
    "methods": MethodSet,
}


def read_toml(path: PathLike, schema: type[Schema]) -> Schema:
    source = Source.open(path)
    try:
        document = tomllib.loads(source.text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise source.error(f"it is not valid TOML: {error}.") from None
    if (version := document.get("version", VERSION)) != VERSION:
        raise source.error(f"it has format version {version!r}, and this robustsp reads {VERSION}.")
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and is the better clue.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    place = first["loc"]
    if first["type"] == "extra_forbidden":
        section = _SECTIONS[place[0]] if len(place) > 1 else schema
        message = str(unknown_name("key", place[-1], section.model_fields))
        place = place[:-1]
    elif first["type"] == "value_error":
        message = str(first["ctx"]["error"])
    else:
        given = "" if first["type"] == "missing" else f", not {first['input']!r:.60}"
        message = f"{first['msg'].lower()}{given}."
    where = " ".join(f"#{part + 1}" if isinstance(part, int) else part for part in place)
    raise source.error(f"{where}: {message}" if where else message)
