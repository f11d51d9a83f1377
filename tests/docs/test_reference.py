import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import simulators
from workbench._model.methods import all_methods

PAGE = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")
PACKAGES = ("measurements", "priors", "toolkit", "harness", "report", "readers", "analysis")


def listed(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    return set(re.findall(r"`([\w.-]+)", " ".join(re.findall(r"^\|(.*?)\|", section, re.M))))


def test_it_lists_every_name_of_the_library():
    for name in ("workbench", *(f"workbench.{package}" for package in PACKAGES)):
        assert listed(f"`{name}`") == set(import_module(name).__all__) - set(PACKAGES)


def test_it_lists_every_simulator():
    found = {
        f"{module.name}.{name}"
        for module in pkgutil.iter_modules(simulators.__path__)
        for name, thing in vars(import_module(f"simulators.{module.name}")).items()
        if inspect.isfunction(thing) and thing.__module__.endswith(module.name) and name[0] != "_"
    }
    assert listed("`simulators`") == found | {"ordinary.PROBLEMS"}


def test_it_lists_every_method():
    ours = ("workbench.", "baselines.")
    found = {name for name, m in all_methods().items() if m.function.__module__.startswith(ours)}
    assert listed("Methods") == found
