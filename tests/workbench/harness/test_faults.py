import numpy as np
import pytest

from workbench import Estimate, harness, method, report
from workbench.harness._plugins import plugged_in

FAULTY = """
import os, signal, time
from workbench import Declined

@method("faulty")
def faulty(problem, rng, *, how=""):
    y = problem.measurement.y
    if how == "raises":
        raise KeyError("<b>lost</b>")
    if how == "declines":
        raise Declined("Not today.")
    if how == "dies":
        os.kill(os.getpid(), signal.SIGKILL)
    if how == "hangs":
        time.sleep(600)
    if how == "spoils":
        vars(problem.measurement)["y"] = 0 * y
    return Estimate({"nan": y * np.nan, "shape": y[1:]}.get(how, y))

@method("slow-start")
def slow_start(problem, rng):
    if not hasattr(slow_start, "warm"):
        slow_start.warm = time.sleep(1)
    return Estimate(problem.measurement.y)
"""
EXPECTED = {
    "raises": ("failed", "KeyError: '<b>lost</b>'"),
    "declines": ("declined", "Not today."),
    "nan": ("failed", "Its state holds NaN or infinity."),
    "shape": ("failed", "Its state has shape (7, 1), not (8, 1)."),
    "dies": ("failed", "Its process died (signal 9)."),
    "hangs": ("timeout", "It ran past 0.3 s. Its warm-up did not finish either."),
    "spoils": ("ok", ""),
}


def test_faults_are_rows_and_the_run_goes_on(plugin, run):
    more = f"""
faults = Row("faulty").sweep("how", {list(EXPECTED)})
rows = [Row("raw"), *faults, Row("after", "raw"), Row("slow-start")]
register(Experiment("toy", [Scenario("walk", walk, rows)]))
"""
    methods = ["raw", "faulty", "after", "slow-start"]
    results = run(plugin(FAULTY + more), methods, trials=1, timeout=0.3, warm_up_timeout=3)
    rows = results.to_dataset().squeeze()
    for how, expected in EXPECTED.items():
        row = rows.sel({"method": f"faulty [how={how}]"})
        assert (row.status.item(), row.reason.item()) == expected
        assert np.isnan(row.rmse) == (expected[0] != "ok")
    before, after, slow = (rows.sel({"method": name}) for name in ("raw", "after", "slow-start"))
    assert before.rmse == after.rmse
    assert (slow.status.item(), slow.warm_up.item() >= 1) == ("ok", True)
    summary = report.summarise(results)
    assert summary[["failed", "timeout", "declined"]].sum().tolist() == [4, 1, 1]


def test_a_death_among_quick_solves_is_pinned_on_its_own_series(plugin, run):
    file = plugin(
        """
        import os

        @method("fragile")
        def fragile(problem, rng):
            return os._exit(3) if problem.measurement.y[0] > 2 else raw(problem, rng)

        @method("witness")
        def witness(problem, rng):
            return Estimate(problem.measurement.y, converged=problem.measurement.y[0] <= 2)
        """
    )
    results = run(file, ["fragile", "witness"], trials=20)
    survived = results["status"].values[0, 0] == "ok"
    assert survived[0] and not survived.all()
    assert survived.tolist() == results["converged"].values[0, 1].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["nope"]}, "method 'nope' is unknown; choose from raw, noisy"),
        ({"settings": {"raw": {"size": 1}}}, "no setting 'size'; choose from shrink"),
        ({"trials": 0}, "trials is 0; give a whole number"),
        ({"options": {"recording": 1}}, "takes no recording"),
    ],
)
def test_mistakes_are_refused_before_any_work(plugin, run, options, message):
    with pytest.raises(ValueError, match=message):
        run(plugin(), **options)


def test_a_broken_plugin_is_named_with_its_line(plugin, run):
    with pytest.raises(ValueError, match=r"toy\.py, line 19 cannot be loaded \(ZeroDivisionError"):
        run(plugin("1 / 0"))


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (lambda shape: np.random.normal(size=shape), "global generator"),  # noqa: NPY002
        (lambda shape: np.random.default_rng().normal(size=shape), "same seed gave another"),
        (lambda shape: np.zeros(3), "has shape"),
    ],
)
def test_the_conformance_test_catches(state, message):
    with plugged_in([]):
        method("bad")(lambda problem, rng: Estimate(state(problem.shape)))
        with pytest.raises(AssertionError, match=message):
            harness.check_method("bad")
