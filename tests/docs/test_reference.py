import re
from pathlib import Path

from workbench._model.methods import all_methods

PAGE = (Path(__file__).parents[2] / "docs/reference.md").read_text("utf-8")


def test_it_lists_every_method():
    first_column = re.findall(r"^\|(.*?)\|", PAGE.split("## Methods\n")[1], re.M)
    ours = ("workbench.", "baselines.")
    found = {name for name, m in all_methods().items() if m.function.__module__.startswith(ours)}
    assert set(re.findall(r"`([\w-]+)", " ".join(first_column))) == found
