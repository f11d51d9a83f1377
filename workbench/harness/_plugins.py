"""Plug-in files: load them here, and carry their text to workers that do not have them."""

from __future__ import annotations

import ast
import hashlib
import os
import re
import sys
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import decode_source
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from workbench._model import methods as _methods
from workbench.harness import _spec

SCRATCH = "WORKBENCH_SCRATCH"  # names a folder that the run clears away after a solver process
_PREFIX = "_plugin_"
_STAND_IN = """from pathlib import Path
from workbench.harness._plugins import Plugin
Plugin.of(__name__, Path({file!a})).execute()
"""
_loaded: list[Plugin] = []


@dataclass(frozen=True)
class Plugin:
    """A module's file, with the files that it imports from `root`: relative path -> bytes."""

    module: str
    root: str
    entry: str
    files: Mapping[str, bytes]

    @classmethod
    def of(cls, module: str, path: Path) -> Plugin:
        root = path.parents[module.count(".") + (1 if path.name == "__init__.py" else 0)]
        files: dict[str, bytes] = {}
        waiting = [path]
        while waiting:
            file = waiting.pop()
            if (name := file.relative_to(root).as_posix()) not in files:
                files[name] = file.read_bytes()
                for imported in imports(files[name], name):
                    forms = (root / f"{imported}.py", root / imported / "__init__.py")
                    waiting += [form for form in forms if _is_own(form, root, path)]
        return cls(
            module, str(root), path.relative_to(root).as_posix(), dict(sorted(files.items()))
        )

    def execute(self) -> None:
        """Run it from its text, never from bytecode, which can miss a quick edit."""
        root = Path(self.root)
        if not all(
            (root / n).is_file() and (root / n).read_bytes() == t for n, t in self.files.items()
        ):
            root = Path(_scratch().name, f"{self.module}-files")
            for name, text in self.files.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(text)
        if str(root) not in sys.path:
            sys.path.append(str(root))
        module = sys.modules[self.module] = ModuleType(self.module)
        module.__file__ = str(root / self.entry)
        module.__package__ = self.module.rpartition(".")[0]
        code = compile(
            decode_source(self.files[self.entry]), module.__file__, "exec", dont_inherit=True
        )
        if is_plugin(self.module):
            # A process that the method spawns finds the module by its name.
            stand_in = Path(_scratch().name, f"{self.module}.py")
            stand_in.write_text(_STAND_IN.format(file=module.__file__))
            if _scratch().name not in sys.path:
                sys.path.append(_scratch().name)
        exec(code, module.__dict__)


@contextmanager
def plugged_in(files: Iterable[str | PathLike[str]]) -> Iterator[None]:
    """Run files that register methods or experiments, which last until the block ends."""
    # The installed ones go first, so that a clash of names is the plug-in's fault.
    methods = _methods.all_methods()
    experiments = _spec.all_experiments()
    count = len(_loaded)
    try:
        for file in listed(files):
            _load(file)
        yield
    finally:
        del _loaded[count:]
        registries: Any = (_methods._METHODS, methods), (_spec._EXPERIMENTS, experiments)
        for registry, before in registries:
            registry.clear()
            registry.update(before)


def _load(file: str | PathLike[str]) -> None:
    path = Path(file).resolve()
    if not path.is_file():
        raise ValueError(f"plug-in {file} does not exist; check the name and the folder.")
    for loaded in list(sys.modules.values()):
        name = getattr(loaded, "__name__", "")
        if name.startswith("baselines.") and Path(loaded.__file__ or "").resolve() == path:
            return
    place = hashlib.sha256(bytes(path)).hexdigest()[:8]
    module = _PREFIX + re.sub(r"\W", "_", path.stem) + f"_{place}"
    try:
        _loaded.append(Plugin.of(module, path))
        _loaded[-1].execute()
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        where = f", line {lines[-1]}" if lines else ""
        raise ValueError(
            f"plug-in {file}{where} cannot be loaded ({type(error).__name__}: {error}); mend it."
        ) from error


def travelling(sources: Iterable[Plugin]) -> tuple[Plugin, ...]:
    """The files that go to a worker with these. One plug-in may call another's method by name."""
    # A file dropped in baselines/ travels like any other plug-in.
    own = [s for s in sources if is_plugin(s.module) or s.module.startswith("baselines.")]
    others = _loaded if any(is_plugin(source.module) for source in own) else []
    return tuple({plugin.module: plugin for plugin in (*others, *own)}.values())


def listed(given: Any) -> list[Any]:
    """A lone name or path stands for a list of one."""
    return [given] if isinstance(given, str | PathLike) else list(given)


def is_plugin(module: str) -> bool:
    return module.startswith(_PREFIX)


def _is_own(file: Path, root: Path, entry: Path) -> bool:
    """A module in a package follows imports within it; a lone file, those beside it."""
    top = file.relative_to(root).parts[0]
    own = entry.relative_to(root).parts
    return (
        file.is_file() and top != "workbench" and (len(own) == 1 or top in (own[0], "simulators"))
    )


@lru_cache(maxsize=512)
def imports(text: bytes, name: str) -> list[str]:
    """Every module that the text may import, as a path without its suffix."""
    found = []
    for node in ast.walk(ast.parse(text, name)):
        if isinstance(node, ast.Import):
            found += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = name.split("/")[: -node.level] if node.level else []
            base += node.module.split(".") if node.module else []
            found += [[*base, alias.name] for alias in node.names]
    return ["/".join(parts[: n + 1]) for parts in found for n in range(len(parts))]


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="workbench-plugins-", dir=os.environ.get(SCRATCH))
