import os
import warnings

import pytest

from workbench import Estimate, harness, method, report
from workbench.harness._plugins import plugged_in

BUGGY = """
import os, warnings

def deep(problem):
    raise ValueError(f"in process {os.getpid()}")

@method("buggy")
def buggy(problem, rng):
    return deep(problem)

@method("wary")
def wary(problem, rng):
    if not hasattr(wary, "warm"):
        wary.warm = warnings.warn("compiling")
    warnings.warn(f"step {rng.random()} is long", RuntimeWarning)
    return raw(problem, rng)
"""


def test_tracebacks_are_stored_and_warnings_shown_once(plugin, command, tmp_path, no_figures):
    file = plugin(BUGGY)
    for flags, expected, counts in [([], 0, "8 solves computed, 0"), (["--strict"], 1, "0 solves")]:
        code, printed = command(file, "--methods", "buggy,wary", *flags)
        assert code == expected
        assert counts in printed and "reused, 4 failed)." in printed
        assert printed.count("wary gave RuntimeWarning: step") == 1
        assert printed.count("wary gave UserWarning: compiling (toy.py, line") == 1
    results = report.open_results(tmp_path / "out")
    for trace in results["traceback"].values[0, 0]:
        assert "in deep\n    raise ValueError" in trace
        assert "_solve.py" not in trace
    assert all("is long" in text for text in results["warnings"].values[0, 1])


def test_debugging_solves_in_this_process(plugin, command, run, monkeypatch):
    code, printed = command(plugin(BUGGY), "--methods", "buggy", "--debug")
    assert code == 1
    assert f"ValueError: in process {os.getpid()}\nIn row 'buggy', on series 0 of 'walk'" in printed
    assert "in deep" in printed

    stops = []
    monkeypatch.setattr("sys.breakpointhook", lambda: stops.append(1))
    file = plugin('method("halts")(lambda problem, rng: breakpoint() or raw(problem, rng))')
    for _ in range(2):
        run(file, ["halts"], debug=True)
    assert len(stops) == 2 * 4


def test_the_conformance_test_shows_a_traceback_and_warnings_once():
    def fussy(problem, rng):
        warnings.warn(f"{problem.shape[0]} is short", stacklevel=1)
        return Estimate({}["state"])

    with plugged_in([]), pytest.warns(UserWarning, match="fussy gave .* is short") as heard:
        method("fussy")(fussy)
        with pytest.raises(AssertionError) as faults:
            harness.check_method("fussy")
    assert len(heard) == 1
    assert str(faults.value).count('in fussy\n        return Estimate({}["state"])') == 1
