import numpy as np

from workbench import harness, report

DRIFTING = """
import os, time

@method("counted")
def counted(problem, rng):
    return Estimate(problem.measurement.y, diagnostics={"call": time.time(), "pid": os.getpid()})

@method("reader")
def reader(problem, rng):
    ready = "channels" in vars(vars(problem).get("_state_space", Row))
    return Estimate(problem.state_space().channels[0].y, diagnostics={"ready": float(ready)})

rows = [Row("a", "counted"), Row("b", "counted"), Row("reader")]
register(Experiment("toy", [Scenario("walk", walk, rows)]))
"""
REMEMBERING = """
import functools, time

@functools.cache
def network(simulations):
    time.sleep(simulations / 1000)

@functools.cache
def answer(data):
    time.sleep(0.015)

@method("memory", budget={"simulations": [300, 1000]})
def memory(problem, rng, *, simulations=0):
    network(simulations)
    answer(problem.measurement.y.tobytes())
    return Estimate(problem.measurement.y)

def shares_its_memory(problem, rng):
    return replace(memory(problem, rng), sd=np.ones(problem.shape))

@method("slow", budget={"seconds": [0.05, 0.5, 0.6]})
def slow(problem, rng, *, seconds=0):
    time.sleep(seconds)
    return Estimate(problem.measurement.y)

from dataclasses import replace
from workbench._model.methods import all_methods
for name, row in (("toy", "memory"), ("impatient", "slow")):
    scenario = Scenario("walk", walk, [Row(row)], posterior=shares_its_memory)
    register(Experiment(name, [scenario], trials=3, waits=[1], patience=0.2, omit=[*all_methods()]))
time.sleep(0.2)  # as if it trained on being imported
"""


def test_rows_take_turns_each_in_its_own_process(plugin, run):
    results = run(plugin(DRIFTING), ["a", "b", "reader"], trials=10)
    calls = results["call"].values[0, :2]
    assert (calls.max(axis=0)[:-1] < calls.min(axis=0)[1:]).all()
    assert (calls[0] < calls[1]).sum() == 5
    assert len(np.unique(results["pid"].values[0, :2])) == 2
    assert len(np.unique(results["sitting"])) == 1
    assert (results["ready"].values[0, 2] == 1).all()


def test_memory_saves_no_time_and_set_up_is_a_cost(plugin, run):
    results = run(plugin(REMEMBERING), ["memory"])
    assert (results["runtime"] >= 0.015).all()
    lines = report.standings(results)
    assert (lines.set_up > [0.45, 1.15]).all()
    assert report.standings(results, set_up_over=1).time.tolist() == lines.total_1.tolist()


def test_a_row_beyond_the_patience_is_stopped_and_says_so(plugin, tmp_path):
    plugins = [plugin(REMEMBERING)]
    results = harness.run("impatient", plugins=plugins, out=tmp_path / "out", report=False)
    assert (results["status"] == "ok").sum("trial").values.tolist() == [[3, 0, 0]]
    assert results["reason"].values[0, 1:, -1].tolist() == [
        "It was stopped, as it takes over 0.2 s a series.",
        "Not entered: a smaller budget takes over 0.2 s a series.",
    ]
    assert results["left_out"].values[0, :, -1].tolist() == ["", "too slow", "not entered"]
    again = harness.run("impatient", plugins=plugins, out=tmp_path / "out", report=False)
    assert again.attrs["computed"] == 0 and again["left_out"].equals(results["left_out"])


def test_quoted_rows_are_shown_first_and_timed_with_the_rest(plugin, run):
    file = plugin(
        DRIFTING
        + """
rows = [Row("rival", "counted"), Row("paper", "counted", quoted={"rmse": 1.0})]
register(Experiment("toy", [Scenario("walk", walk, rows)], trials=3))
"""
    )
    shown = []
    results = run(file, ["rival", "paper"], preview=shown.append)
    (first,) = shown
    assert first["method"].values.tolist() == ["paper"]
    assert (first["rmse"].values[0, 0] == results["rmse"].values[0, 1]).all()
    assert first["call"].max() < results["call"].min()
    assert first["pid"].values[0, 0, 0] not in results["pid"].values
    run(file, ["rival", "paper"], preview=shown.append)
    assert len(shown) == 1
