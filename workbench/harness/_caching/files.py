"""Which files a result may depend on, and whether they are still as they were."""

import hashlib
import json
import os
import site
import sys
import sysconfig
from functools import cache
from importlib import invalidate_caches, metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

import workbench
from workbench.harness._plugins import is_plugin

# Packages whose versions are part of every result's key.
NUMERICAL = (
    *("numpy", "scipy", "numba", "particles", "pymc", "pytensor", "nutpie", "arviz"),
    *("cvxpy", "clarabel", "statsmodels", "xarray"),
)
WHOLE_FOLDER = f"{os.sep}**"
SOUGHT = "sought module: "  # begins the input for a module that was looked for, and not found
INCOMPLETE = json.dumps([("", "", "")])  # inputs that are never current


def is_versioned(package: str) -> bool:
    """Whether a result's key accounts for this top-level package already."""
    return package in ("workbench", "cloudpickle", *NUMERICAL) or package in sys.stdlib_module_names


def is_fixed(path: str) -> bool:
    """Whether the file is part of the system, of Python, of an installed package or of this one."""
    return (path + os.sep).startswith(_fixed_places()) or "__pycache__" in path


@cache
def _fixed_places() -> tuple[str, ...]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), *workbench.__path__]
    folders += ["/proc", "/sys", "/dev/fd", "/etc"]
    # A .pth file or PYTHONPATH leads to more. What an installer did not put there is the user's.
    for folder in {Path(entry).absolute() for entry in sys.path} - set(map(Path, folders)):
        for installed in metadata.distributions(path=[str(folder)]):
            lines = (installed.read_text("RECORD") or "").splitlines()
            tops = {line.partition(",")[0].partition("/")[0] for line in lines} - {"", ".", ".."}
            folders += [str(folder / top) for top in tops]
        folders += [
            str(folder / name) for name in NUMERICAL if (folder / name / "__init__.py").is_file()
        ]
    return tuple(str(Path(folder)) + os.sep for folder in folders)


def digest(name: str) -> str:
    """Of a file's bytes, of a folder's names, or with `WHOLE_FOLDER` of every file under it.

    Of a `SOUGHT` module, it says whether that can be found.
    """
    if name.startswith(SOUGHT):
        module = name.removeprefix(SOUGHT)
        return "found" if sys.modules.get(module) or find_spec(module) else "no file"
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
        invalidate_caches()  # a package may have been installed while this process ran
        self._digest = cache(digest)
        self._locate = cache(_locate)

    def changed(self, inputs: str) -> list[str]:
        """The paths among a record's inputs whose contents differ today."""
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
