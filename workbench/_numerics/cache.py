"""Where machine code is kept between runs, so that it is never stale.

numba ties a kernel's cache to the kernel's own file, and so misses a change in one that it calls.
Here the cache's folder is named after every source that the kernel can reach.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType

import numba
import numpy as np


@contextmanager
def cached_with(*modules: str) -> Iterator[bool]:
    """Within it, numba caches by the sources of these modules. Yields whether it can cache."""
    folder, usual = _folder(modules), numba.config.CACHE_DIR  # type: ignore[attr-defined]
    numba.config.CACHE_DIR = str(folder or usual)  # type: ignore[attr-defined]
    try:
        yield folder is not None
    finally:
        numba.config.CACHE_DIR = usual  # type: ignore[attr-defined]


@cache
def _folder(modules: tuple[str, ...]) -> Path | None:
    file = Path(getattr(sys.modules.get(modules[0]), "__file__", None) or "")
    if not file.is_file():
        return None
    prefix = "-".join(["kernels", *(each.rpartition(".")[2] for each in modules)]) + "."
    name = prefix + _digest(modules)
    beside = file.parent / "__pycache__"
    shared = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111
    chosen = [Path(asked)] if (asked := os.environ.get("NUMBA_CACHE_DIR")) else []
    for root in (*chosen, beside, shared / "workbench"):
        folder = root / name
        try:
            if root is beside and not folder.exists():
                for outdated in beside.glob(f"{prefix}*"):
                    shutil.rmtree(outdated, ignore_errors=True)
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _digest(modules: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    reached = list(modules)
    for name in reached:
        contents, used = _contents(name)
        digest.update(contents)
        reached += [other for other in used if other not in reached]
    return digest.hexdigest()[:16]


@cache
def _contents(name: str) -> tuple[bytes, list[str]]:
    """A module's source and the constants that it imports; and the modules whose code it may call.

    Those are the homes of the functions and modules that it imports from its own package or ours.
    """
    module = sys.modules[name]
    ours = (name.partition(".")[0], "workbench")
    digest = hashlib.sha256(Path(module.__file__ or "").read_bytes())
    used = set()
    for key, value in sorted(vars(module).items()):
        if isinstance(value, int | float | np.ndarray) or _is_numbers(value):
            digest.update(key.encode() + repr(np.asarray(value).tolist()).encode())
        elif isinstance(value, ModuleType):
            used.add(value.__name__)
        elif callable(value) and not isinstance(value, type):
            used.add(getattr(value, "__module__", None) or "")
    homes = [sys.modules.get(other) for other in sorted(used) if other.partition(".")[0] in ours]
    files = [home for home in homes if home and not hasattr(home, "__path__")]
    return digest.digest(), [home.__name__ for home in files if getattr(home, "__file__", None)]


def _is_numbers(value: object) -> bool:
    return isinstance(value, tuple) and all(isinstance(each, int | float) for each in value)
