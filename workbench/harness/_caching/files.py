"""Which files a result may depend on, and whether they are still as they were."""

from __future__ import annotations

import hashlib
import json
import os
import site
import sys
import sysconfig
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

import workbench
from workbench.harness._plugins import is_plugin

# Packages whose versions are part of every result's key.
NUMERICAL = (
    *("numpy", "scipy", "numba", "particles", "pymc", "pytensor", "nutpie", "arviz"),
    *("cvxpy", "clarabel", "statsmodels", "xarray"),
)
WHOLE_FOLDER = f"{os.sep}**"


def is_versioned(package: str) -> bool:
    """Whether a result's key accounts for this top-level package already."""
    return package in ("workbench", "cloudpickle", *NUMERICAL) or package in sys.stdlib_module_names


def is_fixed(path: str) -> bool:
    """Whether the file is part of the system, of Python, of an installed package or of this one."""
    return path.startswith(_fixed_folders()) or "__pycache__" in path


@cache
def _fixed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *workbench.__path__]
    folders += ["/proc", "/sys", "/dev/fd", "/etc"]
    return tuple(str(Path(folder)) + os.sep for folder in folders)


def digest(name: str) -> str:
    """Of a file's bytes, of a folder's names, or with `WHOLE_FOLDER` of every file under it."""
    path = Path(name.removesuffix(WHOLE_FOLDER))
    try:
        if name.endswith(WHOLE_FOLDER):
            files = [f for f in path.rglob("*") if f.is_file() and "__pycache__" not in f.parts]
            parts = [f"{file} {digest(str(file))}" for file in files]
        elif path.is_dir():
            parts = [entry.name for entry in path.iterdir() if entry.name != "__pycache__"]
        elif path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
        else:
            return "no file"
    except OSError:
        return "unreadable"
    return hashlib.sha256(repr(sorted(parts)).encode()).hexdigest()


class Checker:
    """Compares records' inputs with the files of today, reading each file once."""

    def __init__(self) -> None:
        self._digest, self._locate = cache(digest), cache(_locate)

    def changed(self, inputs: str) -> list[str]:
        """Those of a record's inputs that differ."""
        today = [
            (self._locate(path, name), then) for path, name, then in json.loads(inputs or "[]")
        ]
        return [path for path, then in today if self._digest(path) != then]


def _locate(path: str, module: str) -> str:
    """Where a module would be imported from here, which need not be where it was."""
    spec, folders = None, None
    for name in module.split(".") if module and not is_plugin(module) else ():
        if (spec := PathFinder.find_spec(name, folders)) is None:
            return path
        folders = [str(Path(folder, name)) for folder in folders or sys.path]
        if spec.origin:
            folders = list(spec.submodule_search_locations or [spec.origin])
    return spec.origin if spec and spec.origin else path
