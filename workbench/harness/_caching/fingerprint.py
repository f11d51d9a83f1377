"""Digests of everything that a result depends on, so that stale ones are never reused."""

import hashlib
import io
import json
import sys
from collections.abc import Iterable
from functools import cache
from importlib import metadata
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

import workbench
from workbench.harness._caching.files import NUMERICAL, is_fixed, is_versioned
from workbench.harness._plugins import Plugin

_WITHOUT_EFFECT = ("report", "cli", "readers", "analysis")


@cache
def versions() -> dict[str, str]:
    found = {"python": sys.version.split()[0]}
    for name in ("nonmarkov-workbench", *NUMERICAL):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def versions_of(inputs: Iterable[str]) -> dict[str, str]:
    """The versions of the installed packages that these records' inputs hold modules of."""
    listed = (each for listing in set(inputs) for each in json.loads(listing or "[]"))
    tops = {module.partition(".")[0] for path, module, _ in listed if module and is_fixed(path)}
    owners = metadata.packages_distributions() if tops else {}
    return {name: metadata.version(name) for top in sorted(tops) for name in owners.get(top, ())}


@cache
def library() -> str:
    """A digest of the library's source, less the parts that no result passes through."""
    root = Path(workbench.__file__).parent
    digest = hashlib.sha256()
    for file in sorted(root.rglob("*.py"), key=Path.as_posix):
        if file.relative_to(root).parts[0] not in _WITHOUT_EFFECT:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def fingerprint(value: Any) -> tuple[str, list[Plugin], tuple[str, ...]]:
    """A digest of a value and of the files that define its code; those; and their modules."""
    try:
        # Without its memo, a pickle depends on values alone and not on which are the same object.
        pickled, modules = _pickle(value, memo=False)
    except Exception:  # it refers to itself
        pickled, modules = _pickle(value, memo=True)
    digest = hashlib.sha256(pickled)
    sources = []
    names = tuple(name for name in sorted(modules) if not is_versioned(name.partition(".")[0]))
    for name in names:
        file = getattr(sys.modules.get(name), "__file__", None) or ""
        if name != "__main__" and file.endswith(".py") and Path(file).is_file():
            sources.append(Plugin.of(name, Path(file).absolute()))
            digest.update(b"\0".join(sources[-1].files.values()))
    return digest.hexdigest(), sources, names


def _pickle(value: Any, *, memo: bool) -> tuple[bytes, set[str]]:
    modules = set()
    stream = io.BytesIO()

    class Watcher(cloudpickle.Pickler):
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, ModuleType):
                modules.add(part.__name__)
            elif isinstance(part, FunctionType | type) or hasattr(part, "__wrapped__"):
                modules.add(part.__module__ or "builtins")
            reduced = super().reducer_override(part)
            if not memo and reduced is not NotImplemented and isinstance(part, FunctionType):
                raise RecursionError  # a function that is sent whole always ends so, but slowly
            return reduced

    watcher = Watcher(stream)
    watcher.fast = not memo
    watcher.dump(value)
    return stream.getvalue(), modules
