import os
import subprocess
import sys

import numpy as np

from workbench import solve

CALLEE = "from workbench._numerics.compiled import kernel\n@kernel\ndef inner(): return {}\n"
CALLER = """
from workbench._numerics.compiled import kernel
from package.callee import inner
@kernel
def outer(): return inner()
"""
SCRIPT = "from package.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"


def run_package(folder, value, **variables):
    (folder / "package").mkdir(exist_ok=True)
    (folder / "package/callee.py").write_text(CALLEE.format(value))
    if not (caller := folder / "package/caller.py").exists():
        caller.write_text(CALLER)
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-B", "-c", SCRIPT]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).split()


def test_a_change_to_a_callee_in_another_file_is_not_missed(tmp_path):
    results = [run_package(tmp_path, value) for value in (1, 1, 2)]
    assert results == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_kernels_run_with_no_folder_to_cache_in(tmp_path):
    (tmp_path / "package").mkdir()
    (blocked := tmp_path / "package/__pycache__").touch()
    assert run_package(tmp_path, 1, XDG_CACHE_HOME=str(blocked)) == ["1", "0"]


PROBLEMS = """
import numpy as np
from workbench import Problem, measurements, priors, solve

counts = np.random.default_rng(0).poisson(3, 12)
trend = measurements.Poisson(counts, gain=[[1, 0]]), priors.Gaussian(0, [0.1, 0.01])
cases = [(Problem(measurements.Poisson(counts), priors.L1(3.0)), name) for name in ("admm", "ep")]
cases += [(Problem(*trend, transition=[[1, 1], [0, 1]]), name) for name in ("laplace", "fis")]
"""


def test_the_answers_are_the_same_without_the_compiler():
    script = PROBLEMS + "for case in cases: print(*solve(*case).state.ravel())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    lines = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    exec(PROBLEMS, names := {})
    for line, case in zip(lines.splitlines(), names["cases"], strict=True):
        assert np.allclose(np.array(line.split(), float), solve(*case).state.ravel(), atol=1e-6)
