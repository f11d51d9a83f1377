import numpy as np

DRIFTING = """
import itertools, time
calls = itertools.count()

@method("counted")
def counted(problem, rng, *, pause=0.0):
    call = next(calls)
    time.sleep(pause)
    return Estimate(problem.measurement.y, diagnostics={"call": call})

seen = set()

@method("cold")
def cold(problem, rng):
    if (key := problem.measurement.y.tobytes()) not in seen:
        seen.add(key)
        time.sleep(0.005)
    return Estimate(problem.measurement.y)

@method("reader")
def reader(problem, rng):
    ready = "channels" in vars(vars(problem).get("_state_space", Row))
    return Estimate(problem.state_space().channels[0].y, diagnostics={"ready": float(ready)})

rows = [Row("a", "counted"), Row("b", "counted"), Row("slow", "counted", {"pause": 0.021})]
register(Experiment("toy", [Scenario("walk", walk, [*rows, Row("cold"), Row("reader")])]))
"""


def test_rows_take_turns_and_quick_solves_are_repeated(plugin, run):
    results = run(plugin(DRIFTING), ["a", "b", "slow", "cold", "reader"], trials=10)
    calls = results["call"].values[0, :3]
    assert (calls.max(axis=0)[:-1] < calls.min(axis=0)[1:]).all()
    assert (calls[0] < calls[1]).sum() == 5
    assert (results["repeats"].values[0, :3] == [[2], [2], [1]]).all()
    assert np.median(results["runtime"].values[0, 3]) < 0.005
    assert len(np.unique(results["sitting"])) == 1
    assert (results["ready"].values[0, 4] == 1).all()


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
    run(file, ["rival", "paper"], preview=shown.append)
    assert len(shown) == 1
