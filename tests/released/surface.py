"""The public surface of the robustsp that Python finds, as a sorted list of facts.

`python tests/released/surface.py > tests/released/surface-VERSION.txt` records a release.
"""

import enum
import inspect

import robustsp as rsp
from robustsp.cli import robustsp as cli


def of_callable(name, function):
    parameters = inspect.signature(function).parameters.values()
    for position, each in enumerate(p for p in parameters if not p.name.startswith("_")):
        if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL):
            yield f"{name} takes {each.kind.description} arguments"
            continue
        yield f"{name} takes {each.name}"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {each.name} in position {position}"
        if each.default is each.empty:
            yield f"{name} requires {each.name}"
        else:
            yield f"{name} defaults {each.name} to {each.default!r}"


def of_class(name, kind):
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__ if base.__name__ in BASES)
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{member.name} is {member.value!r}" for member in kind)
    elif not issubclass(kind, BaseException):
        if name != "Problem":
            yield from of_callable(name, kind)
        fields = [field for base in kind.__mro__ for field in vars(base).get("__annotations__", ())]
        for attribute in (each for each in {*dir(kind), *fields} if not each.startswith("_")):
            yield f"{name} has {attribute}"
            if inspect.isfunction(member := getattr(kind, attribute, None)):
                yield from of_callable(f"{name}.{attribute}", member)


BASES = {"ValueError", "RuntimeError", "UserWarning", "SolverError", "Problem", "str"}


def facts():
    for name in set(rsp.__all__) - {"__version__"}:
        yield f"{name} exists"
        found = getattr(rsp, name)
        yield from (of_class if inspect.isclass(found) else of_callable)(name, found)
    for name, command in cli.commands.items():
        for flag in command.params:
            for word in (*flag.opts, *flag.secondary_opts):
                yield f"robustsp {name} takes {word}"
            default = flag.default if isinstance(flag.default, str | int | float) else None
            said = f"robustsp {name}"
            yield f"{said} requires {flag.opts[0]}" if flag.required else ""
            yield f"{said} defaults {flag.opts[0]} to {default!r}" if default else ""
    for kind in cli.commands["methods"].params[0].type.choices:
        for name, info in rsp.available_methods(kind).items():
            yield f"{kind} method {name} is {'exact' if info.exact else 'a heuristic'}"
            yield from (f"{kind} method {name} reduces by {way}" for way in info.reductions)
            yield from (
                f"{kind} method {name} defaults {k} to {v!r}" for k, v in info.options.items()
            )


if __name__ == "__main__":
    print("\n".join(sorted(set(facts()) - {""})))
