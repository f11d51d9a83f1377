import re
from pathlib import Path

import pytensor

from workbench._model import methods


def test_draws_and_a_pymc_model(monkeypatch):
    monkeypatch.setattr(methods, "_METHODS", methods.all_methods())  # the page registers one
    page, names = Path(__file__).parents[2] / "docs/posteriors.md", {}
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
            exec(code, names)
    assert names["before"]["prior_predictive"]["y"].shape == (1, 100, len(names["counts"]))
    assert names["rose"] > 0.99
