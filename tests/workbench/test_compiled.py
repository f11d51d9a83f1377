import os
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from workbench._numerics.compiled import bounded_exp, small_log1p


def test_the_elementary_functions_are_right_to_rounding():
    for ours, theirs, points in [
        (bounded_exp, np.exp, np.linspace(-600, 600, 2001) * 0.999),
        (small_log1p, np.log1p, np.r_[np.geomspace(1e-200, 1, 1000), np.linspace(0, 1, 1001)]),
    ]:
        assert_allclose([ours(x) for x in points], theirs(points), rtol=1e-15)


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
