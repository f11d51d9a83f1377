"""Load every task of every experiment from an installed wheel. `.ci/wheel` runs this."""

import sys
from pathlib import Path

import numpy as np

import workbench
from workbench.harness._spec import all_experiments

# Their data come with other packages, which a plain install may lack.
REAL_SERIES = {"nile", "nutria", "pound", "thalamus"}

assert Path(workbench.__file__).is_relative_to(sys.prefix), "this is not the installed copy"
loaded = 0
for name, experiment in all_experiments().items():
    for scenario in experiment.scenarios:
        try:
            problem = scenario.simulate(np.random.default_rng(0))[0]
        except workbench.Declined as reason:
            assert scenario.name in REAL_SERIES and "pip install" in str(reason), reason
            print(f"{name}, {scenario.name} is left out. {reason}")
            continue
        assert isinstance(problem, workbench.Problem)
        assert not scenario.posterior_file or Path(scenario.posterior_file).is_file()
        loaded += 1
print(f"{loaded} tasks load.")
