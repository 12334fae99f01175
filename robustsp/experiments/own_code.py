"""A user's function as a method or a generator: finding its source, and running it in a worker."""

from __future__ import annotations

import ast
import hashlib
import importlib
import importlib.abc
import importlib.util
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from robustsp.errors import InputError, cause_of, unknown_name

_NAME = re.compile(r"([^\W\d]\w*(?:\.\w+)*):([^\W\d]\w*)")


@dataclass(frozen=True)
class OwnCode:
    """`sources` has the path and the text of the module and of those that it imports beside it.

    They travel with each run, so a cluster needs no copy, and an edit during a run changes nothing.
    """

    module: str
    function: str
    sources: dict[str, tuple[str, bytes]]

    @classmethod
    def named(cls, name: str, folder: Path) -> OwnCode:
        """Read the code without running it."""
        if not (parts := _NAME.fullmatch(name)):
            raise InputError(f"{name!r} must read module:function, with no .py and no folder.")
        module, function = parts.groups()
        root = _root_of(module, folder)
        sources = {}
        waiting = list(_with_parents(module))
        is_alone = root != folder.resolve() and root.name in ("site-packages", "dist-packages")
        while waiting:
            if (each := waiting.pop()) not in sources and (path := _file_of(each, root)):
                sources[each] = str(path), path.read_bytes()
                found = _imports(each, path, sources[each][1])
                waiting += [m for m in found if not is_alone or _top(m) == _top(module)]
        if module not in sources:
            raise InputError(f"{module} has no Python source; call it from a module that has.")
        if (known := _names_in(*sources[module])) is not None and function not in known:
            raise unknown_name(f"function in {module}", function, known)
        return cls(module, function, sources)

    @property
    def digest(self) -> str:
        texts = sorted(
            (name, text.replace(b"\r\n", b"\n")) for name, (_, text) in self.sources.items()
        )
        return hashlib.sha256(repr(texts).encode()).hexdigest()[:12]

    def described(self, error: BaseException) -> str:
        """An error, with the last line of this code on the way to it."""
        files = {path for path, _ in self.sources.values()}
        frames = [
            each for each in traceback.extract_tb(error.__traceback__) if each.filename in files
        ]
        place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
        return f"{type(error).__name__}: {cause_of(error)}{place}"

    def load(self) -> Callable[..., Any]:
        """The function, in a worker. Its modules stay until other code comes, so they run once."""
        if not any(finder.sources == self.sources for finder in _Shipped.installed()):
            _Shipped.uninstall()
            for name in sorted(self.sources.keys() & sys.modules.keys()):
                # The caller of an experiment may have imported the very same file.
                file = getattr(sys.modules[name], "__file__", None)
                if not file or Path(file).resolve() != Path(self.sources[name][0]).resolve():
                    raise InputError(f"a module called {name} is in use already; rename yours.")
                del sys.modules[name]
            sys.meta_path.insert(0, _Shipped(self.sources))
        return getattr(importlib.import_module(self.module), self.function)

    @contextmanager
    def borrowed(self) -> Iterator[Callable[..., Any]]:
        """The function, in a process whose modules and import rules must be left as they were."""
        before = {name: sys.modules[name] for name in self.sources.keys() & sys.modules.keys()}
        try:
            yield self.load()
        finally:
            _Shipped.uninstall()
            sys.modules.update(before)


class _Shipped(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that takes modules from the sources of an `OwnCode`."""

    def __init__(self, sources: dict[str, tuple[str, bytes]]) -> None:
        self.sources = sources

    @staticmethod
    def installed() -> list[_Shipped]:
        return [finder for finder in sys.meta_path if isinstance(finder, _Shipped)]

    @classmethod
    def uninstall(cls) -> None:
        """Remove any such hook, and the modules that it has loaded."""
        for finder in cls.installed():
            sys.meta_path.remove(finder)
            for name in finder.sources:
                sys.modules.pop(name, None)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in self.sources:
            file = Path(self.sources[name][0])
            inside = [str(file.parent)] if file.stem == "__init__" else None
            return importlib.util.spec_from_file_location(
                name, file, loader=self, submodule_search_locations=inside
            )
        if any(each.startswith(f"{name}.") for each in self.sources):  # A folder with no __init__.
            return importlib.util.spec_from_loader(name, None, is_package=True)
        return None

    def exec_module(self, module: ModuleType) -> None:
        path, text = self.sources[module.__name__]
        exec(compile(text, path, "exec", dont_inherit=True), vars(module))


def _top(module: str) -> str:
    return module.partition(".")[0]


def _with_parents(module: str) -> Iterator[str]:
    parts = module.split(".")
    return (".".join(parts[:count]) for count in range(1, len(parts) + 1))


def _file_of(module: str, root: Path) -> Path | None:
    stem = root.joinpath(*module.split("."))
    if _top(module) == "robustsp":
        return None
    files = stem / "__init__.py", stem.with_name(f"{stem.name}.py")
    return next((file for file in files if file.is_file()), None)


def _root_of(module: str, folder: Path) -> Path:
    """The folder from which the module is imported."""
    if _file_of(module, folder):
        return folder.resolve()
    with suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(_top(module))) is not None:
            return Path(next(iter(spec.submodule_search_locations or [spec.origin or ""]))).parent
    raise InputError(f"there is no module {module} beside the config, and none can be imported.")


def _parsed(path: str | Path, text: bytes) -> ast.Module:
    try:
        return ast.parse(text)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}.") from None


def _imports(module: str, path: Path, text: bytes) -> Iterator[str]:
    package = module.split(".")[: None if path.stem == "__init__" else -1]
    for node in ast.walk(_parsed(path, text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = []
            if isinstance(node, ast.ImportFrom):
                start = package[: len(package) - node.level + 1] if node.level else []
                if node.module:
                    start.append(node.module)
            for alias in node.names:
                yield from _with_parents(".".join([*start, alias.name]))


def _names_in(path: str, text: bytes) -> list[str] | None:
    """The names that a module binds, or None if they cannot be told."""
    names = []
    for node in ast.walk(_parsed(path, text)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.alias):
            names.append(node.asname or node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
    return None if {"*", "__getattr__"} & set(names) else list(dict.fromkeys(names))
