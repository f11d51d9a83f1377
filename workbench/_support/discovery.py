"""Import whatever installed packages offer under an entry-point group."""

import pkgutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points

OUTSIDER = 2


@cache
def load_entry_points(group: str) -> None:
    """Import each entry point, which registers itself; a package brings its public modules."""
    for entry in entry_points(group=group):
        with _reporting(entry.value):
            loaded = entry.load()
            for module in pkgutil.iter_modules(getattr(loaded, "__path__", [])):
                if not module.name.startswith("_"):
                    name = f"{loaded.__name__}.{module.name}"
                    with _reporting(name):
                        import_module(name)


def precedence(name: str, module: str) -> int:
    """Of two modules that register one name, the higher keeps it: a user's before ours.

    A user's file may lie among ours, so one that is called after the name is the lowest.
    """
    package, _, file = module.partition(".")
    if package not in ("workbench", "baselines", "experiments"):
        return OUTSIDER
    return 0 if file == name.replace("-", "_") else 1


@contextmanager
def _reporting(name: str) -> Iterator[None]:
    # One broken plug-in must not take the others down with it.
    try:
        yield
    except Exception as error:
        warnings.warn(f"{name} was skipped: {type(error).__name__}: {error}", stacklevel=1)
