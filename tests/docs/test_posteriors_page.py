import re
from pathlib import Path

import matplotlib
import numpy as np
import pytensor


def test_from_a_problem_to_a_predictive_check():
    matplotlib.use("agg")
    page, names = Path(__file__).parents[2] / "docs/posteriors.md", {}
    # nutpie compiles the density; the rest is quicker to interpret.
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        for code in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S):
            exec(code, names)
    counts, posterior = np.array(names["counts"]), names["trace"]["posterior"]
    assert names["before"]["prior_predictive"]["y"].shape == (1, 100, len(counts))
    assert ((names["low"] <= counts) & (counts <= names["high"])).mean() > 0.85
    away = posterior["states"].mean(["chain", "draw"]) - names["estimate"].state
    assert (np.abs(away) < names["estimate"].sd).all()
    assert names["rose"] > 0.99
